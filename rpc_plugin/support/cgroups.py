"""Read the limits on memory and cores that Docker, Kubernetes or SLURM set through Linux cgroups.

A job that is given 4 GiB of a 512 GiB node still sees 512 GiB in psutil, and is killed when it
passes 4. The real limit is in a file of the job's control group (cgroup). Groups are nested, and
the limit of every enclosing group applies too. Both versions of cgroups are read.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def memory_limits() -> Iterator[int]:
    """The memory limits of this process's group and of those that enclose it, in bytes."""
    for folder in _folders("memory"):
        # Above memory.high a process is not killed, but it is all but stopped.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (limit := _text(folder / name)).isdecimal():
                yield int(limit)
        # Version 1 also tells of the groups above, which a container cannot see.
        stat = _text(folder / "memory.stat")
        yield from map(int, re.findall(r"^hierarchical_memory_limit (\d+)$", stat, re.MULTILINE))


def cpu_quotas() -> Iterator[float]:
    """The CPU quotas of the same groups, in cores: 250 ms in every 100 ms is 2.5 cores."""
    for folder in _folders("cpu"):
        words = _text(folder / "cpu.max").split() or [
            _text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        with contextlib.suppress(ValueError):  # No quota is "max" in version 2, and −1 in 1.
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                yield quota / period


def _folders(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those that enclose it, as far as is mounted."""
    groups = {}
    for controllers, path in re.findall(r"^\d+:(.*?):(.*)$", _text(PROCESS / "cgroup"), re.M):
        if controller in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
        elif not controllers:
            groups["cgroup2"] = PurePosixPath(path)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, place, kind, options in re.findall(mounts, _text(PROCESS / "mountinfo"), re.M):
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container mounts only its own part of the tree, which starts at ``root``.
            with contextlib.suppress(ValueError):
                inner = groups[kind].relative_to(_unescaped(root))
                yield from (Path(_unescaped(place), part) for part in (inner, *inner.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
