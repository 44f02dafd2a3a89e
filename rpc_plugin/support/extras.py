"""The message for an optional dependency that is not installed."""

from __future__ import annotations

import importlib

_NOTES = {"stim": ". Where Stim has no wheel, as on Linux on ARM, that needs a C++ compiler"}


def require_extra(module: str, extra: str) -> None:
    """Import ``module``, or say which of the project's extras brings it."""
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise ModuleNotFoundError(
            f'{module} is not installed; in the rpc-plugin checkout, run pip install ".[{extra}]"'
            + _NOTES.get(extra, ""),
            name=module,
        ) from None
