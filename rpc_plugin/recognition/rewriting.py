"""Replace each classical stretch of a list of operations by tables, and keep the rest."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from rpc_plugin.model.gate import AnyGate, ControlledGate, DenseGate, classical_form, split_controls
from rpc_plugin.recognition.frame_pass import FramePass, Passage, Pending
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
    passages = [passage for passage in frame_pass.passages if isinstance(passage, Passage)]
    kept = _kept(passages)
    result: list[Placed] = []
    for passage in frame_pass.passages:
        if not isinstance(passage, Passage):
            result.append(passage)
        elif passage in kept:
            result.append(passage.operation)
        else:
            result += [Placed(*table, passage.operation.source, True) for table in passage.tables]
            result += [_as_gate(new) for new in passage.left if not new.taker or new.taker in kept]
    return result, math.fsum(passage.angle for passage in passages if passage not in kept)


def _kept(passages: list[Passage]) -> set[Passage]:
    """The passages whose gates stay: only a frame on one site can pass from the others to them."""

    def neighbours(passage: Passage) -> Iterator[Passage]:
        yield from (old.maker for old in passage.taken if len(old.sites) > 1)
        yield from (new.taker for new in passage.left if new.taker)

    due = [
        passage
        for passage in passages
        if passage.failed or any(len(new.sites) > 1 and not new.taker for new in passage.left)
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
