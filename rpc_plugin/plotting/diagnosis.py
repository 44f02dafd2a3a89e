"""The figure of ``diagnose``."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpc_plugin.plotting.curves import (
    BLUE,
    RED,
    Style,
    draw_curve,
    error_bars,
    legend_inside,
    lower_bounds,
    make_logarithmic,
    name_axes,
    new_figure,
)
from rpc_plugin.study.diagnosis import Diagnosis

_OPERATORS = {"clock": BLUE, "shift": RED}
_OUTPUTS: dict[str, Style] = {
    "left": {"marker": "o", "markersize": 3, "linestyle": "-"},
    "right": {"marker": "s", "markersize": 6, "linestyle": "--", "markerfacecolor": "none"},
}


def diagnosis_figure(report: Diagnosis, title: str) -> Figure:
    """Linear growth is straight in the first panel, and logarithmic growth in the second."""
    figure, summary = new_figure(12, 4.2), report.as_dict()
    linear, logarithmic, rings = figure.subplots(1, 3)
    for entry, curve in zip(summary["curves"], report.curves.values(), strict=True):
        label = "{operator}, {output}: {growth}".format(**entry)
        label += ", overlaps a charge" * entry["overlaps_charge"]
        style = _OUTPUTS[entry["output"]] | {"color": _OPERATORS[entry["operator"]], "lw": 0.8}
        for axes in linear, logarithmic:
            draw_curve(axes, zip(curve.steps, curve, strict=True), label, style)
    for axes in linear, logarithmic:
        name_axes(axes, "steps $t$", "entropy $S_2$")
        axes.set_ylim(top=max(1, axes.get_ylim()[1]))
    # A slow curve is far longer than a fast one, which would be squeezed against the axis.
    ends = [max(curve.steps, default=1) for curve in report.curves.values()]
    linear.set_xlim(0, 1.05 * min(max(ends), 4 * min(ends)))
    make_logarithmic(logarithmic, True, False)
    _draw_return_times(rings, report)
    where = linear.get_legend_handles_labels()
    figure.legend(*where, loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    figure.suptitle(textwrap.shorten(title, 130), fontsize="medium")
    return figure


def _draw_return_times(axes: Axes, report: Diagnosis) -> None:
    found = report.return_times.items()
    means = [(n, result.mean, result.stderr) for n, result in found if result.resolved]
    error_bars(axes, means, "mean return time", {"color": "black", "marker": "o", "markersize": 4})
    lower_bounds(axes, [(n, result.mean) for n, result in found if not result.resolved], "black")
    sizes = np.array(list(report.return_times), dtype=float)
    axes.plot(sizes, report.gate.q**sizes, ":", color="0.4", label="all configurations")
    name_axes(axes, "sites of the ring", "steps")
    axes.set(yscale="log", ylim=(0.7, 100 * max(result.mean for _, result in found)))
    legend_inside(axes, "lower right")
