import numpy as np
import pytest
from scipy.stats import chisquare, kstest

import rpc_plugin as rpc
from rpc_plugin.model.circuit import wiring_of


def bonds(circuit, step=0):
    return [sites for _, sites in circuit.step(step)]


def gates(circuit):
    return [gate for gate, _ in circuit]


def test_a_step_is_two_layers():
    assert bonds(rpc.brickwork(6, 2, 3), 1) == [(0, 1), (2, 3), (4, 5), (1, 2), (3, 4), (5, 0)]
    assert bonds(rpc.brickwork(5, 1, 3, periodic=False)) == [(0, 1), (2, 3), (1, 2), (3, 4)]
    assert bonds(rpc.brickwork(2, 1, 3)) == [(0, 1), (1, 0)]
    assert rpc.brickwork(4, 0, 3) == rpc.Circuit(4, 3)


@pytest.mark.parametrize("repeat", [None, "step", "gate"])
def test_a_longer_circuit_extends_a_shorter_one(repeat):
    long, short = (rpc.brickwork(6, t, 17, seed=4, phased=True, repeat=repeat) for t in (5, 2))
    assert long.upto(2) == short
    assert short != rpc.brickwork(6, 2, 17, seed=5, phased=True, repeat=repeat)
    assert len(set(gates(long))) == {None: 30, "step": 6, "gate": 1}[repeat]
    assert (long.step(0) == long.step(4)) == (repeat is not None)


def test_a_gate_of_ones_own_goes_everywhere():
    gate = rpc.Gate.random(3, seed=1)
    assert gates(rpc.brickwork(4, 2, 3, gate=gate)) == [gate] * 8


def test_tables_and_phases_are_uniform_and_phases_keep_the_tables():
    phased = gates(rpc.brickwork(100, 72, 2, seed=1, phased=True))
    tables = [gate.table for gate in phased]
    np.testing.assert_array_equal(
        tables, [g.table for g in gates(rpc.brickwork(100, 72, 2, seed=1))]
    )
    counts = np.unique(tables, axis=0, return_counts=True)[1]
    assert len(counts) == 24
    assert chisquare(counts).pvalue > 0.01
    banks = [wiring_of(rpc.brickwork(100, 72, 2, seed=k, phased=True)).gates for k in range(40)]
    assert kstest(np.ravel([bank.phases for bank in banks]) / (2 * np.pi), "uniform").pvalue > 0.01


def test_no_global_random_state_is_touched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert rpc.brickwork(8, 2, 3) != rpc.brickwork(8, 2, 3)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize("periodic", [False, True])
def test_rule_54_follows_its_definition(periodic):
    states = np.random.default_rng(0).integers(2, size=(30, 10))
    expected = states.copy()
    for parity in (0, 1) * 3:
        for site in range(parity, 10, 2):
            if periodic or 0 < site < 9:
                expected[:, site] ^= expected[:, site - 1] | expected[:, (site + 1) % 10]
    np.testing.assert_array_equal(
        rpc.evolve(rpc.rule54(10, 3, periodic=periodic), states), expected
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rpc.brickwork(5, 1, 3), "periodic chain must be even"),
        (lambda: rpc.rule54(2, 1), "at least 4"),
        (lambda: rpc.brickwork(1, 1, 3), "n_sites"),
        (lambda: rpc.brickwork(4, -1, 3), "steps"),
        (lambda: rpc.brickwork(4, 1, 3, repeat="time"), "repeat must be one of"),
        (lambda: rpc.brickwork(4, 1, 3, gate=rpc.Gate.random(2)), "2 sites of q = 3"),
        (lambda: rpc.brickwork(4, 1, 3, gate=rpc.Gate.random(3), phased=True), "left out"),
        (lambda: rpc.brickwork(10**7, 10**6, 256), "needs .* of memory"),
        (lambda: rpc.rule54(10**7, 10**6), "needs .* of memory"),
    ],
)
def test_bad_chains_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("steps", [0, 1, 3])
@pytest.mark.parametrize(("n_sites", "periodic"), [(2, False), (3, False), (7, False), (6, True)])
def test_the_index_of_repeated_steps_is_that_of_the_listed_gates(n_sites, periodic, steps):
    for circuit in (
        rpc.brickwork(n_sites, steps, 2, seed=1, periodic=periodic),
        rpc.rule54(n_sites, steps, periodic=periodic),
    ):
        ours, listed = wiring_of(circuit), wiring_of(rpc.Circuit(n_sites, 2, circuit))
        for name in ("starts", "sites", "conserved", "visits", "visit_starts"):
            assert getattr(ours, name).tolist() == getattr(listed, name).tolist()
