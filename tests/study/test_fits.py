import math

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.study.fits import fit_curve
from rpc_plugin.study.store.rows import Row, exact_block
from rpc_plugin.study.summaries import summarise
from tests.study.made_up import point, task_of, write


def bent(t):
    return 0.3 + 0.6 * t - 0.01 * t**2


@pytest.fixture
def file(tmp_path):
    rows = [point(task_of(3, "parity", t), math.exp(-bent(t)), 0.002 * t) for t in range(1, 9)]
    rows += [
        Row(task_of(3, "parity", 0), 1, exact_block(1.0)),
        point(task_of(3, "parity", 9), 1e-3, 0.9),
    ]
    rows += [point(task_of(4, "shift", t), 3 * 16 ** (-0.7 * t), 0.01) for t in (1, 2, 4)]
    rows += [point(task_of(4, "shift", 1, phased=True), 0.1, 0.01)]
    return write(tmp_path / "run.csv", rows)


def test_a_straight_line_gives_its_velocity_and_intercept(file):
    line, lone = rpc.fit(file, q=4)
    assert (line.velocity, line.intercept) == pytest.approx((0.7, -math.log(3)))
    assert line.chi2_per_dof == pytest.approx(0, abs=1e-12)
    assert [(s.first, s.last) for s in line.local_slopes] == [(1, 2), (2, 4)]
    assert (lone.phased, lone.velocity, lone.stderr, lone.steps) == (True, None, None, (1,))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_bent_curve_agrees_with_polyfit(file, weighted):
    (line,) = rpc.fit(file, operator="parity", steps=range(2, 8), weighted=weighted)
    t = np.arange(2, 8)
    slope, _ = np.polyfit(t, bent(t), 1, w=1 / t if weighted else None)
    assert line.velocity == pytest.approx(slope / math.log(9))
    assert line.steps == (2, 3, 4, 5, 6, 7)
    assert line.chi2_per_dof > 10


def test_points_left_out_are_named(file):
    (line,) = rpc.fit(file, q=3)
    assert (line.steps, line.unresolved, line.unentangled) == (tuple(range(1, 9)), (9,), (0,))


@pytest.mark.parametrize("span", [1, 3])
def test_local_slopes_are_the_derivative_at_their_middle(file, span):
    (line,) = rpc.fit(file, q=3, span=span)
    assert [(s.first, s.last) for s in line.local_slopes] == [
        (t, t + span) for t in range(1, 9 - span)
    ]
    for slope in line.local_slopes:
        derivative = 0.6 - 0.01 * (slope.first + slope.last)
        assert slope.velocity == pytest.approx(derivative / math.log(9))


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_the_error_is_the_scatter_of_repeated_studies(weighted):
    rng = np.random.default_rng(2)
    pulls, chi2 = [], []
    for _ in range(400):
        rows = [
            point(task_of(3, "shift", t), 9 ** (-t / 2) * rng.normal(1, 0.005 * t), 0.005 * t)
            for t in range(1, 7)
        ]
        curve = summarise({row.task: {1: [row.block]} for row in rows})
        line = fit_curve(curve, weighted=weighted, span=5)
        pulls.append((line.velocity - 0.5) / line.stderr)
        chi2.append(line.chi2_per_dof)
    assert abs(np.mean(pulls)) < 0.2
    assert np.std(pulls) == pytest.approx(1, abs=0.1)
    assert np.mean(chi2) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 7}, "q must be among those held, 3, 4"),
        ({"operator": "clock"}, "operator must be among"),
        ({"steps": []}, "steps must hold"),
        ({"steps": 1.5}, "steps must be an integer"),
        ({"span": 0}, "span must be at least 1"),
        ({"weighted": "no"}, "weighted must be True or False"),
    ],
)
def test_bad_options(file, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.fit(file, **options)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_logarithmic_term_is_found_with_honest_errors(weighted):
    rng = np.random.default_rng(3)
    pulls, chi2 = [], []
    for _ in range(300):
        rows = []
        for t in range(1, 9):
            purity = 0.7 * 9 ** (-0.2 * t) / t**0.5 * rng.normal(1, 0.003 * t)
            rows.append(point(task_of(3, "parity", t), purity, 0.003 * t))
        curve = summarise({row.task: {1: [row.block]} for row in rows})
        line = fit_curve(curve, weighted=weighted, span=8, log_term=True)
        alpha = (line.log_coefficient - 0.5) / line.log_stderr
        pulls.append([(line.velocity - 0.2) / line.stderr, alpha])
        chi2.append(line.chi2_per_dof)
    assert np.mean(pulls, axis=0) == pytest.approx([0, 0], abs=0.2)
    assert np.std(pulls, axis=0) == pytest.approx([1, 1], abs=0.12)
    assert np.mean(chi2) == pytest.approx(1, abs=0.12)


def test_a_logarithmic_term_takes_three_points(file):
    (two,), (three,) = (rpc.fit(file, q=3, steps=range(end), log_term=True) for end in (3, 4))
    assert (two.velocity, two.log_coefficient, three.chi2_per_dof) == (None, None, None)
    assert three.intercept + three.velocity * math.log(9) == pytest.approx(bent(1))
