"""Ensembles of the user's gates, against the weighted sum over every circuit."""

import itertools
import math

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin import Gate, GateSet
from rpc_plugin.grid import estimator, fusion
from tests.marks import slow_except
from tests.reference import random_operator

PAIR = GateSet([Gate.random(3, seed=11, phased=True), Gate.random(3, seed=5)], [0.8, 0.2])
TRIPLE = GateSet([Gate.random(2, seed=s, phased=True) for s in (1, 2, 6)], [0.6, 0.3, 0.1])
WIDE = random_operator(np.random.default_rng(1), 9)


def every_circuit(gates, steps, offset, repeat, ring=None):
    """The chance, the circuit, the site and the region, for each choice that can matter."""
    n, site = (ring, 1) if ring else (4 * steps + 8, 2 * steps + 3)
    cut = site + 1 + offset
    region = [(cut - 1 - k) % n for k in range(n // 2)] if ring else range(cut)
    places = [sites for _, sites in rpc.brickwork(n, steps, 2, periodic=bool(ring))]
    back, cone = {site}, []
    for k in reversed(range(len(places))):
        if back & set(places[k]):
            back |= set(places[k])
            cone.insert(0, k)
    mixed, keys = set(), {}
    for k in cone:
        if mixed & set(places[k]) or (places[k][0] in region) != (places[k][1] in region):
            mixed |= set(places[k])
            keys[k] = {None: k, "step": places[k], "gate": 0}[repeat]
    distinct, listed = list(dict.fromkeys(keys.values())), list(gates)
    for picks in itertools.product(range(len(listed)), repeat=len(distinct)):
        chosen = dict(zip(distinct, picks, strict=True))
        operations = [(listed[chosen.get(keys.get(k), 0)], places[k]) for k in cone]
        yield gates.weights[list(picks)].prod(), rpc.Circuit(n, gates.q, operations), site, region


def true_mean(gates, operator, steps, offset=0, repeat=None, ring=None, value=lambda r: r.purity):
    wide = not isinstance(operator, str) and len(operator) > gates.q
    return sum(
        chance
        * value(
            rpc.exact_loe(c, operator, (site, (site + 1) % c.n_sites) if wide else site, region)
        )
        for chance, c, site, region in every_circuit(gates, steps, offset, repeat, ring)
    )


def assert_agrees(result, truth):
    assert result.converged
    assert abs(result.purity - truth) <= 3.5 * result.stderr


@pytest.mark.parametrize("repeat", [None, "step", "gate"])
@pytest.mark.parametrize("offset", [-2, -1, 0, 1, 3])
@pytest.mark.parametrize(("gates", "operator"), [(PAIR, "clock"), (PAIR, "shift"), (TRIPLE, "X")])
def test_the_mean_is_the_sum_over_every_circuit(gates, operator, offset, repeat):
    steps = 1 if gates is TRIPLE and abs(offset) == 1 and repeat is None else 2
    options = {"offset": offset, "gates": gates, "repeat": repeat, "rel_error": 0.01, "seed": 1}
    result = rpc.sampled_average_loe(gates.q, operator, steps, **options)
    assert_agrees(result, true_mean(gates, operator, steps, offset, repeat))


@pytest.mark.parametrize("repeat", [None, "step", "gate"])
@pytest.mark.parametrize(("ring", "offset"), [(2, 0), (4, 1), (6, -1)])
def test_on_a_ring(ring, offset, repeat):
    steps = 2 if repeat or ring < 6 else 1
    options = {"offset": offset, "gates": PAIR, "repeat": repeat, "n_sites": ring, "seed": 1}
    result = rpc.sampled_average_loe(3, "shift", steps, rel_error=0.01, **options)
    assert_agrees(result, true_mean(PAIR, "shift", steps, offset, repeat, ring))


@pytest.mark.parametrize("group", [1, 2])
@pytest.mark.parametrize(("steps", "offset"), [(5, 0), (5, 3), (4, -1)])
@pytest.mark.parametrize("operator", ["parity", "shift"])
def test_one_gate_on_grids_too_large_to_be_complete(monkeypatch, operator, steps, offset, group):
    monkeypatch.setattr(estimator, "_LARGE_GRID", 0)
    monkeypatch.setattr(fusion, "best_group", lambda q: group)
    gate = Gate.random(3, seed=4, phased=True)
    circuit = rpc.brickwork(32, steps, 3, gate=gate)
    result = rpc.sampled_average_loe(3, operator, steps, offset=offset, gates=gate, seed=1)
    assert_agrees(result, rpc.exact_loe(circuit, operator, 15, range(16 + offset)).purity)


@pytest.mark.parametrize(
    ("gates", "operator", "phased"),
    [
        (GateSet(Gate(t, 2) for t in itertools.permutations(range(4))), [[1, 1], [1, 0]], False),
        (GateSet(Gate(t, 2) for t in itertools.permutations(range(4))), "X", True),
        (GateSet.conserving(3, [0, 0, 0]), "parity", False),
        (GateSet.conserving(3, [7] * 9), "shift", True),
    ],
)
@pytest.mark.parametrize("offset", [-1, 1])
def test_every_gate_is_the_uniform_ensemble(gates, operator, phased, offset):
    task = {"q": gates.q, "operator": operator, "steps": 2, "offset": offset, "phased": phased}
    result = rpc.sampled_average_loe(**task, gates=gates, rel_error=0.005, seed=1)
    assert_agrees(result, rpc.exact_average_loe(**task).purity)


@pytest.mark.parametrize(("offset", "repeat"), [(1, None), (-1, "step"), (-2, "gate")])
def test_a_family_is_the_list_of_its_gates(offset, repeat):
    gates = GateSet.conserving(3, [0, 1, 2, 0, 3, 2, 4, 5, 6])
    options = {"offset": offset, "gates": gates, "repeat": repeat, "rel_error": 0.003, "seed": 1}
    steps = 2 if repeat else 1
    result = rpc.sampled_average_loe(3, "shift", steps, **options)
    assert_agrees(result, true_mean(gates, "shift", steps, offset, repeat))


@pytest.mark.slow
@pytest.mark.parametrize("repeat", [None, "step", "gate"])
@pytest.mark.parametrize(("offset", "ring"), [(1, None), (-1, None), (0, 4)])
def test_the_quenched_mean(offset, ring, repeat):
    options = {"offset": offset, "gates": PAIR, "repeat": repeat, "n_sites": ring, "seed": 1}
    result = rpc.quenched_average_loe(3, "shift", 1, circuits=200, **options)
    truth = true_mean(PAIR, "shift", 1, offset, repeat, ring, lambda r: r.entropy())
    assert abs(result.entropy() - truth) < 3.5 * result.entropy_stderr() < 0.2 * truth


@pytest.mark.parametrize(("offset", "ring"), [(-1, None), (0, None), (1, None), (1, 4)])
@pytest.mark.parametrize("operator", [WIDE, np.diag(WIDE[0])], ids=["any", "diagonal"])
def test_a_two_site_operator(operator, offset, ring):
    options = {"offset": offset, "gates": PAIR, "n_sites": ring, "seed": 1}
    truth = true_mean(PAIR, operator, 1, offset, ring=ring)
    assert_agrees(rpc.sampled_average_loe(3, operator, 1, rel_error=0.003, **options), truth)
    quenched = rpc.quenched_average_loe(3, operator, 1, circuits=100, **options)
    purities = [result.purity for result in quenched.results]
    assert abs(np.mean(purities) - truth) < 3.5 * np.std(purities) / 10


IDENTITY = Gate(range(9), 3)


def rare_identity(weight, steps, repeat, **options):
    """The common gate entangles fast, so the circuits with the identity carry the mean."""
    gates = GateSet([Gate.random(3, seed=11), IDENTITY], [1 - weight, weight])
    options |= {"gates": gates, "repeat": repeat}
    truth = true_mean(gates, "shift", steps, repeat=repeat)
    return lambda seed: rpc.sampled_average_loe(3, "shift", steps, seed=seed, **options), truth


RARE = {
    "one rare gate, seldom drawn": lambda: rare_identity(0.01, 4, "gate", max_samples=100),
    "one rare gate, a few times drawn": lambda: rare_identity(0.01, 3, "gate", max_samples=500),
    "one rare gate, the stop rule": lambda: rare_identity(0.01, 3, "gate", rel_error=0.2),
    "a rare gate in a repeated step": lambda: rare_identity(0.005, 3, "step", max_samples=400),
    "a long tail": lambda: rare_identity(0.15, 3, None, max_samples=150),
}


@pytest.mark.parametrize("regime", slow_except(RARE, "one rare gate, seldom drawn"))
def test_error_bars_cover_where_a_rare_gate_carries_the_mean(regime):
    sample, truth = RARE[regime]()
    results = [sample(seed=seed) for seed in range(40)]
    assert np.mean([abs(r.purity - truth) <= 2 * r.stderr for r in results]) >= 0.9
    assert all(truth <= r.purity_upper_bound for r in results)


def test_a_run_that_cannot_meet_the_rare_gates_is_not_converged():
    """72 of the 9! gates never entangle, and more hardly do."""
    result = rpc.sampled_average_loe(3, "shift", 15, repeat="gate", max_work=0.1, seed=1)
    assert not result.converged
    assert result.purity_upper_bound > 72 / math.factorial(9)


def test_the_quenched_error_allows_for_a_gate_that_was_not_drawn():
    gates = GateSet([IDENTITY, Gate.random(3, seed=11)], [0.97, 0.03])
    truth = true_mean(gates, "shift", 2, repeat="gate", value=lambda r: r.entropy())
    options = {"gates": gates, "repeat": "gate", "circuits": 25}
    results = [rpc.quenched_average_loe(3, "shift", 2, seed=s, **options) for s in range(20)]
    assert any(result.entropy() < 1e-9 for result in results)
    assert all(abs(r.entropy() - truth) < 2 * r.entropy_stderr() for r in results)


@pytest.mark.slow
def test_the_quenched_gap_allows_for_a_long_tail():
    """A few circuits that hardly entangle carry the gap, and many runs draw none."""
    gates = GateSet([IDENTITY, Gate.random(3, seed=4)], [1, 9])
    purity = true_mean(gates, "shift", 2)
    gap = true_mean(gates, "shift", 2, value=lambda r: r.entropy()) + math.log(purity)
    for seed in range(8):
        result = rpc.quenched_average_loe(3, "shift", 2, gates=gates, circuits=80, seed=seed)
        assert abs(result.gap - gap) < 2 * result.gap_stderr < 0.1
        assert abs(result.purity - purity) < 2 * result.stderr


def test_an_operator_across_the_cut_is_entangled_with_no_gate():
    swap = np.eye(9).reshape(3, 3, 9).swapaxes(0, 1).reshape(9, 9)
    purities = [rpc.sampled_average_loe(3, swap, 0, offset=k).purity for k in (-1, 0, 1)]
    assert purities == pytest.approx([1, 1 / 9, 1])
    with pytest.raises(ValueError, match="acts on at most 1; got 2"):
        rpc.sampled_average_loe(17, np.eye(289), 1)


@pytest.mark.parametrize("group", [1, 2])
@pytest.mark.parametrize("offset", [-1, 1])
@pytest.mark.parametrize("kind", ["diagonal", "one branch", "any"])
def test_a_two_site_operator_is_a_last_gate_and_a_one_site_one(monkeypatch, kind, offset, group):
    """``V† (O ⊗ 1) V`` on both outputs of the last gate, against O after one more gate V."""
    monkeypatch.setattr(estimator, "_LARGE_GRID", 0)
    monkeypatch.setattr(fusion, "best_group", lambda q: group)
    gate, more = Gate.random(3, seed=4, phased=True), Gate.random(3, seed=9, phased=True)
    one = {"diagonal": "clock", "one branch": "shift"}.get(kind, WIDE[:3, :3])
    two = more.matrix().conj().T @ np.kron(rpc.operator_matrix(one, 3), np.eye(3)) @ more.matrix()
    for steps in 1, 4, 5:
        circuit = rpc.Circuit(24, 3, [*rpc.brickwork(24, steps, 3, gate=gate), (more, (11, 12))])
        result = rpc.sampled_average_loe(
            3, two, steps, offset=offset, gates=gate, seed=1, rel_error=0.04
        )
        assert_agrees(result, rpc.exact_loe(circuit, one, 11, range(12 + offset)).purity)
