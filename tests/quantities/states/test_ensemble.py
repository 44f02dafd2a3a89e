"""A state's mean purity over random brickworks, against exact averages."""

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.quantities.states.referees import listed_mean_purity, uniform_mean_purity

GATES = [rpc.Gate([0, 3, 1, 2], 2, [0, 1, 2.5, 0.3]), rpc.Gate([1, 0, 2, 3], 2)]


def assert_near(result, truth):
    assert result.converged
    assert abs(result.purity - truth) < 4 * result.stderr


@pytest.mark.parametrize(
    ("state", "steps", "phased"),
    [
        ([1, 1], 5, True),
        ([1, 1j], 2, False),
        ([1, 1, 1], 1, True),
        ([1, 1.1, 1j], 4, True),
        ([1, -2, 0], 2, False),
        ([1, 2, 3, 4, 5j], 1, True),
    ],
)
def test_uniform_gates(state, steps, phased):
    task = len(state), state, steps
    result = rpc.average_state_entanglement(*task, phased=phased, rel_error=0.01, seed=1)
    assert_near(result, uniform_mean_purity(state, steps, phased))


def test_random_phases_add_no_noise_to_a_state_of_unequal_amplitudes():
    state, samples = [1, 2, 3j, 2, 1], 1000
    result = rpc.average_state_entanglement(5, state, 6, phased=True, max_samples=samples, seed=1)
    truth = uniform_mean_purity(state, 6, True)
    assert abs(result.purity - truth) < 4 * result.stderr < 6 * (truth / 512 / samples) ** 0.5


def test_the_random_phases_of_a_repeated_gate_cancel_between_its_places():
    # Three gates give a phase a power of at most 6, so seventh roots have the uniform mean.
    table, cell = [0, 2, 1, 3], [[1, 2j], [1, -0.6 + 0.3j]]
    gates = [rpc.Gate(table, 2, 2 * np.pi / 7 * np.array(k)) for k in np.ndindex(1, 7, 7, 7)]
    options = {"gates": [rpc.Gate(table, 2)], "repeat": "gate", "phased": True, "rel_error": 0.002}
    result = rpc.average_state_entanglement(2, cell, 1, seed=1, **options)
    assert_near(result, listed_mean_purity(gates, [1] * len(gates), cell * 2, 1, "gate"))


@pytest.mark.parametrize("repeat", [None, "step", "gate"])
@pytest.mark.parametrize("cell", [[[1, 1j], [1, -1]], [[1, 0], [1, 2j]]], ids=["grid", "swaps"])
def test_listed_gates(cell, repeat):
    options = {"gates": rpc.GateSet(GATES, [2, 1]), "repeat": repeat, "rel_error": 0.01}
    result = rpc.average_state_entanglement(2, cell, 2, seed=1, **options)
    assert_near(result, listed_mean_purity(GATES, [2, 1], cell * 4, 2, repeat))


def test_one_gate_is_the_brickwork_of_the_definition():
    gate, cell = rpc.Gate.random(3, seed=1, phased=True), [[1, 2, 0.5j], [3, -1, 1]]
    circuit = rpc.brickwork(20, 2, 3, gates=[gate], periodic=False)
    result = rpc.average_state_entanglement(3, cell, 2, gates=[gate], rel_error=0.005, seed=1)
    assert_near(result, rpc.state_entanglement(circuit, cell * 10, range(10)).purity)


@pytest.mark.parametrize("gates", ["conserving", "dual-unitary"])
def test_families_with_phases(gates):
    options = {"gates": gates, "repeat": "step", "phased": True}
    circuits = (rpc.brickwork(4, 1, 3, seed=s, periodic=False, **options) for s in range(100))
    purities = [rpc.state_entanglement(c, [1, 2, 1], [0, 1]).purity for c in circuits]
    result = rpc.average_state_entanglement(3, [1, 2, 1], 1, rel_error=0.005, seed=1, **options)
    error = np.hypot(np.std(purities) / 100**0.5, result.stderr)
    assert abs(result.purity - np.mean(purities)) < 4 * error


@pytest.mark.parametrize(
    ("state", "steps", "phased"),
    [([0, 1j, 0], 50, True), ([2] * 3, 50, False), ([1, 2, 3], 0, True)],
)
def test_states_that_stay_products(state, steps, phased):
    result = rpc.average_state_entanglement(3, state, steps, phased=phased)
    assert (result.purity, result.stderr, result.samples) == (1, 0, 0)


@pytest.mark.parametrize("state", [[1, 1, 1], [1, 2, 3]])
def test_an_unresolved_purity_gives_a_bound(state):
    result = rpc.average_state_entanglement(3, state, 30, phased=True, max_work=0.05, seed=1)
    assert not result.resolved
    assert 3 < result.entropy() == result.entropy_lower_bound < 20


def test_refusals():
    with pytest.raises(rpc.TooLargeError, match="steps = 1000 gives 2001000"):
        rpc.average_state_entanglement(3, [1, 2, 3], 1000)
    with pytest.raises(ValueError, match=r"\(2, 3\) with rows for the even and the odd sites"):
        rpc.average_state_entanglement(3, np.ones((8, 3)), 2)
    with pytest.raises(ValueError, match="repeat must be one of"):
        rpc.average_state_entanglement(3, [1, 2, 3], 2, repeat="layer")
