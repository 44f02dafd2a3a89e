"""Expectation values on qubits: exact where the superposition can be listed, else sampled.

A term depends only on the gates in its past light cone. If those hold few Hadamards, every basis
state that they make is listed with its amplitude. So a local term is exact even in a circuit with
thousands of Hadamards. Otherwise the term is averaged over shots. Shots carry no relative phases,
so that works only for a diagonal term.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.sampling.tally import Tally
from rpc_plugin.simulation.composite import Piece
from rpc_plugin.simulation.shots import MAX_LISTED_STATES, Batch, Recorded, ShotCircuit
from rpc_plugin.support.arguments import shown
from rpc_plugin.support.limits import TooLargeError

MAX_SHOTS = 10**9

# A letter sends |b⟩ to weights[b] |b⟩, with the bit flipped by X and Y.
_WEIGHTS = {"X": (1, 1), "Y": (1j, -1j), "Z": (1, -1), "0": (1, 0), "1": (0, 1)}
_CHEAP_BYTES = 2**20
"""A final state this small is listed once for all terms, with no search for light cones."""

_PILOT_SHOTS = 256


class Term(NamedTuple):
    """A coefficient times a product of Paulis and of the projectors ``0`` and ``1``."""

    letters: str
    sites: Sequence[int]
    coefficient: float


class Expectation(NamedTuple):
    """A value and its standard error. An exact value has no error and took no shots."""

    value: float
    stderr: float
    shots: int


class Expectations:
    """The expectation values of observables in the final state of one circuit."""

    def __init__(self, circuit: ShotCircuit) -> None:
        self._circuit = circuit
        self._whole = circuit.superposition() if circuit.can_list(_CHEAP_BYTES) else None
        self._last_cone: tuple[list[int], dict[int, int], Batch | None] = [-1], {}, None

    def estimate(
        self, terms: Sequence[Term], precision: float, rng: np.random.Generator
    ) -> Expectation:
        """The sum of the terms. Those that cannot be exact are sampled to ``precision``."""
        total, left = 0.0, []
        for term in terms:
            exact = self._exact(term)
            if exact is not None:
                total += exact
            elif precision and set(term.letters).isdisjoint("XY"):
                left.append(term)
            else:
                advice = "ask for a precision above 0, to sample it"
                if not set(term.letters).isdisjoint("XY"):
                    advice = "it sees their coherence, so sampling cannot stand in"
                raise TooLargeError(
                    f"the term {shown(term.letters)} on qubits {shown(list(term.sites))} depends "
                    f"on too many basis states to follow them all; {advice}"
                )
        if not left:
            return Expectation(total, 0.0, 0)
        value, stderr, shots = self._sampled(left, precision, rng)
        return Expectation(total + value, stderr, shots)

    def _exact(self, term: Term) -> float | None:
        """The term's exact value, or ``None`` if its light cone has too many states to list."""
        if not term.letters or not term.coefficient:
            return term.coefficient
        if self._whole is not None:
            return _expectation(term, *self._whole)
        cone = self._cone(term.sites)
        if cone is None:
            return None
        if cone != self._last_cone[0]:
            self._last_cone = cone, *self._follow(cone)
        _, number, batch = self._last_cone
        if batch is None:
            return None
        # A site that nothing touches stays at 0.
        idle = [
            letter for letter, s in zip(term.letters, term.sites, strict=True) if s not in number
        ]
        if not set(idle) <= {"Z", "0"}:
            return 0.0
        kept = [k for k, site in enumerate(term.sites) if site in number]
        letters = "".join(term.letters[k] for k in kept)
        sites = [number[term.sites[k]] for k in kept]
        return _expectation(Term(letters, sites, term.coefficient), *batch)

    def _follow(self, cone: list[int]) -> tuple[dict[int, int], Batch | None]:
        """Run a light cone alone, and give its sites' new rows and its state, if listable."""
        pieces = [self._circuit.pieces[k] for k in cone]
        number = {s: k for k, s in enumerate({site for piece in pieces for site in piece.sites})}
        moved = [Piece(a, tuple(number[site] for site in sites), p) for a, sites, p in pieces]
        part = ShotCircuit(Recorded(len(number), len(number), moved, []), 2, self._circuit.locate)
        return number, part.superposition() if part.can_list() else None

    @functools.cached_property
    def _history(self) -> tuple[dict[int, int], list[list[int]]]:
        """The last piece on each site, and for each piece those just before it."""
        last: dict[int, int] = {}
        before = []
        for k, piece in enumerate(self._circuit.pieces):
            before.append([last[site] for site in piece.sites if site in last])
            last.update(dict.fromkeys(piece.sites, k))
        return last, before

    def _cone(self, sites: Sequence[int]) -> list[int] | None:
        """The pieces in the sites' past light cone, or ``None`` if they make too many states."""
        last, before = self._history
        waiting = [last[site] for site in sites if site in last]
        cone: set[int] = set()
        budget = math.log2(MAX_LISTED_STATES) + 1e-9
        while waiting and budget >= 0:
            k = waiting.pop()
            if k not in cone:
                cone.add(k)
                waiting += before[k]
                budget -= self._circuit.log_spread(self._circuit.pieces[k])
        return sorted(cone) if budget >= 0 else None

    def _sampled(
        self, terms: list[Term], precision: float, rng: np.random.Generator
    ) -> Expectation:
        """A pilot run sets the number of shots and is then discarded, so the mean has no bias."""
        # An outcome that no shot showed may lie at the far end of the terms' range.
        outlier_size = sum(abs(t.coefficient) * (2 if "Z" in t.letters else 1) for t in terms)
        pilot = self._tally(terms, _PILOT_SHOTS, outlier_size, rng)
        variance = pilot.scatter / (pilot.samples - 1)
        # The scatter gets four fifths of the squared error, and such outcomes get the rest.
        wanted = max(1.25 * variance / precision / precision, 3.2 * outlier_size / precision, 1024)
        if wanted > MAX_SHOTS:
            raise TooLargeError(
                f"a precision of {precision:g} needs about {wanted:.2g} shots, and at most "
                f"{MAX_SHOTS:.0e} are taken; ask for a coarser one"
            )
        tally = self._tally(terms, math.ceil(wanted), outlier_size, rng)
        return Expectation(tally.mean, tally.stderr, tally.samples)

    def _tally(
        self, terms: list[Term], shots: int, outlier_size: float, rng: np.random.Generator
    ) -> Tally:
        tally = Tally()
        for digits in self._circuit.batches(shots, rng):
            values = np.zeros(digits.shape[1])
            for term in terms:
                values += term.coefficient * _weights(term, digits).real
            tally += Tally.of(values, outlier_size)
        return tally


def _weights(term: Term, digits: NDArray[np.uint8]) -> NDArray[np.complex128]:
    weights = np.ones(digits.shape[1], dtype=np.complex128)
    for letter, site in zip(term.letters, term.sites, strict=True):
        weights *= np.take(_WEIGHTS[letter], digits[site])
    return weights


def _expectation(
    term: Term, digits: NDArray[np.uint8], amplitudes: NDArray[np.complex128]
) -> float:
    """``⟨ψ|term|ψ⟩ / ⟨ψ|ψ⟩``, for the state ψ with those basis states and amplitudes.

    The term sends ``|x⟩`` to ``w(x) |x ⊕ m⟩``, where m marks its X and Y. So the value is the
    coefficient times ``Σ ψ*(x ⊕ m)·w(x)·ψ(x)``, over the x whose partner ``x ⊕ m`` is listed too.
    """
    flipped = [
        site for letter, site in zip(term.letters, term.sites, strict=True) if letter in "XY"
    ]
    partners = amplitudes
    if flipped:
        mask = np.zeros((len(digits), 1), dtype=np.uint8)
        mask[flipped] = 1
        keys, wanted = _keys(digits), _keys(digits ^ mask)
        order = np.argsort(keys)
        found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        partners = np.where(keys[found] == wanted, amplitudes[found], 0)
    overlap = np.vdot(partners, _weights(term, digits) * amplitudes).real
    return term.coefficient * float(overlap / np.vdot(amplitudes, amplitudes).real)


def _keys(digits: NDArray[np.uint8]) -> NDArray[np.void]:
    """Each column of bits as one value that NumPy can sort and search for."""
    packed = np.ascontiguousarray(np.packbits(digits, axis=0).T)
    return packed.view(f"V{packed.shape[1]}").ravel()
