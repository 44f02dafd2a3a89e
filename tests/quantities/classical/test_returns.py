"""Return times, against orbits that are followed one gate at a time in Python."""

import itertools
import math

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.reference import full_unitary, random_circuit


def brute_times(circuit):
    images = np.abs(full_unitary(circuit)).argmax(axis=0)
    times, now = np.zeros(len(images), dtype=int), images
    for time in range(1, len(images) + 1):
        times[(now == np.arange(len(images))) & (times == 0)] = time
        now = images[now]
    return times


@pytest.mark.parametrize("seed", range(6))
def test_every_orbit_of_any_classical_circuit(seed):
    q, n_sites = [(2, 8), (3, 6), (7, 3)][seed % 3]
    rng = np.random.default_rng(seed)
    circuit = random_circuit(rng, n_sites, q, 9, phased=seed > 2, controlled=seed % 2)
    truth, result = brute_times(circuit), rpc.return_times(circuit)
    assert result.times.tolist() == truth.tolist()
    assert (result.mean, result.stderr, result.resolved) == (pytest.approx(truth.mean()), 0, True)
    states = np.array(list(itertools.product(range(q), repeat=n_sites)))
    assert rpc.return_times(circuit, states[::-1]).times.tolist() == truth[::-1].tolist()


def test_a_long_ring_of_swaps_turns_in_half_its_length():
    result = rpc.return_times(rpc.brickwork(1400, 1, 2, gate=rpc.Gate([0, 2, 1, 3], 2)), seed=1)
    assert result.times.tolist() == [700] * 1024
    assert result.resolved


def test_an_orbit_that_outlasts_the_budget_is_marked():
    circuit = rpc.brickwork(10, 1, 3, gate=rpc.Gate([0, 1, 3, 6, 4, 2, 8, 5, 7], 3))
    whole, cut = (rpc.return_times(circuit, 600, seed=1, max_work=w) for w in (10, 0.0005))
    assert whole.resolved
    assert 0 < cut.returned.sum() < 600
    assert (cut.times == whole.times)[cut.returned].all()
    assert (cut.times < whole.times)[~cut.returned].all()
    assert not cut.resolved
    assert f"mean > {math.floor(cut.mean)}" in repr(cut)


def test_the_cores_change_nothing(monkeypatch):
    circuit, found = rpc.brickwork(14, 1, 3, seed=1), []
    for threads in "12":
        monkeypatch.setenv("RPC_PLUGIN_THREADS", threads)
        found.append(rpc.return_times(circuit, 3000, seed=2, max_work=0.05).times.tolist())
    assert found[0] == found[1]


@pytest.mark.parametrize("digits", ["012376845", "016358247", "014365278", "012765483"])
@pytest.mark.parametrize("count", [16, 300])
def test_two_errors_cover_the_mean_of_unequal_orbits(digits, count):
    circuit = rpc.brickwork(10, 1, 3, gate=rpc.Gate([int(digit) for digit in digits], 3))
    truth = rpc.return_times(circuit).mean
    results = [rpc.return_times(circuit, count, seed=seed) for seed in range(60)]
    assert sum(abs(r.mean - truth) < 2 * r.stderr for r in results) >= 54
    means = np.array([r.mean for r in results])
    assert abs(means.mean() - truth) < 3.5 * means.std() / math.sqrt(60)


def test_one_configuration_has_no_error_bar():
    result = rpc.return_times(rpc.rule54(8, 1), [0] * 8)
    assert (result.times.tolist(), result.stderr) == ([1], math.inf)


def test_a_compiled_qiskit_circuit():
    qiskit = pytest.importorskip("qiskit")
    counter = qiskit.QuantumCircuit(3)
    counter.ccx(0, 1, 2)
    counter.cx(0, 1)
    counter.x(0)
    assert rpc.return_times(counter.decompose()).times.tolist() == [8] * 8


@pytest.mark.parametrize(
    ("given", "message"),
    [(0, "at least 1"), (2.5, "integer"), ([[0, 1]], "a row of 8"), ([2] * 8, "in 0..1")],
)
def test_bad_configurations(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.return_times(rpc.rule54(8, 1), given)


def test_a_quantum_circuit_is_refused():
    with pytest.raises(rpc.NotClassicalError):
        rpc.return_times(rpc.brickwork(4, 1, 2, gates="haar", seed=1))


def test_a_first_round_that_overspends_is_the_last():
    circuit = rpc.brickwork(40, 1, 3, gate=rpc.Gate([0, 1, 3, 6, 4, 2, 8, 5, 7], 3))
    states = np.zeros((20_000, 40), dtype=int)
    states[:5] = np.random.default_rng(0).integers(3, size=(5, 40))
    assert rpc.return_times(circuit, states, max_work=1e-5).times.max() == 1
