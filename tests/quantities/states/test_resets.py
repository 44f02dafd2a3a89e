"""A reset before a site's first gate overrides the state that was given for it."""

import pickle

import cirq
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CCXGate

import rpc_plugin as rpc
from rpc_plugin import cirq as rpc_cirq
from rpc_plugin.cirq import from_cirq, to_cirq
from rpc_plugin.qiskit import QuditPermutationGate, from_qiskit, to_qiskit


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


def resetting(site):
    qc = QuantumCircuit(3)
    qc.reset(site)
    qc.cx(0, 1)
    return from_qiskit(qc)


def test_a_sum_keeps_the_later_reset_or_is_refused():
    flip = rpc.Circuit(3, 2, [(rpc.Gate([1, 0], 2), 2)])
    assert rpc.state_entanglement(flip + resetting(1), [1, 1], [0]).purity == pytest.approx(0.5)
    for earlier, site in (flip, 2), (resetting(1), 1):
        with pytest.raises(ValueError, match=rf"resets sites \[{site}\] after the earlier"):
            earlier + resetting(site)


def test_a_reset_has_no_inverse_and_tells_circuits_apart():
    with pytest.raises(ValueError, match=r"resets sites \[1\] has no inverse"):
        resetting(1).inverse()
    bare = rpc.Circuit(3, 2, resetting(1))
    assert len({bare, resetting(1), resetting(1), resetting(0)}) == 3
    assert "resets sites [1]" in repr(resetting(1))


@pytest.mark.parametrize("convert", [to_qiskit, to_cirq])
def test_a_conversion_keeps_a_reset(convert):
    assert rpc.state_entanglement(convert(resetting(1)), [1, 1], [0]).purity == pytest.approx(0.5)
    qutrits = cirq.LineQid.range(2, dimension=3)
    add = rpc_cirq.QuditPermutationGate([0, 1, 2, 4, 5, 3, 8, 6, 7], 3)
    circuit = convert(cirq.Circuit(cirq.reset(qutrits[1]), add(*qutrits)))
    assert rpc.state_entanglement(circuit, [1, 1, 1], [0]).purity == pytest.approx(1 / 3)


def test_a_round_trip_keeps_the_steps_beside_a_reset():
    assert from_qiskit(to_qiskit(resetting(1))) == resetting(1)
    ours = from_cirq(to_cirq(resetting(1)))
    assert from_cirq(to_cirq(ours)) == ours


def test_a_reset_survives_the_search_for_compiled_toffolis():
    qc = QuantumCircuit(3)
    qc.reset(2)
    qc.compose(CCXGate().definition, inplace=True)
    sampled = rpc.state_entanglement(qc, [1, 1], [2], method="sampled", seed=1)
    assert abs(sampled.purity - 0.625) < 3 * sampled.stderr


def test_a_reset_of_part_of_a_site_is_refused():
    qc = QuantumCircuit(4)
    qc.reset(2)
    qc.append(QuditPermutationGate([0, 1, 2, 4, 5, 3, 8, 6, 7], 3), range(4))
    with pytest.raises(ValueError, match=r"whole site of q = 3; site 1 .* only \[2\]"):
        from_qiskit(qc)


def test_a_state_that_all_sites_share_is_not_copied_to_each():
    assert rpc.state_entanglement(rpc.Circuit(10**7, 256), [1] * 256, [0]).purity == 1
