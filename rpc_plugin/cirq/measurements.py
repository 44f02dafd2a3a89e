"""Cirq's measurement keys: the records under each, and the conditions that read them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
from numpy.typing import NDArray

from rpc_plugin.cirq.wires import Wires
from rpc_plugin.simulation.composite import Branch, Measure, Outcome, Piece, Test
from rpc_plugin.support.arguments import shown

_READ_THE_LAST = (cirq.KeyCondition, cirq.BitMaskKeyCondition, cirq.SympyCondition)


def measuring(gate: cirq.MeasurementGate, wires: Wires) -> list[Piece]:
    """A measurement of each site of the gate's qudits, stored under its key."""
    if gate.confusion_map:
        raise ValueError("a measurement with a confusion map is not supported")
    measure = Measure(gate.key, gate)
    return [Piece(measure, (site,)) for site in wires.sites(cirq.qid_shape(gate))]


def records(
    measures: Sequence[Measure], outcomes: NDArray[np.uint8], wires: Wires
) -> tuple[dict[str, NDArray[Any]], dict[str, tuple[int, ...]]]:
    """For each key, the outcomes in shape (repetitions, instances, qudits), and the dimensions."""
    instances: dict[str, list[NDArray[Any]]] = {}
    shapes: dict[str, tuple[int, ...]] = {}
    for gate, rows in _instances([Outcome(*pair) for pair in enumerate(measures)], wires):
        key, shape = gate.key, cirq.qid_shape(gate)
        if shapes.setdefault(key, shape) != shape:
            raise ValueError(
                f"the measurements with key {key!r} must have the same dimensions; "
                f"got {shown(shapes[key])} and {shown(shape)}"
            )
        digits = _reported(gate, outcomes[rows], wires)
        instances.setdefault(key, []).append(
            digits.astype(np.int8 if max(shape) < 128 else np.int16)
        )
    return {key: np.stack(arrays, axis=1) for key, arrays in instances.items()}, shapes


def branch(conditions: Iterable[cirq.Condition], body: Sequence[Piece], wires: Wires) -> Branch:
    """``body``, where all the conditions hold. Cirq itself decides that, from the records."""
    conditions = list(conditions)
    keys = list({key for condition in conditions for key in condition.keys})
    last_only = all(type(c) in _READ_THE_LAST and getattr(c, "index", -1) == -1 for c in conditions)

    def test(stored: Sequence[Sequence[Outcome]]) -> Test:
        read: list[tuple[cirq.MeasurementGate, list[int]]] = []
        for key, past in zip(keys, stored, strict=True):
            if not past:
                raise ValueError(f"a condition reads the key {str(key)!r} before it is measured")
            size = len(wires.sites(cirq.qid_shape(past[-1].measure.detail)))
            read += _instances(past[-size:] if last_only else past, wires)

        def choose(digits: Mapping[int, int]) -> int | None:
            store = cirq.ClassicalDataDictionaryStore()
            for gate, rows in read:
                found = np.array([[digits[row]] for row in rows], dtype=np.uint8)
                reported = _reported(gate, found, wires)[0].tolist()
                store.record_measurement(gate.mkey, reported, cirq.LineQid.for_gate(gate))
            try:
                return 0 if all(condition.resolve(store) for condition in conditions) else None
            except IndexError:
                raise ValueError("a condition's index is past the outcomes of its key") from None

        return Test([row for _, rows in read for row in rows], choose)

    return Branch(tuple(map(str, keys)), test, (body,))


def _instances(
    outcomes: Sequence[Outcome], wires: Wires
) -> Iterator[tuple[cirq.MeasurementGate, list[int]]]:
    """Each measurement gate in turn, with the rows that it wrote."""
    start = 0
    while start < len(outcomes):
        gate = outcomes[start].measure.detail
        end = start + len(wires.sites(cirq.qid_shape(gate)))
        yield gate, [outcome.row for outcome in outcomes[start:end]]
        start = end


def _reported(gate: cirq.MeasurementGate, rows: NDArray[np.uint8], wires: Wires) -> NDArray[Any]:
    """The digits that the gate reports, in shape (shots, qudits)."""
    digits = wires.decoded(rows, cirq.qid_shape(gate)).T
    # As in Cirq, an inverted qudit has its levels 0 and 1 exchanged.
    return digits ^ (np.array(gate.full_invert_mask(), dtype=bool) & (digits < 2))
