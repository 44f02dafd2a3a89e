"""``loe``, ``average_loe`` and their series: which method they take, and what they refuse."""

import dataclasses
import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit import QuantumCircuit

import rpc_plugin as rpc
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.qiskit import to_qiskit
from rpc_plugin.quantities.loe.circuit import METHODS
from rpc_plugin.quantities.loe.question import CircuitQuestion
from rpc_plugin.quantities.methods import named, soonest
from rpc_plugin.quantities.reduction import Reducer
from rpc_plugin.support.budget import Budget
from rpc_plugin.theory.contraction import loe as contraction
from tests.quantities.loe.test_gate_sets import PAIR, every_circuit
from tests.reference import random_operator

QUTRITS = rpc.brickwork(64, 14, 3, seed=1)
CUT = 31, range(32)


def weakly_rotated(steps):
    """A permutation circuit with a small RX on every qubit."""
    bricks, qc = rpc.brickwork(40, steps, 2, seed=1, phased=True), QuantumCircuit(40)
    for step in range(steps):
        qc.rx(0.1, range(40))
        qc.compose(to_qiskit(rpc.Circuit(40, 2, bricks.step(step))), inplace=True)
    return rpc.qiskit.from_qiskit(qc), "Z", 19, range(20)


def brute_force_entropy(circuit, operator, order):
    """For the operator on site 1, and the cut after it."""
    u, q = circuit.matrix(), circuit.q
    evolved = u.conj().T @ np.kron(np.kron(np.eye(q), operator), np.eye(q * q)) @ u
    realigned = evolved.reshape([q * q] * 4).swapaxes(1, 2).reshape(q**4, -1)
    weights = np.linalg.svd(realigned, compute_uv=False) ** 2
    weights = weights[weights > 1e-12] / weights.sum()
    return (
        -weights @ np.log(weights) if order == 1 else np.log(np.sum(weights**order)) / (1 - order)
    )


@pytest.mark.parametrize("order", [0.5, 1, 2, 3])
@pytest.mark.parametrize(
    ("circuit", "method"),
    [
        (rpc.brickwork(4, 3, 2, seed=2), "stabilizer"),
        (rpc.brickwork(4, 3, 3, seed=1, phased=True), "grid"),
        (rpc.brickwork(4, 2, 2, gate=rpc.DenseGate(np.fft.fft(np.eye(4)) / 2, 2)), "statevector"),
    ],
)
def test_the_entropy_is_of_the_order_asked(circuit, method, order):
    operator = random_operator(np.random.default_rng(1), circuit.q)
    result = rpc.loe(circuit, operator, 1, [0, 1], order=order)
    last = rpc.loe_series(circuit, operator, 1, [0, 1], order=order)[-1]
    for found in result, last:
        assert found.entropy() == pytest.approx(brute_force_entropy(circuit, operator, order))
        assert found.entropy(2) == pytest.approx(brute_force_entropy(circuit, operator, 2))
        assert (found.method, found.error_kind, found.converged) == (method, "none", True)
    assert (f"order {order:g}" in repr(result)) == (order != 2)


def test_a_large_circuit_is_sampled_unless_the_target_is_too_fine():
    result = rpc.loe(QUTRITS, "parity", *CUT, seed=1)
    assert result == rpc.sampled_loe(QUTRITS, "parity", *CUT, seed=1)
    methods = [
        rpc.loe(QUTRITS.upto(6), "shift", *CUT, **target).method
        for target in ({}, {"method": "sampled"})
    ]
    assert methods == ["grid", "sampled"]
    question = CircuitQuestion(Reducer(checked_problem(QUTRITS, "shift", *CUT)), steps=7)
    for rel_error, kind in (0.02, "sampled"), (1e-5, "grid"):
        asked = dataclasses.replace(question, budget=Budget(rel_error))
        assert kind in soonest(named(METHODS, "auto"), asked).names


@pytest.mark.parametrize("call", [rpc.exact_loe, rpc.sampled_loe, rpc.stabilizer_loe])
def test_a_small_rotation_is_sent_to_the_matrix_product(call):
    with pytest.raises(ValueError, match=r'use method="mpo"') as error:
        call(*weakly_rotated(12))
    assert "_loe" not in str(error.value)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "exact", "sampled", "stabilizer", "mpo"])
def test_a_refusal_says_that_no_method_fits_and_how_many_steps_would(method):
    circuit, *question = weakly_rotated(12)
    with pytest.raises(ValueError, match=r"no method fits, but the first \d+ of the 24") as error:
        rpc.loe(circuit, *question, method=method, max_work=0.01)
    assert "_loe" not in str(error.value)
    steps = int(re.search(r"first (\d+)", str(error.value))[1])
    assert rpc.loe(circuit.upto(steps), *question, max_work=0.01).purity <= 1
    with pytest.raises(rpc.TooLargeError):
        rpc.loe(circuit.upto(steps + 1), *question, max_work=0.01)


def test_a_refusal_names_a_method_only_if_that_fits():
    with pytest.raises(rpc.TooLargeError, match=r'use sampled_loe or method="mpo"$'):
        rpc.loe(QUTRITS, "parity", *CUT, method="exact")
    with pytest.raises(rpc.NotClassicalError, match=r'use exact_loe or method="mpo"$'):
        rpc.loe(*weakly_rotated(3), method="sampled")
    with pytest.raises(rpc.TooLargeError, match=r"no method fits, but the first \d of the 14"):
        rpc.loe(QUTRITS, "parity", *CUT, order=1, max_work=0.01)
    with pytest.raises(ValueError, match=r"only the entropy of order 2, not 1; use exact_loe"):
        rpc.loe(QUTRITS.upto(2), "parity", *CUT, order=1, method="sampled")


def test_a_series_gives_the_steps_that_it_can_reach():
    with pytest.warns(UserWarning, match=r"1 of 5 steps have no value, the first at 14"):
        series = rpc.loe_series(
            QUTRITS, "parity", *CUT, order=1, steps=[14, 0, 1, 4, 12], max_work=2
        )
    assert series.steps == [0, 1, 4, 12, 14]
    assert series[2].entropy() == rpc.exact_loe(QUTRITS.upto(4), "parity", *CUT).entropy(1)
    assert list(series.to_pandas().entropy.isna()) == [False, False, False, True, True]
    assert "entropy of order 1" in repr(series[1:])
    assert series.plot(Figure().subplots()).containers[0][0].get_xdata().tolist() == series.steps


@pytest.mark.parametrize(
    ("question", "options", "method"),
    [
        ((3, "parity", 3), {}, "exact"),
        ((10**6, "shift", 1), {}, "exact"),
        ((5, "clock", 9), {}, "contracted"),
        ((2, "Z", 500), {}, "exact"),
        ((2, np.diag([1, 0]), 500), {}, "closed form"),
        ((3, "parity", 16), {}, "sampled"),
        ((3, "shift", 6), {}, "sampled"),
        ((3, "parity", 2), {"gates": "conserving"}, "sampled"),
        ((3, "parity", 2), {"repeat": "step", "max_samples": 100}, "sampled"),
        ((3, "parity", 2), {"n_sites": 4}, "sampled"),
        ((3, np.diag(np.arange(9)), 2), {}, "sampled"),
        ((30, "shift", 9), {"method": "large-q"}, "large-q"),
    ],
)
def test_an_average_takes_the_soonest_method_that_holds(question, options, method):
    assert rpc.average_loe(*question, **options, seed=1).method == method


@pytest.mark.parametrize("offset", [-3, 0, 2])
def test_every_method_gives_the_same_average(offset):
    exact = rpc.exact_average_loe(3, "clock", 4, offset=offset).purity
    for method in "exact", "contracted", "sampled":
        options = {"method": method, "offset": offset, "seed": 1}
        series = rpc.average_loe_series(3, "clock", [4, 1], **options)
        for result in rpc.average_loe(3, "clock", 4, **options), series[1]:
            assert abs(result.purity - exact) <= 3 * result.stderr + 1e-12


def test_the_theory_refuses_other_ensembles():
    for method in "exact", "contracted", "large-q":
        with pytest.raises(ValueError, match=r'fresh uniform gates.*; use method="sampled"'):
            rpc.average_loe(3, "parity", 2, gates=PAIR, method=method)
    with pytest.raises(ValueError, match=r"fresh uniform|up to q = 256"):
        rpc.average_loe(1000, "parity", 2, gates="conserving")
    with pytest.raises(rpc.TooLargeError, match=r"no method fits, but the first [23] of the 30"):
        rpc.average_loe(1000, "shift", 30)
    with pytest.raises(ValueError, match=r"order must be 1 or 2"):
        rpc.average_loe(3, "parity", 2, order=3)


@pytest.mark.slow
def test_the_mean_von_neumann_entropy_has_an_honest_error():
    truth = sum(
        chance * rpc.exact_loe(circuit, "clock", site, region).entropy(1)
        for chance, circuit, site, region in every_circuit(PAIR, 2, 0, None)
    )
    options = {"gates": PAIR, "order": 1, "rel_error": 0.06}
    results = [rpc.average_loe(3, "clock", 2, seed=seed, **options) for seed in range(20)]
    assert all(r.converged and r.entropy_stderr <= 0.06 for r in results)
    misses = np.array([(r.entropy() - truth) / r.entropy_stderr for r in results])
    assert np.mean(np.abs(misses) < 2) >= 0.9
    assert abs(misses.mean()) < 3 / math.sqrt(len(misses))
    assert not rpc.average_loe(3, "clock", 2, max_samples=10, **options).converged


def test_one_contraction_gives_a_whole_series(monkeypatch):
    calls, contract = [], contraction.refine
    monkeypatch.setattr(contraction, "refine", lambda *given: calls.append(1) or contract(*given))
    series = rpc.average_loe_series(5, "clock", 9)
    assert (len(calls), series.steps, type(series[3:])) == (1, [*range(1, 10)], type(series))
    assert series[3].purity == pytest.approx(rpc.exact_average_loe(5, "clock", 4).purity, rel=1e-3)


def test_a_series_stops_sampling_where_it_sees_no_signal():
    with pytest.warns(UserWarning, match=r"the first at 70: step 60 is unresolved"):
        early, late, last = rpc.average_loe_series(3, "shift", [5, 60, 70], max_work=0.1, seed=1)
    assert (early.converged, late.resolved, last) == (True, False, None)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"method": "mps"}, "method must be one of 'auto'"),
        ({"order": -1}, "order must be at least 0"),
        ({"steps": [1, -1]}, "steps must be in 0"),
        ({"steps": "3"}, "steps must be an integer"),
        ({"progress": "no"}, "progress must be"),
        ({"operator": "spin"}, "operator must be one of"),
    ],
)
def test_bad_arguments(given, message):
    asked = {"operator": "parity", "steps": 2} | given
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.loe_series(QUTRITS, site=31, region=range(32), **asked)
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.average_loe_series(3, **asked)


@pytest.mark.slow
def test_a_budget_too_small_for_the_contraction_goes_to_the_sampler():
    assert rpc.average_loe(3, "parity", 20, seed=1, max_work=1).method == "sampled"
    with pytest.raises(rpc.TooLargeError, match="the contraction takes about"):
        rpc.average_loe(3, "parity", 20, method="contracted", max_seconds=0.5)


@pytest.mark.slow
def test_a_contraction_that_falls_short_displaces_no_exact_value():
    series = rpc.average_loe_series(3, "parity", 7, rel_error=1e-12, max_work=1, seed=1)
    assert [result.converged for result in series] == [True] * 5 + [False] * 2


def test_a_budget_binds_every_exact_method_of_a_single_call():
    for budget in {"max_seconds": 0.2}, {"max_memory": 10**6}:
        with pytest.raises(rpc.TooLargeError, match=r"use sampled_loe.*; or raise max_"):
            rpc.loe(QUTRITS.upto(9), "parity", *CUT, method="exact", **budget)
    with pytest.raises(rpc.TooLargeError, match="raise max_memory"):
        rpc.average_loe(3, "parity", 3, order=1, max_memory=100)


def test_the_large_q_law_is_named_where_only_it_holds():
    with pytest.raises(rpc.TooLargeError, match='or use method="large-q"'):
        rpc.average_loe(1000, "shift", 30)
    with pytest.raises(ValueError, match="the first 51 of the 100 steps"):
        rpc.average_loe(1000, "shift", 100, method="large-q")


def test_where_no_gate_matters_the_mean_entropy_is_exact():
    result = rpc.average_loe(3, "parity", 1, offset=9, order=1)
    assert (result.entropy(), result.entropy_stderr, result.error_kind) == (0, 0, "none")
