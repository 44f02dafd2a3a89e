"""Figures of a study: entropy against time, velocity against q, and the local slope."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from rpc_plugin.model.task import describe
from rpc_plugin.study.analysis.figures import check_figure_path, save_figure
from rpc_plugin.study.analysis.fits import VelocityFit, curves, fit_curve, steps_window
from rpc_plugin.study.store.reader import FileName, Files
from rpc_plugin.study.summaries import TaskSummary
from rpc_plugin.study.tasks import Integers, several
from rpc_plugin.support import arguments
from rpc_plugin.theory.large_q import large_q_velocity

PANELS = ("entropy", "velocity", "slope")

Styles = dict[str, dict[str, Any]]
"""The colour and marker of each curve or family of curves, by its label."""

# Okabe and Ito's colours stay distinct for colour-blind readers.
_COLOURS = ("#009E73", "#0072B2", "#E69F00", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_MARKERS = "osD^vP<X"
_LEGEND_INSIDE = 6


class ShownFigure(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plot(
    files: Files,
    *,
    out: FileName | None = None,
    panels: str | Iterable[str] = ("entropy", "velocity"),
    steps: Integers | None = None,
    q: Integers | None = None,
    operator: str | Iterable[str] | None = None,
    weighted: bool = False,
    span: int = 1,
) -> Figure:
    """Draw the files' results, and return the Matplotlib figure.

    Args:
        out: a PNG, SVG or PDF file to write.
        panels: any of ``"entropy"`` (against time, with fits; arrows are lower bounds),
            ``"velocity"`` (against q, with the large-q limits) and ``"slope"`` (the local
            velocity against time).
        steps, q, operator, weighted, span: as in ``fit``.

    >>> import tempfile, rpc_plugin as rpc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     out = f"{folder}/run.csv"
    ...     _ = rpc.collect(3, "parity", range(1, 4), out=out, seed=1, progress=False)
    ...     len(rpc.plot(out).axes)
    2
    """
    names = [arguments.choice("panels", name, PANELS) for name in several("panels", panels)]
    if out is not None:
        check_figure_path(out)
    points, window = curves(files, q, operator), steps_window(steps)
    fits = [fit_curve(curve, window, weighted, span) for curve in points]
    styles = styles_for(fits)
    # A long legend goes below the panels, where it hides no data.
    crowded = len(fits) > _LEGEND_INSIDE and set(names) != {"velocity"}
    columns = len(names)
    height = 3.8 + crowded * 0.2 * math.ceil(len(fits) / columns)
    figure = ShownFigure(figsize=(4.8 * columns, height), layout="constrained")
    legend = None
    for axes, name in zip(figure.subplots(1, columns, squeeze=False)[0], names, strict=True):
        if name == "velocity":
            draw_velocities(axes, fits, styles)
        elif name == "entropy":
            draw_entropies(axes, points, fits, styles)
        else:
            _draw_slopes(axes, fits, styles)
        if crowded and name != "velocity":
            legend = legend or axes.get_legend_handles_labels()
        elif axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
    if legend and legend[0]:
        figure.legend(
            *legend, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
        )
    if out is not None:
        save_figure(figure, out)
    return figure


def _label(fit: VelocityFit) -> str:
    return f"q = {fit.q}, {describe(fit)}"


def styles_for(fits: Sequence[VelocityFit]) -> Styles:
    """A marker for each family, and a colour for each family or, with several q, for each q."""
    families = sorted({describe(fit) for fit in fits})
    styles: Styles = {}
    for family, colour, marker in zip(
        families, itertools.cycle(_COLOURS), itertools.cycle(_MARKERS), strict=False
    ):
        styles[family] = {"color": colour, "marker": marker, "markersize": 4, "elinewidth": 1}
    levels = sorted({fit.q for fit in fits})
    shades = matplotlib.colormaps["plasma"](np.linspace(0, 0.8, len(levels)))
    for fit in fits:
        style = styles[describe(fit)]
        if fit.phased:
            # Open and larger, since phased points tend to lie on top of the others.
            style |= {"markerfacecolor": "none", "markersize": 6}
        styles[_label(fit)] = style | ({"color": shades[levels.index(fit.q)]} if levels[1:] else {})
    return styles


def draw_entropies(
    axes: Axes, points: Sequence[Sequence[TaskSummary]], fits: Sequence[VelocityFit], styles: Styles
) -> None:
    """Each curve with its error bars, and its line over the steps that were fitted."""
    for curve, fit in zip(points, fits, strict=True):
        label = _label(fit)
        style = styles[label]
        if fit.velocity is not None and fit.stderr is not None and fit.intercept is not None:
            ends = np.array([fit.steps[0], fit.steps[-1]])
            line = fit.intercept + fit.velocity * math.log(fit.q**2) * ends
            axes.plot(ends, line, color=style["color"], linewidth=0.8)
            label += f": v = {_with_error(fit.velocity, fit.stderr)}"
        resolved = [(p.steps, p.entropy, p.entropy_stderr) for p in curve if p.resolved]
        _error_bars(axes, resolved, label, style)
        if bounds := [(p.steps, p.entropy_lower_bound) for p in curve if not p.resolved]:
            axes.plot(*np.transpose(bounds), color=style["color"], marker=r"$\uparrow$", ls="none")
    axes.set(xlabel="steps $t$", ylabel=r"entropy $S_2 = -\ln\,\overline{\mathrm{purity}}$")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def draw_velocities(axes: Axes, fits: Sequence[VelocityFit], styles: Styles) -> None:
    """The fitted velocities of each family against q, and the limits that they approach."""
    for family in sorted({describe(fit) for fit in fits}):
        values = [(f.q, f.velocity, f.stderr) for f in fits if describe(f) == family and f.stderr]
        _error_bars(axes, values, family, styles[family])
    limits = set()
    for fit in fits:
        try:
            limits.add(large_q_velocity(fit.operator))
        except ValueError:
            continue
    for k, limit in enumerate(sorted(limits)):
        label = None if k else r"$q \to \infty$"
        axes.axhline(limit, color="0.4", linestyle="--", linewidth=0.8, label=label)
    levels = sorted({fit.q for fit in fits})
    axes.set(xscale="log", xlabel="$q$", ylabel="velocity $v$")
    ticks = levels[:1]
    for level in levels:
        if level / ticks[-1] > (levels[-1] / levels[0]) ** (1 / 12):
            ticks.append(level)
    axes.set(xticks=ticks, xlim=(levels[0] / 1.15, levels[-1] * 1.15))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_locator(NullLocator())
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, 0), max([top, *(limit + 0.08 for limit in limits)]))


def _draw_slopes(axes: Axes, fits: Sequence[VelocityFit], styles: Styles) -> None:
    for fit in fits:
        style = styles[_label(fit)]
        values = [((s.first + s.last) / 2, s.velocity, s.stderr) for s in fit.local_slopes]
        _error_bars(axes, values, _label(fit), style)
        if fit.velocity is not None:
            axes.hlines(fit.velocity, fit.steps[0], fit.steps[-1], style["color"], linewidth=0.8)
    axes.set(xlabel="steps $t$", ylabel=r"local velocity $(dS_2/dt)\,/\,\ln q^2$")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _error_bars(axes: Axes, values: Sequence[Any], label: str, style: dict[str, Any]) -> None:
    x, y, error = np.reshape(np.array(values, dtype=float), (-1, 3)).T
    axes.errorbar(x, y, error, linestyle="none", label=label, **style)


def _with_error(value: float, error: float) -> str:
    """The value to the first digit of its error, or to the fourth decimal.

    >>> _with_error(0.49871, 0.0021), _with_error(0.25, 1e-7)
    ('0.499 ± 0.002', '0.2500 ± 0.0001')
    """
    error = max(error, 1e-4)
    digits = max(-math.floor(math.log10(error)), 1)
    return f"{value:z.{digits}f} ± {error:.{digits}f}"
