"""The one way in which kernels are compiled: without the GIL, and cached on disk."""

from __future__ import annotations

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _source_digest(path: Path) -> str:
    """A digest of a file and of the files of this package that it imports, however indirectly."""
    if not path.is_file():
        return ""
    source = path.read_text(encoding="utf-8")
    imported = re.findall(r"^from rpc_plugin\.([\w.]+) import", source, re.MULTILINE)
    if "numba" not in source and "support.compiling" not in source:
        return ""
    files = (Path(__file__).parents[1] / f"{name.replace('.', '/')}.py" for name in imported)
    parts = [source, *map(_source_digest, files)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:10]


def _compile(function: Function, **options: Any) -> Function:
    # Numba files its cache under this name, and watches only the function's own file. With the
    # digest in the name, an edit to a callee cannot leave stale machine code in use.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename))
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counts."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Paste a function into the kernels that call it, so that literal arguments stay literal."""
    return cast(Function, numba.njit(inline="always")(function))


def summing_kernel(function: Function) -> Function:
    """Compile a lean kernel whose floating-point sums may be reordered, to run in vectors."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


as_index = cast(Callable[[Any], int], np.int64)
"""In a kernel, a plain 64-bit integer. Given a literal, Numba would compile each callee again."""
