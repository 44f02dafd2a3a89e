"""What Qiskit's own ``Clifford`` makes of a qubit gate, for ``rpc-plugin clifford``."""

from __future__ import annotations

from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from rpc_plugin.model.gate import Gate
from rpc_plugin.qiskit.gate import wrap


def pauli_outputs(gate: Gate) -> list[str] | None:
    """``U·P·U†`` for each site's X and then each site's Z, or ``None`` if Qiskit refuses the gate.

    >>> pauli_outputs(Gate([0, 1, 3, 2], q=2))
    ['+XX', '+IX', '+ZI', '+ZZ']
    """
    try:
        labels = Clifford(wrap(gate)).to_labels(mode="B")
    except QiskitError:
        return None
    # Qiskit writes qubit 0 last.
    return [label[0] + label[:0:-1] for label in labels]
