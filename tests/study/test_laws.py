"""Growth laws other than a line, and curves that a line does not describe."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.study.made_up import point, task_of, write

LAWS = {"linear": lambda t: t, "sqrt": np.sqrt, "log": np.log, "constant": lambda t: 0}
STEPS = (1, 2, 4, 8, 16, 32, 64)


def curve_file(path, entropies, q=3):
    rows = [point(task_of(q, "parity", t), math.exp(-s), 0.01) for t, s in entropies.items()]
    return write(path / "run.csv", rows)


@pytest.mark.parametrize("truth", LAWS)
def test_each_law_finds_its_own_curve_and_no_other(tmp_path, truth):
    file = curve_file(tmp_path, {t: 2 + 0.7 * LAWS[truth](t) for t in STEPS})
    fits = {law: rpc.fit(file, law=law)[0] for law in LAWS}
    assert fits[truth].coefficient == pytest.approx(2 if truth == "constant" else 0.7)
    assert fits[truth].intercept == pytest.approx(2)
    suited = {law for law, line in fits.items() if line.describes}
    assert suited == (set(LAWS) if truth == "constant" else {truth})
    assert [line.velocity is not None for line in fits.values()] == [True, False, False, False]
    (drawn,) = [x for x in rpc.plot(file, law=truth).axes[0].lines if "fit" in x.get_label()]
    assert drawn.get_ydata() == pytest.approx(2 + 0.7 * LAWS[truth](drawn.get_xdata()))


def test_the_error_of_a_coefficient_is_that_of_least_squares(tmp_path):
    file = curve_file(tmp_path, {t: 1 + math.log(t) for t in STEPS})
    error = rpc.summary(file)[0].entropy_stderr
    expected = error / np.log(STEPS).std() / math.sqrt(len(STEPS))
    assert rpc.fit(file, law="log")[0].coefficient_stderr == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "steps"), [("log", STEPS), ("log", range(32, 129, 8)), ("sqrt", range(10, 41))]
)
def test_no_panel_shows_a_velocity_for_slower_growth(tmp_path, law, steps):
    file = curve_file(tmp_path, {t: 2 + 1.3 * LAWS[law](t) for t in steps})
    entropy, velocity, slope = rpc.plot(file, panels=["entropy", "velocity", "slope"]).axes
    assert entropy.containers[0].get_label() == "q = 3, parity: not a straight line"
    assert not len(velocity.containers[0][0].get_xdata())
    assert not any("fit" in line.get_label() for line in (*entropy.lines, *slope.lines))
    assert "does not describe this curve" in repr(rpc.fit(file))


def test_the_slightly_bent_curves_of_the_paper_keep_their_velocity(tmp_path):
    stored = Path(__file__).parents[2] / "docs/data/contracted.csv"
    rows = [
        point(task_of(int(r["q"]), r["operator"], int(r["steps"])), float(r["purity"]), 0.002)
        for r in csv.DictReader(stored.read_text().splitlines())
        if r["operator"] != "haar" and int(r["steps"]) <= 20
    ]
    fits = rpc.fit(write(tmp_path / "run.csv", rows))
    assert len(fits) == 7
    assert all(line.describes for line in fits)
    assert np.median([line.chi2_per_dof for line in fits]) > 100


def test_logarithmic_axes(tmp_path):
    file = curve_file(tmp_path, {t: math.sqrt(t) for t in STEPS})
    for log_x, log_y in (True, False), (True, True), (False, True):
        (axes,) = rpc.plot(file, log_x=log_x, log_y=log_y, out=tmp_path / "f.png").axes
        assert (axes.get_xscale() == "log", axes.get_yscale() == "log") == (log_x, log_y)


def test_many_offsets_leave_a_short_legend(tmp_path):
    tasks = [task_of(3, "shift", t, x) for t in range(6, 14) for x in range(-8, 9)]
    rows = [point(task, math.exp(abs(task.offset) / 2 - task.steps), 0.01) for task in tasks]
    figure = rpc.plot(write(tmp_path / "run.csv", rows))
    curve, _ = (text.get_text() for text in figure.legends[0].get_texts())
    assert curve.startswith("q = 3, shift: v = ")


def test_bad_laws(tmp_path):
    file = curve_file(tmp_path, {1: 1, 2: 2})
    with pytest.raises(ValueError, match="law must be one of"):
        rpc.fit(file, law="cubic")
    with pytest.raises(ValueError, match="law must be 'linear'"):
        rpc.fit(file, law="log", log_term=True)
    with pytest.raises(ValueError, match="only the linear law"):
        rpc.plot(file, law="log", panels="velocity")
