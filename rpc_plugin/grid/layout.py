"""Describe what the sampler runs: the gates, the cut, the operator and the shape of the grid.

A *grid* is a set of inputs (x, y), with a row for each configuration x on one side of the cut and a
column for each y on the other. A *layout* holds the gates that those inputs run through. For one
circuit the gates are fixed. For an ensemble only their *places* in space and time are fixed, and
each sample draws new permutation tables for them.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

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
"""Only a larger table is searched for rare effects: those on under 1 in 256 of its states."""

_ANGLES = 2**20
"""Phases are rounded to this many parts of a turn, to tell which of them are equal."""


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
        """How much one closed rectangle of value 1 adds to an estimate of the purity.

        A closed rectangle is the product of the four entries in two rows and two columns. It
        appears 4 times among the ordered pairs of rows and of columns. An m × n sample averages
        over ``m(m − 1)·n(n − 1)`` such pairs, and a complete grid over all ``m²·n²``.
        """
        if self.complete:
            return 4 / self.entries**2
        return 4 / (self.entries * (self.rows - 1) * (self.columns - 1))


@dataclass(frozen=True, eq=False)
class RandomGates:
    """How each sample draws the gates of its circuit.

    Attributes:
        ensemble: the distribution of the circuits.
        pool: the gate set, in the form that compiled code draws from.
        slots: a number for each place. Places with equal numbers hold the same gate, as in a
            repeated step. The array is empty if all gates are independent and uniform.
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
        """The random gates for places on these bonds of the chain.

        ``uniform`` says that all gates may be drawn independently and uniformly, which is faster.
        ``draws`` is a least value for the attribute, so that a call and a results file use the same
        count. ``swaps`` tell ``new_pool`` whether to put a SWAP before or after each gate.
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
        rectangle: whether the gates form the a × b rectangle of a brickwork, in the order of
            ``fusion.rectangle_pairs``. Only then can they be fused.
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
        # A wide table may move every state and still have a rare branch: a few states that it
        # shifts by another amount, or gives another phase, than all the rest.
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
        """A grid of about ``side**2`` entries, whose rows suit any processor's vector registers.

        The number of columns is a power of two or a multiple of 512. If ``side**2`` entries are
        enough for every input of an ensemble's circuit, the complete grid is returned.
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

    def mirrored(self) -> OperatorLayout:
        """One fixed circuit with its sides exchanged, so that a grid's rows become its columns."""
        n_sites = self.n_left + self.n_right
        gates = self.gates._replace(sites=(self.gates.sites + self.n_right) % n_sites)
        sites = tuple((site + self.n_right) % n_sites for site in self.sites)
        return replace(self, gates=gates, n_left=self.n_right, n_right=self.n_left, sites=sites)

    def workspace(self, shape: Shape, fused: bool) -> tuple[Workspace, NDArray[np.complex128]]:
        """Allocate one thread's arrays, and return them with the operator's matrix on its wires.

        A wire is one site or, if the gates are ``fused``, a group of sites treated as one.
        """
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
        """The ``GateSampler`` that draws this workspace's circuits, or None for a fixed circuit."""
        if self.drawn is None:
            return None
        fused = fusion.new_fusion(space.gates, space.group)
        return GateSampler(self.drawn.pool, self.drawn.slots, fused)
