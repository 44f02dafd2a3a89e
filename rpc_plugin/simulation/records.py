"""Measured outcomes as more rows below the sites, so that a condition is only a control.

Each measurement or reset writes a row of its own. A branch writes a *flag* row for each body, which
holds 1 in the shots where that body runs, and the body's gates are controlled by it. Whatever keeps
the order of the pieces on each row thus keeps a gate after the measurements that it reads.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.simulation.classical_blocks import fused, recognised
from rpc_plugin.simulation.composite import (
    Branch,
    Event,
    Measure,
    Outcome,
    Piece,
    Test,
    controlled,
    placed,
)


@dataclass(frozen=True)
class Record(Event):
    """Copy a site's digit to a row, on ``(site, row)``, and with ``clears`` set the site to 0.

    If ``guarded``, it acts only where a flag holds, on ``(site, row, flag)``. Elsewhere the row
    takes the digit of a fourth, if one is listed: the outcome that it would have replaced.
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
    """Set a branch's flags, on ``(*flags, *test.rows)`` and the flag of any branch around it."""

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
    """Gates, phases, ``Record`` and ``Decide`` on rows. The first ``n_sites`` are the sites."""

    n_sites: int
    n_rows: int
    pieces: Sequence[Piece]
    outcomes: Sequence[Outcome]


def recorded(n_sites: int, q: int, pieces: Sequence[Piece]) -> Recorded:
    """The pieces with a row for each outcome and each flag."""
    writer = _RowWriter(n_sites, q)
    writer.write(pieces, ())
    return Recorded(n_sites, writer.n_rows, writer.pieces, writer.outcomes)


def fused_in_order(pieces: Sequence[Piece], q: int, name: str) -> list[Piece]:
    """``fused``, for pieces that have no rows yet: only their order says what a slot holds."""
    return [
        piece
        for are_events, run in itertools.groupby(pieces, _is_event)
        for piece in (run if are_events else fused(list(run), q, name))
    ]


def _is_event(piece: Piece) -> bool:
    return isinstance(piece.action, Event)


class _RowWriter:
    def __init__(self, n_sites: int, q: int) -> None:
        self.n_rows, self.q = n_sites, q
        self.pieces: list[Piece] = []
        self.outcomes: list[Outcome] = []
        self._stored: dict[Hashable, list[Outcome]] = collections.defaultdict(list)

    def write(self, pieces: Iterable[Piece], guard: tuple[int, ...]) -> None:
        """``guard`` holds the flag of the branch that the pieces are in, or nothing."""
        for are_events, run in itertools.groupby(pieces, _is_event):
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
