"""What this machine can hold, and the refusal of jobs that need more."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from rpc_plugin.support import cgroups

_ALL_PAGES, _DATA_PAGES = 0, 5  # The columns of /proc/self/statm.
_ASSUMED_MEMORY = 8 * 2**30
_MAX_STORED_SITES = 10_000
_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")


class TooLargeError(ValueError, MemoryError):
    """A job was refused before it started. The message gives its size and another method."""


@functools.cache
def _allowed_memory() -> int:
    try:
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        physical = _ASSUMED_MEMORY
    return min([physical, *cgroups.memory_limits()])


def _address_space_left() -> Iterator[int]:
    """What ``ulimit -v`` and ``ulimit -d`` leave. Libraries and threads map much of it unused."""
    if sys.platform == "win32":
        return
    import resource

    for kind, column in ((resource.RLIMIT_AS, _ALL_PAGES), (resource.RLIMIT_DATA, _DATA_PAGES)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[column])
                limit -= pages * resource.getpagesize()
            yield max(limit, 0)


def usable_memory() -> int:
    """The bytes that one job may take: three quarters of what the process is allowed."""
    return min([_allowed_memory(), *_address_space_left()]) * 3 // 4


@functools.cache
def _allowed_cores() -> tuple[int, ...]:
    return tuple(math.ceil(quota) for quota in cgroups.cpu_quotas())


def usable_cores() -> int:
    """The cores that this process was given: by affinity, quota, SLURM or RPC_PLUGIN_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = [cores or 1, *_allowed_cores()]
    for name in ("RPC_PLUGIN_THREADS", "SLURM_CPUS_PER_TASK"):
        value = os.environ.get(name, "")
        if value.isdecimal() and int(value) > 0:
            allowed.append(int(value))
    return min(allowed)


def count_states(q: int, n_sites: int) -> int:
    """``q**n_sites`` states to be stored. A power that is slow even to work out is refused."""
    if n_sites > _MAX_STORED_SITES:
        raise TooLargeError(
            f"the {q}^{n_sites} basis states of {n_sites} sites fit in no memory; use fewer sites"
        )
    return q**n_sites


def format_bytes(size: float) -> str:
    """A size for people to read. It takes integers too large for a float.

    >>> format_bytes(3 * 2**29), format_bytes(10**400)
    ('1.5 GiB', '1e400 bytes')
    """
    for power, unit in enumerate(_UNITS):
        if size < 1000 * 1024**power:
            return f"{size / 1024**power:.3g} {unit}"
    return f"1e{round(math.log10(size))} bytes"


def require_memory(job: str, size: float, advice: str, limit: float | None = None) -> None:
    """Refuse ``job`` if its ``size`` in bytes is above ``limit``, by default the usable memory."""
    limit = usable_memory() if limit is None else limit
    if size > limit:
        raise TooLargeError(
            f"{job} needs {format_bytes(size)} of memory and {format_bytes(limit)} is allowed; "
            f"{advice}"
        )
