"""What Cirq's own ``CliffordTableau`` makes of a qubit gate, for ``rpc-plugin clifford``."""

from __future__ import annotations

import cirq
import numpy as np

from rpc_plugin.cirq.gate import wrap
from rpc_plugin.model.gate import Gate


def pauli_outputs(gate: Gate) -> list[str] | None:
    """``U·P·U†`` for each site's X and then each site's Z, or ``None`` if Cirq refuses the gate.

    >>> pauli_outputs(Gate([0, 1, 3, 2], q=2))
    ['+XX', '+IX', '+ZI', '+ZZ']
    """
    qubits = cirq.LineQubit.range(gate.n_sites)
    state = cirq.CliffordTableauSimulationState(
        cirq.CliffordTableau(gate.n_sites), qubits=qubits, prng=np.random.RandomState(0)
    )
    try:
        cirq.act_on(wrap(gate).on(*qubits), state)
    except TypeError:
        return None
    return [str(row) for row in (*state.tableau.destabilizers(), *state.tableau.stabilizers())]
