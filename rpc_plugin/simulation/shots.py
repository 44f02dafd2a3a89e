"""Run gates, draws, measurements and resets on the automaton: both frameworks' simulators do.

A batch is an array with a column for each shot, and the rows that ``records`` lays out.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

import rpc_plugin
from rpc_plugin.model.circuit import Circuit, Operation
from rpc_plugin.model.other_gates import AnyGate
from rpc_plugin.simulation.classical_blocks import recognised
from rpc_plugin.simulation.composite import Phase, Piece, is_dense
from rpc_plugin.simulation.draws import NotADrawError, checked_draws
from rpc_plugin.simulation.records import Decide, Record, Recorded, recorded
from rpc_plugin.support.limits import TooLargeError, require_memory

MAX_BRANCHES = 2**20
"""The most basis states of a superposition that are followed one by one."""

_MAX_BRANCH_BYTES = 2**28
_BATCH_BYTES = 2**26

Batch = tuple[NDArray[np.uint8], NDArray[np.complex128]]


@dataclass
class _Stage:
    """Classical gates that go to the kernels in one call, then the pieces that wait for them."""

    gates: list[Operation] = field(default_factory=list)
    others: list[Piece] = field(default_factory=list)


def shot_circuit(
    n_sites: int, q: int, pieces: Sequence[Piece], locate: Callable[[Piece], str]
) -> ShotCircuit:
    """A framework's pieces, ready to run. ``locate`` words the place of one that is refused."""
    layout = recorded(n_sites, q, pieces)

    def locate_on_sites(piece: Piece) -> str:
        # The search below may move a gate past swaps, and so to other sites than the user's.
        same = (p for p in layout.pieces if p.position == piece.position and is_dense(p.action))
        places = [p.sites for p in same] or [piece.sites]
        sites = piece.sites if piece.sites in places else sorted(set().union(*places))
        return locate(piece._replace(sites=tuple(site for site in sites if site < n_sites)))

    # Hadamards that are all draws need no search for the classical gates that they spell.
    with contextlib.suppress(NotADrawError):
        return ShotCircuit(layout, q, locate_on_sites)
    return ShotCircuit(layout._replace(pieces=recognised(layout.pieces, q)), q, locate_on_sites)


class ShotCircuit:
    """Pieces on the rows of a batch, checked so that the automaton's shots are exact."""

    def __init__(self, layout: Recorded, q: int, locate: Callable[[Piece], str]) -> None:
        self.n_sites, self.n_rows, self.q, self.locate = layout.n_sites, layout.n_rows, q, locate
        self.pieces = pieces = layout.pieces
        self.draws, spread = checked_draws(pieces, locate)
        self.ends_in_basis_state = not spread
        self.measures = [outcome.measure for outcome in layout.outcomes]
        """The measurements, in time order."""
        self.measured = [outcome.row for outcome in layout.outcomes]
        """The row of each measurement."""
        self._angle = 0.0
        stages = self._staged()
        self._stages = [(*_compact(stage.gates, q), stage.others) for stage in stages]
        self.log_branches = sum(map(self.log_spread, pieces))
        """The logarithm, to base 2, of a bound on the basis states in the final state."""

    def log_spread(self, piece: Piece) -> float:
        """The logarithm, to base 2, of the most states that the piece makes of one."""
        draw = self.draws.get(id(piece.action))
        return 0.0 if draw is None else math.log2(draw.counts.max())

    def _staged(self) -> list[_Stage]:
        """Put each piece in the earliest stage that it can, so that there are few of them."""
        stages: list[_Stage] = []
        ready = [0] * self.n_rows
        for piece in self.pieces:
            action, sites, _ = piece
            if isinstance(action, Phase):
                self._angle += action.angle
                continue
            number = max([ready[site] for site in sites])
            if number == len(stages):
                stages.append(_Stage())
            if isinstance(action, AnyGate) and id(action) not in self.draws:
                stages[number].gates.append((action, sites))
            else:
                stages[number].others.append(piece)
                number += 1
            for site in sites:
                ready[site] = number
        return stages

    def batches(self, shots: int, rng: np.random.Generator) -> Iterator[NDArray[np.uint8]]:
        """The shots, from all sites at 0, in batches of bounded size."""
        size = max(1, _BATCH_BYTES // max(self.n_rows, 64))
        for start in range(0, shots, size):
            count = min(size, shots - start)
            digits, _ = self._run(0, count if self.draws else 1, rng, amplitudes=False)
            yield np.broadcast_to(digits, (self.n_rows, count))

    def sample(self, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """The outcomes, with a row for each of ``measures`` and a column for each shot."""
        require_memory("these shots", 4 * shots * (len(self.measured) + 8), "take fewer at a time")
        empty = np.zeros((len(self.measured), 0), dtype=np.uint8)
        return np.hstack([empty, *(digits[self.measured] for digits in self.batches(shots, rng))])

    def can_follow(self, limit: float = _MAX_BRANCH_BYTES) -> bool:
        """Whether ``branches`` fits in ``limit`` bytes."""
        most = min(MAX_BRANCHES, max(1, limit / (self.n_rows + 64)))
        return self.log_branches <= math.log2(most) + 1e-9

    def branches(self, initial: ArrayLike = 0) -> Batch:
        """Every basis state of the final state, and its amplitude.

        Each measurement is deferred: its record stays as one more site, entangled with the rest.
        """
        if not self.can_follow():
            raise TooLargeError(
                f"the final state is a superposition of up to 2^{self.log_branches:.0f} basis "
                f"states of {self.n_sites} sites, too many to list; sample the circuit instead"
            )
        return self._run(initial, 1, None, amplitudes=True)

    def trajectory(self, initial: ArrayLike, rng: np.random.Generator) -> Batch:
        """The final state of one run, after the collapses that its records show."""
        if self.ends_in_basis_state:
            return self._run(initial, 1, rng, amplitudes=True)
        digits, amplitudes = self.branches(initial)
        weights = np.abs(amplitudes) ** 2
        records = digits[self.n_sites :]
        seen = records[:, [rng.choice(len(weights), p=weights / weights.sum())]]
        kept = (records == seen).all(axis=0)
        return digits[:, kept], amplitudes[kept] / np.sqrt(weights[kept].sum())

    def _run(
        self, initial: ArrayLike, count: int, rng: np.random.Generator | None, *, amplitudes: bool
    ) -> Batch:
        digits = np.zeros((self.n_rows, count), dtype=np.uint8)
        digits[: self.n_sites] = np.reshape(initial, (-1, 1))
        values = np.full(count, np.exp(1j * self._angle))
        for sites, circuit, others in self._stages:
            if circuit is not None and amplitudes:
                images, angles = rpc_plugin.evolve(circuit, digits[sites].T, return_phases=True)
                digits[sites], values = images.T, values * np.exp(1j * angles)
            elif circuit is not None:
                digits[sites] = rpc_plugin.evolve(circuit, digits[sites].T).T
            for action, where, _ in others:
                if isinstance(action, AnyGate):
                    digits, parents, factors = self.draws[id(action)].apply(digits, where, rng)
                    if amplitudes:
                        values = values[parents] * (factors / abs(factors) if rng else factors)
                elif isinstance(action, Record | Decide):
                    action.apply(digits, where)
        return digits, values


def _compact(gates: list[Operation], q: int) -> tuple[list[int], Circuit | None]:
    """The sites that the gates touch, and the circuit on those alone."""
    sites = sorted({site for _, where in gates for site in where})
    number = {site: k for k, site in enumerate(sites)}
    moved = [(gate, [number[site] for site in where]) for gate, where in gates]
    return sites, Circuit(len(sites), q, moved) if gates else None
