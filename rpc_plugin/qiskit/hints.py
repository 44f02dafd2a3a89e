"""Checks that a quick reading of an instruction, by its name or its fields, is the true one.

The truth is what ``Operator`` takes: an instruction's matrix if it has one, and else its
definition. ``reverse_ops``, binding and the file formats all change a definition and leave the
name, the params or the ``base_gate`` as they were.
"""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import library

from rpc_plugin.simulation.composite import Phase, Piece
from rpc_plugin.simulation.probes import is_whole_turn

MAX_PROBED = 12
"""The widest instruction that is checked by its effect on a state, not gate by gate."""

_SAME_ANGLE = 1e-11


class LostPhase(Phase):
    """The global phase by which a file's definition is off the gate that it was saved from."""


def with_lost_phase(pieces: list[Piece], angle: float) -> list[Piece]:
    """The pieces with that phase, which counts once they are controlled."""
    return pieces if is_whole_turn(angle) else [*pieces, Piece(LostPhase(angle), ())]


def restored(pieces: list[Piece]) -> list[Piece]:
    """Pieces that nothing will control, with the global phase that they had before saving."""
    return [piece for piece in pieces if not isinstance(piece.action, LostPhase)]


def is_qiskits(operation: Any) -> bool:
    """Whether the operation's class is from Qiskit's library, and so keeps to its fields."""
    kind = getattr(operation, "base_class", type(operation))
    return str(kind.__module__).startswith("qiskit.circuit.library.")


def is_undefined(operation: Any) -> bool:
    """Whether no definition is stored yet, so that nothing can have changed it."""
    return getattr(operation, "_definition", True) is None


def redefined(gate: Any) -> Any:
    """A copy of a library gate that will build its definition afresh."""
    fresh = gate.to_mutable()
    fresh.definition = None
    return fresh


def phase_between_definitions(
    hint: QuantumCircuit | None, truth: QuantumCircuit | None
) -> float | None:
    """The angle with ``truth = exp(i·angle)·hint``, if they hold the same gates in order."""
    if hint is None or truth is None or len(hint.data) != len(truth.data):
        return None
    if hint.num_parameters or truth.num_parameters:
        return None
    angle = float(truth.global_phase) - float(hint.global_phase)
    wire_of = dict(zip(hint.qubits, truth.qubits, strict=False))
    for hinted, true in zip(hint.data, truth.data, strict=True):
        if tuple([wire_of.get(qubit) for qubit in hinted.qubits]) != true.qubits:
            return None
        if _is_primitive(hinted) and _is_primitive(true) and hinted.name == true.name:
            pairs = zip(hinted.params, true.params, strict=True)
            if any(abs(a - b) > _SAME_ANGLE for a, b in pairs):
                return None
            continue
        inner = (getattr(one.operation, "definition", None) for one in (hinted, true))
        if (gap := phase_between_definitions(*inner)) is None:
            return None
        angle += gap
    return angle


def _is_primitive(instruction: Any) -> bool:
    """Whether the instruction's name, width and params settle what it does."""
    if instruction.is_standard_gate():
        return True
    gate = instruction.operation
    return type(gate) in (library.MCXGate, library.MCPhaseGate) and is_undefined(gate)
