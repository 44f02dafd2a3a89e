"""The name, colour and marker of each curve, which are the same in every panel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np

from rpc_plugin.model.labels import with_labels
from rpc_plugin.model.task import describe
from rpc_plugin.study.analysis.fits import VelocityFit
from rpc_plugin.study.summaries import TaskSummary
from rpc_plugin.support.marks import MARKERS

# Okabe and Ito's colours stay distinct for colour-blind readers.
_COLOURS = ("#009E73", "#0072B2", "#E69F00", "#D55E00", "#CC79A7", "#56B4E9", "#000000")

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
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    levels = sorted({fit.q for fit in fits})
    colours = dict(zip(levels, shades(len(levels)), strict=True))
    drawn = []
    for curve, fit, name in zip(points, fits, names, strict=True):
        style = numbered_style(numbers[name], fit.phased)
        own = style | {"color": colours[fit.q]} if levels[1:] else style
        drawn.append(Curve(curve, fit, name, style, own))
    return drawn


def numbered_style(number: int, phased: bool) -> Style:
    """Phased points tend to lie on the others, so their markers are open and go round them."""
    style = {
        "color": _COLOURS[number % len(_COLOURS)],
        "marker": MARKERS[number % len(MARKERS)],
        "markersize": 4,
        "elinewidth": 1,
    }
    return style | {"markerfacecolor": "none", "markersize": 7} if phased else style


def shades(count: int) -> Any:
    """Colours for values in rising order."""
    return matplotlib.colormaps["plasma"](np.linspace(0, 0.8, count))
