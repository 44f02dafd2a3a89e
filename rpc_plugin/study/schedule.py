"""Which circuits of one task to sample next.

Nothing here depends on a clock or on the workers. The circuits are cut into the same pieces on
every run, and the error is looked at only when every circuit below a goal is in. So a seed fixes
the figures, and a run that starts again from its file retraces the same goals.
"""

from __future__ import annotations

import math
import zlib
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rpc_plugin.sampling.tally import MIN_SAMPLES, Tally
from rpc_plugin.study.blocks import EXACT, Block, distinct, gaps, joined, total
from rpc_plugin.study.store.rows import Row
from rpc_plugin.study.targets import Target
from rpc_plugin.study.tasks import Task

if TYPE_CHECKING:
    from rpc_plugin.loe.ensemble import Ensemble

# In about nanoseconds: a piece is worth sending to a worker, and small enough to lose.
_LEAST_WORK, _MOST_WORK = 4e6, 2.5e8
_QUICK_TASK = 1e8
_SHARD_MARGIN = 0.95
"""Shards stop at unequal sizes, which makes their pooled error a few percent larger."""
_STRIPES = 8
"""How many pieces, and stripes for each shard, there should be between circuits n and 2n."""


def _power_below(value: float) -> int:
    return 1 << (max(int(value), 1).bit_length() - 1)


class Schedule:
    """The state of one task under one seed.

    Attributes:
        side: the grid's side, or None until a pilot run has chosen it.
        work, bytes: the cost of one circuit, once the side is known.
        piece: the circuits to hand out next, or None if there are none for now.
        finished: whether the target or the budget of circuits has been reached.
        converged: whether it was the target.
    """

    def __init__(
        self, task: Task, ensemble: Ensemble, seed: int, stored: list[Block], target: Target
    ) -> None:
        self.task, self.ensemble, self.seed, self.target = task, ensemble, seed, target
        self.side: int | None = None
        self.work, self.bytes = 0.0, 0
        self.piece: range | None = None
        self.finished = self.converged = False
        self._blocks: list[Block] = []  # Those below the goal.
        self._ahead = deque(distinct(stored))
        self._fresh: list[Block] = []
        self._unsaved: list[Block] = []
        self._goal = self._running = 0
        self._limit: float = target.max_circuits or math.inf
        self._pieces: Iterator[range] = iter(())
        # Shards take turns from a different start in each task, which evens out their loads.
        self._turn = zlib.crc32(repr(tuple(task)).encode())
        if ensemble.is_product:
            self.finished = self.converged = True
            self._unsaved = [] if stored else [EXACT]
        elif stored:
            self.begin(self._ahead[0].side)

    @property
    def blocks(self) -> list[Block]:
        """Everything known of the task under this seed."""
        if self.ensemble.is_product:
            return [EXACT]
        return [*self._blocks, *self._fresh, *self._ahead]

    def begin(self, side: int) -> None:
        """Start sampling, with grids of this side."""
        self.side, self.work = side, max(self.ensemble.work(side), 1.0)
        self.bytes = self.ensemble.sampler(side).bytes
        if self.target.max_work:
            self._limit = self._rounded_up(max(self.target.max_work / self.work, MIN_SAMPLES))
        first_look = MIN_SAMPLES * self.target.shards if self.target.rel_error else self._limit
        self._aim_at(first_look)
        self._advance()

    def priority(self) -> float:
        """Low goes first. Tasks take turns by work done, so a run cut short covers them all."""
        if self.piece is None:
            return _QUICK_TASK
        return _power_below(max(self.piece.stop * self.work, _QUICK_TASK))

    def take(self) -> range:
        """Hand out ``piece``."""
        piece, self.piece = self.piece, next(self._pieces, None)
        assert piece is not None
        self._running += 1
        return piece

    def record(self, piece: range, tally: Tally) -> None:
        """Take in a piece that a worker has sampled."""
        assert self.side is not None
        self._running -= 1
        self._fresh.append(Block(piece.start, self.side, tally))
        self._advance()

    def new_rows(self) -> list[Row]:
        """The rows to append since the last call."""
        self._settle()
        blocks, self._unsaved = self._unsaved, []
        return [Row(self.task, self.seed, block) for block in blocks]

    def work_left(self) -> tuple[float, bool]:
        """This run's remaining work, and whether that is an estimate and not just a minimum."""
        if self.finished or self.side is None:
            return 0.0, self.finished
        tally = total(self.blocks)
        wanted, known = float(self._goal), self._goal >= self._limit
        if self.target.rel_error and tally.resolved:
            needed = tally.samples * (tally.stderr / tally.mean / self.target.rel_error) ** 2
            wanted, known = min(max(wanted, needed), self._limit), True
        return max(wanted / self.target.shards - tally.samples, 1) * self.work, known

    def _settle(self) -> None:
        if self._fresh:
            self._unsaved += joined(self._fresh)
            self._blocks, self._fresh = joined(self._blocks + self._fresh), []

    def _advance(self) -> None:
        """Once every circuit below the goal is in, stop or set the next goal."""
        while self.piece is None and not self._running and not self.finished:
            # Rows end at goals, so that the same tallies can be rebuilt from the file.
            self._settle()
            tally = total(self._blocks)
            # The other shards hold the rest of the circuits below the goal.
            share = min(max(tally.samples, 1) / self._goal, 1)
            rel_error = self.target.rel_error or 0
            if share < 1:
                rel_error *= _SHARD_MARGIN / math.sqrt(share)
            if rel_error and tally.meets(rel_error):
                # Stored rows beyond the goal count in the summary, and may undo the verdict.
                self.converged = total(self.blocks).meets(rel_error)
            self.finished = self.converged or self._goal >= self._limit
            if not self.finished:
                self._aim_at(min(tally.samples_wanted(rel_error) / share, 8 * self._goal))

    def _aim_at(self, wanted: float) -> None:
        goal = end = self._rounded_up(max(wanted, self._goal + 1))
        # A stored row across the goal comes from a merge or another target. Then there are no
        # goals to retrace, and the next look takes in all the rows that follow without a gap.
        while self._ahead and self._ahead[0].start < end + (end > goal):
            self._blocks.append(self._ahead.popleft())
            end = max(end, self._blocks[-1].stop)
        self._goal = int(min(end, self._limit))
        self._pieces = self._cut(list(gaps(self._blocks, self._goal)))
        self.piece = next(self._pieces, None)

    def _piece_size(self, start: int) -> int:
        least = min(_LEAST_WORK / self.work, max(start, MIN_SAMPLES))
        return _power_below(min(max(start // _STRIPES, least), _MOST_WORK / self.work))

    def _rounded_up(self, count: float) -> int:
        count = math.ceil(count)
        return count + -count % self._piece_size(count)

    def _cut(self, stretches: list[range]) -> Iterator[range]:
        """This shard's part of the stretches, in pieces that are nodes of the tree."""
        shard, shards = self.target.shard, self.target.shards
        for stretch in stretches:
            start = stretch.start
            while start < stretch.stop:
                size = self._piece_size(start)
                # Long stripes keep a shard's neighbouring pieces together in few rows.
                stripe = max(size, _power_below(start // (_STRIPES * shards)))
                if (start // stripe + self._turn) % shards != shard:
                    start += stripe - start % stripe
                    continue
                while start % size or start + size > stretch.stop:
                    size //= 2
                yield range(start, start + size)
                start += size
