"""A truncated matrix product: its error, its limits, its series, and when it is chosen."""

import math

import pytest

import rpc_plugin as rpc
from tests.fermions import free_entropies, xyz_gate

CHAOTIC = rpc.brickwork(12, 6, 3, seed=1, periodic=False), "parity", 5, range(6)


def trotter(n_sites, steps, *angles):
    return rpc.brickwork(n_sites, steps, 2, gate=xyz_gate(*angles), periodic=False)


def weakly_turned(n_sites, steps, angle):
    cos, sin = math.cos(angle), -1j * math.sin(angle)
    turns = [(rpc.DenseGate([[cos, sin], [sin, cos]], 2), x) for x in range(n_sites)]
    step = [*rpc.brickwork(n_sites, 1, 2, seed=3, periodic=False), *turns]
    return rpc.Circuit.from_steps(n_sites, 2, [step] * steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [
        CHAOTIC,
        (rpc.rule54(40, 8), "Z", 19, range(19)),
        (trotter(8, 6, 0.25, 0.25, 0.12), "Z", 3, range(4)),
        (trotter(6, 20, 0.02, 0.02, 0.01), "X", 3, range(3)),
        (weakly_turned(8, 12, 0.01), "Z", 3, range(4)),
    ],
    ids=["chaotic", "rule 54", "xxz", "short steps", "nearly classical"],
)
def test_twice_the_error_covers_the_truth(question):
    truth, bonds = rpc.exact_loe(*question), (1, 3, 8, 18, 40, 130)
    options = {"method": "mpo", "order": 1, "rel_error": 1e-9}
    results = [rpc.loe(*question, **options, max_bond=bond) for bond in bonds]
    for bond, result in zip(bonds, results, strict=True):
        assert len(result.spectrum) <= result.bond <= bond
        assert abs(result.entropy() - truth.entropy(1)) <= 2 * result.entropy_stderr + 1e-10
        assert abs(result.purity - truth.purity) <= 2 * result.stderr + 1e-10
    assert not results[0].resolved
    assert any(result.resolved and result.error_kind == "truncation" for result in results)


@pytest.mark.slow
def test_very_short_steps_discard_little_and_still_lose_much():
    question = trotter(6, 600, 1e-3, 1e-3, 6e-4, 3e-4), "Z", 2, range(3)
    result = rpc.loe(*question, method="mpo", order=1, max_bond=16, rel_error=1e-9)
    miss = abs(result.entropy() - rpc.exact_loe(*question, method="statevector").entropy(1))
    assert 100 * result.discarded_weight < miss < 2 * result.entropy_stderr < 0.01


@pytest.mark.parametrize("order", [1, 2])
def test_free_fermions_beyond_brute_force(order):
    circuit = trotter(44, 10, 0.25, 0.2, 0, 0.1)
    result = rpc.loe(circuit, "X", 21, range(22), order=order, method="mpo", rel_error=0.01)
    assert result.converged
    assert 0 < result.entropy_stderr <= 0.01
    truth = free_entropies(circuit, 21, 22)[order - 1]
    assert abs(result.entropy() - truth) < 2 * result.entropy_stderr


def test_rule_54_is_taken_unasked_and_agrees_with_the_sampler():
    question = rpc.rule54(140, 16), "Z", 69, range(69)
    result = rpc.loe(*question, order=1, rel_error=1e-9)
    assert (result.method, result.error_kind, len(result.spectrum)) == ("mpo", "none", 153)
    sampled = rpc.sampled_loe(*question, rel_error=0.005, seed=1)
    assert abs(result.purity - sampled.purity) < 3 * sampled.stderr


def test_an_unresolved_result_keeps_its_value_and_says_so():
    result = rpc.loe(*CHAOTIC, method="mpo", order=1, max_bond=16)
    assert 1 < result.entropy() < math.log(16)
    assert result.discarded_weight > 0.1
    assert (result.resolved, result.converged, result.entropy_stderr) == (False, False, math.inf)
    assert "unresolved" in repr(result)
    assert f"{result.entropy():.4g} at bond 16" in repr(result)


def test_a_rank_is_resolved_only_if_nothing_is_discarded():
    assert not rpc.loe(*CHAOTIC, method="mpo", order=0, max_bond=128).resolved


@pytest.mark.parametrize("limit", [{"max_work": 0.3}, {"max_memory": 3e6}, {"max_seconds": 1}])
def test_a_budget_ends_the_rise(limit):
    circuit = rpc.brickwork(40, 10, 3, seed=1)
    result = rpc.loe(circuit, "shift", 19, range(20), method="mpo", order=1, **limit)
    assert not result.converged
    assert 16 <= result.bond <= 256


def test_no_value_within_the_budget_is_refused():
    with pytest.raises(rpc.TooLargeError, match="max_memory"):
        rpc.loe(*CHAOTIC, method="mpo", max_memory=100)
    with pytest.raises(rpc.TooLargeError, match="max_work"):
        rpc.loe(*CHAOTIC, method="mpo", max_work=1e-3)
    with pytest.raises(ValueError, match="max_bond"):
        rpc.loe(*CHAOTIC, max_bond=0)


def test_the_number_of_threads_changes_no_digit(monkeypatch):
    question, spectra = (trotter(20, 8, 0.25, 0.25, 0.1), "Z", 9, range(10)), []
    for threads in "12":
        monkeypatch.setenv("RPC_PLUGIN_THREADS", threads)
        spectra.append(rpc.loe(*question, method="mpo", max_bond=48, rel_error=1e-9).spectrum)
    assert spectra[0].tolist() == spectra[1].tolist()


def test_progress_is_reported_and_an_interrupt_passes_through():
    def interrupt(text, done, total):
        if text == "bond 64":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rpc.loe(*CHAOTIC, method="mpo", progress=interrupt)


@pytest.mark.parametrize(
    ("circuit", "passes"),
    [
        (weakly_turned(6, 5, 0.3), 1),
        (rpc.rule54(16, 5), 1),
        (rpc.Circuit(6, 2, trotter(6, 4, 0.3, 0.2, 0.1)), 2),  # A step is one layer here.
        (rpc.brickwork(8, 3, 3, seed=1), 3),
    ],
)
def test_repeating_steps_take_one_pass(circuit, passes, monkeypatch):
    from rpc_plugin.quantities import matrix_product

    calls, refine = [], matrix_product.refine
    monkeypatch.setattr(matrix_product, "refine", lambda *a: calls.append(a) or refine(*a))
    half = circuit.n_sites // 2
    question = "parity", half - 1, range(half)
    series = rpc.loe_series(circuit, *question, method="mpo", order=1, rel_error=1e-9)
    assert len(calls) == passes
    for steps, result in zip(series.steps, series, strict=True):
        truth = rpc.exact_loe(circuit.upto(steps), *question).entropy(1)
        assert result.entropy() == pytest.approx(truth, abs=1e-8)


def test_a_series_that_was_exact_stays_exact():
    series = rpc.loe_series(trotter(10, 6, 0.1, 0.1, 0.1), "Z", 4, range(5), steps=[6])
    assert series[0].method == "statevector"


@pytest.mark.slow
def test_auto_gives_up_early_on_a_chaotic_circuit():
    question = rpc.brickwork(60, 14, 3, seed=1), "parity", 29, range(30)
    results = [rpc.loe(*question, order=1, method=name, max_work=4) for name in ("auto", "mpo")]
    assert not any(result.resolved for result in results)
    assert results[0].bond < results[1].bond


def test_a_series_whose_first_pass_is_cut_short_starts_no_other(monkeypatch):
    from rpc_plugin.quantities import matrix_product

    calls, refine = [], matrix_product.refine
    monkeypatch.setattr(matrix_product, "refine", lambda *a: calls.append(a) or refine(*a))
    circuit = rpc.brickwork(60, 30, 3, gates="haar", repeat="step", seed=1, periodic=False)
    with pytest.warns(UserWarning, match="have no value"):
        series = rpc.loe_series(circuit, "shift", 29, range(30), method="mpo", max_work=0.3)
    assert series[0].converged
    assert series[-1] is None
    assert len(calls) == 1


def test_early_steps_are_refined_where_later_ones_pass_the_memory():
    circuit = rpc.brickwork(24, 10, 2, gates="haar", repeat="step", seed=1, periodic=False)
    question, options = ("Z", 11, range(12)), {"method": "mpo", "max_memory": 2e6}
    alone = rpc.loe(circuit.upto(3), *question, **options)
    series = rpc.loe_series(circuit, *question, **options)
    assert alone.converged
    assert series[2].converged
    assert abs(series[2].entropy() - alone.entropy()) < 2 * alone.entropy_stderr + 1e-9
