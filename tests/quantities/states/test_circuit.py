"""A state's entanglement after one circuit, against brute force and the frameworks."""

import tracemalloc

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit as random_qiskit_circuit
from qiskit.quantum_info import Statevector, entropy, partial_trace

import rpc_plugin as rpc
from rpc_plugin.cirq import to_cirq
from rpc_plugin.quantities.reduction import past_cone
from tests.quantities.states.referees import (
    brute_weights,
    random_phases,
    random_state,
    schmidt_weights,
    state_vector,
)
from tests.reference import random_circuit


def assert_spectrum(result, weights):
    padded = np.zeros(len(weights))
    padded[: len(result.spectrum)] = result.spectrum
    assert np.abs(padded - weights).max() < 1e-10
    assert abs(result.purity - weights @ weights) < 1e-10


def assert_sampled(circuit, state, region, purity, rel_error=0.01):
    options = {"method": "sampled", "rel_error": rel_error, "seed": 1}
    result = rpc.state_entanglement(circuit, state, region, **options)
    assert result.converged
    assert abs(result.purity - purity) <= 4 * result.stderr + 1e-12


@pytest.mark.parametrize("seed", range(24))
def test_exact_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    q, n_sites = [(2, 6), (3, 4)][seed % 2]
    circuit = random_circuit(rng, n_sites, q, 6, phased=True, controlled=True, dense=seed % 3 > 0)
    state = random_state(rng, n_sites, q)
    region = rng.permutation(n_sites)[: rng.integers(1, n_sites)]
    result = rpc.state_entanglement(circuit, state, region, method="exact")
    assert_spectrum(result, brute_weights(circuit, state, region))


@pytest.mark.parametrize("make_state", [random_state, random_phases])
@pytest.mark.parametrize(("q", "n_sites"), [(2, 8), (3, 6), (4, 5), (7, 4), (17, 3)])
def test_sampled_agrees_with_exact(q, n_sites, make_state):
    rng = np.random.default_rng(q)
    circuit = random_circuit(rng, n_sites, q, 24 // q + 2, phased=True, controlled=True)
    question = circuit, make_state(rng, n_sites, q), [0, 2]
    assert_sampled(*question, rpc.state_entanglement(*question, method="exact").purity)


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_qiskit(seed):
    qc = random_qiskit_circuit(6, 4, max_operands=3, seed=seed)
    state, region = random_state(np.random.default_rng(seed), 6, 2), [0, 1, 4]
    density = partial_trace(Statevector(state_vector(state[::-1])).evolve(qc), [2, 3, 5])
    result = rpc.state_entanglement(qc, state, [qc.qubits[k] for k in region])
    assert_spectrum(result, np.linalg.eigvalsh(density.data)[::-1])
    assert abs(result.entropy(order=1) - entropy(density, base=np.e)) < 1e-10


@pytest.mark.parametrize("q", [2, 3])
def test_agrees_with_cirq(q):
    rng = np.random.default_rng(q)
    circuit = to_cirq(rpc.brickwork(5, 2, q, seed=q, phased=True, periodic=False))
    qudits = sorted(circuit.all_qubits())
    mixing = cirq.MatrixGate(cirq.testing.random_unitary(q * q, random_state=1), qid_shape=(q, q))
    state = random_state(rng, 5, q)
    for whole in (circuit, circuit + mixing(qudits[3], qudits[0]) + circuit):
        simulated = cirq.Simulator(dtype=np.complex128).simulate(
            whole, initial_state=state_vector(state)
        )
        weights = schmidt_weights(simulated.final_state_vector, q, [0, 2])
        assert_spectrum(rpc.state_entanglement(whole, state, qudits[:3:2]), weights)


def toffoli_layers(n_qubits, layers):
    qc = QuantumCircuit(n_qubits)
    for layer in range(layers):
        for first in range(layer % 3, n_qubits - 2, 3):
            qc.ccx(*np.roll(range(first, first + 3), layer).tolist())
            qc.t(first)
    return qc


@pytest.mark.parametrize(
    ("opening", "ending"),
    [
        ("nothing", "nothing"),
        ("hadamards", "nothing"),
        ("rotations", "nothing"),
        ("nothing", "rotations"),
        ("nothing", "a dense gate on one side"),
    ],
)
def test_a_compiled_circuit_is_sampled(opening, ending):
    qc, state = QuantumCircuit(9), [1, 0.5j] if opening == "nothing" else [1, 0]
    for qubit in range(9 * (opening != "nothing")):
        qc.h(qubit) if opening == "hadamards" else qc.ry(0.7 + qubit / 7, qubit)
    qc.compose(toffoli_layers(9, 5), inplace=True)
    for qubit in range(9 * (ending == "rotations")):
        qc.u(0.3 + qubit, 1, 2, qubit)
    if ending == "a dense gate on one side":
        qc.rxx(0.4, 2, 3)
    compiled = transpile(qc, basis_gates=["cx", "rz", "sx"], optimization_level=1)
    vector = Statevector(state_vector([state] * 9)).evolve(compiled).reverse_qargs().data
    weights = schmidt_weights(vector, 2, range(4))
    assert weights[0] < 0.99
    assert_spectrum(rpc.state_entanglement(compiled, state, range(4), method="exact"), weights)
    assert_sampled(compiled, state, range(4), weights @ weights)


def test_a_compiled_cirq_circuit_is_sampled():
    qubits = cirq.LineQubit.range(6)
    toffolis = [cirq.TOFFOLI(*(qubits[(k + d) % 6] for d in (0, 1, 2))) for k in range(6)]
    compiled = cirq.Circuit(cirq.decompose(toffolis))
    vector = compiled.unitary() @ state_vector([[1, 2j]] * 6)
    assert_sampled(compiled, [1, 2j], qubits[:3], np.sum(schmidt_weights(vector, 2, range(3)) ** 2))


def test_only_the_past_light_cone_counts():
    chain = rpc.brickwork(1000, 2, 3, seed=1, phased=True, periodic=False)
    state = random_state(np.random.default_rng(1), 1000, 3)
    cone = past_cone(chain, state, np.arange(1000) < 500)
    assert (len(cone.circuit), cone.n_left, cone.n_right) == (10, 4, 4)
    # A wider window of the chain, with all its gates.
    inner = [(g, [s - 495 for s in sites]) for g, sites in chain if 495 <= sites[0] < 504]
    vector = state_vector(state[495:505])
    for gate, sites in inner:
        vector = (gate.matrix() @ vector.reshape(3 ** sites[0], 9, -1)).ravel()
    assert_spectrum(
        rpc.state_entanglement(chain, state, range(500)), schmidt_weights(vector, 3, range(5))
    )


def test_a_local_gate_counts_at_the_start_and_not_at_the_end():
    hadamard = rpc.DenseGate(np.array([[1, 1], [1, -1]]) / 2**0.5, 2), 0
    cnot = rpc.Gate([0, 1, 3, 2], 2), (0, 1)
    assert_sampled(rpc.Circuit(2, 2, [hadamard, cnot]), [1, 0], [0], 0.5)
    assert_sampled(rpc.Circuit(2, 2, [cnot, hadamard]), [1, 0], [0], 1.0)


@pytest.mark.parametrize("method", ["auto", "exact", "sampled"])
def test_states_that_stay_products(method):
    plain, phased = (rpc.brickwork(200, 30, 3, seed=1, phased=p) for p in (False, True))
    basis = 2j * np.eye(3)[np.random.default_rng(1).integers(3, size=200)]
    for question in (
        (phased, basis, range(100)),
        (plain, [1j, 1j, 1j], range(100)),
        (phased, [1, 2, 3], []),
        (phased, [1, 2, 3], range(200)),
        (phased.upto(0), [1, 2, 3], range(100)),
    ):
        result = rpc.state_entanglement(*question, method=method)
        assert (result.purity, result.entropy()) == (1, 0)
        assert isinstance(result, rpc.SampledLOE if method == "sampled" else rpc.ExactLOE)
    assert rpc.state_entanglement(phased.upto(1), [1, 1, 1], range(100)).purity < 0.5


@pytest.mark.parametrize("scale", [1e-310, 1e300])
def test_any_scale_is_normalised(scale):
    circuit, state = rpc.brickwork(4, 1, 2, seed=5, phased=True), np.array([1, 2j])
    result = rpc.state_entanglement(circuit, scale * state, [0, 1])
    assert_spectrum(result, brute_weights(circuit, [state] * 4, [0, 1]))


@pytest.mark.parametrize("state", [[1, 1, 1], [1, 2, 3]])
def test_auto_samples_a_large_circuit_and_a_seed_fixes_it(state, monkeypatch):
    question = rpc.brickwork(40, 5, 3, seed=1, phased=True, periodic=False), state, range(20)
    first = rpc.state_entanglement(*question, rel_error=0.05, seed=1)
    monkeypatch.setenv("RPC_PLUGIN_THREADS", "1")
    assert first.converged
    assert first == rpc.state_entanglement(*question, rel_error=0.05, seed=1)
    assert first.purity != rpc.state_entanglement(*question, rel_error=0.05, seed=2).purity


def test_grids_keep_within_max_memory():
    question = rpc.brickwork(60, 15, 3, seed=1, phased=True, periodic=False), [1, 1, 1], range(30)
    rpc.state_entanglement(*question, max_work=0.01)  # Loads the kernels.
    tracemalloc.start()
    try:
        rpc.state_entanglement(*question, max_memory=2**23, max_samples=4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 2**21 < peak < 2**23


def test_one_seed_gives_different_questions_independent_errors():
    first, second = (rpc.brickwork(8, 2, 3, seed=seed, phased=True) for seed in (1, 2))
    options = {"method": "sampled", "max_samples": 2}
    purities = [
        [rpc.state_entanglement(*q, range(4), seed=seed, **options).purity for seed in range(80)]
        for q in [(first, [1, 2, 3]), (first, [1, 2, 3.01]), (second, [1, 2, 3])]
    ]
    assert np.abs(np.triu(np.corrcoef(purities), 1)).max() < 3 / 80**0.5


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"state": [1, 0]}, ValueError, r"3 amplitudes .* \(40, 3\) .* got shape \(2,\)"),
        ({"state": [0, 0, 0]}, ValueError, "not zero; it has none"),
        ({"state": [[1, 1, 1]] * 39 + [[0, 0, 0]]}, ValueError, "row 39 has none"),
        ({"state": [1, np.nan, 1]}, ValueError, "state must be finite"),
        ({"state": "+"}, TypeError, "state must hold numbers"),
        ({"region": 20}, TypeError, "region must list sites"),
        ({"region": [40]}, ValueError, "region must hold numbers in 0..39"),
        ({"method": "grid"}, ValueError, "method must be one of"),
        ({"rel_error": 0}, ValueError, "rel_error must be"),
        ({"method": "exact"}, rpc.TooLargeError, 'the 32 sites that matter .* method="sampled"'),
        ({"max_memory": 1000}, rpc.TooLargeError, "raise max_memory"),
        ({"max_memory": 1000, "state": [1, 1, -1]}, rpc.TooLargeError, "raise max_memory"),
    ],
)
def test_refusals(changes, error, message):
    circuit = rpc.brickwork(40, 8, 3, seed=1, periodic=False)
    with pytest.raises(error, match=message):
        rpc.state_entanglement(circuit, **{"state": [1, 2, 3], "region": range(20)} | changes)


def test_a_true_superposition_is_not_sampled():
    qc = QuantumCircuit(3)
    qc.cx(0, 1), qc.ry(0.3, 1), qc.cx(1, 2)
    with pytest.raises(ValueError, match=r"gate 'ry' at .* use method=\"exact\""):
        rpc.state_entanglement(qc, [1, 2], [2], method="sampled")
