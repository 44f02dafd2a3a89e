"""What a gate does to the frames that it meets, worked out once for each case.

A *frame* is a unitary on a few sites that is still to be applied, after the tables found so far.
A compiled circuit repeats a few patterns, so nearly every case is a look-up.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpc_plugin.model.circuit import apply_gate
from rpc_plugin.model.gate import swap_gate
from rpc_plugin.model.other_gates import (
    AnyGate,
    ControlledGate,
    DenseGate,
    classical_form,
    split_controls,
)
from rpc_plugin.recognition.bases import Factor, Legs, Matrix, factored, product
from rpc_plugin.recognition.rounding import allowance_of, is_exact, is_uneven, nearest_unitary
from rpc_plugin.recognition.tables import Tables, Trimmed, rounded_key

MAX_FRAME = 2**7
"""The most basis states of a frame on several sites."""

_MAX_REMEMBERED = 2**5
_MEMORY = 2**21
"""The entries of all the frames that are remembered at a time."""


@dataclass(frozen=True, eq=False)
class FrameMatrix:
    """A unitary on ``width`` sites."""

    matrix: Matrix
    width: int

    @functools.cached_property
    def exact(self) -> bool:
        """Whether it carries no rounding error."""
        return self.width == 1 and is_exact(self.matrix)


class GateFacts:
    """What is known of one distinct gate. ``gate`` is a table if it can be, and else unitary."""

    def __init__(self, given: AnyGate) -> None:
        form = classical_form(given)
        self.dense = form is None
        self.allowance = allowance_of(given)
        self.uneven = self.dense and is_uneven(given)
        self.gate = form or _made_unitary(given)

    @functools.cached_property
    def is_swap(self) -> bool:
        """Whether it only exchanges two sites."""
        return self.gate.n_sites == 2 and self.gate == swap_gate(self.gate.q)


def _made_unitary(gate: AnyGate) -> AnyGate:
    controls, target = split_controls(gate)
    unitary = nearest_unitary(matrix := target.matrix())
    if np.abs(unitary - matrix).max() < 2 * np.finfo(float).eps:
        return gate
    dense = DenseGate(unitary, gate.q)
    return ControlledGate(dense, controls) if controls else dense


class Refactored(NamedTuple):
    """The gate after the old frames is this table before the new ones, each on its legs."""

    table: Trimmed
    frames: list[tuple[Legs, FrameMatrix]]


class Frames:
    """The frames and the gates of one circuit. Equal ones are one object."""

    def __init__(self, tables: Tables) -> None:
        self.q, self.tables = tables.q, tables
        self.identity = FrameMatrix(np.eye(self.q, dtype=np.complex128), 1)
        self._readings: dict[AnyGate, GateFacts] = {}
        # Holding each gate keeps its id from being reused.
        self._by_id: dict[int, tuple[GateFacts, AnyGate]] = {}
        self._frames: dict[bytes, FrameMatrix] = {}
        self._outcomes: dict[Hashable, Refactored] = {}
        self._entries = 0

    def reading(self, gate: AnyGate) -> GateFacts:
        """The one reading of this gate and its equals."""
        if id(gate) not in self._by_id:
            if gate not in self._readings:
                self._readings[gate] = GateFacts(gate)
            self._by_id[id(gate)] = self._readings[gate], gate
        return self._by_id[id(gate)][0]

    def frame(self, matrix: Matrix, width: int) -> FrameMatrix:
        """The one frame with this matrix."""
        if len(matrix) > _MAX_REMEMBERED:
            return FrameMatrix(matrix, width)
        if self._entries > _MEMORY:
            self._frames, self._outcomes, self._entries = {}, {}, 0
        if (key := rounded_key(matrix)) not in self._frames:
            self._frames[key] = FrameMatrix(matrix, width)
            self._entries += matrix.size + 16
        return self._frames[key]

    def outcome(
        self, frames: tuple[FrameMatrix, ...], reading: GateFacts, legs: Legs, tolerance: float
    ) -> Refactored:
        """Apply a gate to those legs of the frames, which stand side by side."""
        key = frames, reading, legs, tolerance
        outcome = self._outcomes.get(key)
        if outcome is None:
            outcome = self._worked_out(*key)
            if all(len(frame.matrix) <= _MAX_REMEMBERED for frame in frames) and all(
                len(frame.matrix) <= _MAX_REMEMBERED for _, frame in outcome.frames
            ):
                self._outcomes[key] = outcome
        return outcome

    def _worked_out(
        self, frames: tuple[FrameMatrix, ...], reading: GateFacts, legs: Legs, tolerance: float
    ) -> Refactored:
        width, factors = 0, []
        for frame in frames:
            factors.append(Factor(tuple(range(width, width + frame.width)), frame.matrix))
            width += frame.width
        matrix = np.ascontiguousarray(product(factors, self.q, width))
        apply_gate(matrix.reshape((self.q,) * width + (-1,)), reading.gate, legs)
        # A gate on one site sets no other site free.
        if len(legs) == 1 and (width > 1 or (np.abs(matrix) > tolerance).sum() > self.q):
            everything = tuple(range(width))
            return Refactored(Trimmed(None, (), 0.0), [(everything, self.frame(matrix, width))])
        table, phases, factors = factored(matrix, self.q, width, tolerance)
        new = [(factor.legs, self.frame(factor.matrix, len(factor.legs))) for factor in factors]
        return Refactored(self.tables.trimmed(table, phases, width), new)
