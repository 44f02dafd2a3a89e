"""Operators on several sites, against the whole unitary."""

import itertools

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.quantities.loe.test_stabilizer import CLIFFORDS
from tests.reference import full_unitary, operator_spectrum, random_circuit, random_operator


def random_question(rng, q, n_sites, width):
    """Dense, diagonal or one entry a column, on sites in any order, across any cut."""
    matrix = random_operator(rng, q**width)
    operator = [matrix, np.diag(matrix[0]), np.diag(matrix[0])[rng.permutation(len(matrix))]]
    region = rng.permutation(n_sites)[: rng.integers(1, n_sites)].tolist()
    return operator[rng.integers(3)], tuple(rng.permutation(n_sites)[:width]), region


def assert_spectrum(result, circuit, *question):
    expected = operator_spectrum(full_unitary(circuit), circuit.q, *question)
    found = np.pad(result.spectrum, (0, len(expected) - len(result.spectrum)))
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)
    assert result.purity == pytest.approx(expected @ expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_exact_and_sampled(seed):
    rng, (q, n_sites) = np.random.default_rng(seed), [(2, 6), (3, 4), (4, 3)][seed % 3]
    circuit = random_circuit(rng, n_sites, q, seed % 8, phased=seed % 2 == 1, controlled=True)
    question = random_question(rng, q, n_sites, 2 + seed % 5 // 3)
    for method in "grid", "statevector":
        assert_spectrum(
            exact := rpc.exact_loe(circuit, *question, method=method), circuit, *question
        )
    sampled = rpc.sampled_loe(circuit, *question, rel_error=0.05, seed=seed, max_work=0.05)
    assert abs(sampled.purity - exact.purity) <= 3.5 * sampled.stderr + 1e-12
    assert sampled.stderr < 0.2 * exact.purity


@pytest.mark.parametrize("seed", range(40))
def test_stabilizers(seed):
    rng = np.random.default_rng(seed)
    gates = [CLIFFORDS[k] for k in rng.integers(len(CLIFFORDS), size=seed % 14)]
    circuit = rpc.Circuit(5, 2, [(gate, rng.permutation(5)[: gate.n_sites]) for gate in gates])
    question = random_question(rng, 2, 5, 1 + seed % 4)
    assert_spectrum(rpc.stabilizer_loe(circuit, *question), circuit, *question)


@pytest.mark.parametrize("q", [2, 3])
def test_a_series_and_a_name_on_each_site(q):
    circuit = rpc.brickwork(4, 3, q, seed=1)
    for operator in "parity", "shift", random_operator(np.random.default_rng(0), q * q):
        for steps, result in enumerate(rpc.loe_series(circuit, operator, [3, 1], [0, 1]), 1):
            assert result.method == ("stabilizer" if q == 2 else "grid")
            assert_spectrum(result, circuit.upto(steps), operator, [3, 1], [0, 1])


def test_the_widest_operator():
    rng = np.random.default_rng(0)
    circuit, operator = rpc.brickwork(8, 1, 2, seed=1), random_operator(rng, 256)
    question = operator, rng.permutation(8), range(4)
    assert_spectrum(rpc.stabilizer_loe(circuit, *question), circuit, *question)
    assert_spectrum(rpc.exact_loe(circuit, *question), circuit, *question)
    assert rpc.exact_loe(circuit, np.eye(256), *question[1:]).purity == 1


def test_a_compiled_circuit_and_a_framework_s_qubits():
    qiskit = pytest.importorskip("qiskit")
    rng, plain = np.random.default_rng(1), qiskit.QuantumCircuit(5)
    for _ in range(5):
        plain.ccx(*rng.permutation(5)[:3].tolist())
    compiled = qiskit.transpile(plain, basis_gates=["rz", "sx", "cx"], optimization_level=1)
    from rpc_plugin.qiskit import from_qiskit

    circuit, operator = from_qiskit(compiled), random_operator(rng, 4)
    for sites in itertools.islice(itertools.permutations(range(5), 2), 0, None, 5):
        qubits = [compiled.qubits[site] for site in sites]
        found = rpc.exact_loe(compiled, operator, qubits, [0, 3], method="grid")
        assert_spectrum(found, circuit, operator, sites, [0, 3])
    series = rpc.loe_series(compiled, operator, sites, [0, 3], method="grid")
    for steps, result in enumerate(series, 1):
        if result is not None:
            assert_spectrum(result, circuit.upto(steps), operator, sites, [0, 3])


@pytest.mark.parametrize(
    ("operator", "site", "message"),
    [
        ("shift", range(6), "at q = 3 it acts on at most 5; got 6"),
        (np.eye(3), (0, 1), "9 × 9 matrix, as it is on 2 sites"),
        (np.eye(9), 0, "3 × 3 matrix"),
        ("shift", (1, 1), "distinct"),
        ("shift", (), "one site or distinct"),
        ("shift", {0, 1}, "in order"),
        ("shift", (0, 8), "site must be in 0..7"),
    ],
)
def test_bad_sites_are_named(operator, site, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.exact_loe(rpc.brickwork(8, 1, 3), operator, site, [0])
