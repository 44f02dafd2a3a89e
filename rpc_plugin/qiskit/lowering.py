"""Qiskit's instructions as pieces on qubits. Wide gates are read by structure, never by matrix."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, circuit
from qiskit.circuit import library
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from rpc_plugin.model.gate import Gate, require_matrix
from rpc_plugin.qiskit.encoding import encoded_table
from rpc_plugin.qiskit.gate import NAME, QuditPermutationGate, gate_from_params
from rpc_plugin.simulation import composite
from rpc_plugin.simulation.classical_blocks import fused
from rpc_plugin.simulation.composite import Measure, Phase, Piece, Reset, from_matrix, placed

# The exporters number the later instances of a name.
_SAVED_GATE = re.compile(rf"{NAME}(_\d+)*")
# What Qiskit derives from a saved gate keeps its params, which then give q but not the table.
_DERIVED_GATE = re.compile(rf"(c+|c\d+)?{NAME}(_dg|_o?\d+)*")
_SAVED_WIDE_GATE = re.compile(r"(mcx|mcphase)(_\d+)*")

_SMALL = 3
_MAX_EXPONENTIAL = 10 if "to_matrix" in vars(library.PauliEvolutionGate) else 0
"""The widest evolution that is read from its exact matrix, which older Qiskits do not give."""


class Lowering:
    """Reads circuits, each distinct gate once. ``dimensions`` collects the q of our gates.

    ``decoded`` gives, for the table on qubits of each of our gates, the gate on its sites.
    """

    def __init__(self) -> None:
        self.dimensions: set[int] = set()
        self.decoded: dict[Gate, Gate] = {}
        self._standard: dict[Hashable, list[Piece]] = {}
        # Holding each operation keeps its id from being reused.
        self._other: dict[int, tuple[circuit.Operation, list[Piece]]] = {}

    def pieces(self, program: QuantumCircuit, *, nested: bool = False) -> list[Piece]:
        """A piece's position is its index in ``data``, and a measurement's slot is its clbit."""
        qubits = {bit: index for index, bit in enumerate(program.qubits)}
        clbits = {bit: index for index, bit in enumerate(program.clbits)}
        (angle,) = _bound([program.global_phase])
        pieces = [Piece(Phase(float(angle)), ())] if angle else []
        for position, instruction in enumerate(program.data):
            try:
                local = self._instruction(instruction)
            except ValueError as error:
                if not nested:
                    error.args = (f"instruction {position} ({instruction.name}): {error}",)
                raise
            if instruction.clbits:
                local = _with_slots(local, [clbits[bit] for bit in instruction.clbits])
            pieces += placed(local, [qubits[bit] for bit in instruction.qubits], position)
        return pieces

    def _instruction(self, instruction: circuit.CircuitInstruction) -> list[Piece]:
        if not instruction.is_standard_gate():
            return self.operation(instruction.operation)
        key = (instruction.name, *_bound(instruction.params))
        if key not in self._standard:
            self._standard[key] = _by_matrix(instruction.operation)
        return self._standard[key]

    def operation(self, operation: circuit.Operation) -> list[Piece]:
        """One operation, on its own qubits and clbits counted from 0."""
        if id(operation) not in self._other:
            self._other[id(operation)] = operation, self._lower(operation)
        return self._other[id(operation)][1]

    def _lower(self, operation: Any) -> list[Piece]:
        gate = stored_gate(operation)
        if gate is not None:
            self.dimensions.add(gate.q)
            if gate.q == 2:
                return [Piece(gate, tuple(range(gate.n_sites)))]
            table, phases = encoded_table(gate)
            encoded = Gate(table, 2, phases)
            self.decoded[encoded] = gate
            return [Piece(encoded, tuple(reversed(range(operation.num_qubits))))]
        match operation:
            case circuit.Measure():
                return [Piece(Measure(0), (0,))]
            case circuit.Reset():
                return [Piece(Reset(), (0,))]
            case circuit.Barrier() | circuit.Delay():
                return []
            case circuit.AnnotatedOperation():
                return self._annotated(operation)
            case circuit.BoxOp():
                return self.pieces(operation.blocks[0], nested=True)
            case circuit.ForLoopOp():
                return self._loop(operation)
            case circuit.ControlFlowOp():
                raise ValueError("control flow that depends on classical bits is not supported")
            case Clifford():
                return self._defined(operation.to_circuit(), operation.name)
            case library.PermutationGate():
                return composite.wire_swaps(operation.pattern.tolist(), 2)
        return self._gate(operation)

    def _gate(self, operation: Any) -> list[Piece]:
        width, params = operation.num_qubits, _bound(getattr(operation, "params", []))
        if _DERIVED_GATE.fullmatch(operation.name) and params:
            self.dimensions.add(int(params[0]))
        if isinstance(operation, library.DiagonalGate):
            diagonal = Gate(range(2**width), 2, np.angle(np.array(params, dtype=complex)))
            return [Piece(diagonal, tuple(reversed(range(width))))]
        # The definition of an evolution is a product formula, which only approximates it.
        exact = isinstance(operation, library.PauliEvolutionGate) and width <= _MAX_EXPONENTIAL
        if exact or isinstance(operation, library.UnitaryGate | library.HamiltonianGate):
            return _by_matrix(operation)
        if width <= _SMALL and getattr(operation, "_standard_gate", None) is not None:
            return _by_matrix(operation)
        operation = _restored_wide_gate(operation)
        if isinstance(operation, circuit.ControlledGate):
            targets = self._targets(operation)
            if targets is not None:
                return _controlled(targets, operation.num_ctrl_qubits, operation.ctrl_state)
        definition = getattr(operation, "definition", None)
        if definition is None:
            return _by_matrix(operation)
        return self._defined(definition, operation.name)

    def _defined(self, definition: QuantumCircuit, name: str) -> list[Piece]:
        return fused(self.pieces(definition, nested=True), 2, name)

    def _targets(self, gate: circuit.ControlledGate) -> list[Piece] | None:
        """What the gate does where its controls hold, unless it also has ancillas."""
        base, width = gate.base_gate, gate.num_qubits - gate.num_ctrl_qubits
        if isinstance(gate, library.MCMTGate):
            return [p for site in range(width) for p in placed(self.operation(base), [site])]
        if base is None or base.num_qubits != width:
            return None
        if isinstance(base, library.UGate) and len(gate.params) == 4:
            # The fourth parameter of a controlled U is a phase that the base gate lacks.
            *angles, gamma = map(float, gate.params)
            return [*_by_matrix(library.UGate(*angles)), Piece(Phase(gamma), ())]
        return self.operation(base)

    def _annotated(self, operation: circuit.AnnotatedOperation) -> list[Piece]:
        pieces = self.operation(operation.base_op)
        for modifier in operation.modifiers:
            if isinstance(modifier, circuit.ControlModifier):
                pieces = _controlled(pieces, modifier.num_ctrl_qubits, modifier.ctrl_state)
            elif isinstance(modifier, circuit.InverseModifier):
                pieces = composite.inverted(pieces)
            elif _bound([modifier.power])[0] % 1:
                return _by_matrix(operation)
            else:
                pieces = fused(composite.power(pieces, int(modifier.power)), 2, operation.name)
        return pieces

    def _loop(self, loop: circuit.ForLoopOp) -> list[Piece]:
        values, parameter, body = loop.params
        if parameter is None or parameter not in body.parameters:
            return composite.repeated(self.pieces(body, nested=True), len(values))
        composite.require_repeats(len(body.data) * len(values))
        bodies = (body.assign_parameters({parameter: value}) for value in values)
        return [piece for bound in bodies for piece in self.pieces(bound, nested=True)]


def stored_gate(operation: Any) -> Gate | None:
    """Our gate, if the operation is one or was one before it was saved to a file."""
    if isinstance(operation, QuditPermutationGate):
        return operation.gate
    if _SAVED_GATE.fullmatch(operation.name) and getattr(operation, "params", None):
        return gate_from_params(operation.params, operation.num_qubits)
    return None


def _bound(params: Sequence[Any]) -> Sequence[Any]:
    for param in params:
        if isinstance(param, circuit.ParameterExpression) and param.parameters:
            names = ", ".join(sorted(symbol.name for symbol in param.parameters))
            raise ValueError(f"the circuit has unbound parameters ({names}); assign them first")
    return params


def _with_slots(pieces: list[Piece], slots: list[int]) -> list[Piece]:
    moved: dict[object, Measure] = {Measure(k): Measure(slot) for k, slot in enumerate(slots)}
    return [
        p._replace(action=moved[p.action]) if isinstance(p.action, Measure) else p for p in pieces
    ]


def _by_matrix(operation: Any) -> list[Piece]:
    width = operation.num_qubits
    if not isinstance(operation, circuit.Gate | circuit.AnnotatedOperation):
        raise ValueError(f"{operation.name} is not a gate, a measurement or a reset")
    if hasattr(operation, "__array__") or isinstance(operation, circuit.AnnotatedOperation):
        require_matrix(2 ** (width + 1))
    try:
        matrix = np.asarray(operation.to_matrix())
    except QiskitError:
        raise ValueError(f"{operation.name} has neither a definition nor a matrix") from None
    if not width:
        return [Piece(Phase(float(np.angle(matrix[0, 0]))), ())]
    # Qiskit's first qubit is the least significant, and our first site the most.
    order = np.arange(2**width).reshape((2,) * width).T.ravel()
    name = getattr(operation, "label", None) or operation.name
    gate = from_matrix(matrix[np.ix_(order, order)], 2, name)
    return [Piece(gate, tuple(range(width)))]


def _controlled(pieces: list[Piece], count: int, state: int) -> list[Piece]:
    return composite.controlled(pieces, [[state >> bit & 1] for bit in range(count)], 2)


def _restored_wide_gate(gate: Any) -> Any:
    """The library's gate, where OpenQASM has left only its name and its long definition."""
    match = _SAVED_WIDE_GATE.fullmatch(gate.name)
    if not match or isinstance(gate, circuit.ControlledGate) or gate.num_qubits <= _SMALL:
        return gate
    if len(gate.params) != (match[1] == "mcphase"):
        return gate
    build = library.MCPhaseGate if gate.params else library.MCXGate
    original = build(*gate.params, gate.num_qubits - 1)
    return original if _same_definition(gate, original) else gate


def _same_definition(saved: Any, original: Any) -> bool:
    """Whether the two definitions hold the same gates, up to a global phase that files drop."""
    ours, theirs = saved.definition, original.definition
    if ours is None or theirs is None or len(ours.data) != len(theirs.data):
        return False
    for one, other in zip(ours.data, theirs.data, strict=True):
        qubits = [ours.find_bit(bit).index for bit in one.qubits]
        if qubits != [theirs.find_bit(bit).index for bit in other.qubits]:
            return False
        if one.is_standard_gate() and one.name == other.name:
            if any(abs(a - b) > 1e-11 for a, b in zip(one.params, other.params, strict=True)):
                return False
        elif not _same_definition(one.operation, other.operation):
            return False
    return True
