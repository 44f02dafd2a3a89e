"""Draw one curve of entropies on given axes, and the legends and axes that all figures share.

Every point stands at its own coordinates. Curves that coincide stay visible because their markers
are open, and differ in shape and size.
"""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from rpc_plugin.model.results import Entropy
from rpc_plugin.support import arguments

Style = dict[str, Any]

# Okabe and Ito's colours stay distinct for colour-blind readers.
COLOURS = ("#009E73", "#0072B2", "#E69F00", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
GREEN, BLUE, RED = COLOURS[0], COLOURS[1], COLOURS[3]

_MARKERS = "osD^vP<X"
_LOWER_BOUND = "lower bound (unresolved)"
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}

# A bar at the bound itself, with an arrow that rises from it.
_ARROW = Path(
    [(-0.3, 0), (0.3, 0), (0, 0), (0, 1), (-0.25, 0.6), (0, 1), (0.25, 0.6)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_ARROW_STYLE: Style = {"marker": _ARROW, "markerfacecolor": "none", "linestyle": "none"}


def given_or_new(ax: Axes | None) -> Axes:
    """A user's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes or None; got {arguments.shown(ax)}")
    return ax


def marker_style(number: int) -> Style:
    """The open marker of curve ``number``. Those of neighbouring numbers fit inside each other."""
    marker, size = _MARKERS[number % len(_MARKERS)], 3.5 + 2 * (number % 3)
    return {"marker": marker, "markersize": size, "markerfacecolor": "none", "elinewidth": 1}


def error_bars(axes: Axes, values: Sequence[Any], label: str, style: Style) -> Any:
    """Draw ``(x, y, error)`` triples, of which there may be none. Returns their colour."""
    x, y, error = np.reshape(np.array(values, dtype=float), (-1, 3)).T
    return axes.errorbar(x, y, error, label=label, **{"linestyle": "none", **style})[0].get_color()


def draw_curve(axes: Axes, points: Iterable[tuple[float, Any]], label: str, style: Style) -> None:
    """Draw the entropy of each ``(x, result)``: with its error bar, or as an arrow up from a bound.

    A result may be None. If the style joins the points, the line then has a gap.
    """
    entropies = [(x, Entropy.of(result)) for x, result in points]
    is_joined = style.get("linestyle", "none") != "none"
    values = [(x, s.value, s.error) for x, s in entropies if is_joined or not math.isnan(s.value)]
    colour = error_bars(axes, values, label, style)
    lower_bounds(axes, [(x, s.lower_bound) for x, s in entropies if s.is_only_a_bound], colour)


def lower_bounds(axes: Axes, bounds: Sequence[tuple[float, float]], colour: Any) -> None:
    """Draw an arrow up from each ``(x, bound)``."""
    if bounds:
        axes.set_ymargin(0.07)  # The arrow of the highest needs room.
        x, y = np.transpose(bounds)
        axes.plot(x, y, color=colour, label=_LOWER_BOUND, markersize=18, **_ARROW_STYLE)


def name_axes(axes: Axes, across: str, up: str) -> None:
    """Name both axes, and put the ticks of the horizontal one at whole numbers."""
    axes.set(xlabel=across, ylabel=up)
    locator = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.xaxis.set_major_locator(locator)


def make_logarithmic(axes: Axes, across: bool, up: bool) -> None:
    """Make the chosen axes logarithmic, with plain numbers at the ticks. Zeros are left out."""
    for axis, set_scale in [(axes.xaxis, axes.set_xscale)] * across + [
        (axes.yaxis, axes.set_yscale)
    ] * up:
        set_scale("log", nonpositive="mask")
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _entries(axes: Axes) -> dict[str, Any]:
    """The curves, and then each kind of guide line once. One that several curves have is grey."""
    handles, labels = axes.get_legend_handles_labels()
    entries: dict[str, Any] = {}
    for label, handle in sorted(zip(labels, handles, strict=True), key=_is_guide):
        if label == _LOWER_BOUND:
            handle = Line2D([], [], color="0.3", markersize=12, **_ARROW_STYLE)
        elif label in entries and isinstance(handle, Line2D):
            handle = Line2D([], [], color="0.3", linewidth=handle.get_linewidth())
        entries[label] = handle
    return entries


def _is_guide(entry: tuple[str, Any]) -> bool:
    return isinstance(entry[1], Line2D)


def legend_inside(axes: Axes, place: Any = "best") -> None:
    """A legend on the axes, if anything on them has a label."""
    if entries := _entries(axes):
        axes.legend([*entries.values()], [*entries], loc=place, **_LEGEND)


def legend_below(figure: Figure) -> None:
    """One legend for all panels, where it covers no point. The figure grows to make room."""
    entries = {label: handle for axes in figure.axes for label, handle in _entries(axes).items()}
    # A curve that is named with its velocity needs no second entry without.
    named = {label.partition(":")[0] for label in entries if ":" in label}
    entries = {label: handle for label, handle in entries.items() if label not in named}
    width, height = figure.get_size_inches()
    entry_width = 0.6 + 0.068 * max(map(len, entries))  # In inches, for the small font.
    columns, where = max(1, int(width / entry_width)), "outside lower center"
    figure.legend([*entries.values()], [*entries], loc=where, ncols=columns, **_LEGEND)  # type: ignore[call-overload,unused-ignore]
    figure.set_size_inches(
        max(width, entry_width), height + 0.18 * math.ceil(len(entries) / columns)
    )


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of that size in inches, which a notebook shows even without pyplot."""

    return ShownFigure(figsize=(width, height), layout="constrained")


class ShownFigure(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
