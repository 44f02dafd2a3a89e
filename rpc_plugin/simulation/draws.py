"""Gates that the automaton runs as a uniform draw, and the proof that this is exact.

A site is *fresh* while its digit is fixed by the outcomes measured so far. A gate on fresh sites
sends each basis state of a superposition to states that no other one reaches, so nothing
interferes, and the digits can be drawn at once. Where two states can meet, that would be wrong.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import (
    AnyGate,
    DenseGate,
    conserved_digits,
    split_controls,
    tolerance_of,
)
from rpc_plugin.simulation.composite import Piece, is_dense
from rpc_plugin.simulation.records import Record


class NotADrawError(ValueError):
    """A gate makes a superposition that no uniform draw stands for."""


class Draw:
    """A dense gate as the states that each input reaches: ``images[n, :counts[n]]``."""

    def __init__(self, gate: AnyGate) -> None:
        self.controls, target = split_controls(gate)
        assert isinstance(target, DenseGate)
        self.name, self.q, self.matrix = target.name, target.q, target.matrix()
        weights, rounding = np.abs(self.matrix.T) ** 2, 10 * tolerance_of(self.matrix)
        self._reached = reached = weights > rounding**2
        self.counts = reached.sum(axis=1)
        self.images = np.argsort(~reached, axis=1, kind="stable")
        self.uniform = np.allclose(weights * self.counts[:, None], reached, rtol=0, atol=rounding)

    def interferes(self, spread: Sequence[bool]) -> bool:
        """Whether two inputs that differ only on the sites marked in ``spread`` share an image."""
        targets = spread[len(self.controls) :]
        reached = self._reached.reshape((self.q,) * len(targets) + (-1,))
        return any(targets) and reached.sum(axis=tuple(np.flatnonzero(targets))).max() > 1

    def apply(
        self, digits: NDArray[np.uint8], sites: Sequence[int], rng: np.random.Generator | None
    ) -> tuple[NDArray[np.uint8], NDArray[np.intp] | slice, NDArray[np.complex128]]:
        """Move each column of ``digits`` to one image at random, or with no ``rng`` to them all.

        Returns the new digits, the old column of each new one, and the matrix elements.
        """
        targets = list(sites[len(self.controls) :])
        shape = (self.q,) * len(targets)
        active = np.ones(digits.shape[1], dtype=bool)
        for site, chosen in zip(sites, self.controls, strict=False):
            active &= np.isin(digits[site], chosen)
        inputs = np.ravel_multi_index(tuple(digits[targets]), shape)
        counts = np.where(active, self.counts[inputs], 1)
        parents: NDArray[np.intp] | slice = slice(None)
        if rng is None:
            parents = np.repeat(np.arange(len(counts)), counts)
            picks = np.arange(len(parents)) - (counts.cumsum() - counts)[parents]
            digits, inputs, active = digits.take(parents, axis=1), inputs[parents], active[parents]
        else:
            picks = rng.integers(counts)
        outputs = np.where(active, self.images[inputs, picks], inputs)
        digits[targets] = np.unravel_index(outputs, shape)
        return digits, parents, np.where(active, self.matrix[outputs, inputs], 1)


def checked_draws(
    pieces: Sequence[Piece], locate: Callable[[Piece], str]
) -> tuple[dict[int, Draw], set[int]]:
    """The draw of each dense gate, by its ``id``, and the sites that are not fresh at the end."""
    draws: dict[int, Draw] = {}
    influences: dict[int, NDArray[np.bool_]] = {}
    spread: set[int] = set()
    for piece in pieces:
        gate, sites, _ = piece
        if not isinstance(gate, AnyGate):
            if isinstance(gate, Record) and not gate.guarded:
                spread.discard(sites[0])
        elif is_dense(gate):
            if id(gate) not in draws:
                draws[id(gate)] = Draw(gate)
            _require_exact(draws[id(gate)], spread, piece, locate)
            kept = conserved_digits(gate)
            spread.update(site for site, same in zip(sites, kept, strict=True) if not same)
        elif not spread.isdisjoint(sites) and not spread.issuperset(sites):
            if id(gate) not in influences:
                influences[id(gate)] = _influence(gate)
            controls = sites[: len(sites) - influences[id(gate)].shape[1]]
            targets = sites[len(controls) :]
            sources = [not spread.isdisjoint(controls), *(site in spread for site in targets)]
            reached = influences[id(gate)][sources].sum(axis=0)
            spread.difference_update(targets)
            spread.update(site for site, hit in zip(targets, reached, strict=True) if hit)
    return draws, spread


def _require_exact(
    draw: Draw, spread: set[int], piece: Piece, locate: Callable[[Piece], str]
) -> None:
    if not draw.uniform or draw.interferes([site in spread for site in piece.sites]):
        reason = (
            "its input may already be in superposition, and the automaton follows no interference"
            if draw.uniform
            else "alone or with the gates around it, it makes a superposition that is not a "
            "uniform draw, as that of a Hadamard or a Fourier gate is"
        )
        raise NotADrawError(
            f"the automaton cannot run gate {draw.name!r} at {locate(piece)}: {reason}. "
            "Use a statevector simulator"
        )


def _influence(gate: AnyGate) -> NDArray[np.bool_]:
    """Which target's output depends on the controls (row 0) and on each target's input."""
    target = split_controls(gate)[1]
    assert isinstance(target, Gate)
    shape = (target.q,) * target.n_sites
    outputs = np.reshape(np.unravel_index(target.table, shape), (-1, *shape))
    changes = (np.diff(outputs, axis=axis) for axis in range(1, outputs.ndim))
    rows = [change.reshape(len(outputs), -1).any(axis=1) for change in changes]
    return np.array([np.logical_not(conserved_digits(target)), *rows])
