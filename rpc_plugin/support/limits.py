"""What this machine can hold, and the refusal of jobs that need more."""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Iterator

import psutil

from rpc_plugin.support import cgroups

_MAX_STORED_SITES = 10_000
_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")
_process = functools.cache(psutil.Process)  # Making one takes longer than a small kernel call.


class TooLargeError(ValueError, MemoryError):
    """A job was refused before it started. The message gives its size and another method."""


def _setting(name: str) -> int:
    """The whole number in an environment variable, or 0 if it holds none."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


@functools.cache
def _allowed_memory() -> int:
    """The least of the machine's memory, the limits of cgroups, and what SLURM has granted."""
    cpus = _setting("SLURM_CPUS_PER_TASK") or _setting("SLURM_CPUS_ON_NODE") or 1
    # SLURM counts in MiB, and writes 0 for all of the node's memory.
    granted = _setting("SLURM_MEM_PER_NODE"), _setting("SLURM_MEM_PER_CPU") * cpus
    slurm = [size * 2**20 for size in granted if size]
    return min([psutil.virtual_memory().total, *cgroups.memory_limits(), *slurm])


def _address_space_left() -> Iterator[int]:
    """The bytes left under ``ulimit -v`` and ``ulimit -d``, which only Linux enforces.

    Libraries and threads reserve much address space, so what is already taken is subtracted.
    """
    if sys.platform == "linux":
        import resource

        for kind, taken in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - getattr(_process(os.getpid()).memory_info(), taken), 0)


def usable_memory() -> int:
    """The bytes that one job may take: three quarters of what the process is allowed."""
    return min([_allowed_memory(), *_address_space_left()]) * 3 // 4


@functools.cache
def _allowed_cores() -> tuple[int, ...]:
    return tuple(math.ceil(quota) for quota in cgroups.cpu_quotas())


def usable_cores() -> int:
    """The cores that this process was given: by affinity, quota, SLURM or RPC_PLUGIN_THREADS."""
    has_affinity = hasattr(psutil.Process, "cpu_affinity")  # macOS cannot pin a process to cores.
    cores = len(_process(os.getpid()).cpu_affinity()) if has_affinity else psutil.cpu_count()
    asked = filter(None, map(_setting, ("RPC_PLUGIN_THREADS", "SLURM_CPUS_PER_TASK")))
    return min([cores or 1, *_allowed_cores(), *asked])


def count_states(q: int, n_sites: int) -> int:
    """The number ``q**n_sites`` of basis states, refused if even computing it would be slow."""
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
