import math

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.study.made_up import point, task_of, write

VELOCITIES = {(3, "parity"): 0.25, (3, "shift"): 0.5, (8, "parity"): 0.4, (8, "shift"): 0.8}


@pytest.fixture
def file(tmp_path):
    rows = [
        point(task_of(q, operator, t), q ** (-2 * v * t), 0.05)
        for (q, operator), v in VELOCITIES.items()
        for t in (1, 2, 3)
    ]
    return write(tmp_path / "run.csv", [*rows, point(task_of(3, "shift", 4), 1e-3, 0.9)])


def test_the_panels_show_the_data(file):
    entropy, velocity, slope = rpc.plot(file, panels=["entropy", "velocity", "slope"]).axes
    error = rpc.summary(file)[0].entropy_stderr
    for bars, ((q, operator), v) in zip(entropy.containers, VELOCITIES.items(), strict=True):
        assert bars.get_label().startswith(f"q = {q}, {operator}: v = {v:.2f}")
        assert list(bars[0].get_ydata()) == pytest.approx(2 * v * math.log(q) * np.arange(1, 4))
        assert np.ptp(bars[2][0].get_segments()[0][:, 1]) == pytest.approx(2 * error)
    (bound,) = [line for line in entropy.lines if list(line.get_xdata()) == [4]]
    assert bound.get_ydata()[0] < -math.log(1e-3) - 1
    shown = [list(bars[0].get_ydata()) for bars in velocity.containers]
    assert np.allclose(shown, [[0.25, 0.4], [0.5, 0.8]])
    assert [line.get_ydata()[0] for line in velocity.lines if line.get_ls() == "--"] == [0.5, 1]
    assert list(slope.containers[1][0].get_ydata()) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("PDF", b"%PDF")])
def test_each_kind_of_file(file, suffix, mark):
    out = file.with_suffix(f".{suffix}")
    rpc.plot(file, out=out, panels="slope", q=3)
    assert mark in out.read_bytes()[:300]


def test_a_notebook_gets_a_picture(file):
    assert rpc.plot(file, panels="velocity")._repr_png_().startswith(b"\x89PNG")


def test_a_lone_unresolved_point_of_an_operator_with_no_law(tmp_path):
    file = write(tmp_path / "run.csv", [point(task_of(3, "own-0123456789ab", 4), -1e-3, 0.9)])
    figure = rpc.plot(file, out=tmp_path / "run.svg", panels=["entropy", "velocity", "slope"])
    assert not [line for line in figure.axes[1].lines if line.get_ls() == "--"]


@pytest.mark.parametrize(
    ("out", "message"), [("run.csv", "must end in .png"), ("absent/run.png", "no folder")]
)
def test_a_bad_path_is_refused_and_overwrites_nothing(file, out, message):
    before = file.read_bytes()
    with pytest.raises(ValueError, match=message):
        rpc.plot(file, out=file.parent / out)
    assert file.read_bytes() == before


def words(figure):
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    return [text.get_text() for owner in [*legends, *figure.axes] for text in owner.texts]


def test_the_default_panels_suit_the_data(file):
    assert len(rpc.plot(file).axes) == 2
    assert len(rpc.plot(file, q=3).axes) == 1
    assert len(rpc.plot(file, q=3, panels=("entropy", "velocity")).axes) == 2
    with pytest.raises(ValueError, match="collect several offsets"):
        rpc.plot(file, panels="offset")


def test_every_guide_line_and_bound_is_named(file):
    shown = " ".join(words(rpc.plot(file, panels=["entropy", "velocity", "slope"])))
    for name in "lower bound", "fit $c", "fitted velocity", r"\infty$: shift", r"\infty$: parity":
        assert name in shown


def test_the_entropy_against_the_offset(tmp_path):
    tasks = [task_of(3, "shift", t, offset) for t in range(3, 11) for offset in (2, -1, 0)]
    rows = [point(task, math.exp(abs(task.offset) - task.steps), 0.01) for task in tasks]
    file = write(tmp_path / "run.csv", rows)
    (bars,) = rpc.plot(file, panels="offset", steps=4).axes[0].containers
    assert bars.get_label() == "q = 3, shift, t = 4"
    assert np.allclose(bars[0].get_xydata(), [[-1, 3], [0, 4], [2, 2]])
    _, offsets = rpc.plot(file).axes
    assert offsets.child_axes[0].get_ylabel() == "steps $t$"


def test_the_logarithmic_fit_is_drawn(tmp_path):
    rows = [point(task_of(3, "shift", t), 3.0**-t / t**2, 0.01) for t in range(1, 6)]
    file = write(tmp_path / "run.csv", rows)
    entropy, slope = rpc.plot(file, log_term=True, panels=["entropy", "slope"]).axes
    t, drawn = entropy.lines[0].get_data()
    assert drawn == pytest.approx(t * math.log(3) + 2 * np.log(t))
    assert slope.lines[-1].get_ydata() == pytest.approx(0.5 + 2 / t / math.log(9))
    assert "α = 2.00" in entropy.containers[0].get_label()


def test_equal_curves_stay_where_they_are_and_other_gates_have_no_limit(tmp_path):
    models = {"gates": "own-0123456789ab"}, {"gates": "dual-unitary"}, {"repeat": "gate"}
    rows = [point(task_of(3, "shift", t, **m), 3.0**-t, 0.05) for t in (1, 2, 3) for m in models]
    figure = rpc.plot(write(tmp_path / "run.csv", rows), panels=["entropy", "velocity"])
    markers = [bars[0] for bars in figure.axes[0].containers]
    assert [list(line.get_xdata()) for line in markers] == [[1, 2, 3]] * 3
    assert len({line.get_markersize() for line in markers}) == 3
    assert {line.get_markerfacecolor() for line in markers} == {"none"}
    assert any("shift, own gates" in text for text in words(figure))
    assert not [line for line in figure.axes[1].lines if line.get_ls() == "--"]


def test_the_legend_is_inside_the_figure_and_covers_no_panel(file):
    figure = rpc.plot(file, panels=["entropy", "velocity"])
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert figure.bbox.x0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
