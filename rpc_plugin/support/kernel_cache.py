"""The disk cache of compiled kernels, in place of Numba's.

Numba's cache watches only a kernel's own source file, so it misses an edit to a function that the
kernel calls. It also finds machine code through an index that processes overwrite with no lock, so
jobs on mixed nodes of a cluster can load each other's code. Here a file's name is a digest of the
source, the argument types, the processor and the compiler. So processes that race write equivalent
files, and each file appears in one rename, with a checksum.

This takes a few private names of Numba. If one is missing, kernels compile without the cache.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import re
import secrets
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from rpc_plugin.support.installation import source_digest
from rpc_plugin.support.progress import is_watched

SUFFIX = ".kernel"
MAX_BYTES = 256 * 2**20
"""Beyond this size, a folder loses the kernels that have gone unused for longest."""

_CHECKSUM_BYTES = 32
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
_PACKAGES = ("support", "model", "recognition", "automaton", "sampling", "grid", "quantities")
"""Those that hold kernels, and those that they import. An edit to one recompiles every kernel."""

_SOURCE = source_digest(*_PACKAGES)  # Taken at import, so that it is of the code that runs.


class KernelCache:
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    cache_path = None

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel for these argument types, or None if it must be compiled."""
        with _unless_numba_has_changed():
            from numba.core.bytecode import FunctionIdentity
            from numba.core.compiler import CompileResult

            context.refresh()
            if content := read(self._file_name(signature)):
                return CompileResult._rebuild(context, *pickle.loads(content))
            # Numba numbers its symbols from 1 in each process. Kernels from two processes could
            # then bring different code under one symbol, and one would run the other's.
            first = next(FunctionIdentity._unique_ids) + secrets.randbits(60)
            FunctionIdentity._unique_ids = itertools.count(first)
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a kernel that has just been compiled, unless it holds addresses in this process."""
        with _unless_numba_has_changed():
            from numba.core.bytecode import FunctionIdentity
            from numba.core.serialize import dumps

            # Without a counter that we can move, its symbols are not safe to share.
            if next(FunctionIdentity._unique_ids) and not result.library.has_dynamic_globals:
                content = dumps(result._replace(type_annotation="")._reduce())
                write(self._file_name(signature), content)

    def _file_name(self, signature: Any) -> str:
        function = self._kernel.py_func
        triple, processor, features = self._kernel.targetctx.codegen().magic_tuple()
        versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        kernel = function.__module__, function.__qualname__, signature
        parts = _SOURCE, kernel, triple, processor, features, versions, settings
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()
        return re.sub(r"[^\w.-]", "_", f"{function.__name__}.{processor}.{digest[:32]}")


def attach_cache(kernel: Any) -> None:
    """Let a Numba dispatcher keep its machine code on disk."""
    with _unless_numba_has_changed():
        _ = kernel._cache.load_overload, kernel._cache.save_overload
        kernel._cache = KernelCache(kernel)


@contextlib.contextmanager
def _unless_numba_has_changed() -> Iterator[None]:
    try:
        yield
    except (AttributeError, ImportError, TypeError):
        _warn_of_no_cache()


@functools.cache
def _warn_of_no_cache() -> None:
    problem = f"rpc-plugin cannot cache its kernels with Numba {numba.__version__}"
    warnings.warn(f"{problem}, so each process compiles them again", stacklevel=1)


@functools.cache
def _announce_compiling() -> None:
    """Tell a person who is watching, once, why the call is slow."""
    if is_watched():
        print("rpc-plugin: compiling kernels, which later runs will reuse", file=sys.stderr)


def folders() -> list[Path]:
    """Where kernels are looked for. A new one goes to the first folder that takes it."""
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        return [Path(chosen, "rpc-plugin")]
    found = [Path(__file__).parents[1] / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # The user may have no home.
        found.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rpc-plugin"))
    return found


def read(name: str) -> bytes | None:
    """What was written under ``name``, or ``None`` if that is missing or damaged."""
    for folder in folders():
        path = folder / (name + SUFFIX)
        try:
            stored = path.read_bytes()
        except OSError:
            continue
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] == _checksum(name, content):
            with contextlib.suppress(OSError):
                os.utime(path)
            return content
    return None


def write(name: str, content: bytes) -> None:
    """Keep ``content`` under ``name``, if some folder has room and allows it."""
    for folder in folders():
        unfinished = folder / f"unfinished-{secrets.token_hex(8)}{SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _make_room(folder, len(content))
            unfinished.write_bytes(_checksum(name, content) + content)
            unfinished.replace(folder / (name + SUFFIX))
        except OSError:
            with contextlib.suppress(OSError):
                unfinished.unlink()
        else:
            return


def _checksum(name: str, content: bytes) -> bytes:
    """It covers the name, so that a sound file in another's place is refused too."""
    return hashlib.sha256(name.encode() + b"\0" + content).digest()


def _make_room(folder: Path, needed: int) -> None:
    found = {}
    for path in folder.glob(f"*{SUFFIX}"):
        with contextlib.suppress(OSError):  # Another process may have just removed it.
            found[path] = path.stat()
    for path in sorted(found, key=lambda path: found[path].st_mtime, reverse=True):
        needed += found[path].st_size
        if needed > MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
