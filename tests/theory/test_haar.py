"""Haar gates in every average, and lists of any unitaries in the quenched one."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy.stats import unitary_group

import rpc_plugin as rpc
from rpc_plugin.support.budget import Budget
from rpc_plugin.theory.average import rectangle_job
from rpc_plugin.theory.contraction.loe import successive_results
from tests.reference import brute_purity, operator_spectrum, random_operator

TILTED = np.array([[1, 0.7], [0.2j, -0.4]])
QUTRIT = random_operator(np.random.default_rng(1), 3) + np.eye(3)


def exact(q, operator, steps, offset=0):
    return rpc.exact_average_loe(q, operator, steps, offset=offset, gates="haar").purity


def drawn_unitary(rng, q, n_sites, bonds):
    layers = (
        np.kron(
            np.kron(np.eye(q**k), unitary_group.rvs(q * q, random_state=rng)),
            np.eye(q ** (n_sites - k - 2)),
        )
        for k in reversed(bonds)
    )
    return functools.reduce(np.matmul, layers)


@pytest.mark.parametrize(
    ("q", "operator", "known"),
    [
        (2, "Z", [17 / 35, 0.1963542118, 0.0808436190]),
        (3, "parity", [17 / 77, 0.0333481897, 0.0055881881]),
    ],
)
def test_known_values(q, operator, known):
    series = rpc.average_loe_series(q, operator, 3, gates="haar")
    assert [point.purity for point in series] == pytest.approx(known, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "operator", "steps", "offset", "bonds", "site"),
    [
        (2, TILTED, 2, 0, [0, 2, 1] * 2, 1),
        (2, TILTED, 2, -1, [0, 2, 4, 1, 3] * 2, 3),
        (3, QUTRIT, 1, 1, [1, 0], 0),
        (4, np.diag([1, 0, 0, 1j]), 1, 0, [0], 0),
    ],
)
def test_the_exact_average_is_the_mean_of_drawn_circuits(q, operator, steps, offset, bonds, site):
    rng, region = np.random.default_rng(1), range(site + 1 + offset)
    unitaries = (drawn_unitary(rng, q, max(bonds) + 2, bonds) for _ in range(400))
    purities = [np.sum(operator_spectrum(u, q, operator, site, region) ** 2) for u in unitaries]
    error, mean = np.std(purities) / 20, exact(q, operator, steps, offset)
    assert abs(np.mean(purities) - mean) < 3.5 * error < 0.05 * mean


def test_the_average_is_the_same_in_every_basis():
    turn = unitary_group.rvs(5, random_state=1)
    turned = turn @ rpc.operator_matrix("clock", 5) @ turn.conj().T
    assert [exact(5, each, 3) for each in ("shift", turned)] == pytest.approx(
        [exact(5, "clock", 3)] * 2, rel=1e-10, abs=0
    )
    assert exact(5, 2j * np.eye(5), 3) == 1


def test_large_q_has_two_mirror_terms():
    assert exact(10**6, "shift", 3) * 1e36 == pytest.approx(2)
    assert exact(10**6, "parity", 3, 1) * 1e36 == pytest.approx(1)
    late = rpc.contracted_average_loe(1000, "shift", 6, gates="haar")
    assert late.purity * 1e36 == pytest.approx(2, rel=1e-3)
    with pytest.raises(rpc.TooLargeError, match="above q = 1000"):
        rpc.contracted_average_loe(1001, "shift", 6, gates="haar")


@pytest.mark.parametrize(
    ("q", "operator", "steps", "offset"),
    [(2, "Z", 4, 0), (2, TILTED, 4, 3), (3, QUTRIT, 3, -1), (30, "shift", 4, 2)],
)
def test_twice_the_truncation_error_covers_the_truth(q, operator, steps, offset):
    job = rectangle_job(q, operator, steps, offset, False, True)
    sweeps = successive_results(job, operator, steps, True, Budget(rel_error=1e-5), lambda *_: None)
    for results in zip(*sweeps, strict=True):
        truth = exact(q, operator, results[-1].steps, offset)
        assert results[-1].converged
        assert not any(abs(result.purity - truth) > 2 * result.stderr for result in results)


def test_a_late_value_and_a_bounded_entropy():
    result = rpc.average_loe(2, "Z", 10, gates="haar", rel_error=1e-3)
    assert (result.method, result.purity) == ("contracted", pytest.approx(3.2065e-4, rel=1e-3))
    assert rpc.entanglement_velocity(2, TILTED, gates="haar").method == "bounded"


@pytest.mark.slow
@pytest.mark.parametrize(("q", "operator", "offset"), [(2, TILTED, -2), (3, "parity", 0)])
def test_the_quenched_purity_is_the_exact_one(q, operator, offset):
    result = rpc.quenched_average_loe(q, operator, 2, offset=offset, gates="haar", seed=1)
    truth = exact(q, operator, 2, offset)
    assert abs(result.purity - truth) < 3 * result.stderr < 0.15 * truth


@pytest.mark.parametrize(("offset", "n_sites"), [(0, None), (-1, None), (1, 4)])
def test_a_list_of_one_unitary_is_that_brickwork(offset, n_sites):
    gate = rpc.DenseGate(unitary_group.rvs(4, random_state=1), 2)
    circuit = rpc.brickwork(n_sites or 6, 2, 2, gates=[gate], periodic=bool(n_sites))
    site, region = (1, [1, 2]) if n_sites else (3, range(4 + offset))
    options = {"offset": offset, "n_sites": n_sites, "circuits": 2}
    result = rpc.quenched_average_loe(2, TILTED, 2, gates=[gate], **options)
    assert result.purity == pytest.approx(brute_purity(circuit, TILTED, site, region))


def test_the_error_bar_of_a_list_allows_for_a_gate_that_was_not_drawn():
    dense = rpc.DenseGate(unitary_group.rvs(4, random_state=1), 2)
    gates = [dense] * 99 + [rpc.Gate(range(4), 2)]
    truth = -0.99 * math.log(brute_purity(rpc.Circuit(2, 2, [(dense, (0, 1))]), "Z", 0, [0]))
    for seed, repeat in itertools.product(range(5), [None, "gate"]):
        result = rpc.quenched_average_loe(
            2, "Z", 1, gates=gates, repeat=repeat, circuits=30, seed=seed
        )
        assert abs(result.entropy() - truth) < 2 * result.entropy_stderr()


def test_the_mean_von_neumann_entropy():
    rng = np.random.default_rng(1)
    unitaries = unitary_group.rvs(4, 2000, random_state=rng)
    spectra = np.array([operator_spectrum(u, 2, "Z", 0, [0]) for u in unitaries])
    result = rpc.average_loe(2, "Z", 1, gates="haar", order=1, seed=1)
    truth = -np.sum(spectra * np.log(spectra), axis=1).mean()
    assert abs(result.entropy() - truth) < 3 * result.entropy_stderr


@pytest.mark.parametrize(
    "call",
    [
        lambda: rpc.sampled_average_loe(2, "Z", 2, gates="haar"),
        lambda: rpc.collect(2, "Z", 2, gates="haar", out="never-written.csv"),
        lambda: rpc.average_state_entanglement(2, [1, 1], 2, gates="haar"),
        lambda: rpc.average_damage_spreading(2, 2, gates="haar"),
        lambda: rpc.average_loe(2, "Z", 2, gates="haar", repeat="step"),
        lambda: rpc.average_loe(2, "Z", 2, gates="haar", n_sites=4),
        lambda: rpc.average_loe(2, np.eye(4)[::-1], 2, gates="haar"),
    ],
)
def test_a_refusal_names_what_to_use(call):
    with pytest.raises(ValueError, match="quenched_average_loe"):
        call()


def test_what_is_only_for_permutations():
    with pytest.raises(ValueError, match="not for Haar"):
        rpc.average_loe(100, "shift", 2, gates="haar", method="large-q")
    with pytest.raises(ValueError, match="'uniform', 'haar'"):
        rpc.exact_average_loe(3, "shift", 2, gates="conserving")
    with pytest.raises(ValueError, match="phased is for permutations"):
        rpc.brickwork(4, 1, 2, gates=[rpc.DenseGate(np.fft.fft(np.eye(4)) / 2, 2)], phased=True)
