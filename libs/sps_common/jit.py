"""Compiled kernels, cached on disk between runs, and the records that they work on."""

import ast
import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar, cast, get_args, overload

import numba
import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


@cache
def _source_and_imports(module: str) -> tuple[bytes, set[str]]:
    """A module's source, and the dotted names that its top level imports."""
    path = getattr(sys.modules[module], "__file__", None)
    source, names = Path(path).read_bytes() if path else b"", set()
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)}
    return source, names


@cache
def _cache_folder(module: str) -> Path:
    """A folder named for a module's source and that of every module of ours that it depends on.

    Numba notices edits to a kernel's own file only, and would keep stale callees and constants.
    """
    found, digest = [module], hashlib.sha256()
    for name in found:
        source, imports = _source_and_imports(name)
        digest.update(source)
        ours = (one for one in imports if one.startswith("sps_") and one in sys.modules)
        found += sorted(set(ours) - set(found))
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home / "sps") / digest.hexdigest()[:16]


def kernel(function: Callable[P, R], inline: bool = False) -> Callable[P, R]:
    """Compile a function on first use. It releases the GIL while it runs.

    A kernel cannot allocate: it works in arrays that its caller owns. That spares the reference
    counting, which would otherwise cost more than the geometry.
    """
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_folder(function.__module__))
    try:
        compiled = numba.njit(function, cache=True, forceinline=inline, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = usual_folder
    return cast(Callable[P, R], compiled)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that is copied into its callers, to spare a hot loop the passing of tuples."""
    return kernel(function, inline=True)


def with_fixed_types(compiled: Callable[P, R]) -> Callable[P, R]:
    """A kernel for a hot loop, whose arguments must always have the types of its first call.

    Working out the types of large tuples takes numba longer than most kernels run.
    """
    if numba.config.DISABLE_JIT:
        return compiled
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Callable[P, R], call)


class Records(Protocol[R]):
    """An array of records, whose fields a kernel reads and writes by name."""

    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, index: int) -> R: ...
    @overload
    def __getitem__(self, index: slice) -> "Records[R]": ...
    def __setitem__(self, index: int, value: R) -> None: ...
    def tolist(self) -> list[tuple[Any, ...]]: ...


def records(kind: type[R], count: int) -> Records[R]:
    """`count` zeroed records with the fields that `kind` annotates.

    A field is a float, an int, a bool, or `Annotated[Floats, n]` for n floats.
    """
    return cast("Records[R]", np.zeros(count, _dtype(cast(Any, kind))))


@cache
def _dtype(kind: type) -> np.dtype[Any]:
    fields = [
        (name, (float, get_args(one)[1]) if get_args(one) else one)
        for name, one in kind.__annotations__.items()
    ]
    return np.dtype((np.record, np.dtype(fields, align=True)))
