"""A circuit that is classical as a whole, in the tables that the automaton runs."""

from __future__ import annotations

import weakref

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.model.circuit import Circuit, place_of, step_ends_of, wiring_of
from rpc_plugin.model.wiring import Wiring
from rpc_plugin.recognition.circuits import (
    Prefixes,
    circuit_of,
    has_dense_gate,
    operations_of,
    simplified,
)

_RECOGNISED: weakref.WeakKeyDictionary[Wiring, Circuit] = weakref.WeakKeyDictionary()
"""So that a circuit that is run again and again is recognised once."""


def classical_circuit(circuit: Circuit) -> Circuit:
    """The same unitary with no dense gate, or a ``NotClassicalError``. The steps may be lost."""
    if not has_dense_gate(circuit):
        return circuit
    wiring = wiring_of(circuit)
    if wiring not in _RECOGNISED:
        operations = simplified(operations_of(circuit), circuit.q)
        result = circuit_of(operations, circuit)
        if has_dense_gate(result):  # Then this refuses it, by the user's gate and place.
            gate_arrays(result, origin=lambda k: place_of(circuit, operations[k].source))
        _RECOGNISED[wiring] = result
    return _RECOGNISED[wiring]


def classical_steps(circuit: Circuit) -> tuple[Circuit, NDArray[np.bool_]]:
    """Tables in the circuit's steps, up to a global phase, and where they do not tell all.

    The array has a row for each of 0, 1, ... steps. It is true for the sites that are then inside a
    superposition. An operator on any other site evolves as the tables say. A circuit that is not
    classical as a whole is refused.
    """
    prefixes = Prefixes(operations_of(circuit), circuit.q)
    lengths = np.concatenate([[0], step_ends_of(circuit)])
    is_open = prefixes.is_open(lengths, range(circuit.n_sites))
    if is_open[-1].any():
        classical_circuit(circuit)
    ends = np.array([prefixes.count(length) for length in lengths[1:]], dtype=np.int64)
    return circuit_of(prefixes.operations, circuit, ends), is_open
