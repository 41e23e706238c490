"""Compiles a kernel and all that it calls as one program.

Left to itself, numba optimises each function again in every function that calls it, and makes
machine code for them all. The planner's calls are a dozen deep, so that took most of the time.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage  # type: ignore[import-untyped]
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that only kernels call. It is left as LLVM's text for them to link."""

    @property
    def codegen(self) -> Any:
        # With no machine code, there is no address at which to keep the Python environment.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that Python calls, with its own copy of each kernel that it calls."""

    def _optimize_final_module(self) -> None:
        # LLVM may then drop the arguments that a function does not use: most of a named tuple.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _IntoLibrary(Compiler):  # type: ignore[misc]
    library: type[JITCodeLibrary]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class ForKernels(_IntoLibrary):
    """Numba's compiler, for a kernel that other kernels call."""

    library = _Part


class ForPython(_IntoLibrary):
    """Numba's compiler, for a kernel that Python calls."""

    library = _Whole
