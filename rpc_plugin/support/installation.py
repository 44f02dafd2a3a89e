"""What is installed: this package's own source, and its optional dependencies."""

from __future__ import annotations

import hashlib
import importlib
from pathlib import Path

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


def source_digest(*packages: str) -> str:
    """A hash of the source of these subpackages, or of all. Line ends do not change it."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in packages or ("",):
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
