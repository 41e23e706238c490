"""Compiled kernels, cached on disk between runs."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

_digests: dict[str, str] = {}


def _cache_folder(function: Callable[..., Any]) -> Path:
    """A folder named for the kernel's source and that of every kernel module it imports from.

    Numba itself notices edits to a kernel's own file only, and would run stale callees.
    """
    module, names = function.__module__, function.__globals__
    if module not in _digests:
        imported = {getattr(value, "__module__", "") for value in names.values()}
        digest = hashlib.sha256(Path(names["__file__"]).read_bytes())
        for name in sorted(imported & _digests.keys()):
            digest.update(_digests[name].encode())
        _digests[module] = digest.hexdigest()[:16]
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home / "sps") / _digests[module]


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function on first use. It releases the GIL while it runs.

    A kernel cannot allocate: it works in arrays that its caller owns. That spares the reference
    counting, which would otherwise cost more than the geometry.
    """
    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder(function))
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function)
    finally:
        numba.config.CACHE_DIR = usual_folder
    return cast(Callable[P, R], compiled)


def with_fixed_types(compiled: Callable[P, R]) -> Callable[P, R]:
    """A kernel for a hot loop, whose arguments must always have the types of its first call.

    Working out the types of large tuples takes numba longer than most kernels run.
    """
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Callable[P, R], call)
