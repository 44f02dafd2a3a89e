"""Cirq's operations as pieces on sites. Wide gates are read by structure, never by matrix."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
from numpy.typing import NDArray

from rpc_plugin.cirq.gate import QuditPermutationGate
from rpc_plugin.model.gate import MAX_TABLE, Gate, require_matrix
from rpc_plugin.simulation import composite
from rpc_plugin.simulation.classical_blocks import fused
from rpc_plugin.simulation.composite import Measure, Phase, Piece, Reset, placed
from rpc_plugin.support.limits import require_memory

_SMALL = 2**5
"""A gate with at most this many basis states is read from its matrix."""

_NAME_LENGTH = 60


class Readout(NamedTuple):
    """The slot of a measurement: which qudit of which measurement gate it is."""

    gate: cirq.MeasurementGate
    place: int


class Lowering:
    """Reads circuits, each gate object once. A qudit with fewer than q levels uses the lowest."""

    def __init__(self, q: int) -> None:
        self.q = q
        # Keyed by identity, since Cirq's equality may ignore a global phase. Holding each gate
        # keeps its id from being reused.
        self._known: dict[int, tuple[cirq.Gate, list[Piece]]] = {}
        self._matrices: dict[tuple[Any, ...], list[Piece]] = {}

    def pieces(self, circuit: cirq.AbstractCircuit, sites: Mapping[cirq.Qid, int]) -> list[Piece]:
        """A piece's position is the index of its moment."""
        pieces = []
        for position, moment in enumerate(circuit):
            for operation in moment:
                try:
                    local = self.operation(operation)
                except ValueError as error:
                    error.args = (f"moment {position} ({_name(operation)}): {error}",)
                    raise
                pieces += placed(local, [sites[qudit] for qudit in operation.qubits], position)
        return pieces

    def operation(self, operation: cirq.Operation) -> list[Piece]:
        """One operation, on its own qudits counted from 0."""
        operation = operation.untagged
        if isinstance(operation, cirq.ControlledOperation):
            return self._controlled(self.operation(operation.sub_operation), operation)
        if operation.gate is not None:
            return self.gate(operation.gate)
        if isinstance(operation, cirq.CircuitOperation) and operation.repeat_until is None:
            _require_bound(operation)
            composite.require_repeats(abs(int(operation.repetitions)) * len(operation.circuit))
            body = operation.mapped_circuit().all_operations()
            return self._composite(list(body), operation.qubits, "a subcircuit")
        if isinstance(operation, cirq.CircuitOperation) or cirq.control_keys(operation):
            raise ValueError("control by measurement outcomes is not supported")
        return self._generic(operation, operation)

    def gate(self, gate: cirq.Gate) -> list[Piece]:
        """One gate, on its own qudits counted from 0."""
        if id(gate) not in self._known:
            self._known[id(gate)] = gate, self._lower(gate)
        return self._known[id(gate)][1]

    def _lower(self, gate: cirq.Gate) -> list[Piece]:
        shape = cirq.qid_shape(gate)
        match gate:
            case QuditPermutationGate() if gate.gate.q == self.q:
                return [Piece(gate.gate, tuple(range(len(shape))))]
            case QuditPermutationGate():
                return [self._table(gate.gate.table, gate.gate.phases, shape)]
            case cirq.MeasurementGate():
                if gate.confusion_map:
                    raise ValueError("a measurement with a confusion map is not supported")
                return [Piece(Measure(Readout(gate, k)), (k,)) for k in range(len(shape))]
            case cirq.ResetChannel():
                return [Piece(Reset(), (0,))]
            case cirq.IdentityGate() | cirq.WaitGate():
                return []
            case cirq.ControlledGate():
                return self._controlled(self.gate(gate.sub_gate), gate)
            case cirq.QubitPermutationGate():
                return composite.wire_swaps(np.argsort(gate.permutation).tolist(), self.q)
        return self._generic(gate, gate.on(*cirq.LineQid.for_qid_shape(shape)))

    def _generic(self, source: Any, operation: cirq.Operation) -> list[Piece]:
        _require_bound(source)
        shape = cirq.qid_shape(source)
        size = math.prod(shape)
        if size > _SMALL and not isinstance(source, cirq.MatrixGate):
            parts = cirq.decompose_once(operation, None)
            # A decomposition that borrows qudits is only right on the states that it borrows.
            if parts is not None and {q for p in parts for q in p.qubits} <= set(operation.qubits):
                return self._composite(parts, operation.qubits, _name(source))
            if isinstance(source, cirq.ArithmeticGate) and size <= MAX_TABLE:
                # Such a gate moves each amplitude to its image, so one vector shows the table.
                numbers = np.arange(size, dtype=np.complex128).reshape(shape)
                args = cirq.ApplyUnitaryArgs(numbers, np.empty_like(numbers), range(len(shape)))
                sources = cirq.apply_unitary(source, args).real.ravel()
                return [self._table(np.argsort(sources), None, shape)]
            require_matrix(2 * self.q ** len(shape))
        matrix = cirq.unitary(source, None)
        if matrix is not None:
            return self._matrix(matrix, shape, _name(source))
        parts = cirq.decompose_once(operation, None)
        if parts is None or not {q for p in parts for q in p.qubits} <= set(operation.qubits):
            raise ValueError("it is not a unitary gate, a measurement or a reset")
        return self._composite(parts, operation.qubits, _name(source))

    def _composite(
        self, parts: Sequence[cirq.Operation], qudits: Sequence[cirq.Qid], name: str
    ) -> list[Piece]:
        sites = {qudit: site for site, qudit in enumerate(qudits)}
        groups = (placed(self.operation(p), [sites[qudit] for qudit in p.qubits]) for p in parts)
        return fused([piece for group in groups for piece in group], self.q, name)

    def _controlled(self, pieces: list[Piece], source: Any) -> list[Piece]:
        values = source.control_values
        if isinstance(values, cirq.ProductOfSums):
            return composite.controlled(pieces, list(values), self.q)
        # The alternatives exclude each other, so they can be applied in turn.
        alternatives = ([[digit] for digit in digits] for digits in sorted(set(values.expand())))
        return [p for one in alternatives for p in composite.controlled(pieces, one, self.q)]

    def _states(self, shape: tuple[int, ...]) -> NDArray[np.intp]:
        """The number, with q levels a site, of each basis state of that shape."""
        return np.ravel_multi_index(tuple(np.indices(shape)), (self.q,) * len(shape)).ravel()

    def _table(
        self, table: NDArray[Any], phases: NDArray[np.float64] | None, shape: tuple[int, ...]
    ) -> Piece:
        states, size = self._states(shape), self.q ** len(shape)
        require_memory("this gate's table", 40 * size, "use gates on fewer qudits")
        padded, angles = np.arange(size), np.zeros(size)
        padded[states], angles[states] = states[table], 0 if phases is None else phases
        return Piece(Gate(padded, self.q, angles), tuple(range(len(shape))))

    def _matrix(self, matrix: NDArray[Any], shape: tuple[int, ...], name: str) -> list[Piece]:
        if not shape:
            return [Piece(Phase(float(np.angle(matrix[0, 0]))), ())]
        key = shape, name, matrix.tobytes()
        if key not in self._matrices:
            require_matrix(self.q ** len(shape))
            padded = np.eye(self.q ** len(shape), dtype=np.complex128)
            padded[np.ix_(*[self._states(shape)] * 2)] = matrix
            gate = composite.from_matrix(padded, self.q, name)
            self._matrices[key] = [Piece(gate, tuple(range(len(shape))))]
        return self._matrices[key]


def _require_bound(source: Any) -> None:
    if cirq.is_parameterized(source):
        names = ", ".join(sorted(cirq.parameter_names(source)))
        raise ValueError(f"the circuit has unbound parameters ({names}); resolve them first")


def _name(source: Any) -> str:
    """A gate's own short name, or its class where its text is a whole matrix or circuit."""
    named = getattr(source, "gate", None) or source
    if isinstance(named, cirq.MatrixGate):
        return named._name or "MatrixGate"
    text = str(named)
    return text if len(text) <= _NAME_LENGTH and "\n" not in text else type(named).__name__
