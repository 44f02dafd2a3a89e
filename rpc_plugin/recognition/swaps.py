"""Find the swaps that routing has spelled out in other gates.

A swap between two Toffolis that are both under way would join their frames, and a row of such
swaps would join them all. Seen as a swap, it only moves each frame to another site.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from rpc_plugin.model.circuit import apply_gate
from rpc_plugin.model.other_gates import AnyGate, DenseGate, table_gate
from rpc_plugin.recognition.frames import Frames, GateFacts
from rpc_plugin.recognition.rounding import added, nearest_unitary, tolerance
from rpc_plugin.recognition.tables import Placed, following_each

MAX_LEVELS = 4
"""Swaps are looked for up to this q. Compilers spell them for qubits."""

_MAX_RUN = 64
_MAX_PAIR_GATES = 4

_Run = tuple[tuple[GateFacts, tuple[int, ...]], ...]


class SpelledSwap(NamedTuple):
    """The operations ``numbers`` are a gate on each of two sites, and then a swap."""

    numbers: list[int]
    gates: tuple[AnyGate, AnyGate]
    allowance: float


class SwapFinder:
    """Looks ahead along two sites."""

    def __init__(self, operations: Sequence[Placed], frames: Frames) -> None:
        self._operations, self._frames = operations, frames
        self._known: dict[Hashable, tuple[tuple[AnyGate, AnyGate], float] | None] = {}

    @functools.cached_property
    def _following(self) -> list[list[int]]:
        return following_each(self._operations)

    def starting_at(self, number: int) -> SpelledSwap | None:
        """The swap that begins with this operation on two sites, if one does."""
        operations, pair = self._operations, self._operations[number].sites
        numbers: list[int] = []
        for _ in range(_MAX_PAIR_GATES):
            numbers.append(number)
            if (found := self._as_swap(numbers, pair)) is not None:
                return SpelledSwap(numbers, *found)
            ends = []
            for due in self._following[number]:
                while due >= 0 and len(operations[due].sites) == 1 and len(numbers) < _MAX_RUN:
                    numbers.append(due)
                    due = self._following[due][0]
                ends.append(due)
            number = ends[0]
            if number < 0 or number != ends[1] or len(operations[number].sites) != 2:
                break
        return None

    def _as_swap(
        self, numbers: list[int], pair: tuple[int, ...]
    ) -> tuple[tuple[AnyGate, AnyGate], float] | None:
        run = []
        for number in numbers:
            gate, sites, *_ = self._operations[number]
            if gate is None:
                return None
            run.append((self._frames.reading(gate), tuple([pair.index(site) for site in sites])))
        if (key := tuple(run)) not in self._known:
            self._known[key] = _gates_before_swap(key, self._frames.q)
        return self._known[key]


def _gates_before_swap(run: _Run, q: int) -> tuple[tuple[AnyGate, AnyGate], float] | None:
    tensor, allowance = np.eye(q * q, dtype=np.complex128).reshape(q, q, q, q), 0.0
    for reading, legs in run:
        apply_gate(tensor, reading.gate, legs)
        allowance = added(allowance, reading.allowance)
    # With the swap undone, and each site's output beside its input, a product has rank 1.
    left, values, right = np.linalg.svd(tensor.transpose(1, 2, 0, 3).reshape(q * q, q * q))
    if values[1] > q * tolerance(allowance):
        return None
    first, second = (nearest_unitary(v.reshape(q, q) * q**0.5) for v in (left[:, 0], right[0]))
    return (
        table_gate(first, q) or DenseGate(first, q, name="a gate of a swap"),
        table_gate(second, q) or DenseGate(second, q, name="a gate of a swap"),
    ), allowance
