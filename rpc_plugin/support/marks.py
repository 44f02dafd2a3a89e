"""The marks that figures of an entropy share: error bars, lower bounds and whole-number ticks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

LOWER_BOUND = "lower bound (unresolved)"
MARKERS = "osD^vP<X"

# A bar at the bound itself, with an arrow that rises from it.
_ARROW = Path(
    [(-0.3, 0), (0.3, 0), (0, 0), (0, 1), (-0.25, 0.6), (0, 1), (0.25, 0.6)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_ARROW_STYLE: dict[str, Any] = {"marker": _ARROW, "markerfacecolor": "none", "linestyle": "none"}


def error_bars(
    axes: Axes, values: Sequence[Any], label: str, style: dict[str, Any]
) -> ErrorbarContainer:
    """Draw ``(x, y, error)`` triples, of which there may be none."""
    x, y, error = np.reshape(np.array(values, dtype=float), (-1, 3)).T
    return axes.errorbar(x, y, error, label=label, **{"linestyle": "none", **style})


def lower_bounds(axes: Axes, values: Sequence[Any], colour: Any) -> Line2D:
    """Draw an arrow up from each ``(x, y)``."""
    x, y = np.transpose(values)
    axes.set_ymargin(0.07)  # The arrow of the highest needs room.
    return axes.plot(x, y, color=colour, label=LOWER_BOUND, markersize=18, **_ARROW_STYLE)[0]


def next_open_style(axes: Axes) -> dict[str, Any]:
    """An open marker that differs from the last curves', so that equal curves all show."""
    count = len(axes.containers)
    marker, size = MARKERS[count % len(MARKERS)], 4 + 2 * (count % 3)
    return {"marker": marker, "markersize": size, "markerfacecolor": "none"}


def legend_entries(axes: Axes) -> dict[str, Any]:
    """Each label once, and the lower bounds last, in grey."""
    handles, labels = axes.get_legend_handles_labels()
    entries: dict[str, Any] = dict(zip(labels, handles, strict=True))
    if entries.pop(LOWER_BOUND, None):
        entries[LOWER_BOUND] = Line2D([], [], color="0.3", markersize=12, **_ARROW_STYLE)
    return entries


def whole_ticks(axes: Axes) -> None:
    """Put the ticks of the horizontal axis at whole numbers."""
    locator = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.xaxis.set_major_locator(locator)
