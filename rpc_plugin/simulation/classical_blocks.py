"""Recognise a composite that is classical as a whole, though its definition holds Hadamards.

The pieces are read in time order. A dense gate opens a block, which takes in each later gate that
touches it, until the block is a permutation with phases again and closes as a table. Blocks stay
small where the superpositions do, so the composite itself may be of any width.

No matrix is built. A block acts on two vectors. The entries of the first have distinct sizes, so
that its image spells out the only table and phases that the block could have. The second is
random, and its image confirms them.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import Operation, apply_gate
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import AnyGate, ControlledGate, DenseGate, split_controls
from rpc_plugin.simulation.composite import Phase, Piece, is_dense

MAX_BLOCK = 2**16
"""The most basis states that a block may span."""

_SMALL_BLOCK = 2**6
_ROUNDING = 1e-11
_GUARD = -1
"""Stands for all the outer controls of one wide gate: its digit is 1 where they all hold."""


def fused(pieces: Sequence[Piece], q: int, name: str) -> list[Piece]:
    """The composite ``name`` in classical pieces if that can be shown, and else as it is."""
    if not any(is_dense(piece.action) for piece in pieces):
        return list(pieces)
    classical = _classical(pieces, q, _SMALL_BLOCK)
    if classical is None and any(isinstance(piece.action, ControlledGate) for piece in pieces):
        classical = _classical(pieces, q, MAX_BLOCK)
    if classical is not None:
        return classical
    return [
        piece._replace(action=_named_within(piece.action, name))
        if isinstance(piece.action, AnyGate)
        else piece
        for piece in pieces
    ]


def _named_within(gate: AnyGate, composite: str) -> AnyGate:
    """The gate with the composite's name added to its own. Only dense gates have names."""
    controls, target = split_controls(gate)
    if isinstance(target, Gate):
        return gate
    dense = DenseGate(target.matrix(), gate.q, name=f"{target.name} in {composite}")
    return ControlledGate(dense, controls) if controls else dense


def _classical(pieces: Sequence[Piece], q: int, unguarded: int) -> list[Piece] | None:
    """Controls that would take a block past ``unguarded`` states are folded into its guard."""
    result = []
    open_blocks: dict[int, _Block] = {}
    for piece in pieces:
        action, sites, _ = piece
        touched = list(dict.fromkeys(open_blocks[s] for s in sites if s in open_blocks))
        if isinstance(action, Phase) or not (touched or is_dense(action)):
            result.append(piece)
            continue
        block, *others = touched or [_Block(q)]
        if not isinstance(action, AnyGate) or not block.take(others, action, sites, unguarded):
            return None
        held = [site for site in (*block.sites, *block.guard) if site != _GUARD]
        open_blocks.update(dict.fromkeys(held, block))
        table = block.table()
        if table is not None:
            result += block.pieces(table)
            for site in held:
                del open_blocks[site]
    return None if open_blocks else result


@functools.lru_cache(maxsize=32)
def _probes(size: int) -> NDArray[np.complex128]:
    angles = np.random.default_rng(size).uniform(0, 2 * np.pi, size)
    return np.stack([1 + np.arange(size) / size, np.exp(1j * angles)])


class _Block:
    """Gates on a few sites, and the images of the two probes under them."""

    def __init__(self, q: int) -> None:
        self.q = q
        self.sites: list[int] = []
        self.guard: dict[int, tuple[int, ...]] = {}
        self.gates: list[Operation] = []
        self.images: NDArray[np.complex128]

    def take(
        self, others: list[_Block], gate: AnyGate, sites: tuple[int, ...], unguarded: int
    ) -> bool:
        """Take in the other blocks and then the gate, unless that makes this one too large."""
        width = len(self.sites)
        for other in others:
            if self.guard and other.guard:
                return False
            self.sites += other.sites
            self.gates += other.gates
            self.guard |= other.guard
        controls, target = split_controls(gate)
        wanted = dict(zip(sites, controls, strict=False))
        outer = {site: digits for site, digits in wanted.items() if site not in self.sites}
        wide = len(outer) > 1 and self.q ** len({*self.sites, *sites}) > unguarded
        if outer and (outer == self.guard or (wide and not self.guard)):
            self.guard = outer
            gate = ControlledGate(target, [1, *(d for s, d in wanted.items() if s not in outer)])
            sites = (_GUARD, *(site for site in sites if site not in outer))
        self.sites += [site for site in sites if site not in self.sites]
        if self.q ** len(self.sites) > MAX_BLOCK or not self.guard.keys().isdisjoint(sites):
            return False
        self.gates.append((gate, sites))
        grown = len(self.sites) > width
        if grown:
            self.images = _probes(self.q ** len(self.sites)).copy()
        tensor = self.images.reshape((2,) + (self.q,) * len(self.sites))
        for gate, sites in self.gates if grown else self.gates[-1:]:
            apply_gate(tensor, gate, [1 + self.sites.index(site) for site in sites])
        return True

    def table(self) -> Gate | None:
        """The block as a table, if it is one."""
        graded, random = self.images
        size = len(graded)
        sources = np.rint((np.abs(graded) - 1) * size).astype(np.int64).clip(0, size - 1)
        if np.abs(np.abs(graded) - 1 - sources / size).max() > _ROUNDING:
            return None
        angles = np.angle(graded)
        if np.abs(random - np.exp(1j * angles) * _probes(size)[1, sources]).max() > _ROUNDING:
            return None
        table = np.argsort(sources)
        return Gate(table, self.q, np.where(np.abs(angles) < _ROUNDING, 0.0, angles)[table])

    def pieces(self, gate: Gate) -> list[Piece]:
        """The block's table, with the guard turned back into the controls that it stood for."""
        if not self.guard:
            return [Piece(gate, tuple(self.sites))]
        states = np.arange(gate.table.size).reshape((self.q,) * gate.n_sites)

        def branch(digit: int) -> Gate:
            rows = states.take(digit, self.sites.index(_GUARD)).ravel()
            phases = None if gate.phases is None else gate.phases[rows]
            return Gate(rows.searchsorted(gate.table[rows]), self.q, phases)

        sites = tuple(site for site in self.sites if site != _GUARD)
        change = ControlledGate(branch(1) @ branch(0).inverse(), self.guard.values())
        return [Piece(branch(0), sites), Piece(change, (*self.guard, *sites))]
