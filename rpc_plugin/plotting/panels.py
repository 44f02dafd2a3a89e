"""The panels: entropy against time and offset, velocity against q, and the local slope.

The name, colour and marker of each curve, which are the same in every panel.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_hex
from matplotlib.ticker import NullLocator, ScalarFormatter

from rpc_plugin.model.task import describe, with_labels
from rpc_plugin.plotting.curves import MARKERS, error_bars, lower_bounds, whole_ticks
from rpc_plugin.study.fits import VelocityFit
from rpc_plugin.study.summaries import TaskSummary
from rpc_plugin.support.formatting import with_error
from rpc_plugin.theory.closed_forms import large_q_velocity

# Okabe and Ito's colours stay distinct for colour-blind readers.
_COLOURS = ("#009E73", "#0072B2", "#E69F00", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_RINGS = "osDph"

Style = dict[str, Any]


class Curve(NamedTuple):
    """A curve to draw. Its family is the curves that differ from it only in q."""

    points: Sequence[TaskSummary]
    fit: VelocityFit
    family: str
    family_style: Style
    style: Style

    @property
    def label(self) -> str:
        return f"q = {self.fit.q}, {self.family}"


def styled(points: Sequence[Sequence[TaskSummary]], fits: Sequence[VelocityFit]) -> list[Curve]:
    """A marker for each family, and a colour for each family or, with several q, for each q."""
    names = [describe(fit) for fit in with_labels(fits)]
    styles = family_styles({name: fit.phased for name, fit in zip(names, fits, strict=True)})
    levels = sorted({fit.q for fit in fits})
    colours = dict(zip(levels, shades(len(levels)), strict=True))
    drawn = []
    for curve, fit, name in zip(points, fits, names, strict=True):
        style = styles[name]
        own = style | {"color": colours[fit.q]} if levels[1:] else style
        drawn.append(Curve(curve, fit, name, style, own))
    return drawn


def family_styles(phased: Mapping[str, bool]) -> dict[str, Style]:
    """Phased points tend to lie on the others, so their markers are open and go round them."""
    full, hollow = itertools.cycle(MARKERS), itertools.cycle(_RINGS)
    return {
        name: {"color": colour, "elinewidth": 1}
        | (
            {"marker": next(hollow), "markersize": 8, "markerfacecolor": "none"}
            if phased[name]
            else {"marker": next(full), "markersize": 4}
        )
        for name, colour in zip(phased, itertools.cycle(_COLOURS))
    }


def shades(count: int) -> list[str]:
    """Colours for values in rising order."""
    return [to_hex(matplotlib.colormaps["plasma"](share)) for share in np.linspace(0, 0.8, count)]


_ENTROPY = r"entropy $S_2 = -\ln\,\overline{\mathrm{purity}}$"
_NAMED_PROFILES = 6
"""More profiles than this share a colour bar of steps, in place of an entry each in the legend."""

Profiles = dict[tuple[str, int], list[TaskSummary]]
"""The points that differ only in their offset, by their name and steps."""


def draw_entropies(axes: Axes, curves: Sequence[Curve]) -> None:
    """Each curve with its error bars, and its fit over the steps that were fitted."""
    for curve in curves:
        label, fit = curve.label, curve.fit
        if fit.velocity is not None and fit.intercept is not None:
            t, alpha = _fitted_times(fit), fit.log_coefficient or 0.0
            line = fit.intercept + fit.velocity * math.log(fit.q**2) * t + alpha * np.log(t)
            name = r"fit $c + v\,t\ \ln\,q^2" + (r" + \alpha\ \ln\,t$" if fit.log_term else "$")
            axes.plot(t, line, color=curve.style["color"], linewidth=0.8, label=name)
            label += f": v = {_rounded(fit.velocity, fit.stderr)}"
            label += f", α = {_rounded(alpha, fit.log_stderr)}" if fit.log_term else ""
        _draw_points(axes, curve.points, "steps", label, curve.style)
    _finish(axes, "steps $t$", _ENTROPY)


def draw_slopes(axes: Axes, curves: Sequence[Curve]) -> None:
    """Each curve's local slopes, and the slope of its fit."""
    for curve in curves:
        fit = curve.fit
        values = [((s.first + s.last) / 2, s.velocity, s.stderr) for s in fit.local_slopes]
        error_bars(axes, values, curve.label, curve.style)
        if fit.velocity is not None:
            t = _fitted_times(fit)
            slope = fit.velocity + (fit.log_coefficient or 0.0) / (t * math.log(fit.q**2))
            name = r"fit $v + \alpha\,/\,(t\ \ln\,q^2)$" if fit.log_term else "fitted velocity $v$"
            axes.plot(t, slope, color=curve.style["color"], linewidth=0.8, label=name)
    _finish(axes, "steps $t$", r"local velocity $(dS_2/dt)\,/\,\ln q^2$")


def draw_velocities(axes: Axes, curves: Sequence[Curve]) -> None:
    """The fitted velocities of each family against q, and the limits that they approach."""
    for family, style in {curve.family: curve.family_style for curve in curves}.items():
        fits = [curve.fit for curve in curves if curve.family == family]
        values = [(fit.q, fit.velocity, fit.stderr) for fit in fits if fit.velocity is not None]
        error_bars(axes, values, family, style)
    limits = _large_q_limits([curve.fit for curve in curves])
    for limit, operators in limits.items():
        name = rf"$q \to \infty$: {', '.join(operators)}"
        axes.axhline(limit, color="0.4", linestyle="--", linewidth=0.8, label=name)
        where = axes.get_yaxis_transform()
        axes.annotate(name, (0.02, limit), (0, 3), where, "offset points", size="small", c="0.3")
    levels = sorted({curve.fit.q for curve in curves})
    axes.set(xscale="log", xlabel="$q$", ylabel="velocity $v$")
    ticks = levels[:1]
    for level in levels:
        if level / ticks[-1] > (levels[-1] / levels[0]) ** (1 / 12):
            ticks.append(level)
    axes.set(xticks=ticks, xlim=(levels[0] / 1.15, levels[-1] * 1.15))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_locator(NullLocator())
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, 0), max([top, *(1.17 * limit for limit in limits)]))


def _large_q_limits(fits: Sequence[VelocityFit]) -> dict[float, list[str]]:
    """The operators that tend to each limit. The law is that of fresh uniform gates."""
    limits: dict[float, list[str]] = {}
    for operator in sorted({f.operator for f in fits if f.gates == "uniform" and not f.repeat}):
        try:
            limit = large_q_velocity(operator)
        except ValueError:
            continue
        limits.setdefault(limit, []).append(operator)
    return limits


def offset_profiles(curves: Sequence[Curve], window: frozenset[int] | None) -> Profiles:
    """The points of the window, regrouped. Those with no other offset beside them are left out."""
    points = [p for curve in curves for p in curve.points if window is None or p.steps in window]
    if not points:
        return {}
    profiles: Profiles = {}
    for point, shown in zip(points, with_labels(points), strict=True):
        name = f"q = {point.q}, {describe(dataclasses.replace(shown, offset=0))}"
        profiles.setdefault((name, point.steps), []).append(point)
    return {key: sorted(row, key=lambda p: p.offset) for key, row in profiles.items() if row[1:]}


def draw_offsets(axes: Axes, profiles: Profiles) -> None:
    """The entropy against the place of the cut, with a colour for each number of steps."""
    styles = family_styles({name: points[0].phased for (name, _), points in profiles.items()})
    times = sorted({steps for _, steps in profiles})
    colours, many = shades(len(times)), times[1:] and len(profiles) > _NAMED_PROFILES
    for (name, steps), points in sorted(profiles.items()):
        style = styles[name] | ({"color": colours[times.index(steps)]} if times[1:] else {})
        # The line breaks at an unresolved point, whose entropy is None.
        joined = np.array([(point.offset, point.entropy) for point in points], dtype=float)
        axes.plot(*joined.T, color=style["color"], linewidth=0.5)
        _draw_points(axes, points, "offset", name if many else f"{name}, t = {steps}", style)
    if many:
        bands = BoundaryNorm(np.arange(len(times) + 1) - 0.5, len(times))
        scale = ScalarMappable(bands, ListedColormap(colours))
        bar = axes.figure.colorbar(
            scale, cax=axes.inset_axes((1.02, 0, 0.04, 1)), label="steps $t$"
        )
        stride = math.ceil(len(times) / 10)
        bar.set_ticks(range(0, len(times), stride), labels=[str(t) for t in times[::stride]])
        bar.minorticks_off()
    _finish(axes, "offset of the cut, in sites", _ENTROPY)


def _draw_points(
    axes: Axes, points: Sequence[TaskSummary], across: str, label: str, style: Style
) -> None:
    values = [(getattr(p, across), p.entropy, p.entropy_stderr) for p in points if p.resolved]
    error_bars(axes, values, label, style)
    if bounds := [(getattr(p, across), p.entropy_lower_bound) for p in points if not p.resolved]:
        lower_bounds(axes, bounds, style["color"])


def _finish(axes: Axes, across: str, up: str) -> None:
    """Name the axes, and leave room at both ends for markers that stand side by side."""
    axes.set(xlabel=across, ylabel=up)
    whole_ticks(axes)
    if np.isfinite(ends := axes.dataLim.intervalx).all():
        margin = max(0.6, 0.05 * np.ptp(ends))
        axes.set_xlim(ends[0] - margin, ends[1] + margin)


def _fitted_times(fit: VelocityFit) -> Any:
    return np.geomspace(fit.steps[0], fit.steps[-1], 100)


def _rounded(value: float, error: float | None) -> str:
    """To the first digit of the error, and at most to the fourth decimal."""
    return with_error(round(value, 4), max(error or 0, 1e-4), digits=1)
