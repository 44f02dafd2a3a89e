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
