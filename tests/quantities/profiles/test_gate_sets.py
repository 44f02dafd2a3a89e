import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.quantities.profiles import random_gates, sampling
from tests.quantities.profiles.exact import assert_agrees, circuit_profiles, ring_profiles

REPEATS = [None, "step", "gate"]


def lopsided(q, weights):
    rng = np.random.default_rng(q)
    gates = [rpc.Gate(rng.permutation(q * q), q, rng.random(q * q)) for _ in weights]
    return rpc.GateSet(gates, weights)


def sampled(q, operator, steps, **options):
    return [
        rpc.average_damage_spreading(q, steps, **options),
        rpc.average_otoc(q, operator, steps, **options),
        rpc.average_correlation(q, operator, steps, **options),
    ]


def assert_is_the_sum(gates, repeat, n_sites, steps, operator, samples=60_001):
    options = {"gates": gates, "repeat": repeat, "n_sites": n_sites, "samples": samples}
    profiles = sampled(gates.q, operator, steps, seed=1, **options)
    exact = ring_profiles(gates, repeat, n_sites, steps, profiles[0].site, operator)
    for profile in profiles:
        assert_agrees(profile, exact[profile.quantity])


@pytest.mark.parametrize("repeat", REPEATS)
@pytest.mark.parametrize(
    ("q", "weights", "n_sites", "steps", "operator"),
    [
        (2, [5, 1], 4, 2, "Z"),
        (3, [1, 4], 4, 2, "clock"),
        (3, [6, 1, 3], 2, 3, np.diag([0, 1, 3])),
        (12, [1, 3], 2, 3, "clock"),  # Too many entries for a shuffle.
        (3, [1], 6, 3, "parity"),
    ],
)
def test_a_list_gives_the_weighted_sum_over_circuits(q, weights, n_sites, steps, operator, repeat):
    assert_is_the_sum(lopsided(q, weights), repeat, n_sites, steps, operator)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("repeat", REPEATS)
@pytest.mark.parametrize(
    ("gates", "n_sites"),
    [
        (rpc.GateSet.conserving(2), 4),
        (rpc.GateSet.conserving(3, charge=[0, 1, 2, 3, 4, 1, 5, 1, 6]), 2),
        (rpc.GateSet.conserving(2, charge=[0, 1, 0, 1]), 2),
    ],
)
def test_a_family_gives_the_sum_over_its_circuits(gates, n_sites, repeat, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(random_gates, "_LISTED_ENTRIES", 0)
    assert_is_the_sum(gates, repeat, n_sites, 2, "clock")


@pytest.mark.parametrize(("repeat", "steps"), [(None, 1), ("step", 1), ("gate", 2)])
def test_the_long_chain_is_a_ring_with_every_gate_applied(repeat, steps):
    gates = lopsided(2, [1, 3])
    profiles = sampled(2, "Z", steps, gates=gates, repeat=repeat, samples=60_000, seed=2)
    exact = ring_profiles(gates, repeat, 4 * steps + 2, steps, 2 * steps, "Z")
    for profile in profiles:
        assert_agrees(profile, exact[profile.quantity])
        assert not profile.stderr[:, [0, -1]].any()


@pytest.mark.parametrize("repeat", REPEATS)
def test_the_ensemble_is_that_of_brickwork(repeat):
    options = {"gates": lopsided(3, [1, 2]), "repeat": repeat}
    circuits = (rpc.brickwork(4, 3, 3, seed=seed, **options) for seed in range(150))
    each = [circuit_profiles(circuit, 2, "clock") for circuit in circuits]
    for profile in sampled(3, "clock", 3, n_sites=4, samples=50_000, seed=1, **options):
        values = np.array([exact[profile.quantity] for exact in each])
        error = np.hypot(values.std(axis=0) / len(each) ** 0.5, profile.stderr)
        assert np.all(np.abs(values.mean(axis=0) - profile.values) <= 4 * error + 1e-10)


def test_all_qubit_gates_are_the_uniform_ensemble():
    every = list(rpc.GateSet.conserving(2, charge=[0, 0]))
    listed = rpc.average_damage_spreading(2, 8, gates=every, samples=50_000, seed=1)
    uniform = rpc.average_damage_spreading(2, 8, samples=50_000, seed=1)
    assert np.all(
        np.abs(listed.values - uniform.values) <= 4 * np.hypot(listed.stderr, uniform.stderr)
    )


@pytest.mark.parametrize("q", [3, 17])
def test_a_repeated_uniform_gate_starts_as_a_fresh_one(q):
    """The gates of the first step are independent, whether or not they come again."""
    fresh = rpc.average_otoc(q, "clock", 1, samples=50_000, seed=1)
    kept = rpc.average_otoc(q, "clock", 1, repeat="step", samples=10_000, seed=1)
    assert np.all(np.abs(fresh.values - kept.values) <= 4 * np.hypot(fresh.stderr, kept.stderr))


def test_a_long_list_is_drawn_by_its_weights():
    """Many copies of two gates are those two, with the sums of their weights."""
    moving, still = rpc.Gate([2, 1, 0, 3], 2), rpc.Gate([1, 0, 2, 3], 2)
    weights = np.random.default_rng(1).random(1000) ** 8
    gates = rpc.GateSet([moving if k % 3 else still for k in range(1000)], weights)
    pooled = rpc.GateSet(
        [moving, still], [np.delete(weights, np.s_[::3]).sum(), weights[::3].sum()]
    )
    profile = rpc.average_correlation(2, "Z", 2, gates=gates, n_sites=4, samples=200_000, seed=1)
    assert_agrees(profile, ring_profiles(pooled, None, 4, 2, 2, "Z")["correlation"])


@pytest.mark.parametrize("samples", [10, 100, 400])
def test_error_bars_cover_where_one_rare_gate_carries_the_mean(samples):
    gates = rpc.GateSet([rpc.Gate(range(4), 2), rpc.Gate([0, 2, 1, 3], 2)], [99, 1])
    options = {"gates": gates, "repeat": "gate", "samples": samples}
    profiles = [rpc.average_damage_spreading(2, 1, seed=seed, **options) for seed in range(200)]
    assert np.mean([abs(p.values[1, 4] - 0.01) < 2 * p.stderr[1, 4] for p in profiles]) >= 0.93


@pytest.mark.parametrize("repeat", REPEATS)
@pytest.mark.parametrize("gates", [None, "conserving", "dual-unitary"])
def test_the_seed_fixes_the_bits_whatever_the_cores_and_batches(gates, repeat, monkeypatch):
    def run():
        profiles = sampled(3, "clock", 4, gates=gates, repeat=repeat, samples=601, seed=1)
        return [(p.values.tobytes(), p.stderr.tobytes()) for p in profiles]

    first = run()
    monkeypatch.setattr(sampling, "usable_cores", lambda: 3)
    assert run() == first
    monkeypatch.setattr(sampling, "_BATCH_BYTES", 20_000)
    monkeypatch.setattr(sampling, "_BLOCK_WORK", 1)
    assert run() == first


def test_different_questions_draw_independent_samples():
    def ask(**options):
        return [
            rpc.average_damage_spreading(4, 1, **options),
            rpc.average_otoc(4, "clock", 1, **options),
            rpc.average_otoc(4, "parity", 1, **options),
            rpc.average_otoc(4, "parity", 1, repeat="step", **options),
            rpc.average_otoc(4, "parity", 1, repeat="gate", **options),
        ]

    found = np.array([[p.values[1].sum() for p in ask(samples=8, seed=s)] for s in range(150)])
    assert np.abs(np.corrcoef(found.T) - np.eye(5)).max() < 0.27


def test_takes_either_frameworks_gates():
    cirq, library = pytest.importorskip("cirq"), pytest.importorskip("qiskit.circuit.library")
    profile = rpc.average_correlation(2, "Z", 3, gates=[cirq.SWAP, library.SwapGate()], seed=1)
    assert [profile.values[t, profile.site + 2 * t] for t in range(4)] == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"gates": "unitary"}, ValueError, "gates must be one of"),
        ({"gates": rpc.GateSet.conserving(2)}, ValueError, "gates must have q = 3"),
        ({"repeat": True}, ValueError, "repeat must be one of"),
        ({"progress": "no"}, TypeError, "progress"),
        ({"q": 256, "steps": 10**5, "repeat": "step"}, rpc.TooLargeError, "fewer sites"),
    ],
)
def test_bad_arguments(given, error, message):
    with pytest.raises(error, match=message):
        rpc.average_correlation(**{"q": 3, "operator": "clock", "steps": 2} | given)
