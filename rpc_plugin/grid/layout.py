"""What runs on a grid: one reduced circuit, or places for gates that each sample draws anew."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays, pair_arrays
from rpc_plugin.automaton.machine import assemble, new_wires
from rpc_plugin.automaton.streams import GatePool, new_pool
from rpc_plugin.grid import fusion
from rpc_plugin.grid.inputs import full_grid, new_grid
from rpc_plugin.grid.loops import GateSampler, Workspace
from rpc_plugin.grid.sparse import count_branches
from rpc_plugin.model.brickwork import gate_slots
from rpc_plugin.model.ensemble import Ensemble
from rpc_plugin.model.operators import is_diagonal

_NARROW_TABLE = 256
"""An effect on fewer than one state in this many is rare."""

_ANGLES = 2**20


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

    @property
    def rectangle_weight(self) -> float:
        """How much one closed rectangle of value 1 adds to an estimate of the purity."""
        if self.complete:
            return 4 / self.entries**2
        return 4 / (self.entries * (self.rows - 1) * (self.columns - 1))


@dataclass(frozen=True, eq=False)
class RandomGates:
    """How each sample draws its tables.

    Attributes:
        slots: for each place, a number that is equal where two places hold the same gate. It is
            empty if each has a uniform gate of its own.
        draws: the number of independent gates in a circuit, or a bound on it.
        long_tail: whether rare circuits, far above the mean purity, may carry much of it.
    """

    ensemble: Ensemble
    pool: GatePool
    slots: NDArray[np.int64]
    draws: int
    long_tail: bool

    @classmethod
    def of(
        cls,
        ensemble: Ensemble,
        bonds: NDArray[np.int64],
        uniform: bool,
        draws: int = 0,
        **swaps: bool,
    ) -> RandomGates:
        """The gates for places on these bonds, by the shortcuts for ``uniform`` ones if that holds.

        ``draws`` is the count that a results file gives, and ``swaps`` are those of ``new_pool``.
        """
        slots = gate_slots(bonds[:0] if uniform else bonds, ensemble.repeat)
        pool = new_pool(ensemble.gate_set, ensemble.phased, **swaps)
        long_tail = not uniform and not ensemble.is_one_circuit
        return cls(ensemble, pool, slots, max(draws, len(np.unique(slots))), long_tail)

    @property
    def is_uniform(self) -> bool:
        """Whether every place has a uniform gate of its own."""
        return not len(self.slots)


@dataclass(frozen=True, eq=False)
class Layout:
    """Gates on ``n_left + n_right`` sites, with the cut between those two sets.

    Attributes:
        stream_name: the whole question as text, which keys its random numbers.
        drawn: how each sample draws new tables for the gates, or None for one fixed circuit.
        rectangle: whether the gates are placed as ``fusion.rectangle_pairs`` has them.
    """

    gates: GateArrays
    n_left: int
    n_right: int
    stream_name: str
    drawn: RandomGates | None = None
    rectangle: bool = False

    @property
    def is_sparse(self) -> bool:
        """Whether most entries of the matrix on a grid are zero."""
        return False

    @property
    def largest_entry(self) -> float:
        """About the largest modulus in the matrix on a grid."""
        return 1.0

    @functools.cached_property
    def active_shares(self) -> NDArray[np.float64]:
        """For each gate, the share of all inputs that it moves or gives a phase.

        A NOT under ten control qubits has 1/1024. The error bar stays wide until such a rare
        branch should have been sampled.
        """
        gates = self.gates
        starts, sizes = gates.table_starts[:-1], np.diff(gates.table_starts)
        moved = gates.tables != np.arange(len(gates.tables)) - np.repeat(starts, sizes)
        if len(gates.phases):
            moved |= np.abs(np.sin(gates.phases / 2)) > 1e-6
        logs = np.concatenate([[0], np.log(gates.controls.mean(axis=1)).cumsum()])
        met = np.exp(np.diff(logs[gates.control_starts]))
        shares = np.add.reduceat(moved, starts) / sizes
        # A wide table may move every state, and yet a few of them in a way of their own.
        for gate in np.flatnonzero(sizes > _NARROW_TABLE):
            span = slice(starts[gate], starts[gate] + sizes[gate])
            turns = np.rint(gates.phases[span] / (2 * np.pi) * _ANGLES).astype(np.int64) % _ANGLES
            for effects in gates.tables[span] - np.arange(sizes[gate]), turns:
                counts = np.unique(effects, return_counts=True)[1]
                if rare := counts[counts * _NARROW_TABLE < sizes[gate]].sum():
                    shares[gate] = min(shares[gate], rare / sizes[gate])
        return (met * shares)[gates.gate_ids]

    @property
    def complete_shape(self) -> Shape:
        """The grid of all inputs."""
        return Shape(self.gates.q**self.n_left, self.gates.q**self.n_right, complete=True)

    def shape_of(self, side: int) -> Shape:
        """The grid of about ``side**2`` entries whose rows fill whole tiles on every processor.

        If that is enough for every input of an ensemble's circuit, the grid is complete.
        """
        if self.drawn and side > 2 and self.complete_shape.entries <= side**2:
            return self.complete_shape
        columns = 512 * round(side / 512) if side >= 512 else 2 ** round(np.log2(side))
        return Shape(max(2, round(side**2 / columns)), columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorLayout(Layout):
    """The gates, and an operator on some ``sites`` after the last of them."""

    operator: NDArray[np.complex128]
    sites: tuple[int, ...]

    @functools.cached_property
    def is_sparse(self) -> bool:
        """True unless the operator is diagonal."""
        return not is_diagonal(self.operator)

    @functools.cached_property
    def largest_entry(self) -> float:
        """The largest modulus in the operator."""
        return float(np.abs(self.operator).max())

    @functools.cached_property
    def branches(self) -> int:
        """The most non-zero entries in a column of the operator."""
        return count_branches(self.operator)

    def workspace(self, shape: Shape, fused: bool) -> tuple[Workspace, NDArray[np.complex128]]:
        """Room for one thread to work in, and the operator as it acts on the wires there."""
        q, sides, phased = self.gates.q, (self.n_left, self.n_right), bool(len(self.gates.phases))
        group = fusion.best_group(q) if fused else 1
        left, right = (-(-count // group) for count in sides)
        gates = on_wires = self.gates
        if group > 1:
            gates = pair_arrays(q, fusion.local_pairs(*sides, group), phased)
            on_wires = pair_arrays(q**group, fusion.rectangle_pairs(left, right), phased)
        elif self.drawn:
            gates = on_wires = gates._replace(
                tables=gates.tables.copy(), phases=gates.phases.copy()
            )
        # Idle sites fill up the left side's last wire.
        sites = tuple(s + (s >= self.n_left) * (left * group - self.n_left) for s in self.sites)
        rows, columns = shape.rows, shape.columns
        space = Workspace(
            gates=gates,
            sides=sides,
            group=group,
            forward=assemble(on_wires, left + right),
            operator_wires=np.array(sites, dtype=np.int64) // group,
            wires=new_wires(left + right),
            grid=full_grid(q, *sides) if shape.complete else new_grid(rows, columns, left, right),
            complete=shape.complete,
        )
        return space, fusion.lift(self.operator, q, sites, group)

    def sampler(self, space: Workspace) -> GateSampler | None:
        """What draws the circuits of that workspace, if they are drawn."""
        if self.drawn is None:
            return None
        fused = fusion.new_fusion(space.gates, space.group)
        return GateSampler(self.drawn.pool, self.drawn.slots, fused)
