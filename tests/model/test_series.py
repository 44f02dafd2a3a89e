import math
import pickle
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import rpc_plugin as rpc
from rpc_plugin.model.results import Series

MIXED = Series(
    [
        rpc.ExactLOE(0.5, "<i>grid</i>", np.ones),
        None,
        rpc.SampledLOE(0.1, 0.002, True, False, 0.11, 64, 1),
        rpc.SampledLOE(-0.001, 0.002, False, False, 0.01, 64, 1),
    ]
)


def test_a_series_is_a_list():
    series = rpc.loe_series(rpc.brickwork(8, 3, 3, seed=1), "parity", 3, range(4))
    assert isinstance(series, list)
    assert (type(series[::2]), series[::2].steps, series[1:][1:].steps) == (Series, [1, 3], [3])
    assert list(series[1:].to_pandas().steps) == [2, 3]
    assert list(series.to_pandas().entropy) == [result.entropy() for result in series]
    assert repr(pickle.loads(pickle.dumps(series))) == repr(series)


def test_steps_follow_their_items_through_an_edit():
    series = Series(MIXED, [1, 2, 4, 8])
    del series[0]
    series.reverse()
    assert series.steps == pickle.loads(pickle.dumps(series)).steps == [8, 4, 2]
    series.append(rpc.ExactLOE(1.0, "grid"))
    assert list(series.to_pandas().steps.isna()) == [False, False, False, True]


def test_the_table_tells_values_from_bounds_and_gaps():
    _, exact, gap, short, bound = (line.split() for line in repr(MIXED).splitlines())
    assert exact[:3] == ["1", "0.6931", "0"]
    assert gap[:4] == ["2", "-", "no", "value"]
    assert (short[:3], short[-2:]) == (["3", "2.3026", "0.0200"], ["not", "converged"])
    assert bound[:4] == ["4", ">", "4.60", "unresolved"]
    page = MIXED._repr_html_()
    assert page.count("<tr>") == 5
    assert "<i>" not in page


def test_a_bound_is_no_entropy_in_a_data_frame():
    frame = MIXED.to_pandas()
    assert list(frame.steps) == [1, 2, 3, 4]
    assert list(frame.entropy.isna()) == [False, True, False, True]
    assert frame.entropy_lower_bound[3] == pytest.approx(math.log(100))


def test_without_pandas_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ModuleNotFoundError, match=r"pip install .*\[pandas\]"):
        MIXED.to_pandas()


def test_a_long_table_keeps_both_ends():
    lines = repr(Series(list(MIXED[:1]) * 500)).splitlines()
    assert len(lines) < 60
    assert (lines[1].split()[0], lines[-2].split()[0]) == ("1", "500")
    assert lines[-1].startswith("500 rows")


def test_the_plot_has_the_values_and_names_the_bounds():
    axes = Figure().subplots()
    assert MIXED.plot(axes, label="mine") is axes
    (bars,) = axes.containers
    assert np.allclose(
        bars[0].get_xydata()[:, 1], [math.log(2), np.nan, math.log(10), np.nan], equal_nan=True
    )
    assert np.allclose(axes.lines[-1].get_xydata(), [[4, math.log(100)]])
    assert [text.get_text() for text in axes.get_legend().texts] == [
        "mine",
        "lower bound (unresolved)",
    ]
    with pytest.raises(TypeError, match="ax must be"):
        MIXED.plot("figure.png")
