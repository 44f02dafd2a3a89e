"""The figure of ``compare``: entropy against time, above the deviations.

Draw a contracted curve, its local slope and the slope's limit.

Draw a profile in space and time.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rpc_plugin.model.results import second_entropy
from rpc_plugin.plotting.curves import arrange, error_bars, lower_bounds, whole_ticks
from rpc_plugin.study.compare import Comparison
from rpc_plugin.support import arguments
from rpc_plugin.support.formatting import with_error
from rpc_plugin.theory.velocity import EntanglementVelocity

if TYPE_CHECKING:
    from rpc_plugin.quantities.profiles.sampling import ScramblingProfile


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


CURVE_COLOUR, LIMIT_COLOUR = "#0072B2", "#D55E00"


def growth_figure(result: EntanglementVelocity, title: str) -> tuple[Figure, Axes, Axes]:
    """The figure, and its axes for the entropy and for the slope."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    entropy_axes, slope_axes = figure.subplots(1, 2)
    figure.suptitle(title, parse_math=False)
    steps = np.array([point.steps for point in result.series])
    entropies = np.array([point.entropy() for point in result.series])
    errors = np.array([point.entropy_stderr for point in result.series])
    slope_errors = (errors + np.append(0, errors[:-1])) / math.log(result.q**2)
    label = "contraction" if result.converged else "contraction (not converged)"
    for axes, x, y, error in (
        (entropy_axes, steps, entropies, errors),
        (slope_axes, steps - 0.5, np.array(result.slopes), slope_errors),
    ):
        axes.plot(x, y, color=CURVE_COLOUR, label=label)
        axes.fill_between(x, y - error, y + error, color=CURVE_COLOUR, alpha=0.25, linewidth=0)
        axes.set(xlabel="steps $t$", xlim=(0, steps[-1] + 1))
        whole_ticks(axes)
    velocity, stderr = result.velocity, result.stderr
    limit = f"extrapolated limit, {with_error(velocity, stderr, 1)}"
    slope_axes.axhline(velocity, color=LIMIT_COLOUR, linestyle="--", label=limit)
    slope_axes.axhspan(velocity - stderr, velocity + stderr, color=LIMIT_COLOUR, alpha=0.25, lw=0)
    entropy_axes.set(ylabel=r"$S_2 = -\ln$(mean purity)", ylim=(0, None))
    slope_axes.set(ylabel=r"local slope $(\Delta S_2 / \Delta t) \,/\, \ln q^2$")
    entropy_axes.legend()
    slope_axes.legend()
    return figure, entropy_axes, slope_axes


_PARTS: dict[str, tuple[Any, str]] = {
    "real": (np.real, "Re {}"),
    "imag": (np.imag, "Im {}"),
    "abs": (np.abs, "|{}|"),
}
_NOISE_ERRORS = 5


def draw_profile(profile: ScramblingProfile, ax: Axes | None, part: str | None) -> Axes:
    """See ``ScramblingProfile.plot``."""
    is_complex = np.iscomplexobj(profile.values)
    if part is None:
        part = "abs" if is_complex else "real"
    take, name = _PARTS[arguments.choice("part", part, _PARTS)]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes; got {arguments.shown(ax)}")
    values = take(profile.values)
    decays = profile.quantity == "correlation"
    signed = decays and part != "abs"
    top = float(np.nanmax(np.abs(values))) or 1.0
    norm, ticks = Normalize(-top * signed, top), None
    if decays and (noise := _NOISE_ERRORS * float(np.nanmax(profile.stderr))) > 0:
        norm, ticks = _decay_scale(top, noise, signed)
    colours = colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad="0.6")
    image = ax.imshow(values, cmap=colours, norm=norm, origin="lower", aspect="auto")
    label = profile.quantity if part == "real" and not is_complex else name.format(profile.quantity)
    bar = ax.figure.colorbar(image, ax=ax, label=label, ticks=ticks, format="{x:g}")
    bar.minorticks_off()
    ax.set(xlabel="site", ylabel="steps")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1))
    return ax


def _decay_scale(top: float, noise: float, signed: bool) -> tuple[Normalize, Any]:
    """Linear up to the noise and logarithmic above it, so that a tail shows beside its peak."""
    if 3 * noise > top:
        return Normalize(-top * signed, top), None
    marks = np.outer(10.0 ** np.arange(np.floor(np.log10(noise)), 4), [1, 3]).ravel()
    marks = marks[(marks > noise / 2) & (marks < 1.001 * top)]
    top = max(top, marks[-1])
    norm = SymLogNorm(noise, linscale=0.5, vmin=-top * signed, vmax=top)
    return norm, np.concatenate([-marks[::-1] if signed else [], [0], marks])
