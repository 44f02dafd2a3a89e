import copy
import itertools
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Clifford, Operator, Statevector
from qiskit_aer import AerSimulator

import rpc_plugin as rpc
from rpc_plugin.qiskit import QuditPermutationGate, from_qiskit, to_qiskit
from rpc_plugin.qiskit.encoding import encoded_gate
from tests.qiskit.random_programs import through_qasm2, through_qasm3, through_qpy


def test_first_site_takes_the_first_qubits_least_significant_bit_first():
    add = QuditPermutationGate([0, 1, 2, 4, 5, 3, 8, 6, 7], 3, phases=np.arange(9) / 10)
    # (a, b) = (1, 1) goes to (1, 2), and Qiskit writes qubit 0 last.
    state = Statevector.from_label("0101").evolve(add)
    assert state.to_dict() == pytest.approx({"1001": np.exp(0.4j)})


@pytest.mark.parametrize("q", [3, 5, 6])
def test_a_state_with_an_unused_codeword_is_left_alone(q):
    gate = QuditPermutationGate.random(q, seed=q, phased=True)
    matrix, size = Operator(gate).data, 2 ** (gate.num_qubits // 2)
    unused = [n for n in range(size**2) if max(divmod(n, size)) >= q]
    np.testing.assert_array_equal(matrix[:, unused], np.eye(size**2)[:, unused])
    encoded = encoded_gate(gate.gate)
    np.testing.assert_allclose(
        matrix[encoded.table, np.arange(size**2)], np.exp(1j * encoded.phases)
    )


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize("q", [2, 3, 4])
def test_derived_gates_have_the_derived_matrices(q, phased):
    gate = QuditPermutationGate.random(q, seed=3, phased=phased)
    matrix = Operator(gate)
    assert Operator(gate.definition) == matrix
    assert Operator(gate.reverse_ops().definition) == matrix
    assert Operator(gate.repeat(2)) == matrix.power(2)
    for derived, expected in [
        (gate.inverse(), matrix.adjoint()),
        (gate.power(3), matrix.power(3)),
        (gate**-2.0, matrix.adjoint().power(2)),
    ]:
        assert isinstance(derived, QuditPermutationGate)
        assert Operator(derived) == expected
    assert Operator(gate.power(0.5)).power(2) == matrix


@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("q", [2, 3])
def test_control(q, annotated):
    gate = QuditPermutationGate.random(q, seed=4, phased=True)
    matrix = Operator(gate).data
    expected = np.kron(matrix, np.diag([1, 0])) + np.kron(np.eye(len(matrix)), np.diag([0, 1]))
    assert Operator(gate.control(1, ctrl_state=0, annotated=annotated)) == Operator(expected)


def test_every_qubit_gate_is_a_clifford():
    for table in itertools.permutations(range(4)):
        gate = QuditPermutationGate(table, 2)
        assert Clifford(gate).to_operator().equiv(Operator(gate))


def test_the_gate_is_a_value():
    table = np.array([1, 2, 0])
    gate = QuditPermutationGate(table, 3, [0.5, 0, 0], label="mine")
    table[:] = 0
    for twin in pickle.loads(pickle.dumps(gate)), copy.deepcopy(gate), eval(repr(gate)):
        assert twin == gate
        assert twin.gate == rpc.Gate([1, 2, 0], 3, [0.5, 0, 0])
    assert gate != QuditPermutationGate([1, 2, 0], 3)
    assert QuditPermutationGate.random(3, seed=7).gate == rpc.Gate.random(3, seed=7)


def test_the_gate_follows_its_params():
    gate = QuditPermutationGate([1, 2, 0], 3)
    assert gate.definition is not None
    gate.params = [3, 2, 0, 1]
    assert gate.gate == rpc.Gate([2, 0, 1], 3)
    assert Operator(gate.definition) == Operator(gate)
    gate.params = [3, 2, 2, 1]
    with pytest.raises(ValueError, match="2 appears twice"):
        Operator(gate)


def test_drawing():
    qc = to_qiskit(rpc.brickwork(2, 1, 3, seed=1, periodic=False))
    assert "Qudit_permutation(3," in str(qc.draw("text"))


@pytest.mark.parametrize("level", range(4))
def test_transpile_and_aer(level):
    qc = to_qiskit(rpc.brickwork(3, 1, 3, seed=2, phased=True, periodic=False))
    compiled = transpile(qc, basis_gates=["cx", "u"], optimization_level=level, seed_transpiler=1)
    assert Operator.from_circuit(compiled) == Operator(qc)

    prepared = QuantumCircuit(6)
    prepared.x([0, 3])
    prepared.compose(qc, inplace=True)
    (expected,) = Statevector(prepared).probabilities_dict()
    prepared.measure_all()
    aer = AerSimulator()
    job = aer.run(transpile(prepared, aer, optimization_level=level), shots=8)
    assert job.result().get_counts() == {expected: 8}


@pytest.mark.slow
def test_200_different_gates_survive_qpy_and_qasm2():
    circuit = rpc.brickwork(20, 10, 3, seed=5)
    assert len({gate for gate, _ in circuit}) == 200
    qc = to_qiskit(circuit)
    assert from_qiskit(through_qpy(qc)) == circuit
    assert from_qiskit(through_qasm2(qc)) == circuit


@pytest.mark.parametrize("through", [through_qpy, through_qasm2, through_qasm3])
@pytest.mark.parametrize("q", [2, 3])
def test_phased_gates_survive_files(q, through):
    circuit = rpc.brickwork(3, 1, q, seed=6, phased=True, periodic=False)
    loaded = through(to_qiskit(circuit))
    assert from_qiskit(loaded) == circuit
    assert Operator(loaded).equiv(Operator(to_qiskit(circuit)))


@pytest.mark.parametrize("through", [through_qpy, through_qasm2])
def test_the_inverse_of_a_loaded_gate_is_not_read_from_its_stale_params(through):
    circuit = rpc.brickwork(3, 1, 3, seed=7, periodic=False)
    undone = through(to_qiskit(circuit)).inverse()
    for qc in undone, through(undone):
        np.testing.assert_allclose(from_qiskit(qc).matrix(), circuit.matrix().T, atol=1e-9)
