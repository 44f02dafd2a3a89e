"""The name, colour and marker of each curve, which are the same in every panel."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from rpc_plugin.model.labels import with_labels
from rpc_plugin.model.task import describe
from rpc_plugin.study.analysis.fits import VelocityFit
from rpc_plugin.study.summaries import TaskSummary
from rpc_plugin.support.marks import MARKERS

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
