"""The purity on grids of one size, as a sampled quantity: its loop, its work and its memory.

Work is in nanoseconds of a core with AVX-512, roughly. It is counted and never timed, so a
budget of work ends a run at the same sample on every machine.
"""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.grid.diagonal import (
    FEW_VALUES,
    diagonal_bytes,
    new_diagonal,
    new_last_gates,
    new_row_band,
)
from rpc_plugin.grid.error_model import tail_outlier, unseen_circuit_outlier, unseen_input_outlier
from rpc_plugin.grid.layout import Layout, Shape
from rpc_plugin.grid.loops import (
    LISTED,
    PHASED,
    PRODUCTS,
    PURITY,
    RECORD,
    sample_diagonal,
    sample_sparse,
)
from rpc_plugin.grid.sparse import ENTRY_BYTES, new_echo, new_sparse
from rpc_plugin.grid.tabulated import MOST_COLUMNS, new_tabulation, sample_tabulated
from rpc_plugin.sampling.tally import Estimates, Tally
from rpc_plugin.support.threads import Halt

GRID_MEMORY = 2**30

_LARGE_GRID = 4096
"""On a grid with fewer entries, fused gates and several readings cost more than they save."""

_READINGS = 4

Loop = Callable[[NDArray[np.uint64], int, NDArray[np.float64], NDArray[np.uint8]], None]
"""A kernel of a key, the first sample's number, the records to fill and the flag of a ``Halt``."""


class GridEstimator(abc.ABC):
    """A ``Quantity``. Threads may share it: each call has a workspace of its own.

    Attributes:
        least_bytes: the memory without which the grid cannot run.
        reuse: whether to keep a workspace for the next call. A sweep has too many tasks for that.
    """

    def __init__(self, layout: Layout, shape: Shape, side: int) -> None:
        self.layout, self.shape, self.side, self.stream_name = (
            layout,
            shape,
            side,
            layout.stream_name,
        )
        self.fused = layout.rectangle and not shape.complete and shape.entries >= _LARGE_GRID
        self.reuse = True
        self._idle: list[Loop] = []
        gates, n_sites = layout.gates, layout.n_left + layout.n_right
        sizes = np.diff(gates.table_starts)[gates.gate_ids]
        self._lane_work = float(np.where(sizes <= 256, 0.005, 0.8) @ np.diff(gates.starts))
        if gates.q <= 3 and self.fused:
            self._lane_work /= 3
        self._lanes = shape.rows * max(shape.columns, 64)
        drawn = len(gates.tables) if layout.drawn else 0
        self.work = 300.0 + 2 * (shape.rows + shape.columns) * n_sites + 8 * drawn
        self.least_bytes = 40 * drawn + 600 * len(gates.sites) + 2048 * n_sites
        self.least_bytes += (shape.rows + shape.columns) * (n_sites + 32)
        self.bytes = self.least_bytes

    @abc.abstractmethod
    def new_loop(self) -> Loop:
        """The kernel, with a workspace."""

    def work_like(self, trial: NDArray[np.float64], shape: Shape) -> float:
        """The work of a sample, given the mean record on grids of that shape."""
        return self.work

    def records(self, key: NDArray[np.uint64], numbers: range, halt: Halt) -> NDArray[np.float64]:
        """One record for each numbered sample."""
        try:
            loop = self._idle.pop()
        except IndexError:
            loop = self.new_loop()
        records = np.zeros((len(numbers), RECORD))
        loop(key, numbers.start, records, halt.flag)
        halt.check()
        if self.reuse:
            self._idle.append(loop)
        return records

    def estimates(self, key: NDArray[np.uint64], numbers: range, halt: Halt) -> Estimates:
        """The purity by each numbered grid."""
        records = self.records(key, numbers, halt)
        step = self.shape.rectangle_weight * float(np.abs(self.layout.operator).max()) ** 4
        means = np.einsum("nf->f", records) / len(numbers)  # mean(axis=0) is far slower.
        work = len(numbers) * self.work_like(means, self.shape)
        values, drawn = records[:, PURITY], self.layout.drawn
        if drawn and drawn.long_tail:
            step = max(step, tail_outlier(values))
        return Estimates(values, step, work, drawn.rarest_gate_one_in if drawn else 1)

    def unseen_outlier_size(self, tally: Tally) -> float:
        """What a circuit, or for one circuit an input, too rare to be drawn may do."""
        if drawn := self.layout.drawn:
            return unseen_circuit_outlier(tally, drawn.task, drawn.draws)
        side = min(self.shape.rows, self.shape.columns)
        return unseen_input_outlier(tally, side, self.layout.active_shares)


class DiagonalEstimator(GridEstimator):
    """For a diagonal operator."""

    def __init__(self, layout: Layout, shape: Shape, side: int) -> None:
        super().__init__(layout, shape, side)
        n_values = len(np.unique(layout.operator.diagonal()))
        # Several last gates pay where counting is cheap.
        cheap = self.fused and n_values == 2 and layout.gates.q <= 16
        self._readings = _READINGS if cheap and layout.drawn and layout.drawn.is_uniform else 1
        passes = (n_values - 1) ** 2 if n_values <= FEW_VALUES else 80
        counting = 0.1 + passes * (0.1 + shape.rows / 3000)
        self.work += self._lanes * (self._lane_work + self._readings * counting)
        self.least_bytes += diagonal_bytes(shape.rows, shape.columns, n_values, self._readings)
        self.bytes = self.least_bytes

    def new_loop(self) -> Loop:
        space, operator = self.layout.workspace(self.shape, self.fused)
        diagonal = new_diagonal(
            space.grid, operator.diagonal(), space.operator_wires, self._readings
        )
        last = new_last_gates(diagonal, space.gates.q, space.sides, space.group)
        sampler, band = self.layout.sampler(space), new_row_band(space.grid, diagonal)
        return functools.partial(sample_diagonal, space, sampler, diagonal, band, last)


class SparseEstimator(GridEstimator):
    """For any other operator. ``capacity`` entries fit, and with more a grid loses rows."""

    def __init__(self, layout: Layout, shape: Shape, side: int, memory: int) -> None:
        super().__init__(layout, shape, side)
        branches, self._most = layout.branches, shape.entries * layout.branches
        longest = max(shape.rows, shape.columns, 512) * branches
        fixed = self.least_bytes + longest * (layout.n_left + layout.n_right + 180)
        fixed += min(128 * longest, 2**22)
        rows = shape.rows if shape.complete else 2
        self.least_bytes = fixed + ENTRY_BYTES * rows * shape.columns * branches
        room = (max(memory, self.least_bytes) - fixed) // ENTRY_BYTES
        self.capacity = min(room, self._most, 2**31 - 3)
        self.bytes = fixed + ENTRY_BYTES * self.capacity

        self.work += 1000 + self._lanes * self._lane_work * (1 + branches)
        self._running_work = self.work + 2 * self._most
        # Inputs return to the same x' if the operator has a diagonal part, and often for qubits.
        crowded = layout.gates.q == 2 or layout.operator.diagonal().any()
        listed = self._most * (1 if crowded or shape.complete else 0.1)
        phased = listed if len(layout.gates.phases) and (crowded or shape.complete) else 0
        partners = shape.rows / 2 if crowded else math.sqrt(shape.rows) * shape.complete
        self.work = self._work_on(listed, phased, listed * partners)

    def _work_on(self, listed: float, phased: float, products: float) -> float:
        n_gates = len(self.layout.gates.gate_ids)
        return self._running_work + (40 * listed + 3 * n_gates * phased + 4 * products)

    def work_like(self, trial: NDArray[np.float64], shape: Shape) -> float:
        # Entries with a partner, and their products, grow at most as side³.
        growth = (self.shape.entries / shape.entries) ** 1.5
        listed, phased = (min(trial[field] * growth, self._most) for field in (LISTED, PHASED))
        if listed > self.capacity:
            return math.inf
        return self._work_on(listed, phased, trial[PRODUCTS] * growth)

    def new_loop(self) -> Loop:
        space, operator = self.layout.workspace(self.shape, self.fused)
        echo = new_echo(space.grid, space.forward, operator, space.operator_wires, self.capacity)
        sampler, sparse = self.layout.sampler(space), new_sparse(space.grid, self.capacity)
        return functools.partial(sample_sparse, space, sampler, echo, sparse)


class TabulatedEstimator(GridEstimator):
    """For random circuits so small that they are quickest to tabulate whole."""

    def __init__(self, layout: Layout, shape: Shape, side: int) -> None:
        super().__init__(layout, shape, side)
        gates = layout.gates
        self.work = 8 * len(gates.tables) + shape.entries * (25 + 1.5 * len(gates.gate_ids))
        self.bytes = self.least_bytes = self.least_bytes + 128 * shape.entries

    @staticmethod
    def suits(layout: Layout, shape: Shape) -> bool:
        """Whether this is the estimator for that grid."""
        if not (layout.drawn and shape.complete and layout.branches == 1):
            return False
        return shape.entries <= 32 if layout.diagonal else shape.columns <= MOST_COLUMNS

    def new_loop(self) -> Loop:
        space, operator = self.layout.workspace(self.shape, self.fused)
        drawn, table = self.layout.drawn, new_tabulation(space, operator)
        assert drawn is not None
        return functools.partial(sample_tabulated, space.gates, drawn.pool, drawn.slots, table)


def grid_estimator(layout: Layout, size: int | Shape, memory: int = GRID_MEMORY) -> GridEstimator:
    """The estimator on grids of this side or shape, each within ``memory`` if it can be."""
    side, shape = (0, size) if isinstance(size, Shape) else (size, layout.shape_of(size))
    if TabulatedEstimator.suits(layout, shape):
        return TabulatedEstimator(layout, shape, side)
    if layout.diagonal:
        return DiagonalEstimator(layout, shape, side)
    return SparseEstimator(layout, shape, side, memory)
