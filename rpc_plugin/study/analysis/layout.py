"""Keep every point in sight: legends that cover none, and markers that hide no other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from rpc_plugin.support.marks import LOWER_BOUND, legend_entries

_ENTRIES_INSIDE = 8
_LEGEND = {"frameon": False, "fontsize": "small"}
_PITCH = 5.5
"""The distance between markers that stand side by side, in points."""


def _entries(axes: Axes) -> dict[str, Any]:
    """The curves, and then each kind of guide line once, in grey, unless it is named in place."""
    entries = {str(bars.get_label()): bars for bars in axes.containers}
    guides: dict[str, Any] = {}
    for label, handle in legend_entries(axes).items():
        if label == LOWER_BOUND:
            guides[label] = handle
        elif label not in entries and label not in (text.get_text() for text in axes.texts):
            guides[label] = Line2D([], [], color="0.3", linewidth=handle.get_linewidth())
    return entries | guides


def add_legends(figure: Figure, panels: Sequence[Axes], place: Any = "best") -> None:
    """A legend inside each panel that has room for it, and one below the figure for the rest."""
    figure.draw_without_rendering()
    below: dict[str, Any] = {}
    for axes in panels:
        entries = _entries(axes)
        if len(entries) > _ENTRIES_INSIDE or not _put_inside(axes, entries, place):
            below |= entries
    # A curve that is named with its velocity needs no second entry without.
    named = {label.partition(":")[0] for label in below if ":" in label}
    below = {label: handle for label, handle in below.items() if label not in named}
    if below:
        _put_below(figure, below)


def _put_inside(axes: Axes, entries: dict[str, Any], place: Any) -> bool:
    legend = axes.legend(entries.values(), entries, loc=place, **_LEGEND)  # type: ignore[call-overload]
    box = legend.get_window_extent()
    near = box.padded(3 * axes.figure.dpi / 72)
    covers = any(near.count_contains(_on_page(line)) for line in _marker_lines(axes))
    covers |= any(box.overlaps(text.get_window_extent()) for text in axes.texts)
    if covers or box.width > axes.bbox.width:
        legend.remove()
    return axes.get_legend() is not None


def _put_below(figure: Figure, entries: dict[str, Any]) -> None:
    """In as many columns as fit. The figure grows, so that the panels keep their size."""

    def legend(columns: int) -> Any:
        where = "outside lower center"
        return figure.legend(entries.values(), entries, loc=where, ncols=columns, **_LEGEND)  # type: ignore[call-overload]

    trial = legend(1)
    widest = trial.get_window_extent().width
    trial.remove()
    box = legend(max(1, int(figure.bbox.width / (1.1 * widest)))).get_window_extent()
    width = max(figure.bbox.width, 1.02 * box.width)
    figure.set_size_inches(width / figure.dpi, (figure.bbox.height + box.height) / figure.dpi)


def spread_markers(axes: Axes) -> None:
    """Set markers side by side where one would hide another. Call it once the layout is final.

    None moves more than 0.4 of the way to the next value. An open marker goes round a full one, so
    each kind is spread only among its own.
    """
    lines = _marker_lines(axes)
    if not lines:
        return
    pitch = _PITCH * axes.figure.dpi / 72
    columns = np.unique(np.concatenate([_on_page(line)[:, 0] for line in lines]).round(3))
    room = 0.8 * np.diff(columns).min(initial=axes.bbox.width / 4)
    for size in {line.get_markersize() for line in lines}:
        alike = [line for line in lines if line.get_markersize() == size]
        places = np.concatenate([_on_page(line) for line in alike])
        shifts = _shifts(places, pitch * (1.4 if size > _PITCH else 1), room)
        places[:, 0] += shifts
        moved = axes.transData.inverted().transform(places)[:, 0]
        start = 0
        for line in alike:
            part = slice(start, start := start + len(line.get_xydata()))  # type: ignore[arg-type]
            line.set_xdata(np.where(shifts[part], moved[part], line.get_xdata()))
    for line, _, (stems,) in (bars.lines for bars in axes.containers):  # type: ignore[attr-defined]
        ends = np.reshape(stems.get_segments(), (-1, 2, 2))
        ends[:, :, 0] = np.reshape(line.get_xdata(), (-1, 1))
        stems.set_segments(ends)


def _shifts(places: NDArray[np.float64], pitch: float, room: float) -> NDArray[np.float64]:
    """Each marker takes the first lane that is free at its height, and each pile is centred."""
    order = np.lexsort((places[:, 1], places[:, 0].round(3)))
    gaps, reach = np.abs(np.diff(places[order], axis=0)), 0.7 * pitch
    shifts = np.zeros(len(places))
    for pile in np.split(order, 1 + np.flatnonzero((gaps[:, 0] > 0.01) | (gaps[:, 1] > reach))):
        lanes: list[list[int]] = []
        for index in pile:
            free = (lane for lane in lanes if places[index, 1] - places[lane[-1], 1] > reach)
            if (lane := next(free, None)) is None:
                lanes.append(lane := [])
            lane.append(index)
        # In the order of the curves, so that one keeps to its side from step to step.
        for number, lane in enumerate(sorted(lanes, key=min) if lanes[1:] else []):
            shifts[lane] = (number - (len(lanes) - 1) / 2) * min(pitch, room / (len(lanes) - 1))
    return shifts


def _marker_lines(axes: Axes) -> list[Line2D]:
    return [
        line for line in axes.lines if line.get_marker() != "None" and np.size(line.get_xdata())
    ]


def _on_page(line: Line2D) -> NDArray[np.float64]:
    return line.get_transform().transform(line.get_xydata())
