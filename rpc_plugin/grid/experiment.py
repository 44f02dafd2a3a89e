"""What runs on a grid: one reduced circuit, or a layout of gates that are drawn for each sample."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.assembler import assemble
from rpc_plugin.automaton.gate_arrays import GateArrays, gate_arrays, pair_arrays
from rpc_plugin.automaton.machine import new_wires
from rpc_plugin.grid import fusion
from rpc_plugin.grid.dense import FEW_VALUES, dense_bytes
from rpc_plugin.grid.echo import count_branches
from rpc_plugin.grid.inputs import full_grid, new_grid
from rpc_plugin.grid.loops import Bench
from rpc_plugin.grid.tabulated import SMALL_COLUMNS
from rpc_plugin.loe.reduction import Reduced
from rpc_plugin.model.operators import is_diagonal

_LARGE_GRID = 4096
"""On a grid with fewer entries, fused gates and several readings cost more than they save."""

_READINGS = 4


@dataclass(frozen=True)
class Shape:
    """A grid's size. A ``complete`` one holds every input once."""

    rows: int
    columns: int
    complete: bool = False

    @property
    def entries(self) -> int:
        """The number of inputs."""
        return self.rows * self.columns


@dataclass(frozen=True, eq=False)
class Experiment:
    """Gates on ``n_left + n_right`` sites, and an operator on one of them.

    With ``random_gates`` each sample draws new tables. A ``rectangle`` has the gates of
    ``fusion.rectangle_pairs``. ``label`` sets this experiment's random streams apart from others'.
    """

    gates: GateArrays
    n_left: int
    n_right: int
    operator: NDArray[np.complex128]
    site: int
    label: str
    random_gates: bool = False
    rectangle: bool = False

    @classmethod
    def of_circuit(cls, reduced: Reduced) -> Experiment:
        """The experiment on one circuit. It refuses gates that make superpositions."""
        phases = not is_diagonal(reduced.operator)  # They cancel around a diagonal operator.
        gates = gate_arrays(reduced.circuit, phases=phases, origin=reduced.origin)
        label = f"circuit of {len(reduced.circuit)} gates on {reduced.circuit.n_sites} sites"
        return cls(gates, reduced.n_left, reduced.n_right, reduced.operator, reduced.site, label)

    @functools.cached_property
    def diagonal(self) -> bool:
        """Whether the matrix on the grid is dense, and the forward pass is enough."""
        return is_diagonal(self.operator)

    @functools.cached_property
    def branches(self) -> int:
        """The most entries that one input gives."""
        return count_branches(self.operator)

    @functools.cached_property
    def _n_values(self) -> int:
        return len(np.unique(self.operator.diagonal()))

    @property
    def complete_shape(self) -> Shape:
        """The grid of all inputs."""
        return Shape(self.gates.q**self.n_left, self.gates.q**self.n_right, complete=True)

    def is_small(self, shape: Shape) -> bool:
        """Whether a sample is a random circuit that is quickest to tabulate whole."""
        if not (self.random_gates and shape.complete and self.branches == 1):
            return False
        return shape.entries <= 32 if self.diagonal else shape.columns <= SMALL_COLUMNS

    def readings(self, shape: Shape) -> int:
        """How many last gates one run is read through. It pays where counting is cheap."""
        cheap = self.diagonal and self._n_values == 2 and self.gates.q <= 16
        return _READINGS if cheap and self._is_large_rectangle(shape) else 1

    def _is_large_rectangle(self, shape: Shape) -> bool:
        return self.rectangle and not shape.complete and shape.entries >= _LARGE_GRID

    def bench(self, shape: Shape) -> tuple[Bench, NDArray[np.complex128]]:
        """Room for one thread to work in, and the operator as it acts on the bench's wires."""
        q, sites, phased = self.gates.q, (self.n_left, self.n_right), bool(len(self.gates.phases))
        group = fusion.best_group(q) if self._is_large_rectangle(shape) else 1
        left, right = (-(-count // group) for count in sites)
        gates = on_wires = self.gates
        if group > 1:
            gates = pair_arrays(q, fusion.local_pairs(*sites, group), phased)
            on_wires = pair_arrays(q**group, fusion.rectangle_pairs(left, right), phased)
        elif self.random_gates:
            gates = on_wires = gates._replace(
                tables=gates.tables.copy(), phases=gates.phases.copy()
            )
        bench = Bench(
            gates,
            self.random_gates,
            sites,
            fusion.new_fusion(gates, group),
            assemble(on_wires, left + right),
            self.site // group,
            new_wires(left + right),
            full_grid(q, *sites)
            if shape.complete
            else new_grid(shape.rows, shape.columns, left, right),
            shape.complete,
        )
        return bench, fusion.lift(self.operator, self.site, group)

    def fixed_bytes(self, shape: Shape) -> int:
        """The memory of a bench, apart from the entries of a sparse matrix."""
        n_sites, gates = self.n_left + self.n_right, self.gates
        size = 40 * len(gates.tables) * self.random_gates + 600 * len(gates.sites) + 2048 * n_sites
        size += (shape.rows + shape.columns) * (n_sites + 32)
        if self.diagonal:
            return size + dense_bytes(
                shape.rows, shape.columns, self._n_values, self.readings(shape)
            )
        longest = max(shape.rows, shape.columns, 512) * self.branches
        return size + longest * (n_sites + 180) + min(128 * longest, 2**22)

    def running_work(self, shape: Shape) -> float:
        """The work of a sample, apart from the entries of a sparse matrix.

        Work is in nanoseconds of a core with AVX-512, roughly. It is counted and never timed, so
        a budget of work ends a run at the same sample on every machine.
        """
        gates, n_sites = self.gates, self.n_left + self.n_right
        if self.is_small(shape):
            return 8 * len(gates.tables) + shape.entries * (25 + 1.5 * len(gates.gate_ids))
        sizes = np.diff(gates.table_starts)[gates.gate_ids]
        for_each_input = float(np.where(sizes <= 256, 0.005, 0.8) @ np.diff(gates.starts))
        if gates.q <= 3 and self._is_large_rectangle(shape):
            for_each_input /= 3
        work = 300.0 + 2 * (shape.rows + shape.columns) * n_sites
        work += 8 * len(gates.tables) * self.random_gates
        lanes = shape.rows * max(shape.columns, 64)
        if self.diagonal:
            passes = (self._n_values - 1) ** 2 if self._n_values <= FEW_VALUES else 80
            counting = 0.1 + passes * (0.1 + shape.rows / 3000)
            return work + lanes * (for_each_input + self.readings(shape) * counting)
        work += 1000 + lanes * for_each_input * (1 + self.branches)
        return work + 2 * shape.entries * self.branches

    def entry_work(self, listed: float, phased: float, products: float) -> float:
        """The work on the entries of a sparse matrix."""
        return 40 * listed + 3 * len(self.gates.gate_ids) * phased + 4 * products

    def expected_work(self, shape: Shape) -> float:
        """An estimate of a sample's work, before any has run."""
        if math.log(shape.entries) > 200:
            return math.inf
        if self.diagonal or self.is_small(shape):
            return self.running_work(shape)
        # Inputs return to the same x' if the operator has a diagonal part, and often for qubits.
        crowded = self.gates.q == 2 or self.operator.diagonal().any()
        listed = shape.entries * self.branches * (1 if crowded or shape.complete else 0.1)
        phased = listed if len(self.gates.phases) and (crowded or shape.complete) else 0
        partners = shape.rows / 2 if crowded else math.sqrt(shape.rows) * shape.complete
        return self.running_work(shape) + self.entry_work(listed, phased, listed * partners)
