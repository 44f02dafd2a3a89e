"""Draw a contracted curve, its local slope and the slope's limit."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpc_plugin.support.marks import whole_ticks
from rpc_plugin.support.rounding import with_error
from rpc_plugin.theory.velocity import EntanglementVelocity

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
