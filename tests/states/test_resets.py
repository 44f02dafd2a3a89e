"""A reset before a site's first gate overrides the state that was given for it."""

import pickle

import cirq
import pytest
from qiskit import QuantumCircuit

import rpc_plugin as rpc
from rpc_plugin.qiskit import from_qiskit


def test_qiskit_s_initialize_sets_the_state():
    qc = QuantumCircuit(2)
    qc.initialize([0.6, 0.8], 0)
    qc.cx(0, 1)
    assert rpc.state_entanglement(qc, [[1, 1], [1, 0]], [0]).purity == pytest.approx(0.5392)


def test_cirq_s_reset_does():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.reset(a), cirq.CNOT(a, b))
    assert rpc.state_entanglement(circuit, [[1, 1], [1, 0]], [a]).purity == 1


def test_a_converted_circuit_keeps_its_resets_when_it_is_cut_or_joined():
    qc = QuantumCircuit(2)
    qc.reset(0)
    qc.cx(0, 1)
    ours, idle = from_qiskit(qc), rpc.Circuit(2, 2)
    for circuit in ours, ours.upto(1), ours + idle, pickle.loads(pickle.dumps(ours)):
        assert rpc.state_entanglement(circuit, [[1, 1], [1, 0]], [0]).purity == 1
