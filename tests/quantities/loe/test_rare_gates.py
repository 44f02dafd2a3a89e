"""Error bars where several rare gates together carry the mean, against the sum over all circuits.

Each circuit of a two-gate set is solved once. The real stop rule then runs on draws from that
list, at any weights and for many seeds. ``benchmarks/error_bars.py`` does so on a larger grid.
"""

import functools
import itertools
import math

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin import Gate, GateSet
from rpc_plugin.grid.error_model import (
    purity_estimate,
    rare_gates_outlier,
    tail_outlier,
    unseen_circuit_outlier,
)
from rpc_plugin.model.task import AverageProblem, count_draws
from rpc_plugin.quantities.loe.ensemble import ensemble_layout
from rpc_plugin.sampling.tally import Tally
from tests.quantities.loe.test_gate_sets import every_circuit


def named_gate(name, q):
    left, right = np.divmod(np.arange(q * q), q)
    rng = np.random.default_rng(0)
    if name in ("random", "other"):
        return Gate(rng.permutation(q * q), q) if name == "random" else Gate.random(q, seed=2)
    turns = np.array([rng.permutation(q) for _ in range(q)])
    tables = {
        "identity": q * left + right,
        "swap": q * right + left,
        "controlled": q * left + turns[left, right],
        "dual": q * right + turns[right, left],
    }
    return Gate(tables[name], q)


def pair(q, names, weight):
    """Two named gates, of which the first has this weight."""
    return GateSet([named_gate(name, q) for name in names], [weight, 1 - weight])


@functools.cache
def solved(q, names, operator, steps, repeat):
    """For every circuit, its purity and how many of its independent gates are the first one."""
    circuits = every_circuit(pair(q, names, 0.5), steps, 0, repeat)
    purities = [rpc.exact_loe(c, operator, site, region).purity for _, c, site, region in circuits]
    picks = itertools.product([1, 0], repeat=len(purities).bit_length() - 1)
    return np.array(purities), np.array([sum(pick) for pick in picks])


def resampled(q, names, operator, steps, repeat, weight, rel_error, seeds, most=10**7):
    """Runs of the stop rule, the results at each of their earlier looks, and the true mean."""
    purities, firsts = solved(q, names, operator, steps, repeat)
    chances = weight**firsts * (1 - weight) ** (firsts.max() - firsts)
    problem = AverageProblem.checked(
        q, operator, steps, gates=pair(q, names, weight), repeat=repeat
    )
    task, odds, rng = problem.task, problem.ensemble.rarest_gate_one_in, np.random.default_rng(1)
    runs, looks = [], []
    for _ in range(seeds):
        counts, tally = np.zeros(len(purities), dtype=np.int64), Tally()
        while not tally.meets(rel_error) and tally.samples < most:
            n = min(tally.samples_wanted(rel_error), most)
            counts += rng.multinomial(n - tally.samples, chances)
            mean = counts @ purities / n
            scatter, step = counts @ (purities - mean) ** 2, tail_outlier(purities[counts > 0])
            tally = Tally(n, mean, scatter, n, step, odds)
            tally = tally.allowing(unseen_circuit_outlier(tally, task, count_draws(task)))
            looks.append(purity_estimate(tally, rel_error))
        runs.append(looks[-1])
    return runs, [look for look in looks if not look.converged], chances @ purities


def covered(results, truth):
    return np.mean([abs(r.purity - truth) <= 2 * r.stderr for r in results])


def bounded(results, truth):
    return np.mean([truth <= r.purity_upper_bound + 1e-12 for r in results])


@pytest.mark.parametrize(
    ("q", "rare", "steps", "repeat", "weight", "rel_error"),
    [
        (16, "identity", 2, None, 0.005, 0.1),
        (16, "swap", 2, None, 0.005, 0.1),
        (8, "swap", 2, None, 0.015, 0.1),
        pytest.param(8, "swap", 3, "step", 0.015, 0.02, marks=pytest.mark.slow),
        (8, "identity", 2, "step", 0.005, 0.1),
        (3, "identity", 4, "gate", 0.001, 0.1),
        (3, "other", 2, None, 0.5, 0.02),
    ],
)
def test_the_stop_rule_waits_for_rare_gates(q, rare, steps, repeat, weight, rel_error):
    cell = q, (rare, "random"), "shift", steps, repeat, weight, rel_error
    runs, unconverged, truth = resampled(*cell, seeds=300)
    assert all(run.converged for run in runs)
    assert covered(runs, truth) >= 0.9
    assert bounded(runs + unconverged, truth) >= 0.99


SIDE_BY_SIDE = pair(16, ("identity", "random"), 0.005)
TRUTH = 2.0503e-4


def test_two_rare_gates_are_an_eighth_of_the_mean():
    purities, firsts = solved(16, ("identity", "random"), "shift", 2, None)
    shares = purities * 0.005**firsts * 0.995 ** (4 - firsts)
    assert shares.sum() == pytest.approx(TRUTH, rel=1e-4)
    assert shares[purities > 0.99].sum() == pytest.approx(0.12 * TRUTH, rel=0.05)


def test_a_call_and_a_file_allow_for_two_gates_that_were_not_drawn(tmp_path):
    options = {"gates": SIDE_BY_SIDE, "seed": 2, "rel_error": 0.1, "progress": False}
    result = rpc.sampled_average_loe(16, "shift", 2, max_samples=4096, **options)
    with pytest.warns(rpc.study.StudyWarning, match="used up their budget"):
        rpc.collect(16, "shift", 2, out=tmp_path / "run.csv", max_circuits=4096, **options)
    assert not result.converged
    for found in result, *rpc.summary(tmp_path / "run.csv"):
        assert abs(found.purity - TRUTH) < 2 * found.stderr
        assert found.stderr > 1 / 4096


def test_the_quenched_errors_allow_for_two_gates_that_were_not_drawn():
    names = "identity", "random"
    result = rpc.quenched_average_loe(8, "shift", 2, gates=pair(8, names, 0.05), seed=1)
    assert max(r.purity for r in result.results) < 0.1
    # A circuit of purity 1 has a chance of 1 in 400, so these 256 might well have held one.
    assert result.stderr > 1 / 256
    assert result.entropy_stderr() > result.entropy() / 256
    assert result.gap_stderr > math.log1p(1 / 256 / result.purity) / 2


@pytest.mark.slow
def test_a_state_allows_for_two_gates_that_were_not_drawn():
    options = {"gates": pair(8, ("identity", "random"), 0.01), "max_samples": 1000, "seed": 1}
    result = rpc.average_state_entanglement(8, np.arange(8) < 7, 1, phased=True, **options)
    assert result.stderr > 2 / 1000


@pytest.mark.parametrize("repeat", [None, "step", "gate"])
@pytest.mark.parametrize(("offset", "ring"), [(0, None), (3, None), (-1, None), (1, 6), (20, 40)])
def test_a_file_counts_every_gate_that_is_drawn(offset, ring, repeat):
    options = {"offset": offset, "n_sites": ring, "repeat": repeat}
    problem = AverageProblem.checked(16, "shift", 3, gates=SIDE_BY_SIDE, **options)
    drawn = len(set(ensemble_layout(problem).drawn.slots))
    assert count_draws(problem.task) >= drawn if ring else count_draws(problem.task) == drawn


@pytest.mark.parametrize(
    ("gates", "odds"), [(pair(3, ("swap", "random"), 0.1), 10), ("conserving", 24)]
)
def test_a_repeated_step_allows_for_a_wall_of_one_more_gate(gates, odds):
    """At 12 steps, three qutrit gates in a row can have 60 times the purity of any two."""
    problem = AverageProblem.checked(3, "shift", 3, gates=gates, repeat="step")
    tallies = [
        Tally(9 * odds**k, 1e-6, 0.0, 9, 3e-6, problem.ensemble.rarest_gate_one_in)
        for k in range(6)
    ]
    steps = [rare_gates_outlier(tally, problem.task, 5) for tally in tallies]
    assert steps == [1.5, 1.5, 0.75, 0.375, 0.1875, 0]


def test_well_mixed_gates_converge_soon():
    gates = [Gate.random(3, seed=seed) for seed in range(3)]
    options = {"gates": gates, "rel_error": 0.05, "max_samples": 10_000, "seed": 1}
    assert rpc.sampled_average_loe(3, "shift", 12, **options).converged
