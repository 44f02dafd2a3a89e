"""Draw numbered samples of an experiment, on a grid of one size."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.grid.dense import new_dense
from rpc_plugin.grid.echo import new_echo
from rpc_plugin.grid.experiment import Experiment, Shape
from rpc_plugin.grid.gram import new_block
from rpc_plugin.grid.last_gates import new_last_gates
from rpc_plugin.grid.loops import (
    LISTED,
    PHASED,
    PRODUCTS,
    PURITY,
    RECORD,
    sample_dense,
    sample_sparse,
)
from rpc_plugin.grid.sparse import ENTRY_BYTES, new_sparse
from rpc_plugin.grid.tabulated import new_small, sample_small
from rpc_plugin.sampling.tally import Tally
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import usable_memory
from rpc_plugin.support.threads import Halt

_DEFAULT_GRID_MEMORY = 2**30
_MAX_RECORDS = 2**14


def grid_memory(max_memory: float | None) -> int:
    """The bytes that one grid may take. Half of a cap, so that two threads can always work."""
    if max_memory is None:
        return _DEFAULT_GRID_MEMORY
    return int(arguments.positive("max_memory", max_memory)) // 2


def shape_of(experiment: Experiment, side: int) -> Shape:
    """The grid of about ``side**2`` entries whose rows fill whole tiles on every processor.

    If that is enough for every input of an ensemble's circuit, the grid is complete.
    """
    if experiment.random_gates and side > 2 and experiment.complete_shape.entries <= side**2:
        return experiment.complete_shape
    columns = 512 * round(side / 512) if side >= 512 else 2 ** round(np.log2(side))
    return Shape(max(2, round(side**2 / columns)), columns)


def least_bytes(experiment: Experiment, shape: Shape) -> int:
    """The memory without which the grid cannot run: a sparse one falls back to two rows."""
    rows = 0 if experiment.diagonal else shape.rows if shape.complete else 2
    return experiment.fixed_bytes(shape) + ENTRY_BYTES * rows * shape.columns * experiment.branches


class Sampler:
    """Samples of one experiment. Threads may share it: each call works on a bench of its own."""

    def __init__(self, experiment: Experiment, shape: Shape, memory: int) -> None:
        self.experiment, self.shape = experiment, shape
        self._running_work = experiment.running_work(shape)
        self._idle: list[Callable[..., None]] = []
        fixed = experiment.fixed_bytes(shape)
        room = (max(memory, least_bytes(experiment, shape)) - fixed) // ENTRY_BYTES
        most = 0 if experiment.diagonal else shape.entries * experiment.branches
        self.capacity = min(room, most, 2**31 - 3)
        self.bytes = fixed + ENTRY_BYTES * self.capacity

    def threads(self, max_memory: float | None) -> int:
        """How many grids fit in memory at once."""
        return max(1, int(min(max_memory or np.inf, usable_memory()) // self.bytes))

    @property
    def rectangle_weight(self) -> float:
        """The step in an estimate that one closed rectangle of value 1 makes."""
        rows, columns = self.shape.rows, self.shape.columns
        if self.shape.complete:
            return 4 / (rows * columns) ** 2
        return 4 / (rows * (rows - 1) * columns * (columns - 1))

    def _new_loop(self) -> Callable[..., None]:
        bench, operator = self.experiment.bench(self.shape)
        if self.experiment.is_small(self.shape):
            return functools.partial(sample_small, bench.gates, new_small(bench, operator))
        if self.experiment.diagonal:
            dense = new_dense(bench.grid, operator.diagonal(), self.experiment.readings(self.shape))
            last = new_last_gates(dense, bench.gates.q, bench.sites, bench.fusion.group)
            return functools.partial(sample_dense, bench, dense, new_block(bench.grid, dense), last)
        echo = new_echo(bench.grid, bench.forward, operator, self.capacity)
        return functools.partial(sample_sparse, bench, echo, new_sparse(bench.grid, self.capacity))

    def records(self, key: NDArray[np.uint64], numbers: range, halt: Halt) -> NDArray[np.float64]:
        """One record for each numbered sample."""
        try:
            loop = self._idle.pop()
        except IndexError:
            loop = self._new_loop()
        records = np.zeros((len(numbers), RECORD))
        loop(key, numbers.start, records, halt.flag)
        halt.check()
        self._idle.append(loop)
        return records

    def work(self, records: NDArray[np.float64]) -> float:
        """The work that these samples took."""
        counts = (records[:, field].sum() for field in (LISTED, PHASED, PRODUCTS))
        return len(records) * self._running_work + self.experiment.entry_work(*counts)

    def tally(self, key: NDArray[np.uint64], numbers: range, halt: Halt) -> tuple[Tally, float]:
        """The tally of the numbered samples, and their work."""
        granule = self.rectangle_weight * float(np.abs(self.experiment.operator).max()) ** 4
        tally, work = Tally(), 0.0
        for start in range(0, len(numbers), _MAX_RECORDS):
            records = self.records(key, numbers[start : start + _MAX_RECORDS], halt)
            tally += Tally.of(records[:, PURITY], granule)
            work += self.work(records)
        if not self.experiment.random_gates:
            # An input too rare to have been drawn, such as one that meets twenty controls, would
            # change a whole row or column of rectangles. In an ensemble the circuits scatter more.
            line = 4 * abs(tally.mean) / min(self.shape.rows, self.shape.columns)
            tally = dataclasses.replace(tally, granule=max(granule, line))
        return tally, work
