import collections
import tracemalloc

import numpy as np
import pytest

import rpc_plugin as rpc


def exact_damage(q, n_sites, steps, site):
    """Follow the distribution of the set of damaged sites."""
    chances = {frozenset([site]): 1.0}
    rows = [np.arange(n_sites) == site]
    for _ in range(steps):
        for x in [*range(0, n_sites, 2), *range(1, n_sites, 2)]:
            bond = {x, y := (x + 1) % n_sites}
            hit = [({x}, 1 / (q + 1)), ({y}, 1 / (q + 1)), (bond, (q - 1) / (q + 1))]
            after = collections.defaultdict(float)
            for damaged, chance in chances.items():
                for added, weight in hit if damaged & bond else [(set(), 1)]:
                    after[damaged - bond | added] += chance * weight
            chances = after
        rows.append([sum(p for s, p in chances.items() if x in s) for x in range(n_sites)])
    return np.array(rows, dtype=float)


@pytest.mark.parametrize(("q", "n_sites"), [(2, 8), (3, None), (5, 2), (16, 4), (256, 6)])
def test_damage_follows_its_markov_chain(q, n_sites):
    profile = rpc.average_damage_spreading(q, 2, n_sites=n_sites, samples=200_000, seed=q)
    exact = exact_damage(q, n_sites or 10, 2, profile.site)
    assert np.all(np.abs(profile.values - exact) <= 4 * profile.stderr)
    assert np.array_equal(profile.stderr[1:] > 0, exact[1:] > 0)


@pytest.mark.parametrize(("q", "operator"), [(2, "Z"), (3, "parity"), (5, "clock"), (256, "clock")])
def test_otoc_is_the_damage_times_a_constant(q, operator):
    profile = rpc.average_otoc(q, operator, 3, n_sites=8, samples=200_000, seed=q)
    exact = exact_damage(q, 8, 3, profile.site) * q / (q - 1)
    assert np.all(np.abs(profile.values - exact)[1:] <= 4 * profile.stderr[1:])


def test_is_the_mean_over_circuits_with_whole_tables():
    ensemble = rpc.average_otoc(3, "parity", 2, n_sites=6, samples=100_000, seed=1)
    circuits = (rpc.brickwork(6, 2, 3, seed=seed) for seed in range(600))
    each = np.array(
        [
            rpc.otoc(c, "parity", ensemble.site, samples=256, seed=c_seed).values
            for c_seed, c in enumerate(circuits)
        ]
    )
    error = np.hypot(each.std(axis=0) / np.sqrt(len(each)), ensemble.stderr)
    assert np.all(np.abs(each.mean(axis=0) - ensemble.values) <= 4 * error + 1e-12)
    assert error.max() < 0.02


@pytest.mark.parametrize("q", [2, 3, 7])
def test_front_velocity_and_density(q):
    profile = rpc.average_damage_spreading(q, 300, seed=q)
    density = profile.values[-1, profile.site - 50 : profile.site + 50].mean()
    assert density == pytest.approx((q - 1) / q, abs=0.007)
    widths = profile.values.sum(axis=1) * q / (q - 1)
    sites_a_layer = (widths[300] - widths[50]) / 2 / (2 * 250)
    assert sites_a_layer == pytest.approx((q - 1) / (q + 1), abs=0.005)


def test_error_bars_match_the_scatter():
    exact = exact_damage(2, 6, 3, 2)[2:]
    profiles = [
        rpc.average_damage_spreading(2, 3, n_sites=6, samples=200, seed=s) for s in range(300)
    ]
    pulls = np.array([(p.values[2:] - exact) / p.stderr[2:] for p in profiles])
    assert pulls.std() == pytest.approx(1, abs=0.06)


def test_zero_steps():
    assert rpc.average_otoc(2, "Z", 0).values.tolist() == [[2, 0]]


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"n_sites": 7}, ValueError, "n_sites must be even"),
        ({"steps": -1}, ValueError, "steps"),
        ({"steps": 10**6}, rpc.TooLargeError, "fewer sites or steps"),
        ({"q": 257}, ValueError, "q must"),
        ({"samples": 10.0}, TypeError, "samples"),
    ],
)
def test_bad_arguments(given, error, message):
    with pytest.raises(error, match=message):
        rpc.average_damage_spreading(**{"q": 3, "steps": 2} | given)


def test_a_long_ring_takes_the_memory_of_its_profile():
    short = rpc.average_damage_spreading(3, 2, samples=1, seed=1)
    tracemalloc.start()
    long = rpc.average_damage_spreading(3, 2, n_sites=10**6, samples=1, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 17 * long.values.size
    assert long.values.sum() == short.values.sum()
    assert np.array_equal(long.values[:, long.site - 4 : long.site + 6], short.values)
