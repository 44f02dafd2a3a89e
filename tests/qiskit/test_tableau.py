import numpy as np
import pytest

pytest.importorskip("qiskit")

from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import Operator, random_clifford

import rpc_plugin as rpc
from rpc_plugin.qiskit import QuditPermutationGate
from rpc_plugin.quantities.loe.tableau import tableau_outputs
from tests.reference import operator_spectrum, random_operator


def test_is_clifford_takes_qiskit_gates():
    for gate in library.HGate(), library.CYGate(), library.ECRGate(), library.RZGate(np.pi / 2):
        assert rpc.is_clifford(gate)
    for gate in library.TGate(), library.CHGate(), library.CCXGate(), library.MCXGate(60):
        assert not rpc.is_clifford(gate)
    # The verdict is on the gate's q levels, whatever it does to the qubits that hold them.
    assert rpc.is_clifford(QuditPermutationGate([0, 1, 2, 4, 5, 3, 8, 6, 7], 3))
    assert not rpc.is_clifford(QuditPermutationGate([0, 1, 3, 2], 4))
    assert tableau_outputs(rpc.stim_tableau(library.CXGate())) == ["+XX", "+IX", "+ZI", "+ZZ"]


def test_stabilizer_loe_takes_a_qiskit_circuit():
    rng = np.random.default_rng(2)
    for seed in range(5):
        circuit, operator = random_clifford(4, seed=seed).to_circuit(), random_operator(rng, 2)
        expected = operator_spectrum(Operator(circuit.reverse_bits()).data, 2, operator, 1, [3])
        found = rpc.stabilizer_loe(circuit, operator, 1, [3]).spectrum
        np.testing.assert_allclose(found, expected[expected > 1e-13], atol=1e-12)
    toffoli = QuantumCircuit(3)
    toffoli.ccx(0, 1, 2)
    with pytest.raises(ValueError, match="not Clifford"):
        rpc.stabilizer_loe(toffoli, "X", 0, [0])
