import numpy as np
import pytest

cirq = pytest.importorskip("cirq")

import rpc_plugin as rpc  # noqa: E402
from rpc_plugin.cirq import QuditPermutationGate  # noqa: E402
from tests.reference import operator_spectrum, random_operator  # noqa: E402


def test_is_clifford_takes_cirq_gates():
    qutrit_shift = cirq.XPowGate(dimension=3)
    for gate in cirq.H, cirq.ISWAP, cirq.Y**0.5, qutrit_shift, QuditPermutationGate([1, 0, 2], 3):
        assert rpc.is_clifford(gate)
    for gate in cirq.T, cirq.CCZ, qutrit_shift**0.5, QuditPermutationGate([0, 1, 3, 2], 4):
        assert not rpc.is_clifford(gate)


def test_stabilizer_loe_takes_a_cirq_circuit():
    rng = np.random.default_rng(2)
    qubits = cirq.LineQubit.range(4)
    domain = {cirq.H: 1, cirq.S: 1, cirq.CNOT: 2, cirq.ISWAP: 2}
    for seed in range(5):
        circuit, operator = (
            cirq.testing.random_circuit(qubits, 5, 1, domain, seed),
            random_operator(rng, 2),
        )
        expected = operator_spectrum(circuit.unitary(qubits), 2, operator, 1, [3])
        found = rpc.stabilizer_loe(circuit, operator, qubits[1], qubits[3:]).spectrum
        np.testing.assert_allclose(found, expected[expected > 1e-13], atol=1e-12)
