"""A copy of a command's process that stands by to become its services.

A new interpreter would import again most of what the command has imported already.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from sps_common.messages.subjects import SERVICES

# Takes the arguments of `sps`, and gives its exit status.
Run = Callable[[Sequence[str]], int]

_waiting = ContextVar["Standby | None"]("standby", default=None)


class Standby:
    """A forked process that loads the services' code, and then waits for an `sps` command line.

    It has as much of `subprocess.Popen` as `Processes` uses. If this process dies first, it ends.
    """

    def __init__(self, run: Run) -> None:
        self.returncode: int | None = None
        self.is_started = False
        reading, self._orders = os.pipe()
        sys.stdout.flush()
        sys.stderr.flush()
        self.pid = os.fork()
        if not self.pid:
            _stand_by(reading, run)
        os.close(reading)

    def start(
        self,
        command: Sequence[str],
        environment: Mapping[str, str],
        log: Path,
        to_stderr: bool,
        process_group: int,
    ) -> None:
        """Have it do what this command, `python ... sps_cli ...`, would do in a new process."""
        self.is_started = True
        order = [list(command), dict(environment), str(log), to_stderr]
        with contextlib.suppress(OSError):  # if it was killed, it is restarted as any service is
            os.setpgid(self.pid, process_group)
            os.write(self._orders, json.dumps(order).encode() + b"\n")

    def poll(self) -> int | None:
        if self.returncode is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self, timeout: float = float("inf")) -> int:
        until_s = time.monotonic() + timeout
        while (status := self.poll()) is None:
            if time.monotonic() > until_s:
                raise subprocess.TimeoutExpired("the services", timeout)
            time.sleep(0.002)
        return status

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        self.wait()
        os.close(self._orders)


@contextlib.contextmanager
def standing_by(run: Run) -> Iterator[None]:
    """Keep a `Standby` for the next stack. This forks, so it is for commands only."""
    if sys.platform != "linux" or threading.active_count() > 1:
        yield
        return
    with contextlib.closing(Standby(run)) as standby:
        token = _waiting.set(standby)
        try:
            yield
        finally:
            _waiting.reset(token)


def waiting_standby() -> Standby | None:
    """The process that is standing by, unless there is none or it has been started."""
    standby = _waiting.get()
    return standby if standby and not standby.is_started and standby.poll() is None else None


def _stand_by(orders: int, run: Run) -> NoReturn:
    status = 1
    try:
        interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)  # that is for the command
        os.closerange(3, orders)
        os.closerange(orders + 1, 4096)
        nowhere = os.open(os.devnull, os.O_RDWR)
        for stream in (0, 1):
            os.dup2(nowhere, stream)
        for name in SERVICES:
            import_module(f"sps_{name}.service")
        with os.fdopen(orders, "rb") as pipe:
            if not (order := pipe.readline()):
                os._exit(0)
        command, environment, log, to_stderr = json.loads(order)
        with Path(log).open("ab") as file:
            for stream in (1,) if to_stderr else (1, 2):
                os.dup2(file.fileno(), stream)
        os.environ.update(environment)
        sys.orig_argv = command  # by which a service that is stuck starts afresh
        signal.signal(signal.SIGINT, interrupt)
        status = run(command[command.index("sps_cli") + 1 :])
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)
