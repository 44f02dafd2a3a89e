"""Circuits that undo their own entanglement, where what was cut off would have come back."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import rpc_plugin as rpc
from tests.fermions import X, Z
from tests.qiskit.models import ising


def echo(n_sites, steps):
    """The identity, as a phased Rule 54 and its inverse."""
    rng, rule = np.random.default_rng(0), rpc.rule54(4, 1).step(0)[0][0].table
    places = [range(x, x + 3) for first in (0, 1) * steps for x in range(first, n_sites - 2, 2)]
    there = rpc.Circuit(n_sites, 2, [(rpc.Gate(rule, 2, rng.uniform(0, 7, 8)), p) for p in places])
    return there.inverse() + there


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3, np.inf])
def test_what_is_cut_off_acts_through_its_amplitude(order):
    rng, tilted = np.random.default_rng(1), Z + 0.005 * X

    def exact(gate, operator):
        return rpc.exact_loe(rpc.Circuit(2, 2, [(gate, (0, 1))]), operator, 1, [0]).entropy(order)

    gates = [rpc.DenseGate(unitary_group.rvs(4, random_state=rng), 2) for _ in range(100)]
    gate = max(gates, key=lambda gate: abs(exact(gate, tilted) - exact(gate, Z)))
    circuit = rpc.Circuit(30, 2, [(gate, (14, 15))]) + echo(30, 6)
    result = rpc.loe(circuit, tilted, 15, range(15), method="mpo", order=order)
    miss = abs(result.entropy() - exact(gate, tilted))
    assert 20 * result.discarded_weight < miss < 2 * result.entropy_stderr < 0.04


@pytest.mark.slow
def test_below_order_one_a_small_weight_may_hold_much_entropy():
    """The X part of Z + εX spreads evenly over 2^20 Schmidt values, so the truth is 0.827."""
    ccz = rpc.Gate(range(8), 2, phases=[0] * 7 + [np.pi])
    circuit = rpc.Circuit(60, 2, [(ccz, (30 - k, 30, 30 + k)) for k in range(1, 21)]) + echo(60, 6)
    result = rpc.loe(circuit, Z + 5e-4 * X, 30, range(30), method="mpo", order=0.5, max_bond=32)
    assert result.entropy() < 0.1
    assert not result.resolved


@pytest.mark.parametrize("order", [0.25, 0.5])
def test_below_order_one_a_small_system_is_still_resolved(order):
    question = ising(8, 5, 0.1), "Z", 3, range(4)
    result = rpc.loe(*question, method="mpo", order=order, rel_error=0.1)
    truth = rpc.exact_loe(*question, method="statevector").entropy(order)
    assert abs(result.entropy() - truth) <= 2 * result.entropy_stderr + 1e-3 < 0.21


@pytest.mark.slow
def test_the_series_of_an_echo_has_every_step():
    there = ising(14, 8, 0.2)
    question = there.compose(there.inverse()), "X", 7, range(7)
    series, named = rpc.loe_series(*question), rpc.loe_series(*question, method="mpo")
    assert [r.entropy() for r in series] == pytest.approx([r.entropy() for r in named], abs=1e-3)
    assert series[-1].entropy() == pytest.approx(0, abs=1e-9)
