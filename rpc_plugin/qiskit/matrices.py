"""A Qiskit instruction read from its own matrix, or from our gate's table."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import circuit
from qiskit.exceptions import QiskitError

from rpc_plugin.model.gate import Gate
from rpc_plugin.qiskit.gate import NAME, gate_from_params
from rpc_plugin.simulation.composite import Phase, Piece, from_matrix, require_dense

# The exporters number the later instances of a name.
_SAVED_GATE = re.compile(rf"{NAME}(_\d+)*")


def bound(params: Sequence[Any]) -> Sequence[Any]:
    """The params, if each has a value."""
    for param in params:
        if isinstance(param, circuit.ParameterExpression) and param.parameters:
            names = ", ".join(sorted(symbol.name for symbol in param.parameters))
            raise ValueError(f"the circuit has unbound parameters ({names}); assign them first")
    return params


def has_own_matrix(operation: Any) -> bool:
    """Whether ``Operator`` would ignore the operation's definition."""
    kind = getattr(operation, "base_class", type(operation))
    # A gate defined in OpenQASM 2 builds its matrix from its definition.
    if str(kind.__module__).startswith("qiskit.qasm2"):
        return False
    inherited = (None, circuit.Gate.to_matrix)
    return hasattr(kind, "__array__") or getattr(kind, "to_matrix", None) not in inherited


def by_matrix(operation: Any) -> list[Piece]:
    """The operation as one table or dense gate."""
    width = operation.num_qubits
    if not has_own_matrix(operation):
        if isinstance(operation, circuit.Gate):
            raise ValueError(f"{operation.name} has neither a definition nor a matrix")
        raise ValueError(f"{operation.name} is not a gate, a measurement or a reset")
    if width > 3:
        require_dense(2**width)
    try:
        matrix = np.asarray(operation.to_matrix() if hasattr(operation, "to_matrix") else operation)
    except QiskitError as error:
        raise ValueError(f"Qiskit gives no matrix for {operation.name}: {error}") from None
    if not width:
        return [Piece(Phase(float(np.angle(matrix[0, 0]))), ())]
    name = getattr(operation, "label", None) or operation.name
    gate = from_matrix(matrix[_big_endian(width)] if width > 1 else matrix, 2, name)
    return [Piece(gate, tuple(range(width)))]


@functools.cache
def _big_endian(width: int) -> tuple[NDArray[np.intp], ...]:
    """Qiskit's first qubit is the least significant, and our first site the most."""
    order = np.arange(2**width).reshape((2,) * width).T.ravel()
    return np.ix_(order, order)


def saved_gate(operation: Any) -> Gate | None:
    """The gate that the name and params claim, which is how a file gives ours back."""
    if not _SAVED_GATE.fullmatch(operation.name) or not getattr(operation, "params", None):
        return None
    try:
        return gate_from_params(operation.params, operation.num_qubits)
    except ValueError:
        if operation.definition is None:
            raise
        return None
