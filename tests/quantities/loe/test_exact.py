import pickle

import numpy as np
import pytest
from scipy.stats import unitary_group

import rpc_plugin as rpc
from tests.reference import (
    brute_purity,
    full_unitary,
    operator_spectrum,
    random_circuit,
    random_operator,
)

SITES = {2: 7, 3: 5, 4: 4, 5: 3}


def assert_matches_brute_force(circuit, unitary, operator, site, region, methods):
    weights = operator_spectrum(unitary, circuit.q, operator, site, region)
    present = weights[weights > 1e-13]
    for method in methods:
        result = rpc.exact_loe(circuit, operator, site, region, method=method)
        assert result.purity == pytest.approx(weights @ weights, abs=1e-10)
        np.testing.assert_allclose(result.spectrum, present, atol=1e-10)
        assert result.entropy(1) == pytest.approx(-present @ np.log(present), abs=1e-10)
        assert result.entropy(3) == pytest.approx(-np.log(np.sum(present**3)) / 2, abs=1e-10)


@pytest.mark.parametrize("q", SITES)
@pytest.mark.parametrize("seed", range(6))
def test_both_methods_match_the_full_unitary(q, seed):
    rng, n = np.random.default_rng([q, seed]), SITES[q]
    if seed < 4:
        circuit = random_circuit(rng, n, q, 2 * n, phased=seed > 0, controlled=seed > 1)
    else:
        n += n % 2 * (-1 if n > 3 else 1) * (seed == 4)
        circuit = rpc.brickwork(n, 2, q, seed=rng, phased=True, periodic=seed == 4)
    unitary, matrix = full_unitary(circuit), random_operator(rng, q)
    for operator in ("parity", "clock", "shift", matrix, np.diag(matrix[0]), np.triu(matrix, 1)):
        region = rng.permutation(n)[: rng.integers(1, n)].tolist()
        site = int(rng.integers(n))
        assert_matches_brute_force(
            circuit, unitary, operator, site, region, ("grid", "statevector")
        )


@pytest.mark.parametrize("q", [2, 3])
def test_any_unitary_goes_by_statevector(q):
    rng = np.random.default_rng(q)
    circuit = random_circuit(rng, 4, q, 10, phased=True, controlled=True, dense=True)
    operator = random_operator(rng, q)
    assert_matches_brute_force(circuit, full_unitary(circuit), operator, 2, [3, 0], ["auto"])
    assert rpc.exact_loe(circuit, operator, 2, [3, 0]).method == "statevector"
    with pytest.raises(ValueError, match="makes superpositions"):
        rpc.exact_loe(circuit, operator, 2, [3, 0], method="grid")


@pytest.mark.parametrize(("q", "operator"), [(12, "clock"), (17, "parity"), (17, "shift")])
def test_large_q(q, operator):
    circuit = rpc.brickwork(2, 1, q, seed=1, phased=True)
    assert_matches_brute_force(circuit, full_unitary(circuit), operator, 0, [0], ["grid"])


def test_the_purity_of_a_grid_in_many_shares_is_that_of_its_spectrum():
    for operator, steps in (("clock", 6), ("parity", 7), ("shift", 3)):
        circuit = rpc.brickwork(32, steps, 3, seed=2, phased=True)
        region = range(14 if steps == 7 else 16)
        result = rpc.exact_loe(circuit, operator, 15, region)
        assert result.purity == pytest.approx(result.spectrum @ result.spectrum, rel=1e-11)


def test_rule_54():
    circuit = rpc.rule54(8, 2)
    for operator in "XYZ":
        assert_matches_brute_force(circuit, full_unitary(circuit), operator, 3, range(4), ["grid"])


@pytest.mark.parametrize("method", ["grid", "statevector"])
def test_products_have_purity_one(method):
    circuit = rpc.brickwork(4, 2, 3, seed=1, phased=True)
    questions = [
        (rpc.Circuit(4, 3), "shift", 1, [0, 1]),
        (circuit.upto(0), "shift", 1, [0, 1]),
        (circuit, "shift", 1, []),
        (circuit, "shift", 1, range(0)),
        (circuit, "shift", 1, range(4)),
        (circuit, np.eye(3), 1, [0, 1]),
        (rpc.Circuit(5, 3, circuit), "shift", 4, [0, 1]),
    ]
    for question in questions:
        result = rpc.exact_loe(*question, method=method)
        assert result.purity == pytest.approx(1, abs=1e-12)
        assert result.spectrum.tolist() == [1]
        assert result.entropy(1) == 0


def test_regions_in_any_form():
    circuit = rpc.brickwork(4, 1, 3, seed=1)
    expected = brute_purity(circuit, "shift", 1, [0, 2])
    forms = [
        (2, 0),
        {0, 2},
        range(0, 4, 2),
        range(2, -1, -2),
        np.arange(4.0)[::2],
        iter([0, 2]),
        [1, 3],
    ]
    for region in forms:
        assert rpc.exact_loe(circuit, "shift", np.int8(1), region).purity == pytest.approx(expected)


@pytest.mark.parametrize("method", ["grid", "statevector"])
def test_a_result_survives_pickling(method):
    result = rpc.exact_loe(rpc.brickwork(4, 1, 3, seed=1), "shift", 1, [0, 1], method=method)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).spectrum, result.spectrum)


@pytest.mark.parametrize(
    ("site", "region", "message"),
    [
        (4, [0], r"site must be in 0\.\.3; got 4"),
        (-1, [0], "got -1"),
        (1.0, [0], "site must be an integer"),
        (0, [0, 4], r"region must hold numbers in 0\.\.3; got 4"),
        (0, range(5), r"region must be in 0\.\.3; got 4"),
        (0, [1, 1], "1 is repeated"),
        (0, 2, r"must list sites, such as range\(2\)"),
        (0, [True, False, True, False], "flat list of sites"),
        (0, [[0, 1]], "flat list of sites"),
    ],
)
def test_bad_sites_are_named(site, region, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.exact_loe(rpc.brickwork(4, 1, 3, seed=1), "shift", site, region)


@pytest.mark.parametrize("method", ["auto", "grid", "statevector"])
@pytest.mark.parametrize("operator", ["parity", "shift"])
@pytest.mark.parametrize("steps", [16, 400])
def test_a_job_too_large_is_refused_with_its_size_and_another_method(method, operator, steps):
    circuit = rpc.brickwork(2 * steps + 4, steps, 3, seed=1, periodic=False)
    with pytest.raises(rpc.TooLargeError, match=r"needs .* of memory.*(sampled_loe|grid)"):
        rpc.exact_loe(circuit, operator, steps + 1, range(steps + 2), method=method)


def test_a_few_qubits_under_many_gates_skip_the_search_for_toffolis(monkeypatch):
    monkeypatch.setattr("rpc_plugin.recognition.circuits.FramePass", None)
    rng = np.random.default_rng(1)
    gates = [rpc.DenseGate(unitary_group.rvs(2**k, random_state=k), 2) for k in (1, 2)]
    gates.append(rpc.ControlledGate(gates[0], [1, 0]))
    chosen = [gates[k] for k in rng.integers(3, size=600)]
    circuit = rpc.Circuit(7, 2, [(gate, rng.permutation(7)[: gate.n_sites]) for gate in chosen])
    u = circuit.matrix()
    evolved = u.conj().T @ np.kron(np.diag([1, -1]), np.eye(64)) @ u
    weights = np.linalg.svd(evolved.reshape(8, 16, 8, 16).swapaxes(1, 2).reshape(64, -1))[1] ** 2
    assert rpc.exact_loe(circuit, "Z", 0, range(3)).spectrum == pytest.approx(weights / 128)
