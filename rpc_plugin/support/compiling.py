"""The one way in which kernels are compiled: without the GIL, and cached on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from rpc_plugin.support.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    compiled = numba.njit(**options)(function)
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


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
