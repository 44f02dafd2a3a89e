"""A digest of all that a kernel's machine code is made from, and of nothing else.

It follows the objects that the code reads, so a callee, constant, intrinsic or named tuple counts
wherever it lives. Paths, line numbers, comments, docstrings and annotations do not count.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core.datamodel import default_manager
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.registry import cpu_target

# Their versions are in the name of a cached kernel, so what they define is known by its name.
_LIBRARIES = sys.stdlib_module_names | {"numba", "llvmlite", "numpy"}
_PLAIN = (
    type(None) | type(...) | int | float | complex | str | bytes | range | slice,
    np.dtype | np.ufunc | ir.Type | ir.Constant,
)
_first_digests: dict[object, str | None] = {}


class UnknownInputError(Exception):
    """A kernel reads something that cannot be described, so it must not be cached."""


def fingerprint(*values: object) -> str:
    """The digest of ``values`` and of every kernel that they lead to."""
    top = _Description(values)
    kernels, parts = list(top.callees), [top.digest]
    for kernel in kernels:  # The list grows as callees are met.
        own = _Description([kernel.py_func])
        # Numba freezes a constant when it compiles. After a change to one, the code in memory
        # may hold either value.
        if _first_digests.setdefault(kernel.py_func, own.digest) != own.digest:
            _first_digests[kernel.py_func] = None
            raise UnknownInputError(f"what {kernel.__name__} reads has changed in this process")
        kernels += [callee for callee in own.callees if callee not in kernels]
        options = _Description([kernel.targetoptions, kernel.locals]).digest
        parts.append(f"{own.digest} {options} {[kernels.index(callee) for callee in own.callees]}")
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


class _Bytecode(NamedTuple):
    digest: str
    global_names: tuple[str, ...]
    attribute_names: tuple[str, ...]


@functools.cache
def _read(code: types.CodeType) -> _Bytecode:
    """A function's instructions with their operands, among which a docstring is not."""
    shape = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_exceptiontable
    text = [repr((shape, code.co_varnames, code.co_freevars))]
    names: list[str] = []
    attributes: list[str] = []
    for instruction in dis.get_instructions(code):
        operation, operand = instruction.opname, instruction.argval
        if isinstance(operand, types.CodeType):
            inner = _read(operand)
            names += inner.global_names
            attributes += inner.attribute_names
            operand = inner.digest
        elif isinstance(operand, frozenset):
            operand = sorted(map(repr, operand))
        elif operation in ("LOAD_GLOBAL", "LOAD_NAME"):
            names.append(operand)
        elif operation in ("LOAD_ATTR", "LOAD_METHOD"):
            attributes.append(operand)
        elif operation == "IMPORT_NAME" and not _in_library(operand):
            raise UnknownInputError(f"{code.co_name} imports {operand} as it runs")
        elif operation == "KW_NAMES":  # Python 3.11 does not look this operand up.
            operand = code.co_consts[instruction.arg or 0]
        text.append(f"{operation} {operand!r}")
    digest = hashlib.sha256("\n".join(text).encode()).hexdigest()
    return _Bytecode(digest, tuple(dict.fromkeys(names)), tuple(dict.fromkeys(attributes)))


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


class _Description:
    """The digest of some values, which stops at the kernels among them and lists those."""

    def __init__(self, values: Iterable[object]) -> None:
        self.callees: list[Any] = []
        self._words: list[str] = []
        self._met: dict[object, int] = {}
        self._add_all(values)
        self.digest = hashlib.sha256("\n".join(self._words).encode()).hexdigest()

    def _add_all(self, values: Iterable[object], attributes: tuple[str, ...] = ()) -> None:
        self._words.append("(")
        for value in values:
            self._add(value, attributes)
        self._words.append(")")

    def _add(self, value: Any, attributes: tuple[str, ...]) -> None:
        """``attributes`` are those that the reader of ``value`` may take from a module."""
        self._words.append(type(value).__name__)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            data = hashlib.sha256(value.tobytes()).hexdigest()
            self._words.append(f"{value.dtype} {value.shape} {value.strides} {data}")
        elif isinstance(value, _PLAIN):
            self._words.append(repr(value))
        elif isinstance(value, tuple | list):
            self._add_all([type(value), *value], attributes)
        elif isinstance(value, dict):
            self._add_all(value.items(), attributes)
        elif isinstance(value, set | frozenset):
            self._add_all(sorted(value, key=repr))
        elif isinstance(value, Dispatcher):
            if value not in self.callees:
                self.callees.append(value)
            self._words.append(str(self.callees.index(value)))
        elif isinstance(value, types.ModuleType):
            self._add_module(value, attributes)
        elif isinstance(value, _Intrinsic):
            self._add_all([value._defn, value._prefer_literal])
        elif isinstance(value, functools.partial):
            self._add_all([value.func, value.args, value.keywords])
        elif isinstance(value, types.MethodType):
            self._add_all([value.__func__, value.__self__])
        elif isinstance(value, staticmethod | classmethod):
            self._add_all([value.__func__])
        elif isinstance(value, property):
            self._add_all([value.fget])
        elif isinstance(value, numba.types.Type):
            self._add_all([type(value), value.key])
            if not _in_library(type(value).__module__):
                self._add_all([type(default_manager.lookup(value))])
        elif hasattr(value, "__qualname__"):
            self._add_definition(value)
        elif hasattr(value, "__dict__") and not _in_library(type(value).__module__):
            self._add_all([type(value), vars(value)])
        else:
            raise UnknownInputError(f"cannot describe {value!r}")

    def _add_module(self, module: types.ModuleType, attributes: tuple[str, ...]) -> None:
        self._words.append(module.__name__)
        if not _in_library(module.__name__) and self._is_new((module, attributes)):
            read = [(name, getattr(module, name)) for name in attributes if hasattr(module, name)]
            self._add_all(read, attributes)

    def _add_definition(self, value: Any) -> None:
        """A function or a class."""
        module = getattr(value, "__module__", None)
        self._words.append(f"{module} {value.__qualname__}")
        if _in_library(module) or not self._is_new(value):
            return
        if isinstance(value, types.FunctionType):
            self._add_function(value)
        elif isinstance(value, type) and hasattr(value, "_fields"):
            self._add_all([value._fields, getattr(value, "_field_defaults", None)])
        elif isinstance(value, type):
            # Of the special names, only a constructor bears on the code that is emitted.
            members = [
                (name, member)
                for name, member in vars(value).items()
                if name == "__init__" or not name.startswith(("__", "_abc_"))
            ]
            self._add_all([value.__bases__, members])
        elif hasattr(value, "__wrapped__"):
            self._add_all([value.__wrapped__])
        else:
            raise UnknownInputError(f"cannot describe {value!r}")

    def _add_function(self, function: types.FunctionType) -> None:
        code, scope = _read(function.__code__), function.__globals__
        self._words.append(code.digest)
        read = [(name, scope[name]) for name in code.global_names if name in scope]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        self._add_all([read, enclosed, defaults, _overloads(function)], code.attribute_names)

    def _is_new(self, value: object) -> bool:
        new = value not in self._met
        self._words.append(str(self._met.setdefault(value, len(self._met))))
        return new


def _overloads(function: types.FunctionType) -> list[object]:
    """What ``numba.extending.overload`` has registered to be compiled in a function's place."""
    known = cpu_target.typing_context._lookup_global(function)
    return [template._overload_func for template in getattr(known, "templates", ())]
