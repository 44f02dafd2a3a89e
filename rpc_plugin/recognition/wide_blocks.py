"""A superposition on too many sites for a matrix, as in an adder made of Fourier transforms.

The block acts on four vectors. The entries of the first have distinct sizes, so that its image
spells out the only table and phases that the block could have. The second is random, and its
image confirms them. The others are basis states, whose images show any frames on single qubits.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import Operation, apply_gate
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import AnyGate, ControlledGate, DenseGate, split_controls
from rpc_plugin.recognition.bases import Matrix

MAX_BLOCK = 2**16
"""The most basis states that a block may span."""

SMALL_BLOCK = 2**6
_NEGLIGIBLE = 1e-4
_ROUNDING = 1e-11
_GUARD = -1
"""Stands for all the outer controls of one wide gate: its digit is 1 where they all hold."""


class Closed(NamedTuple):
    """A block as tables, and then a unitary on each of some sites."""

    tables: list[Operation]
    frames: dict[int, Matrix]


def block_of(operations: Sequence[Operation], q: int) -> WideBlock | None:
    """The operations as one block, unless it would be too large."""
    for unguarded in (SMALL_BLOCK, MAX_BLOCK):
        block = WideBlock(q, unguarded)
        if all(block.admit(*operation) for operation in operations):
            return block
    return None


@functools.lru_cache(maxsize=16)
def _probes(size: int) -> NDArray[np.complex128]:
    states, angles = np.arange(size), np.random.default_rng(size).uniform(0, 2 * np.pi, size)
    return np.stack([1 + states / size, np.exp(1j * angles), states == 0, states == size - 1])


class WideBlock:
    """Gates on some sites. Controls that would take it past ``unguarded`` states are its guard."""

    def __init__(self, q: int, unguarded: int) -> None:
        self.q, self._unguarded = q, unguarded
        self.operations: list[Operation] = []
        self._sites: list[int] = []
        self._guard: dict[int, tuple[int, ...]] = {}
        self._guarded: list[Operation] = []
        self._images, self._applied = _probes(1), 0

    @property
    def size(self) -> int:
        """The number of its basis states."""
        return int(self.q ** len(self._sites))

    def admit(self, gate: AnyGate, sites: tuple[int, ...]) -> bool:
        """Take in the gate. If that fails, only ``operations`` is of any further use."""
        self.operations.append((gate, sites))
        controls, target = split_controls(gate)
        wanted = dict(zip(sites, controls, strict=False))
        outer = {site: digits for site, digits in wanted.items() if site not in self._sites}
        wide = len(outer) > 1 and self.q ** len({*self._sites, *sites}) > self._unguarded
        if outer and (outer == self._guard or (wide and not self._guard)):
            self._guard = outer
            gate = ControlledGate(target, [1, *(d for s, d in wanted.items() if s not in outer)])
            sites = (_GUARD, *(site for site in sites if site not in outer))
        self._sites += [site for site in sites if site not in self._sites]
        self._guarded.append((gate, sites))
        return self.size <= MAX_BLOCK and self._guard.keys().isdisjoint(sites)

    @property
    def held(self) -> list[int]:
        """The sites that it acts on, and those of its guard."""
        return [site for site in (*self._sites, *self._guard) if site != _GUARD]

    def absorb(self, other: WideBlock) -> bool:
        """Take in a block on other sites, unless both have a guard."""
        if self._guard and other._guard:
            return False
        self.operations += other.operations
        self._sites += other._sites
        self._guarded += other._guarded
        self._guard |= other._guard
        return True

    def exchange(self, first: int, second: int) -> None:
        """Let two sites trade their parts in the block."""
        other = {first: second, second: first}
        self._sites = [other.get(site, site) for site in self._sites]
        self._guard = {other.get(site, site): digits for site, digits in self._guard.items()}
        for listed in self.operations, self._guarded:
            listed[:] = [(gate, tuple(other.get(s, s) for s in sites)) for gate, sites in listed]

    def closed(self, tolerance: float) -> Closed | None:
        """The block as tables and frames, if it is that."""
        if self._images.shape[1] != self.size:
            self._images, self._applied = _probes(self.size).copy(), 0
        tensor = self._images.reshape((-1,) + (self.q,) * len(self._sites))
        for gate, sites in self._guarded[self._applied :]:
            apply_gate(tensor, gate, [1 + self._sites.index(site) for site in sites])
        self._applied = len(self._guarded)

        frames = _qubit_frames(tensor[2], tensor[3], tolerance) if self.q == 2 else {}
        if frames is None:
            return None
        undone = tensor[:2].copy()
        for leg, frame in frames.items():
            apply_gate(undone, DenseGate(frame.conj().T, self.q), [1 + leg])
        table = _table(undone.reshape(2, -1), self.q, 2 * tolerance)
        if table is None:
            return None
        return Closed(self._unguard(table), {self._sites[k]: frame for k, frame in frames.items()})

    def _unguard(self, gate: Gate) -> list[Operation]:
        """The block's table, with the guard turned back into the controls that it stood for."""
        if not self._guard:
            return [(gate, tuple(self._sites))]
        states = np.arange(gate.table.size).reshape((self.q,) * gate.n_sites)

        def branch(digit: int) -> Gate:
            rows = states.take(digit, self._sites.index(_GUARD)).ravel()
            phases = None if gate.phases is None else gate.phases[rows]
            return Gate(rows.searchsorted(gate.table[rows]), self.q, phases)

        sites = tuple(site for site in self._sites if site != _GUARD)
        change = ControlledGate(branch(1) @ branch(0).inverse(), self._guard.values())
        return [(branch(0), sites), (change, (*self._guard, *sites))]


def _qubit_frames(first: Matrix, second: Matrix, tolerance: float) -> dict[int, Matrix] | None:
    """The frame of each qubit that has one, if two columns are products in the same bases."""
    ours, theirs = _qubit_states(first), _qubit_states(second)
    if ours is None or theirs is None:
        return None
    overlaps = np.abs((ours.conj() * theirs).sum(axis=1))
    if (overlaps * (1 - overlaps)).max() > _NEGLIGIBLE:
        return None
    return {
        leg: np.array([[a, -b.conjugate()], [b, a.conjugate()]])
        for leg, (a, b) in enumerate(ours)
        if min(abs(a), abs(b)) > tolerance
    }


def _qubit_states(column: Matrix) -> Matrix | None:
    """The state of each qubit, unless the largest entry shows that the column is no product."""
    peak: tuple[Any, ...] = np.unravel_index(np.abs(column).argmax(), column.shape)
    states = np.array([column[(*peak[:k], slice(None), *peak[k + 1 :])] for k in range(len(peak))])
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    expected = math.prod(np.abs(states).max(axis=1))
    return states if abs(abs(column[peak]) / expected - 1) < _NEGLIGIBLE else None


def _table(images: NDArray[np.complex128], q: int, tolerance: float) -> Gate | None:
    graded, random = images
    size = len(graded)
    sources = np.rint((np.abs(graded) - 1) * size).astype(np.int64).clip(0, size - 1)
    if np.abs(np.abs(graded) - 1 - sources / size).max() > tolerance:
        return None
    angles = np.angle(graded)
    if np.abs(random - np.exp(1j * angles) * _probes(size)[1, sources]).max() > tolerance:
        return None
    table = np.argsort(sources)
    return Gate(table, q, np.where(np.abs(angles) < _ROUNDING, 0.0, angles)[table])
