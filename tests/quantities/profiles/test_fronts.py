import numpy as np
import pytest

import rpc_plugin as rpc


@pytest.mark.parametrize(("q", "steps"), [(2, 24), (2, 100), (3, 60), (5, 60)])
def test_uniform_gates_have_the_closed_form(q, steps):
    speed, misses, errors = 2 * (q - 1) / (q + 1), [], []
    for seed in range(10):
        left, right = rpc.average_damage_spreading(q, steps, seed=seed).fronts()
        misses += [-left.velocity - speed, right.velocity - speed]
        errors += [left.stderr, right.stderr]
    assert np.count_nonzero(np.abs(misses) > 2 * np.array(errors)) <= 1
    assert abs(np.mean(misses)) < 0.04
    assert np.median(errors) < 8 / steps


def test_an_otoc_has_the_same_fronts():
    for sign, front in zip((-1, 1), rpc.average_otoc(3, "clock", 80, seed=1).fronts(), strict=True):
        assert abs(front.velocity - sign) < 2 * front.stderr < 0.2


@pytest.mark.parametrize(
    ("table", "site", "velocities"),
    [([0, 2, 1, 3], 50, [2, 2]), ([0, 2, 1, 3], 51, [-2, -2]), ([0, 1, 2, 3], 50, [0, 0])],
)
def test_a_single_defect_on_a_ring_that_it_goes_round(table, site, velocities):
    circuit = rpc.brickwork(100, 70, 2, gate=rpc.Gate(table, 2))
    fronts = rpc.damage_spreading(circuit, site, seed=1).fronts()
    assert [front.velocity for front in fronts] == pytest.approx(velocities, abs=1e-9)


def test_a_weak_front_counts_beside_a_peak_that_stays():
    steps, distance = np.indices((41, 201))
    distance = np.abs(distance - 100)
    values = np.where(distance == 0, 1, 0.1 * (distance <= 1.5 * steps))
    profile = rpc.ScramblingProfile(values, 0.003 * (distance <= 2 * steps), 100, 1, 1)
    assert profile.fronts()[1].velocity == pytest.approx(1.5, abs=0.02)


def test_refusals():
    circuit = rpc.brickwork(100, 30, 3, seed=1)
    for profile, message in [
        (rpc.damage_spreading(circuit.upto(8), 50), "use more steps"),
        (rpc.damage_spreading(circuit, 0), "middle of a longer chain"),
        (rpc.damage_spreading(circuit, 50, samples=4), "raise samples"),
        (rpc.correlation(circuit, "clock", 50), "no fronts"),
    ]:
        with pytest.raises(ValueError, match=message):
            profile.fronts()


@pytest.mark.parametrize("idle", [0, 30])
def test_a_front_that_stops_at_fixed_or_idle_sites(idle):
    chain = rpc.rule54(100, 200, periodic=False)
    circuit = rpc.Circuit.from_steps(100 + idle, 2, [chain.step(0)]) * 200
    left, right = rpc.damage_spreading(circuit, 50, seed=1).fronts()
    assert (left.velocity, right.velocity) == pytest.approx((-1, 1), abs=0.1)
