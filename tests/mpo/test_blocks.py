"""The matrix product in blocks of equal charge, against brute force and against a single block."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import ortho_group, unitary_group

import rpc_plugin as rpc
from rpc_plugin.mpo import chain, evolution
from tests.fermions import free_entropies, xyz_gate
from tests.mpo.test_evolved_operator import as_matrix, truth
from tests.reference import brute_profiles, full_unitary

X, Y, Z = (rpc.operator_matrix(name, 2) for name in "XYZ")
RAISING = np.array([[0, 1], [0, 0]])


@pytest.fixture(autouse=True)
def sectors(monkeypatch):
    """Use blocks at any bond, and collect the number of sectors of each truncation."""

    def counting(*given):
        found = leading(*given)
        counts.append(len(found.weights))
        return found

    counts, leading = [1], chain.leading
    monkeypatch.setattr(evolution, "_LEAST_BLOCKED", 0)
    monkeypatch.setattr(chain, "leading", counting)
    return counts


def conserving(rng, charges, modulus, group=unitary_group):
    """A random gate that conserves the sum of these charges, which are listed for each site."""
    totals = np.array([sum(each) % modulus for each in itertools.product(*charges)])
    matrix = np.zeros((len(totals),) * 2, complex)
    for total in set(totals):
        own = np.flatnonzero(totals == total)
        matrix[np.ix_(own, own)] = group.rvs(len(own), random_state=rng) if len(own) > 1 else -1
    return rpc.DenseGate(matrix, len(charges[0]))


def circuit_of(rng, n_sites, even, odd, modulus, group=unitary_group):
    """Gates on two and three sites, near and far, in any order of their legs."""
    groups = [rng.permutation(n_sites)[: 2 + (k % 4 == 3)] for k in range(9)]
    gates = [conserving(rng, [(even, odd)[x % 2] for x in own], modulus, group) for own in groups]
    return rpc.Circuit(n_sites, len(even), list(zip(gates, groups, strict=True)))


SYMMETRIES = {
    "U(1)": (6, [0, 1], [0, 1], 99),
    "real U(1)": (6, [0, 1], [0, 1], 99, ortho_group),
    "Z2": (6, [0, 1], [0, 1], 2),
    "alternating": (6, [0, 1], [0, -1], 99),
    "spin 1": (4, [0, 1, 2], [0, 1, 2], 99),
    "Z3": (4, [0, 1, 2], [0, 1, 2], 3),
    "each level": (4, [0, 1, 10], [0, 1, 10], 99),
}


@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("kind", ["neutral", "complex", "charged", "two charges", "none"])
def test_the_evolved_operator_is_exact(symmetry, kind, sectors):
    rng = np.random.default_rng(len(symmetry + kind))
    circuit = circuit_of(rng, *SYMMETRIES[symmetry])
    q, step = circuit.q, np.eye(circuit.q, k=circuit.q - 1)
    operator = {
        "neutral": np.diag(rng.normal(size=q)),
        "complex": np.diag(rng.normal(size=q) + 1j * rng.normal(size=q)),
        "charged": step,
        "two charges": 1j * (step - step.T),
        "none": np.eye(q, k=1) + np.diag(range(q)),
    }[kind]
    evolved = rpc.evolved_operator(circuit, operator, 2)
    found = as_matrix(evolved, circuit.n_sites, q)
    np.testing.assert_allclose(found, truth(circuit, operator, 2), atol=1e-6)
    assert evolved.discarded_weight < 1e-13
    if kind != "two charges" and (kind, symmetry) != ("none", "each level"):
        assert (max(sectors) > 1) == (kind != "none")


@pytest.mark.parametrize("symmetry", list(SYMMETRIES)[:4])
@pytest.mark.parametrize("sites", [[2, 3], [4, 0]])
def test_an_operator_on_two_sites(symmetry, sites, sectors):
    circuit = circuit_of(np.random.default_rng(1), *SYMMETRIES[symmetry])
    question = circuit, np.kron(X, Y) - np.kron(Y, X) + 0.3 * np.kron(Z, Z), sites, range(3)
    found = rpc.loe(*question, method="mpo", order=1, rel_error=1e-9)
    exact = rpc.exact_loe(*question, method="statevector")
    assert found.entropy() == pytest.approx(exact.entropy(1), abs=1e-9)
    assert max(sectors) > 1


@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_profiles_and_states(symmetry, sectors):
    rng = np.random.default_rng(2)
    circuit = circuit_of(rng, *SYMMETRIES[symmetry])
    q, options = circuit.q, {"method": "mpo", "abs_error": 1e-9}
    clock, shift = (rpc.operator_matrix(name, q) for name in ("clock", "shift"))
    otoc = brute_profiles(circuit, shift, 1, clock)[0]
    found = rpc.otoc(circuit, shift, 1, perturbation=clock, **options)
    np.testing.assert_allclose(found.values, otoc, atol=1e-7)
    correlation = brute_profiles(circuit, clock, 1, clock)[1]
    found = rpc.correlation(circuit, clock, 1, **options)
    np.testing.assert_allclose(found.values, correlation, atol=1e-7)

    sectors.clear()
    digits = (np.arange(circuit.n_sites) + 1) // 2 % q
    state = full_unitary(circuit)[:, np.ravel_multi_index(digits, [q] * len(digits))]
    weights = np.linalg.svd(state.reshape(q**2, -1))[1] ** 2
    found = rpc.state_entanglement(circuit, np.eye(q)[digits], [0, 1], method="mpo")
    assert found.purity == pytest.approx(weights @ weights, abs=1e-10)
    assert max(sectors) > 1


def test_a_gate_that_barely_breaks_the_charge_does_not_have_it(sectors):
    circuit = rpc.brickwork(6, 2, 2, gate=xyz_gate(0.3, 0.3, 0.2), periodic=False)
    circuit = rpc.Circuit(6, 2, [(rpc.DenseGate(expm(1e-5j * X), 2), 3), *circuit])
    found = as_matrix(rpc.evolved_operator(circuit, "Z", 2), 6, 2)
    np.testing.assert_allclose(found, truth(circuit, "Z", 2), atol=1e-7)
    assert max(sectors) == 1


@pytest.mark.parametrize("operator", ["Z", "X", RAISING])
def test_a_truncation_agrees_with_the_single_block(operator, monkeypatch, sectors):
    circuit = rpc.brickwork(20, 7, 2, gate=xyz_gate(0.3, 0.3, 0.2), periodic=False)
    question, options = (circuit, operator, 9, range(10)), {"method": "mpo", "max_bond": 60}
    blocks = rpc.loe(*question, order=1, rel_error=1e-9, **options)
    assert max(sectors) > 1
    monkeypatch.setattr(evolution, "_LEAST_BLOCKED", np.inf)
    dense = rpc.loe(*question, order=1, rel_error=1e-9, **options)
    assert blocks.discarded_weight == pytest.approx(dense.discarded_weight, rel=0.1)
    assert abs(blocks.entropy() - dense.entropy()) < blocks.discarded_weight


def test_a_truncated_operator_stays_hermitian():
    circuit = rpc.brickwork(8, 4, 2, gate=xyz_gate(0.3, 0.3, 0.2), periodic=False)
    for bond in 23, 24:  # One of them would cut between two mirror images.
        with pytest.warns(UserWarning, match="raise max_bond"):
            found = as_matrix(rpc.evolved_operator(circuit, "Z", 3, max_bond=bond), 8, 2)
        np.testing.assert_allclose(found, found.conj().T, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.03, 0.003])
def test_dropping_what_the_target_does_not_need_keeps_the_error_honest(target):
    circuit = rpc.brickwork(28, 12, 2, gate=xyz_gate(0.3, 0.25), periodic=False)
    found = rpc.loe(circuit, "X", 13, range(14), method="mpo", order=1, rel_error=target)
    assert abs(found.entropy() - free_entropies(circuit, 13, 14)[0]) < found.entropy_stderr < target
    assert found.entropy_stderr > target / 10  # It did not pay for far more than was asked.
