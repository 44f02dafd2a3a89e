"""When a task is finished, and which of its circuits belong to this run."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from rpc_plugin.support import arguments

DEFAULT_REL_ERROR = 0.02
DEFAULT_WORK = 3e11
"""A task's budget, in about nanoseconds, in a sweep that names no target and no budget."""


@dataclass(frozen=True)
class Target:
    """Checked options. A run takes the stripes of circuits numbered ``shard`` modulo ``shards``."""

    rel_error: float | None
    max_circuits: int | None
    max_seconds: float | None
    max_work: float | None
    shard: int = 0
    shards: int = 1

    @classmethod
    def of(cls, rel_error: Any, max_circuits: Any, max_seconds: Any, shard: Any) -> Target:
        """Check a user's options and fill in the defaults."""
        unbounded = rel_error is None and max_circuits is None and max_seconds is None
        if rel_error is not None:
            rel_error = arguments.positive("rel_error", rel_error)
            if rel_error >= 1:
                raise ValueError(f"rel_error must be below 1, as in 0.02 for 2%; got {rel_error}")
        if max_circuits is not None:
            max_circuits = arguments.integer("max_circuits", max_circuits, 1, 2**62)
        elif rel_error is None:
            rel_error = DEFAULT_REL_ERROR
        if max_seconds is not None:
            max_seconds = arguments.positive("max_seconds", max_seconds)
        max_work = DEFAULT_WORK if unbounded else None
        return cls(rel_error, max_circuits, max_seconds, max_work, *_shard(shard))


def _shard(shard: Any) -> tuple[int, int]:
    """K modulo N, so that job arrays may count from 0 or from 1."""
    if shard is None:
        return 0, 1
    if isinstance(shard, str) and (match := re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", shard)):
        shard = int(match[1]), int(match[2])
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise ValueError(f"shard must be K/N, such as 3/8; got {arguments.shown(shard)}")
    shards = arguments.integer("N of shard K/N", shard[1], 1, 100_000)
    return arguments.integer("K of shard K/N", shard[0], 0, shards) % shards, shards
