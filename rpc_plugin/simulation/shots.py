"""Sample a circuit with measurements on the automaton, for both frameworks' simulators.

A *batch* is an array of digits with a column for each shot. Its first rows are the sites. Each
measurement or reset copies its site's digit to a new row. A branch (an ``if`` or a ``switch``) gets
a *flag* row for each body, which holds 1 in the shots where that body runs, and the body's gates
are controlled by it. A classical condition thus becomes an ordinary control, and keeping the order
of the pieces on each row keeps a gate after the measurements that it reads.

The automaton follows one basis state for each shot, so it runs a Hadamard as a *draw* of a uniform
digit. That is exact only if nothing interferes. A site is *fresh* while its digit is fixed by the
outcomes measured so far. A gate on fresh sites sends each basis state of the superposition to
states that no other one reaches, so its probabilities simply add. ``checked_draws`` verifies this
for every dense gate. For example, ``H, measure, H`` is accepted, whereas ``H, T, H`` is refused.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import rpc_plugin
from rpc_plugin.model.circuit import Circuit, Operation
from rpc_plugin.model.gate import (
    AnyGate,
    DenseGate,
    Gate,
    conserved_digits,
    split_controls,
    tolerance_of,
)
from rpc_plugin.simulation.composite import (
    Branch,
    Event,
    Measure,
    Outcome,
    Phase,
    Piece,
    Test,
    controlled,
    is_dense,
    is_event,
    placed,
    recognised,
)
from rpc_plugin.support.limits import TooLargeError, require_memory


@dataclass(frozen=True)
class Record(Event):
    """A measurement or a reset on rows: copy a site's digit to a row, on ``(site, row)``.

    With ``clears``, the site is then set to 0. If ``guarded``, it is inside a branch, and acts on
    ``(site, row, flag)`` only in the shots where the flag is 1. A fourth row may be listed, which
    holds the slot's earlier outcome. The other shots then copy that, so the slot keeps its value.
    """

    clears: bool
    guarded: bool

    def apply(self, digits: NDArray[np.uint8], rows: Sequence[int]) -> None:
        """Act on a batch, in place."""
        site, row, *guard = rows
        shots = digits[guard[0]] == 1 if self.guarded else slice(None)
        if guard[1:]:
            digits[row] = digits[guard[1]]
        digits[row, shots] = digits[site, shots]
        if self.clears:
            digits[site, shots] = 0


@dataclass(frozen=True, eq=False)
class Decide(Event):
    """Evaluate a branch's condition, and set the flag of the body that runs in each shot.

    Its rows are the ``n_flags`` flags, then ``test.rows``, and then the flag of any enclosing
    branch.
    """

    test: Test
    n_flags: int

    def apply(self, digits: NDArray[np.uint8], rows: Sequence[int]) -> None:
        """Act on a batch, in place. The test is run once for each distinct set of outcomes."""
        flags, read = rows[: self.n_flags], list(rows[self.n_flags :])
        cases, case_of = np.unique(digits[read], axis=1, return_inverse=True)
        choices = [self._choose(case) for case in cases.T.tolist()]
        for number, flag in enumerate(flags):
            digits[flag] = np.array([choice == number for choice in choices])[case_of.ravel()]

    def _choose(self, case: list[int]) -> int | None:
        reached = all(case[len(self.test.rows) :])
        return self.test.choose(dict(zip(self.test.rows, case, strict=False))) if reached else None


class Recorded(NamedTuple):
    """A circuit whose measurements and branches are rewritten to act on the rows of a batch.

    ``pieces`` are gates, phases, ``Record`` and ``Decide``. The first ``n_sites`` rows are the
    sites.
    """

    n_sites: int
    n_rows: int
    pieces: Sequence[Piece]
    outcomes: Sequence[Outcome]


def recorded(n_sites: int, q: int, pieces: Sequence[Piece]) -> Recorded:
    """The pieces with a row for each outcome and each flag."""
    writer = _RowWriter(n_sites, q)
    writer.write(pieces, ())
    return Recorded(n_sites, writer.n_rows, writer.pieces, writer.outcomes)


class _RowWriter:
    """Rewrites pieces in time order, and gives each outcome and each flag a new row."""

    def __init__(self, n_sites: int, q: int) -> None:
        self.n_rows, self.q = n_sites, q
        self.pieces: list[Piece] = []
        self.outcomes: list[Outcome] = []
        self._stored: dict[Hashable, list[Outcome]] = collections.defaultdict(list)

    def write(self, pieces: Iterable[Piece], guard: tuple[int, ...]) -> None:
        """``guard`` holds the flag of the branch that the pieces are in, or nothing."""
        for are_events, run in itertools.groupby(pieces, is_event):
            if are_events:
                for piece in run:
                    self._event(piece, guard)
            elif guard:
                self._guarded_gates(list(run), guard)
            else:
                self.pieces += run

    def _new_row(self) -> int:
        self.n_rows += 1
        return self.n_rows - 1

    def _guarded_gates(self, pieces: list[Piece], guard: tuple[int, ...]) -> None:
        for action, sites, _ in controlled(recognised(pieces, self.q), [[1]], self.q):
            rows = (*guard, *(site - 1 for site in sites[1:]))
            self.pieces.append(Piece(action, rows, pieces[0].position))

    def _event(self, piece: Piece, guard: tuple[int, ...]) -> None:
        action, sites, position = piece
        if isinstance(action, Branch):
            test = action.test([self._stored[slot] for slot in action.slots])
            flags = [self._new_row() for _ in action.bodies]
            rows = (*flags, *test.rows, *guard)
            if flags:
                self.pieces.append(Piece(Decide(test, len(flags)), rows, position))
            for flag, body in zip(flags, action.bodies, strict=True):
                self.write(placed(body, sites, position), (flag,))
            return
        rows = (*sites, self._new_row(), *guard)
        if isinstance(action, Measure):
            stored = self._stored[action.slot]
            if guard and stored:
                rows += (stored[-1].row,)
            stored.append(Outcome(rows[1], action))
            self.outcomes.append(stored[-1])
        record = Record(clears=not isinstance(action, Measure), guarded=bool(guard))
        self.pieces.append(Piece(record, rows, position))


class NotADrawError(ValueError):
    """A gate makes a superposition that no uniform draw stands for."""


class Draw:
    """A dense gate as a random move: input n goes to one of the states ``images[n, :counts[n]]``.

    ``uniform`` says whether each input reaches all its images with equal probability.
    """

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
    """The draw of each dense gate, by its ``id``, and the sites that are not fresh at the end.

    ``spread`` tracks the sites that are not fresh. A dense gate adds the sites that it changes, a
    measurement or a reset removes its site, and a table passes the property on to each output that
    depends on such a site. A gate that is not uniform, or could interfere, raises
    ``NotADrawError``.
    """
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


MAX_LISTED_STATES = 2**20
"""The most basis states of a superposition that are followed one by one."""

_MAX_LISTED_BYTES = 2**28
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
        self.log_states = sum(map(self.log_spread, pieces))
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

    def can_list(self, limit: float = _MAX_LISTED_BYTES) -> bool:
        """Whether the final superposition has few enough states, and fits in ``limit`` bytes."""
        most = min(MAX_LISTED_STATES, max(1, limit / (self.n_rows + 64)))
        return self.log_states <= math.log2(most) + 1e-9

    def superposition(self, initial: ArrayLike = 0) -> Batch:
        """Every basis state of the final state, and its amplitude.

        Each measurement is deferred: its record stays as one more site, entangled with the rest.
        """
        if not self.can_list():
            raise TooLargeError(
                f"the final state is a superposition of up to 2^{self.log_states:.0f} basis "
                f"states of {self.n_sites} sites, too many to list; sample the circuit instead"
            )
        return self._run(initial, 1, None, amplitudes=True)

    def trajectory(self, initial: ArrayLike, rng: np.random.Generator) -> Batch:
        """The final state of one run: outcomes are drawn, and the state collapses on to them."""
        if self.ends_in_basis_state:
            return self._run(initial, 1, rng, amplitudes=True)
        digits, amplitudes = self.superposition(initial)
        weights = np.abs(amplitudes) ** 2
        records = digits[self.n_sites :]
        seen = records[:, [rng.choice(len(weights), p=weights / weights.sum())]]
        kept = (records == seen).all(axis=0)
        return digits[:, kept], amplitudes[kept] / np.sqrt(weights[kept].sum())

    def _run(
        self, initial: ArrayLike, count: int, rng: np.random.Generator | None, *, amplitudes: bool
    ) -> Batch:
        """Run ``count`` columns from ``initial``. With no ``rng``, a draw takes every image."""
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
