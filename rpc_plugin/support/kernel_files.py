"""The files of compiled kernels: each is whole and under its own name, or is ignored.

There is no index and no lock. A name fixes what its file means, so processes that race write
equivalent files, and each file appears in one rename.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
from pathlib import Path

import numba

SUFFIX = ".kernel"
MAX_BYTES = 256 * 2**20
"""Beyond this size, a folder loses the kernels that have gone unused for longest."""

_CHECKSUM_BYTES = 32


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
