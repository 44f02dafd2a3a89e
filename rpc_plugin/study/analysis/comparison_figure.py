"""The figure of ``compare``: entropy against time, above the deviations."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpc_plugin.model.results import second_entropy
from rpc_plugin.study.analysis.layout import arrange
from rpc_plugin.study.compare import Comparison
from rpc_plugin.support.marks import error_bars, lower_bounds, whole_ticks

_ROOMY_ROWS = 35
_BLUE = "#0072B2"
# The methods agree, so their markers nest: a dot in a ring, or a dot in a square.
_STYLES: dict[str, dict[str, Any]] = {
    "exact": {"color": "#D55E00", "marker": "o", "markersize": 8, "markerfacecolor": "none"},
    "contracted": {"color": "#009E73", "marker": "s", "markersize": 7, "markerfacecolor": "none"},
    "sampled": {"color": _BLUE, "marker": "o", "markersize": 3},
}


def comparison_figure(rows: Sequence[Comparison], title: str) -> Figure:
    """The lower panel is left out if no step has two values to compare."""
    compared = any(row.reference for row in rows)
    figure = Figure(figsize=(6, 5.2 if compared else 4), layout="constrained")
    heights = [3, 1.1] if compared else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    _draw_entropies(panels[0], rows)
    panels[0].set_title(textwrap.fill(title, 64), parse_math=False, fontsize="medium")
    if compared:
        _draw_deviations(panels[1], rows)
    panels[-1].set_xlabel("steps $t$")
    whole_ticks(panels[-1])
    if panels[0].lines:
        arrange(figure, [panels[0]])
    return figure


def _style(method: str, rows: Sequence[Comparison], largest: float = 8) -> dict[str, Any]:
    """Where the rows are many, the markers shrink, to keep clear of their neighbours."""
    style, scale = _STYLES[method], min(1, max(0.25, _ROOMY_ROWS / len(rows)))
    sizes = {"markersize": scale * min(style["markersize"], largest), "markeredgewidth": scale}
    return style | sizes | {"linestyle": "none"}


def _draw_entropies(axes: Axes, rows: Sequence[Comparison]) -> None:
    sampled = [(row.steps, row.sampled) for row in rows if row.sampled]
    # Where there is an exact value, the contracted one would lie right on it.
    contracted = [(row.steps, row.contracted) for row in rows if row.contracted and not row.exact]
    values: dict[str, list[tuple[int, float, float]]] = {
        "exact": [(row.steps, second_entropy(row.exact), 0) for row in rows if row.exact],
        "contracted": [(t, found.entropy(), found.entropy_stderr) for t, found in contracted],
        "sampled": [(t, s.entropy(), s.entropy_stderr) for t, s in sampled if s.resolved],
    }
    for method, points in values.items():
        if points:
            bar = {"elinewidth": float(method != "exact")}
            error_bars(axes, points, method, _style(method, rows) | bar)
    if bounds := [(t, s.entropy_lower_bound) for t, s in sampled if not s.resolved]:
        lower_bounds(axes, bounds, _BLUE)
    if law := [(row.steps, second_entropy(row.large_q)) for row in rows if row.large_q]:
        # A line through one point would not show.
        mark = "_" if len(law) == 1 else "None"
        axes.plot(*zip(*law, strict=True), c="0.3", lw=0.8, marker=mark, label="large-$q$ law")
    axes.set_ylabel("entropy $S_2$ (nats)")


def _draw_deviations(axes: Axes, rows: Sequence[Comparison]) -> None:
    reach = 3.0
    for method, deviation in ("exact", "deviation"), ("contracted", "contracted_deviation"):
        points = [(row.steps, getattr(row, deviation)) for row in rows if row.reference == method]
        if points:
            style = _style(method, rows, largest=4)
            axes.plot(*zip(*points, strict=True), label=f"sampled − {method}", **style)
            reach = max(reach, *(1.2 * abs(value) for _, value in points))
    axes.axhspan(-2, 2, color="0.92", zorder=0, label="±2 standard errors")
    axes.set(ylabel="purity difference\n/ standard error", ylim=(-reach, reach))
    where: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    axes.legend(ncols=3, frameon=False, fontsize="small", columnspacing=1, **where)
