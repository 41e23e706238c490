"""What spares a command time as it starts and ends, once it has the process to itself."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

from sps_common.memory import share_one_heap

# These have work of their own for every core, and only small matrices.
_WITHOUT_BLAS_THREADS = ("plan", "simulate", "serve")
# The threads of these take turns at needing much memory.
_WITH_ONE_HEAP = ("plan", "assess", "report")

_run: Callable[[Sequence[str]], int] | None = None
_status: int | None = None


def own_process(run: Callable[[Sequence[str]], int], arguments: Sequence[str]) -> None:
    """Note that this process is there only to `run` one command line."""
    global _run
    _run = run
    # Imports and plans make many objects and few cycles, and the collector would walk them all.
    gc.set_threshold(200_000)
    if arguments and arguments[0] == "plan":
        gc.set_threshold(1_000_000)  # more than a half week makes
        sys.setswitchinterval(0.001)  # its five services share a process, and hand work on sooner
        atexit.register(_exit_at_once)  # the first to be registered is the last to run
    _name_spice_library()
    if arguments and arguments[0] in _WITHOUT_BLAS_THREADS:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle ones spin
    if arguments and arguments[0] in _WITH_ONE_HEAP:
        share_one_heap()


def end_process(status: int) -> NoReturn:
    """Exit, without the collections of garbage that would walk every object."""
    global _status
    _status = status
    gc.freeze()
    sys.exit(status)


def _exit_at_once() -> None:
    """Skip taking the modules apart, which is slow in a process that has forked."""
    if _status is not None:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(_status)


def load_logging() -> None:
    """Import structlog without rich, which it would load for a form of log that is not used."""
    if _run and "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]


def _name_spice_library() -> None:
    """Point spiceypy to its own SPICE, for it would first run gcc and ld to look for another."""
    if (package := find_spec("spiceypy")) and package.origin:
        library = Path(package.origin).parent / "utils" / "libcspice.so"
        if library.exists():
            os.environ.setdefault("CSPICE_SHARED_LIB", str(library))


def services_standing_by(is_wanted: bool) -> AbstractContextManager[None]:
    """Have a copy of this process ready to become the services that the command will start."""
    from sps_app.stack.standby import standing_by

    return standing_by(_run) if _run and is_wanted else contextlib.nullcontext()
