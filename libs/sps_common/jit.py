"""Compiled kernels, cached on disk between runs."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")


def _cache_folder() -> str:
    # Numba notices edits to a kernel's own file only. Kernels may also call `geometry`, so its
    # digest names the folder; they must call nothing from any other file.
    digest = hashlib.sha256(Path(__file__).with_name("geometry.py").read_bytes()).hexdigest()
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return str(Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home) / "sps") / digest[:16])


_CACHE_FOLDER = _cache_folder()


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function on first use. It releases the GIL while it runs."""
    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = usual_folder
    return cast(Callable[P, R], compiled)
