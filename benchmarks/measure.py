"""The cost of one `sps` command."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    peak_gb: float


def measured(*arguments: object, environment=None, statuses=(0,)) -> tuple[Cost, str]:
    """Wall time of the whole command, the peak resident memory of all its processes, and stdout."""
    command = [sys.executable, "-P", "-m", "sps_cli", *map(str, arguments)]
    peak_bytes, ended = 0, threading.Event()

    def watch_memory() -> None:
        nonlocal peak_bytes
        while not ended.wait(0.25):
            with contextlib.suppress(psutil.Error):
                owner = psutil.Process(child.pid)
                family = [owner, *owner.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(one.memory_info().rss for one in family))

    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        began_s = time.perf_counter()
        child = subprocess.Popen(command, stdout=out, stderr=log, env=environment)
        threading.Thread(target=watch_memory, daemon=True).start()
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began_s
        ended.set()
        out.seek(0)
        log.seek(0)
        if os.waitstatus_to_exitcode(status) not in statuses:
            raise SystemExit(out.read() + log.read())
        # Sampling can miss a short peak, which the kernel's own record of the largest process has.
        largest_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Cost(seconds, max(peak_bytes, largest_bytes) / 1e9), out.read()
