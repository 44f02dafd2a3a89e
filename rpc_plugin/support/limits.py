"""What this machine can hold, and the refusal of jobs that need more."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_ASSUMED_MEMORY = 8 * 2**30
_MAX_STORED_SITES = 10_000
_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")


class TooLargeError(ValueError, MemoryError):
    """A job was refused before it started. The message gives its size and another method."""


def _cgroup_limits() -> Iterator[int]:
    """The memory limits that a container or a batch system has set on this process."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int(Path("/sys/fs/cgroup", controllers, folder, name).read_text())


@functools.cache
def usable_memory() -> int:
    """The bytes that one job may take: three quarters of what the process is allowed."""
    try:
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        physical = _ASSUMED_MEMORY
    return min([physical, *_cgroup_limits()]) * 3 // 4


def usable_cores() -> int:
    """The cores that this process was given, by CPU affinity, SLURM or ``RPC_PLUGIN_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = [cores or 1]
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        allowed.append(math.ceil(int(quota) / int(period)))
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
