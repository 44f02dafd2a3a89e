"""What the backend and the primitives share: a circuit ready to run, and its shots."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from rpc_plugin.qiskit.lowering import QiskitLowering
from rpc_plugin.simulation.composite import Piece
from rpc_plugin.simulation.shots import ShotCircuit, shot_circuit
from rpc_plugin.simulation.unitary import without_final_measurements
from rpc_plugin.support.arguments import shown
from rpc_plugin.support.limits import require_memory


def runnable(qc: QuantumCircuit, *, final_measurements: bool = True) -> ShotCircuit:
    """The circuit on its qubits, where an unused codeword is a state like any other."""
    if not isinstance(qc, QuantumCircuit):
        raise TypeError(f"the automaton runs a QuantumCircuit; got {shown(qc)}")
    pieces = QiskitLowering().pieces(qc)
    if not final_measurements:
        pieces = without_final_measurements(pieces)
    return shot_circuit(qc.num_qubits, 2, pieces, _locate)


def _locate(piece: Piece) -> str:
    return f"instruction {piece.position}, on qubits {shown(list(piece.sites))}"


def sample_clbits(qc: QuantumCircuit, shots: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """The clbits after each shot, in shape ``(shots, num_clbits)``. The last write to one wins."""
    require_memory("these shots", 4 * shots * (qc.num_clbits + 32), "take fewer at a time")
    run = runnable(qc)
    last = {measure.slot: row for row, measure in enumerate(run.measures)}
    clbits = np.zeros((qc.num_clbits, shots), dtype=bool)
    clbits[np.array(list(last), dtype=int)] = run.sample(shots, rng)[list(last.values())]
    return clbits.T
