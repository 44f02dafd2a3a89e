"""Library gates whose definitions are too long, too wide or too rough to read gate by gate."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, circuit
from qiskit.circuit import library
from qiskit.quantum_info import SparsePauliOp

from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import ControlledGate
from rpc_plugin.simulation.composite import Piece

# The exporters number the later instances of a name, and OpenQASM 2 prefixes a capital.
_SAVED = re.compile(r"(?:gate_)?(mcx|mcphase|Multiplier)(?:_\d+)*")
_MAX_FOURIER_QUBITS = 16
"""A multiplier's definition works in the Fourier basis, and up to here it is read as one table."""


def saved_originals(gate: Any) -> list[circuit.Gate]:
    """The library gates that a plain gate of this name may have been before it was saved."""
    match = _SAVED.fullmatch(gate.name)
    width = gate.num_qubits
    if not match or isinstance(gate, circuit.ControlledGate) or width <= 3:
        return []
    if len(gate.params) != (match[1] == "mcphase"):
        return []
    if match[1] == "Multiplier":
        sizes = range(-(-width // 4), width // 3 + 1) if width > _MAX_FOURIER_QUBITS else ()
        return [library.MultiplierGate(size, width - 2 * size) for size in sizes]
    build = library.MCPhaseGate if gate.params else library.MCXGate
    return [build(*gate.params, width - 1)]


def is_wide_multiplier(gate: Any) -> bool:
    """Whether ``multiplier`` should stand in for the gate's definition."""
    return isinstance(gate, library.MultiplierGate) and gate.num_qubits > _MAX_FOURIER_QUBITS


def multiplier(gate: library.MultiplierGate) -> list[Piece]:
    """``(a, b, c) → (a, b, c + a·b)``: bits i of a and j of b add 1 to c from its bit i + j up."""
    size, flip = gate.num_state_qubits, Gate([1, 0], 2)
    result = range(2 * size, gate.num_qubits)
    flips = [ControlledGate(flip, [1] * (2 + carries)) for carries in range(len(result))]
    return [
        Piece(flips[top - i - j], (i, size + j, *result[i + j : top + 1]))
        for i, j in itertools.product(range(size), repeat=2)
        for top in reversed(range(i + j, len(result)))
    ]


def exact_evolution(gate: library.PauliEvolutionGate) -> QuantumCircuit:
    """The gate as a product of one exponential for each term, if the terms commute."""
    listed = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    terms = [
        part if isinstance(part, SparsePauliOp) else SparsePauliOp.from_sparse_observable(part)
        for part in listed
    ]
    paulis = SparsePauliOp.sum(terms).paulis
    overlaps = paulis.x.astype(np.float32) @ paulis.z.T.astype(np.float32)
    if ((overlaps + overlaps.T) % 2).any():
        raise ValueError(
            "the terms of this evolution do not commute, and it is too wide for its exact matrix; "
            "call decompose() on the circuit to take its product formula instead"
        )
    return library.PauliEvolutionGate(gate.operator, gate.time).definition


def rebound(gate: Any) -> Any:
    """A controlled gate's base. Binding gives it the values, and leaves its definition unbound."""
    definition = None if getattr(gate, "_definition", None) is None else gate.definition
    if definition is None or not 0 < definition.num_parameters == len(gate.params):
        return gate
    bound = gate.copy()
    bound.definition = definition.assign_parameters(gate.params)
    return bound
