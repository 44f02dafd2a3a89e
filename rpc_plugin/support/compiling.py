"""The one way in which kernels are compiled: without the GIL, and cached on disk."""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from rpc_plugin.support.kernel_cache import KernelCache
from rpc_plugin.support.linking import BodyCompiler, WrapperCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_RARE_COLLECTIONS = 100_000, 20, 1000


class _CachedDispatcher(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any], compiler: type) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=compiler)
        self._cache = KernelCache(self)

    def compile(self, signature: Any) -> Any:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise ValueError("the kernels cannot run as plain Python; unset NUMBA_DISABLE_JIT")
        # The compiler keeps a great many objects alive, and each collection walks them again.
        with global_compiler_lock:
            usual = gc.get_threshold()
            gc.set_threshold(*_RARE_COLLECTIONS)
            try:
                return super().compile(signature)
            finally:
                gc.set_threshold(*usual)

    # CPython keeps frames in blocks of 16 KiB, and maps and unmaps one each time that a call
    # crosses an edge. A large frame makes it take one block with room for all the calls below.
    compile.__code__ = compile.__code__.replace(co_stacksize=2**16)


class _Body(_CachedDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, kinds: Any, named: Any) -> Any:
        # Numba would compile it again for each literal, and for each counter that starts as one.
        plain = {name: _without_literals(kind) for name, kind in named.items()}
        return super().get_call_template(tuple(map(_without_literals, kinds)), plain)


class _Kernel(_CachedDispatcher):
    """A kernel as Python sees it."""

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(cast(Any, self.py_func).body)

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__  # By name, as a function is.


def _without_literals(kind: Any) -> Any:
    if isinstance(kind, types.Tuple | types.UniTuple):
        return types.Tuple([_without_literals(item) for item in kind])
    is_literal = isinstance(kind, types.IntegerLiteral | types.BooleanLiteral)
    return kind.literal_type if is_literal else kind


def _compile(function: Any, **options: Any) -> Any:
    options.update(nopython=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    options.setdefault("fastmath", False)  # Or it is inherited from whichever caller comes first.
    function.body = _Body(function, options | {"no_cpython_wrapper": True}, BodyCompiler)
    return _Kernel(function, options, WrapperCompiler)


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
"""In a kernel, a plain 64-bit integer. A callee is compiled again for each other width."""
