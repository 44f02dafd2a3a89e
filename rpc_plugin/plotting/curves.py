"""The marks that figures of an entropy share: error bars, lower bounds and whole-number ticks.

Keep every point in sight: legends that cover none, and markers that hide no other.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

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


_ENTRIES_INSIDE = 8
_LEGEND = {"frameon": False, "fontsize": "small"}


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


def arrange(figure: Figure, panels: Sequence[Axes], legend_place: Any = "best") -> None:
    """Finish a figure whose panels are drawn. Their insets get no legend."""
    every: list[Any] = [*panels, *(inset for axes in panels for inset in axes.child_axes)]
    figure.draw_without_rendering()
    for axes in every:
        _move_names(axes)
    _add_legends(figure, panels, legend_place)
    for axes in every:
        _spread_markers(axes)


def _move_names(axes: Any) -> None:
    """Slide each name along its guide line, to where it covers the fewest markers."""
    for name in axes.texts:
        covered = {}
        for place in (0.02, "left"), (0.98, "right"), (0.5, "center"):
            name.xy = place[0], name.xy[1]
            name.set_horizontalalignment(place[1])
            covered[place] = _markers_under(axes, name.get_window_extent())
        across, side = min(covered, key=covered.__getitem__)
        name.xy = across, name.xy[1]
        name.set_horizontalalignment(side)


def _markers_under(axes: Axes, box: Bbox) -> int:
    near = box.padded(3 * axes.figure.dpi / 72)
    return sum(near.count_contains(_on_page(line)) for line in _marker_lines(axes))


def _add_legends(figure: Figure, panels: Sequence[Axes], place: Any) -> None:
    """A legend inside each panel that has room for it, and one below the figure for the rest."""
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
        figure.draw_without_rendering()


def _put_inside(axes: Axes, entries: dict[str, Any], place: Any) -> bool:
    legend = axes.legend([*entries.values()], [*entries], loc=place, **_LEGEND)
    box = legend.get_window_extent()
    on_name = any(box.overlaps(text.get_window_extent()) for text in axes.texts)
    if on_name or _markers_under(axes, box) or box.width > axes.bbox.width:
        legend.remove()
    return axes.get_legend() is not None


def _put_below(figure: Figure, entries: dict[str, Any]) -> None:
    """In as many columns as fit. The figure grows, so that the panels keep their size."""

    def legend(columns: int) -> Any:
        where: Any = "outside lower center"
        return figure.legend([*entries.values()], [*entries], loc=where, ncols=columns, **_LEGEND)

    trial = legend(1)
    widest = trial.get_window_extent().width
    trial.remove()
    box = legend(max(1, int(figure.bbox.width / (1.1 * widest)))).get_window_extent()
    width = max(figure.bbox.width, 1.02 * box.width)
    figure.set_size_inches(width / figure.dpi, (figure.bbox.height + box.height) / figure.dpi)


def _spread_markers(axes: Axes) -> None:
    """Set markers side by side where one would hide another.

    None moves more than 0.4 of the way to the next value. An open marker goes round a full one, so
    the two kinds are spread each among its own.
    """
    lines, scale = _marker_lines(axes), axes.figure.dpi / 72
    if not lines:
        return
    columns = np.unique(np.concatenate([_on_page(line)[:, 0] for line in lines]).round(3))
    margin = min(columns[0] - axes.bbox.x0, axes.bbox.x1 - columns[-1]) - 3 * scale
    room = min(0.8 * np.diff(columns).min(initial=np.inf), 2 * max(margin, 0))
    rings = [line for line in lines if line.get_markerfacecolor() == "none" and not _is_arrow(line)]
    for alike, pitch in (rings, 9), ([line for line in lines if line not in rings], 6):
        spots = [spot for line in alike for spot in _spots(line, scale)]
        for pile in _piles(spots):
            _set_side_by_side(axes, pile, pitch * scale, room)
    for line, _, (stems,) in (bars.lines for bars in axes.containers):  # type: ignore[attr-defined]
        ends = np.reshape(stems.get_segments(), (-1, 2, 2))
        ends[:, :, 0] = np.reshape(line.get_xdata(), (-1, 1))
        stems.set_segments(ends)


class _Spot(NamedTuple):
    """Where one marker of a line is on the page."""

    x: float
    bottom: float
    top: float
    line: Line2D
    number: int


def _spots(line: Line2D, scale: float) -> list[_Spot]:
    size = line.get_markersize() * scale
    below, above = (scale, size / 2 + scale) if _is_arrow(line) else (0.45 * size, 0.45 * size)
    places = enumerate(_on_page(line))
    return [_Spot(round(x, 3), y - below, y + above, line, number) for number, (x, y) in places]


def _piles(spots: list[_Spot]) -> Iterator[list[_Spot]]:
    """The groups of markers that overlap, each from the bottom up."""
    pile: list[_Spot] = []
    for spot in sorted(spots, key=lambda spot: (spot.x, spot.bottom)):
        if pile and (spot.x != pile[0].x or spot.bottom > max(other.top for other in pile)):
            yield pile
            pile = []
        pile.append(spot)
    yield pile


def _set_side_by_side(axes: Axes, pile: list[_Spot], pitch: float, room: float) -> None:
    """Each marker takes the first lane that is free at its height."""
    lanes: list[list[_Spot]] = []
    for spot in pile:
        lane = next((lane for lane in lanes if lane[-1].top < spot.bottom), None)
        if lane is None:
            lanes.append([spot])
        else:
            lane.append(spot)
    if len(lanes) < 2:
        return
    # In the order of the curves, so that one keeps to its side from step to step.
    lines = list(axes.lines)
    lanes.sort(key=lambda lane: min(lines.index(spot.line) for spot in lane))
    for place, lane in enumerate(lanes):
        shift = (place - (len(lanes) - 1) / 2) * min(pitch, room / (len(lanes) - 1))
        for spot in lane:
            across = np.array(spot.line.get_xdata(), dtype=float)
            across[spot.number] = axes.transData.inverted().transform((spot.x + shift, 0))[0]
            spot.line.set_xdata(across)


def _is_arrow(line: Line2D) -> bool:
    return line.get_label() == LOWER_BOUND


def _marker_lines(axes: Axes) -> list[Line2D]:
    return [
        line for line in axes.lines if line.get_marker() != "None" and np.size(line.get_xdata())
    ]


def _on_page(line: Line2D) -> NDArray[np.float64]:
    return line.get_transform().transform(line.get_xydata())
