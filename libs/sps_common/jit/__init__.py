"""Compiled kernels, cached on disk between runs, and the records that they work on."""

from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Any, ParamSpec, Protocol, TypeVar, cast, get_args, overload

import numba
import numba.extending
import numpy as np
from numba.core.types.misc import unliteral

from sps_common.jit.disk import KernelCache, awaits_kernels, source_digest
from sps_common.jit.linking import ForKernels, ForPython
from sps_common.jit.results import allow_interrupts, cause_of

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {
    "nogil": True,
    "no_rewrites": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def has_cache(module: str) -> bool:
    """Whether a kernel of this imported module has been compiled and kept, or none will be."""
    return bool(numba.config.DISABLE_JIT) or not awaits_kernels(module)


allow_interrupts()


class _Kernel:
    """A function that is compiled in one form for other kernels, and in another for Python.

    Only the second needs the code that unpacks Python's arguments, which takes longer to compile
    than most kernels do. It holds all that it calls, so it alone is cached.
    """

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, _OPTIONS | {"forceinline": inline}

    @cached_property
    def _for_kernels(self) -> Any:
        compiled = numba.njit(
            self._function, pipeline_class=ForKernels, no_cpython_wrapper=True, **self._options
        )
        # Or else numba compiles it again for each constant that it is called with.
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda types, named: resolve(
            tuple(map(unliteral, types)), named
        )
        return compiled

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._for_kernels)

    @cached_property
    def for_python(self) -> Any:
        compiled = numba.njit(self._function, pipeline_class=ForPython, **self._options)
        compiled._cache = KernelCache(self._function)
        return compiled

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.for_python(*arguments)
        except SystemError as error:
            raise cause_of(error) from None


def kernel(function: Callable[P, R], inline: bool = False) -> Callable[P, R]:
    """Compile a function on first use. It releases the GIL while it runs.

    A kernel cannot allocate: it works in arrays that its caller owns. That spares the reference
    counting, which would otherwise cost more than the geometry.
    """
    if numba.config.DISABLE_JIT:
        return function
    source_digest(function.__module__)  # taken now, for the source that is running
    return cast(Callable[P, R], _Kernel(function, inline))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that is copied into its callers, to spare a hot loop the passing of tuples."""
    return kernel(function, inline=True)


def fused(function: Callable[P, R]) -> Callable[P, R]:
    """An inlined kernel that may multiply and add in one step. Its last bit varies by processor."""
    if (compiled := inlined(function)) is function:
        return function
    cast(_Kernel, compiled)._options["fastmath"] = {"contract"}
    return compiled


def _widen(typing_context: Any) -> Any:
    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` takes only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), mark


# A kernel calls this to have its loops use the processor's widest vectors, which LLVM holds back.
use_wide_vectors: Callable[[], None] = (
    (lambda: None) if numba.config.DISABLE_JIT else numba.extending.intrinsic(_widen)
)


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
            entry = cast(Any, compiled).for_python.compile(tuple(map(numba.typeof, arguments)))
        try:
            return entry(*arguments)
        except SystemError as error:
            raise cause_of(error) from None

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


def records(kind: type[R], count: int, zeroed: bool = True) -> Records[R]:
    """`count` records with the fields that `kind` annotates.

    A field is a float, an int, a bool, or `Annotated[Floats, n]` for n floats.
    """
    return cast("Records[R]", (np.zeros if zeroed else np.empty)(count, _dtype(cast(Any, kind))))


def with_room(rows: Records[R], count: int) -> Records[R]:
    """The same records if there are `count` of them, or else a longer copy."""
    if count <= len(rows):
        return rows
    longer = np.zeros(max(2 * count, 1024), np.asarray(rows).dtype)
    longer[: len(rows)] = rows
    return cast("Records[R]", longer)


@cache
def _dtype(kind: type) -> np.dtype[Any]:
    fields = [
        (name, (float, get_args(one)[1]) if get_args(one) else one)
        for name, one in kind.__annotations__.items()
    ]
    return np.dtype((np.record, np.dtype(fields, align=True)))
