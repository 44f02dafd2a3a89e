"""Replace each classical stretch of a list of operations by tables, and keep the rest."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from rpc_plugin.model.gate import AnyGate, ControlledGate, DenseGate, classical_form, split_controls
from rpc_plugin.recognition.frame_pass import FramePass, FrameUpdate, Pending
from rpc_plugin.recognition.frames import FrameMatrix
from rpc_plugin.recognition.tables import Placed, Tables


def rewritten(operations: Sequence[Placed], tables: Tables) -> tuple[list[Placed], float]:
    """Operations with the same effect, and the global phase that they lack.

    A pass recognises what comes before a true superposition, and not what that feeds. So the
    first pass runs against time, and a second with it if anything but opening gates is left.
    """
    inverses = _Inverses()
    backward = FramePass(inverses.of(operations), tables)
    undone, angle = results(backward)
    result = inverses.of(undone)
    if _only_opens(result):
        return result, -angle
    result, more = results(FramePass(result, tables))
    return result, more - angle


def results(frame_pass: FramePass) -> tuple[list[Placed], float]:
    """The pass's tables, with the given gates wherever frames did not come apart again."""
    updates = [update for update in frame_pass.updates if isinstance(update, FrameUpdate)]
    kept = _kept(updates)
    result: list[Placed] = []
    for update in frame_pass.updates:
        if not isinstance(update, FrameUpdate):
            result.append(update)
        elif update in kept:
            result.append(update.operation)
        else:
            result += [Placed(*table, update.operation.source, True) for table in update.tables]
            result += [_as_gate(new) for new in update.left if not new.taker or new.taker in kept]
    return result, math.fsum(update.angle for update in updates if update not in kept)


def _kept(updates: list[FrameUpdate]) -> set[FrameUpdate]:
    """The updates whose gates stay: only a frame on one site can pass from the others to them."""

    def neighbours(update: FrameUpdate) -> Iterator[FrameUpdate]:
        yield from (old.maker for old in update.taken if len(old.sites) > 1)
        yield from (new.taker for new in update.left if new.taker)

    due = [
        update
        for update in updates
        if update.failed or any(len(new.sites) > 1 and not new.taker for new in update.left)
    ]
    kept = set(due)
    while due:
        found = set(neighbours(due.pop())) - kept
        kept |= found
        due += found
    return kept


def _as_gate(pending: Pending) -> Placed:
    """A frame on one site as a gate, under the name and number of its cause."""
    frame, cause = pending.frame, pending.cause
    assert isinstance(frame, FrameMatrix)
    assert cause.gate is not None
    if not pending.maker.taken and len(cause.sites) == 1:
        return cause
    named = split_controls(cause.gate)[1]
    assert isinstance(named, DenseGate)
    return Placed(_dense_gate(frame, named.name), pending.sites, cause.source, True)


@functools.lru_cache(maxsize=256)
def _dense_gate(frame: FrameMatrix, name: str) -> DenseGate:
    # An entry that should be zero must be, or the state would count as spread over it.
    matrix = np.where(np.abs(frame.matrix) < 1e-14, 0, frame.matrix)
    return DenseGate(matrix, len(matrix), name=name)


def _only_opens(operations: Sequence[Placed]) -> bool:
    """Whether each dense gate is on one site, and the first there since the start or a barrier."""
    dense: dict[int, bool] = {}
    used: set[int] = set()
    for gate, sites, *_ in operations:
        if gate is None:
            used.difference_update(sites)
            continue
        if id(gate) not in dense:
            dense[id(gate)] = classical_form(gate) is None
        if dense[id(gate)] and (len(sites) > 1 or sites[0] in used):
            return False
        used.update(sites)
    return True


class _Inverses:
    """Inverts each gate once. The inverse of an inverse is the gate itself, with its name."""

    def __init__(self) -> None:
        self._other: dict[int, AnyGate] = {}

    def of(self, operations: Sequence[Placed]) -> list[Placed]:
        """The operations that undo these."""
        return [
            Placed(gate and self._inverse(gate), sites, source, made)
            for gate, sites, source, made in reversed(operations)
        ]

    def _inverse(self, gate: AnyGate) -> AnyGate:
        if id(gate) not in self._other:
            inverse = gate.inverse()
            controls, target = split_controls(gate)
            if isinstance(target, DenseGate):
                inverse = DenseGate(target.matrix().conj().T, gate.q, name=target.name)
                inverse = ControlledGate(inverse, controls) if controls else inverse
            self._other[id(gate)], self._other[id(inverse)] = inverse, gate
        return self._other[id(gate)]
