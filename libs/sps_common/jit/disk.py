"""The cache of compiled kernels on disk. A fault in it costs a compilation, and nothing else.

It stands in for numba's own, which stops at a damaged file, runs damaged machine code, and cannot
read a folder that it cannot write.
"""

import ast
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

_SUFFIX, _COMPLETE = ".nbc", "complete"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _source_and_imports(module: str) -> tuple[bytes, set[str]]:
    """A module's source, and the dotted names that its top level imports."""
    path = getattr(sys.modules[module], "__file__", None)
    source, names = Path(path).read_bytes() if path else b"", set()
    # Only as far as the blank line after its last import, since parsing is slow.
    last = max(source.rfind(b"\nimport "), source.rfind(b"\nfrom "), 0)
    for node in ast.parse(
        source[: (source + b"\n\n").index(b"\n\n", last)] if last else source
    ).body:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)}
    return source, names


@cache
def source_digest(module: str) -> str:
    """The digest of a module's source and that of every module of ours that it depends on.

    A kernel holds its callees and constants, so an edit to any of them makes it stale.
    """
    found, digest = [module], hashlib.sha256()
    for name in found:
        source, imports = _source_and_imports(name)
        digest.update(source)
        ours = (one for one in imports if one.startswith("sps_") and one in sys.modules)
        found += sorted(set(ours) - set(found))
    return digest.hexdigest()


def _name_for(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _folder(module: str) -> Path | None:
    """Where a module's kernels for this compiler and processor go, unless there is no home."""
    try:
        root = Path(
            os.environ.get("NUMBA_CACHE_DIR")
            or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sps")
        )
    except RuntimeError:
        return None
    versions = numba.__version__, np.__version__, sys.implementation.cache_tag
    processor = cpu_target.target_context.codegen().magic_tuple()
    return root / _name_for(source_digest(module), versions, processor)


def awaits_kernels(module: str) -> bool:
    """Whether the cache could keep kernels of this imported module, and has none yet."""
    with suppress(OSError):
        if folder := _folder(module):
            folder.mkdir(parents=True, exist_ok=True)
            return os.access(folder, os.W_OK) and not any(folder.glob(f"*{_SUFFIX}"))
    return False


def note_complete(module: str) -> None:
    """Record that every kernel which this imported module needs has been compiled."""
    with suppress(OSError):
        if (folder := _folder(module)) and not numba.config.DISABLE_JIT:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / _COMPLETE).touch()


def is_complete(module: str) -> bool:
    """Whether `note_complete` was called. A kernel that is lost since is compiled on first use."""
    with suppress(OSError):
        return bool((folder := _folder(module)) and (folder / _COMPLETE).exists())
    return False


class KernelCache:
    """One kernel's compiled forms, each in a file behind its checksum. Numba calls the methods."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__name__}-{function.__code__.co_firstlineno}"
        self.cache_path = _folder(function.__module__)

    def _path(self, signature: object) -> Path | None:
        name = f"{self._name}-{_name_for(signature)}{_SUFFIX}"
        return self.cache_path and self.cache_path / name

    def load_overload(self, signature: object, context: object) -> Any:
        """The kernel as it was compiled for these types, or `None` to have it compiled."""
        with suppress(Exception):  # unpickling can raise anything
            data = path.read_bytes() if (path := self._path(signature)) else b""
            checksum, body = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(body).digest():
                saved_for, parts = pickle.loads(body)
                if saved_for == signature:
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        """Keep a compiled kernel, if there is somewhere to write."""
        # Dynamic globals are addresses in this process.
        if compiled.library.has_dynamic_globals or not (path := self._path(signature)):
            return
        body = dumps((signature, compiled._reduce()))
        part = path.with_suffix(f".{uuid.uuid4().hex}.part")
        with suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                part.write_bytes(hashlib.sha256(body).digest() + body)
                part.replace(path)
            finally:
                part.unlink(missing_ok=True)
