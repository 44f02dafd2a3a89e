import itertools
import pickle

import cirq
import numpy as np
import pytest
import stimcirq
from cirq.contrib.qasm_import import circuit_from_qasm

import rpc_plugin as rpc
from rpc_plugin.cirq import QuditPermutationGate, to_cirq


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize(("q", "n_sites"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2), (5, 2)])
def test_cirqs_own_consistency_checks(q, n_sites, phased):
    cirq.testing.assert_implements_consistent_protocols(
        QuditPermutationGate.random(q, seed=3, phased=phased, n_sites=n_sites),
        setup_code="import cirq, rpc_plugin.cirq",
        ignore_decompose_to_default_gateset=q > 2,
    )


def test_the_first_qudit_is_the_most_significant_digit():
    add = QuditPermutationGate([0, 1, 2, 4, 5, 3, 8, 6, 7], 3, phases=np.arange(9) / 10)
    a, b = cirq.LineQid.range(2, dimension=3)
    state = cirq.Simulator().simulate(cirq.Circuit(add(b, a)), initial_state=1).final_state_vector
    np.testing.assert_allclose(state, np.exp(0.3j) * np.eye(9)[4], atol=1e-6)


def test_the_density_matrix_and_classical_simulators_run_it():
    circuit = rpc.brickwork(4, 2, 3, seed=1, phased=True)
    native, column = to_cirq(circuit), circuit.matrix()[:, 0]
    rho = cirq.DensityMatrixSimulator().simulate(native).final_density_matrix
    np.testing.assert_allclose(rho, np.outer(column, column.conj()), atol=1e-6)
    native.append(cirq.measure(*sorted(native.all_qubits()), key="m"))
    (digits,) = cirq.ClassicalStateSimulator().run(native).measurements["m"]
    assert np.ravel_multi_index(digits, (3,) * 4) == np.abs(column).argmax()


def test_powers():
    gate = QuditPermutationGate.random(3, seed=2, phased=True)
    for exponent in -2, 0, 3, np.int64(2), 2.0:
        expected = np.linalg.matrix_power(cirq.unitary(gate), int(exponent))
        np.testing.assert_allclose(cirq.unitary(gate**exponent), expected, atol=1e-12)
    assert cirq.pow(gate, 0.5, None) is None


def test_the_gate_is_a_value():
    table = np.array([1, 2, 0])
    gate = QuditPermutationGate(table, 3, [0.5, 0, 0])
    table[:] = 0
    tester = cirq.testing.EqualsTester()
    restored = cirq.read_json(json_text=cirq.to_json(gate))
    tester.add_equality_group(gate, pickle.loads(pickle.dumps(gate)), restored)
    tester.add_equality_group(QuditPermutationGate([1, 2, 0], 3))
    tester.add_equality_group(QuditPermutationGate([1, 0, 2, 3], 2))
    tester.add_equality_group(QuditPermutationGate([1, 0, 2, 3], 4))
    assert cirq.approx_eq(gate, QuditPermutationGate([1, 2, 0], 3, [0.5 + 2 * np.pi, 0, 1e-10]))
    assert not cirq.approx_eq(gate, QuditPermutationGate([2, 1, 0], 3, [0.5, 0, 0]))


def test_diagram():
    a, b = cirq.LineQid.range(2, dimension=5)
    circuit = cirq.Circuit(
        QuditPermutationGate.random(5, seed=1, phased=True)(b, a),
        QuditPermutationGate([1, 2, 3, 4, 0], 5)(a),
    )
    expected = """
0 (d=5): ───#2───────────Perm[12340]───
            │
1 (d=5): ───PhasedPerm─────────────────
"""
    cirq.testing.assert_has_diagram(circuit, expected)


def clifford_gates():
    yield from (QuditPermutationGate(table, 2) for table in itertools.permutations(range(4)))
    yield QuditPermutationGate([2, 0, 3, 1], 2, np.pi / 2 * np.array([1, 2, 0, 3]))
    yield QuditPermutationGate(
        [5 ^ (n & 1) * 6 ^ (n >> 1 & 1) * 7 ^ (n >> 2) * 3 for n in range(8)], 2
    )


@pytest.mark.parametrize("gate", list(clifford_gates()), ids=str)
def test_qubit_gates_run_in_stabilizer_simulators_and_export_to_qasm(gate):
    qubits = cirq.LineQubit.range(gate.num_qubits())
    circuit = cirq.Circuit(cirq.H(qubits[0]), cirq.S(qubits[0]), cirq.X(qubits[1]), gate(*qubits))
    expected = cirq.final_state_vector(circuit)
    assert cirq.has_stabilizer_effect(gate)
    state = cirq.CliffordSimulator().simulate(circuit).final_state.state_vector()
    np.testing.assert_allclose(state, expected, atol=1e-6)
    tableau = stimcirq.cirq_circuit_to_stim_circuit(circuit).to_tableau()
    same = cirq.testing.assert_allclose_up_to_global_phase
    same(tableau.to_unitary_matrix(endian="big"), circuit.unitary(), atol=1e-6)
    named = cirq.NamedQubit.range(len(qubits), prefix="q_")
    same(circuit_from_qasm(cirq.qasm(circuit)).unitary(named), circuit.unitary(), atol=1e-6)


@pytest.mark.filterwarnings("ignore:OpenQASM 2.0 does not support global phase")
@pytest.mark.parametrize("n_sites", [2, 3, 4])
def test_phased_and_wide_qubit_gates_export_to_qasm(n_sites):
    gate = QuditPermutationGate.random(2, seed=1, phased=True, n_sites=n_sites)
    exported = circuit_from_qasm(cirq.qasm(cirq.Circuit(gate(*cirq.LineQubit.range(n_sites)))))
    cirq.testing.assert_allclose_up_to_global_phase(
        exported.unitary(), gate.gate.matrix(), atol=1e-6
    )
