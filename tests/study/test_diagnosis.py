"""``diagnose`` on gates whose kind is known, and the names that it gives to known curves."""

import itertools
import json

import numpy as np
import pytest
from qiskit import QuantumCircuit

import rpc_plugin as rpc
from rpc_plugin.model.floquet import Floquet, is_dual_unitary
from rpc_plugin.model.growth import growth_of
from rpc_plugin.study.diagnosis.curves import STEPS
from tests import zoo


def gate_of(rule, q=3):
    images = itertools.starmap(rule, itertools.product(range(q), repeat=2))
    return rpc.Gate([q * (c % q) + d % q for c, d in images], q)


def diagnosed(gate, max_work=0.6):
    return rpc.diagnose(gate, max_work=max_work, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "gate",
    [gate_of(lambda a, b: (a + b, a + 2 * b)), rpc.Gate([0, 2, 3, 1], 2, [0, 0, 0, np.pi]), 150],
)
def test_clifford_gates_are_bounded(gate):
    report = diagnosed(gate, 0.6 if gate == 150 else 0.3)
    assert report.is_clifford
    assert report.growth == {"clock": "bounded", "shift": "bounded"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b: (b, 1 - a if b == 2 and a < 2 else a),
        lambda a, b: (b, a) if 0 in (a, b) else (a, b),
    ],
    ids=["quandle", "hard-core particles"],
)
def test_yang_baxter_maps_are_not_linear(rule):
    gate, states = gate_of(rule), list(itertools.product(range(3), repeat=3))
    sides = [[(gate, (k % 2, k % 2 + 1)) for k in range(j, j + 3)] for j in (0, 1)]
    assert np.array_equal(*(rpc.evolve(rpc.Circuit(3, 3, side), states) for side in sides))
    report = diagnosed(gate, 1.5)
    assert set(report.growth.values()) <= {"bounded", "logarithmic"}
    assert len(report.charges) >= 4
    assert not report.is_clifford


@pytest.mark.slow
def test_rule_54_is_logarithmic():
    report = diagnosed(54, 8)
    assert report.growth == {"clock": "logarithmic", "shift": "logarithmic"}
    for sign, front in zip((-1, 1), report.fronts, strict=True):
        assert abs(front.velocity - sign) < 2 * front.stderr  # Half the speed of light.
    assert report.return_times[12].mean == rpc.return_times(rpc.rule54(12, 1)).mean


def test_a_generic_gate_is_linear():
    report = diagnosed(rpc.Gate([0, 1, 3, 6, 4, 2, 8, 5, 7], 3))
    assert report.growth == {"clock": "linear", "shift": "linear"}
    assert (report.charges, report.overlaps_charge) == ([], {"clock": False, "shift": False})
    assert "at most as ln t" not in repr(report)


@pytest.mark.slow
def test_a_charge_hides_the_chaos_from_one_curve():
    gate = rpc.Gate([2, 5, 3, 1, 6, 7, 0, 4, 8], 3)
    report = diagnosed(gate)
    summary = json.loads(json.dumps(report.as_dict(), allow_nan=False))
    found = [(curve["growth"], curve["overlaps_charge"]) for curve in summary["curves"]]
    assert found == [("bounded", True), *[("linear", False)] * 3]
    assert report.overlaps_charge == {"clock": True, "shift": False}
    assert "overlaps a charge, S2 grows at most as ln t" in repr(report)
    circuit = rpc.brickwork(40, 3, 3, gate=gate)
    for (operator, output), curve in report.curves.items():
        exact = rpc.exact_loe(circuit, operator, 19 + (output == "right"), range(20))
        assert abs(curve[2].purity - exact.purity) < 4 * curve[2].stderr
    assert diagnosed(gate).as_dict() == summary


def test_damage_that_misses_the_cut_is_pointed_out():
    assert "to one side only" in repr(diagnosed(rpc.Gate([0, 1, 2, 3, 5, 4, 7, 8, 6], 3), 0.2))


def test_a_tiny_budget_decides_nothing():
    report = diagnosed(rpc.Gate.random(5, seed=1), 1e-4)
    assert set(report.growth.values()) == {"undecided"}
    assert len(report.plot().axes) == 3
    assert "undecided" in repr(report)


@pytest.mark.parametrize(
    ("law", "last", "kind"),
    [
        (lambda t: 0.4 * t + np.log(t), 23, "linear"),
        (lambda t: 0.4 * t, 6, "undecided"),
        (lambda t: 1 + 0.6 * np.log(t), 128, "logarithmic"),
        (lambda t: 1 + 0.6 * np.log(t), 16, "undecided"),
        (lambda t: np.sqrt(t), 128, "undecided"),
        (lambda t: (t / 330) ** 2, 128, "undecided"),
        (lambda t: 3 - 2 / t, 128, "bounded"),
        (lambda t: 1 + 0.5 * (t % 3), 128, "bounded"),
        (lambda t: np.minimum(t, 30) / 4, 64, "undecided"),
    ],
)
def test_known_curves_get_their_names(law, last, kind):
    t, rng = np.array(STEPS[: STEPS.index(last) + 1]), np.random.default_rng(1)
    errors = np.minimum(0.03, law(t) / 10 + 1e-3)
    names = [growth_of(t, law(t) + rng.normal(0, errors), errors) for _ in range(40)]
    assert names.count(kind) >= 38
    assert set(names) <= {kind, "undecided"}


def test_a_curve_with_every_step_is_named_alike():
    t = np.arange(1, 65)
    assert growth_of(t, 1 + 0.6 * np.log(t), 0 * t) == "logarithmic"


@pytest.mark.slow
def test_chaos_beside_an_idle_qubit_shows_in_an_operator_that_overlaps_no_charge():
    table, level = zoo.CHAOTIC_TABLE, [(0, 0), (0, 1), (1, 1), (1, 0), (2, 0), (2, 1)]
    images = ((divmod(table[3 * a + b], 3), u, v) for a, u in level for b, v in level)
    gate = rpc.Gate([6 * level.index((c, u)) + level.index((d, v)) for (c, d), u, v in images], 6)
    report = diagnosed(gate, 2)
    assert report.overlaps_charge == {"clock": True, "shift": True}
    assert (report.verdict, set(report.orthogonal_curves)) == ("chaotic", {"left", "right"})
    assert "an operator that overlaps no charge" in report.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "verdict"),
    [
        ("Haar gate", "chaotic"),
        ("self-dual kicked Ising", "chaotic"),
        ("Ising in a tilted field", "chaotic"),
        ("XXZ, rotated", "regular"),
        ("Clifford gate", "regular"),
        ("kicked Ising with disorder", "chaotic"),
        ("XXZ Hamiltonian", "regular"),
        ("free kicked Ising, as stairs", "regular"),
        ("disordered free fermions", "undecided"),
        # These are chaotic, although their charges keep rising.
        ("PXP", "undecided"),
        ("Haar gates beside an idle or a free sublattice", "undecided"),
    ],
)
def test_verdicts_of_the_zoo(family, verdict):
    _, build, parameters = zoo.FAMILIES[family]
    assert zoo.quick_verdict(build(parameters[-1]), 4).verdict == verdict


def test_a_permutation_circuit_need_not_repeat_in_space():
    report = diagnosed(rpc.brickwork(48, 3, 3, repeat="step", seed=2))
    assert (report.verdict, report.return_times) == ("chaotic", {})
    assert "does not repeat" in repr(report)


@pytest.mark.slow
def test_a_qiskit_step_gets_every_section():
    step = QuantumCircuit(12)
    for x in range(11):
        step.cx(x, x + 1), step.rz(1.4, x + 1), step.cx(x, x + 1)
    step.rz(0.8, range(12)), step.rx(1.8, range(12))
    report = diagnosed(step, 2)
    assert repr(report).startswith("Verdict: chaotic. The levels of an open chain of 9 sites")
    assert (report.charges, report.left_out, report.gate) == ([], {}, None)
    exact = rpc.loe(rpc.qiskit.from_qiskit(step) * 2, "shift", 5, range(6), order=1)
    assert report.curves["shift", "left"][1].entropy() == pytest.approx(exact.entropy(), abs=1e-6)
    summary = json.loads(json.dumps(report.as_dict(), allow_nan=False))
    assert summary["levels"][-1]["ratio"] == report.levels.ratio
    assert [axes.get_ylabel() for axes in report.plot().axes][1:] == ["density", "steps", "OTOC"]


@pytest.mark.parametrize(
    ("n_sites", "bonds", "reason"),
    [
        (5, [(0, 1), (2, 3), (1, 2), (3, 4)], "a chain of 5 sites is too short"),
        (30, [(x, (x + 7) % 30) for x in range(30)], "no chain, since a gate joins sites 7 apart"),
        (12, [(0, 1), (4, 5), (5, 6), (10, 11)], "does not repeat along the chain"),
        (3, [], "too short"),
    ],
)
def test_a_sign_that_does_not_suit_is_left_out_with_the_reason(n_sites, bonds, reason):
    gate = rpc.DenseGate(zoo.haar(4, 1), 2)
    report = diagnosed(rpc.Circuit(n_sites, 2, [(gate, bond) for bond in bonds]), 0.1)
    assert reason in report.left_out["all_charges"]
    assert reason in repr(report)
    assert report.verdict == ("undecided" if bonds else "regular")
    assert report.plot().axes


def test_dual_unitarity_is_unitarity_of_the_realigned_matrix():
    for table in itertools.permutations(range(4)):
        sideways = rpc.Gate(table, 2).matrix().reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
        assert is_dual_unitary(rpc.Gate(table, 2)) == np.allclose(sideways @ sideways.T, np.eye(4))
    assert [is_dual_unitary(Floquet(rule).gate) for rule in (150, 105, 54)] == [True, True, False]
