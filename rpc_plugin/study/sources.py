"""Describe a user's function in text, so that a scan can tell when it has changed."""

from __future__ import annotations

import functools
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np

from rpc_plugin.study.store.scans import PLAIN


def source_of(function: Any) -> str:
    """The function's text, followed by a hash of the values and functions that it uses.

    Those are hashed since they may be large or private.
    """
    text, *used = _described(function, set())
    digest = hashlib.sha256(repr(used).encode()).hexdigest()[:16]
    return f"{text.rstrip()}\n# uses {digest}" if used else text


def _described(function: Any, seen: set[Any]) -> Iterator[str]:
    """The function's text, and then each value that it takes from outside."""
    used: dict[Any, Any] = {}
    if isinstance(function, functools.partial):
        used, function = dict(enumerate(function.args)) | function.keywords, function.func
    function = inspect.unwrap(getattr(function, "__func__", function))
    yield _text(function)
    if inspect.isfunction(function):
        seen.add(function)
        known = function.__globals__
        names = (name for code in _nested(function.__code__) for name in code.co_names)
        outside = {name: known[name] for name in names if name in known}
        outside |= {name: p.default for name, p in inspect.signature(function).parameters.items()}
        used = {**outside, **inspect.getclosurevars(function).nonlocals, **used}
    yield from _values(used, getattr(function, "__module__", None), seen)


def _text(function: Any) -> str:
    """A function's source, or its compiled code if it was typed at a prompt. Else just a name."""
    if not inspect.isfunction(function):
        return getattr(function, "__qualname__", type(function).__qualname__)
    try:
        return inspect.getsource(function)
    except OSError:
        codes = list(_nested(function.__code__))
        constants = [own for code in codes for own in code.co_consts if isinstance(own, PLAIN)]
        return f"{constants} {[(code.co_names, code.co_code.hex()) for code in codes]}"


def _values(value: Any, module: str | None, seen: set[Any]) -> Iterator[str]:
    """As text, the numbers, strings and arrays in ``value``, and its functions from ``module``."""
    if isinstance(value, PLAIN | range):
        yield str(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, list | tuple):
        yield from (text for own in value for text in _values(own, module, seen))
    elif isinstance(value, dict):
        yield from (f"{k} = {t}" for k, own in value.items() for t in _values(own, module, seen))
    elif inspect.isfunction(value) and value.__module__ == module and value not in seen:
        yield from _described(value, seen)


def _nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        yield from _nested(constant) if isinstance(constant, CodeType) else ()
