import math

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.reference import random_circuit, random_operator
from tests.theory.known_means import EXACT_MEANS, OBLONG_MEANS


def assert_agrees(result, truth, truth_error=0.0):
    assert result.converged
    assert abs(result.purity - truth) <= 3.5 * math.hypot(result.stderr, truth_error)


@pytest.mark.parametrize(("q", "operator", "phased"), EXACT_MEANS)
def test_the_ensemble_matches_the_exact_means(q, operator, phased):
    for steps, truth in enumerate(EXACT_MEANS[q, operator, phased], 1):
        result = rpc.sampled_average_loe(q, operator, steps, phased=phased, rel_error=0.003, seed=2)
        assert result.stderr <= 0.003 * result.purity
        assert_agrees(result, truth)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("steps", "offset", "truth"), OBLONG_MEANS)
def test_oblong_rectangles(steps, offset, truth, sign):
    options = {"offset": sign * offset, "rel_error": 0.003, "seed": 1}
    assert_agrees(rpc.sampled_average_loe(3, "parity", steps, **options), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operator", "steps", "rel_error", "truth", "truth_error"),
    [
        # From the tensor network, which samples nothing: rows of docs/data/contracted.csv, which
        # `python docs/data/late.py --compute` regenerates.
        ("parity", 10, 0.01, 2.99393e-3, 1.5e-7),
        ("parity", 20, 0.03, 1.85797e-5, 9.5e-10),
        ("parity", 25, 0.07, 1.63140e-6, 8.3e-11),
        # No other method reaches these, and no script here regenerates them, so they only guard
        # against change. The sampler's own runs in docs/paper.md give 5.23(5)e-6 and 2.03(2)e-10.
        ("shift", 10, 0.01, 5.22e-6, 0.03e-6),
        ("shift", 20, 0.08, 2.04e-10, 0.03e-10),
    ],
)
def test_late_times_match_the_reference_values(operator, steps, rel_error, truth, truth_error):
    assert_agrees(
        rpc.sampled_average_loe(3, operator, steps, rel_error=rel_error, seed=1), truth, truth_error
    )


@pytest.mark.parametrize("seed", range(8))
def test_one_circuit_matches_exact_loe(seed):
    rng, q = np.random.default_rng(seed), 2 + seed % 3
    circuit = random_circuit(rng, 6, q, 12, phased=seed > 1, controlled=True)
    matrix = random_operator(rng, q)
    for operator in ("parity", "shift", np.diag(matrix[0]), matrix):
        question = circuit, operator, seed % 6, rng.permutation(6)[: 1 + seed % 3]
        assert_agrees(rpc.sampled_loe(*question, seed=seed), rpc.exact_loe(*question).purity, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_sites", "steps", "offset", "operator"),
    [
        (2, 2, 0, "shift"),
        (4, 1, 0, "shift"),
        (6, 2, 1, "parity"),
        (6, 2, -7, "shift"),
        (8, 1, 3, "clock"),
    ],
)
def test_a_ring_is_the_mean_over_periodic_brickworks(n_sites, steps, offset, operator):
    region = [(1 + offset - k) % n_sites for k in range(n_sites // 2)]
    circuits = (rpc.brickwork(n_sites, steps, 3, seed=seed, phased=True) for seed in range(250))
    purities = [rpc.exact_loe(circuit, operator, 1, region).purity for circuit in circuits]
    options = {"offset": offset, "phased": True, "n_sites": n_sites, "rel_error": 0.005}
    result = rpc.sampled_average_loe(3, operator, steps, seed=1, **options)
    assert_agrees(result, np.mean(purities), np.std(purities) / math.sqrt(250))


def test_a_ring_saturates_at_a_random_permutation_of_the_whole():
    """M is then a random 27 × 27 matrix of parity's values, whose purity is near 2/27."""
    values = rpc.operator_matrix("parity", 3).diagonal().real
    shuffled = (
        np.random.default_rng(0).permuted(np.tile(values, (2000, 243)), axis=1).reshape(-1, 27, 27)
    )
    purities = np.sum((shuffled @ shuffled.swapaxes(1, 2)) ** 2, axis=(1, 2)) / 729**2
    result = rpc.sampled_average_loe(3, "parity", 40, n_sites=6, rel_error=0.001, seed=1)
    assert_agrees(result, purities.mean(), purities.std() / math.sqrt(2000))


@pytest.mark.parametrize("offset", [1, 501, -999])
def test_a_long_ring_is_the_infinite_chain_near_either_cut(offset):
    result = rpc.sampled_average_loe(
        3, "parity", 2, offset=offset, n_sites=1000, rel_error=0.005, seed=1
    )
    assert_agrees(result, 0.256470131488)


@pytest.mark.parametrize(
    ("operator", "truth"), [("parity", 0.304263414549), ("shift", 0.052763699472)]
)
def test_the_four_copy_reference(operator, truth):
    options = {"phased": True, "seed": 1}
    result = rpc.sampled_average_loe(3, operator, 2, method="four-copy", **options)
    assert_agrees(result, truth)
    grid = rpc.sampled_average_loe(3, operator, 2, **options)
    assert result.stderr**2 * result.samples > 50 * grid.stderr**2 * grid.samples
    question = rpc.brickwork(8, 2, 3, seed=1, phased=True), operator, 3, range(4)
    assert_agrees(
        rpc.sampled_loe(*question, method="four-copy", seed=1), rpc.exact_loe(*question).purity
    )


@pytest.mark.parametrize("operator", ["parity", "shift"])
def test_a_seed_fixes_the_result_on_any_number_of_cores(monkeypatch, operator):
    first = rpc.sampled_average_loe(3, operator, 8, rel_error=0.01)
    monkeypatch.setenv("RPC_PLUGIN_THREADS", "1")
    assert rpc.sampled_average_loe(3, operator, 8, rel_error=0.01, seed=first.seed) == first
    drawn = rpc.sampled_average_loe(3, operator, 3, seed=np.random.default_rng(1))
    assert rpc.sampled_average_loe(3, operator, 3, seed=drawn.seed) == drawn
    assert rpc.sampled_average_loe(3, operator, 3, seed=drawn.seed + 1).purity != drawn.purity


@pytest.mark.parametrize("limit", [{"max_work": 0.05}, {"max_samples": 100}, {"max_seconds": 0.1}])
def test_a_budget_ends_a_run_that_cannot_meet_its_target(limit):
    result = rpc.sampled_average_loe(3, "shift", 4, rel_error=1e-9, seed=1, **limit)
    assert not result.converged
    assert result.samples == limit.get("max_samples", result.samples) >= 2


def test_the_default_budget_applies(monkeypatch):
    monkeypatch.setattr("rpc_plugin.support.budget.CALL_WORK", 5e7)
    assert not rpc.sampled_average_loe(3, "parity", 60, seed=1).resolved


def test_a_memory_cap_shrinks_the_grid_and_keeps_the_answer():
    free, capped = (
        rpc.sampled_average_loe(3, "parity", 20, rel_error=0.08, seed=1, max_memory=cap)
        for cap in (None, 2 * 10**6)
    )
    assert capped.samples > free.samples
    assert_agrees(capped, 1.854e-5)
    with pytest.raises(rpc.TooLargeError, match="raise max_memory"):
        rpc.sampled_average_loe(3, "parity", 20, max_memory=1000)


def test_where_no_gate_matters_the_purity_is_one():
    circuit = rpc.brickwork(4, 1, 3, seed=1)
    for result in (
        rpc.sampled_average_loe(3, "shift", 0),
        rpc.sampled_average_loe(3, "shift", 2, offset=-4),
        rpc.sampled_loe(circuit, "shift", 1, []),
        rpc.sampled_loe(circuit.upto(0), "shift", 1, [0]),
    ):
        assert (result.purity, result.stderr, result.entropy(), result.converged) == (1, 0, 0, True)
    assert rpc.sampled_loe(circuit, np.eye(3), 1, [0, 1]).purity == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rel_error": 0}, "rel_error must be finite and above 0"),
        ({"rel_error": math.nan}, "rel_error"),
        ({"max_work": math.inf}, "max_work"),
        ({"max_samples": 1}, "max_samples must be at least 2"),
        ({"max_seconds": "1"}, "max_seconds must be a number"),
        ({"method": "paper"}, "'sampled', 'four-copy'"),
        ({"n_sites": 7}, "must be even"),
        ({"offset": 0.5}, "offset must be an integer"),
        ({"steps": -1}, "steps"),
        ({"steps": 5000}, "gates that matter"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.sampled_average_loe(**{"q": 3, "operator": "shift", "steps": 2} | options)
