"""Ends a local stack whose owner was killed. It leads the stack's process group.

Run as a script, with a pipe from the owner as its input and a scratch folder as its argument.
"""

import os
import shutil
import signal
import sys
import time

GRACE_S = 1.5


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.stdin.read()
    os.killpg(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
