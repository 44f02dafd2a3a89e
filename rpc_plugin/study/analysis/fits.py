"""Entanglement velocities: straight lines through the entropy against time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rpc_plugin.model.task import curve_of
from rpc_plugin.study.store.reader import Files
from rpc_plugin.study.summaries import TaskSummary, summary
from rpc_plugin.study.tasks import Integers, several
from rpc_plugin.support import arguments


@dataclass(frozen=True)
class LocalSlope:
    """The velocity of the line through the points from step ``first`` to step ``last``."""

    first: int
    last: int
    velocity: float
    stderr: float


@dataclass(frozen=True)
class VelocityFit:
    """The line ``S2 = intercept + velocity · ln(q²) · steps`` through one curve.

    With fewer than two points there is no line, and the numbers that describe it are None.

    Attributes:
        stderr: the velocity's sampling error. It does not cover the choice of window.
        chi2_per_dof: near 1 if a line describes the points, and far above if the curve bends.
            It is None for two points.
        steps: the points that were fitted.
        unresolved: the steps of the window that were left out as unresolved.
        unentangled: those left out because the operator has not yet reached the cut.
        local_slopes: the velocity against time, over the whole curve.
    """

    q: int
    operator: str
    offset: int
    phased: bool
    n_sites: int | None
    velocity: float | None
    stderr: float | None
    intercept: float | None
    chi2_per_dof: float | None
    weighted: bool
    steps: tuple[int, ...]
    unresolved: tuple[int, ...]
    unentangled: tuple[int, ...]
    local_slopes: tuple[LocalSlope, ...]
    gates: str = field(default="uniform", kw_only=True)
    repeat: str | None = field(default=None, kw_only=True)


def fit(
    files: Files,
    *,
    steps: Integers | None = None,
    q: Integers | None = None,
    operator: str | Iterable[str] | None = None,
    weighted: bool = False,
    span: int = 1,
) -> list[VelocityFit]:
    """Fit the velocity ``(dS2/dt) / ln q²`` of each curve in the files, by least squares.

    A curve is the tasks that differ only in their steps. Each task has its own circuits, so the
    points are independent, and their errors propagate to the slope.

    Args:
        steps: the steps to fit, such as ``range(1, 21)``. By default, all.
        q, operator: keep only these curves.
        weighted: weigh each point by its inverse variance. By default all weigh the same, so
            that the line does not depend on how long each point ran.
        span: the number of steps that each local slope spans. More give a smaller error.

    >>> import tempfile, rpc_plugin as rpc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     out = f"{folder}/run.csv"
    ...     _ = rpc.collect(3, "parity", range(1, 6), out=out, seed=1, progress=False)
    ...     [round(line.velocity, 1) for line in rpc.fit(out)]
    [0.3]
    """
    return [
        fit_curve(curve, steps_window(steps), weighted, span)
        for curve in curves(files, q, operator)
    ]


def steps_window(steps: Integers | None) -> frozenset[int] | None:
    """The steps to fit, checked."""
    if steps is None:
        return None
    return frozenset(arguments.integer("steps", value, 0) for value in several("steps", steps))


def curves(files: Files, q: Any = None, operator: Any = None) -> list[list[TaskSummary]]:
    """The files' points for the chosen q and operators, in one list for each curve."""
    points = summary(files)
    if not points:
        raise ValueError("the files hold no results yet; run collect first")
    for name, wanted in ("q", q), ("operator", operator):
        if wanted is not None:
            points = _keep(points, name, several(name, wanted))
    return by_curve(points)


def by_curve(points: Iterable[TaskSummary]) -> list[list[TaskSummary]]:
    """Split a summary into its curves."""
    groups = itertools.groupby(points, curve_of)
    return [list(curve) for _, curve in groups]


def _keep(points: list[TaskSummary], name: str, wanted: list[Any]) -> list[TaskSummary]:
    def names(point: TaskSummary) -> tuple[Any, ...]:
        # A matrix also answers to its label, without the hash.
        return (point.q,) if name == "q" else (point.operator, point.operator.split("-")[0])

    kept = [point for point in points if any(known in wanted for known in names(point))]
    if not kept:
        held = ", ".join(map(str, sorted({getattr(point, name) for point in points})))
        raise ValueError(f"{name} must be among those held, {held}; got {arguments.shown(wanted)}")
    return kept


def fit_curve(
    curve: Sequence[TaskSummary],
    window: frozenset[int] | None = None,
    weighted: bool = False,
    span: int = 1,
) -> VelocityFit:
    """The fit of one curve, whose points are in time order."""
    weighted = arguments.flag("weighted", weighted)
    span = arguments.integer("span", span, 1)
    inside = [point for point in curve if window is None or point.steps in window]
    fitted = _usable(inside)
    velocity, stderr, intercept, chi2 = _line(fitted, weighted) if fitted[1:] else (None,) * 4
    return VelocityFit(
        **curve_of(curve[0]),
        velocity=velocity,
        stderr=stderr,
        intercept=intercept,
        chi2_per_dof=chi2,
        weighted=weighted,
        steps=tuple(point.steps for point in fitted),
        unresolved=tuple(point.steps for point in inside if not point.resolved),
        unentangled=tuple(point.steps for point in inside if not point.circuits),
        local_slopes=_local_slopes(_usable(curve), weighted, span),
    )


def _usable(points: Sequence[TaskSummary]) -> list[TaskSummary]:
    return [point for point in points if point.resolved and point.circuits]


def _local_slopes(points: list[TaskSummary], weighted: bool, span: int) -> tuple[LocalSlope, ...]:
    """From each point, the line up to the first point that is at least ``span`` steps later."""
    times = [point.steps for point in points]
    slopes = []
    for k, end in enumerate(np.searchsorted(times, [time + span for time in times])):
        if end < len(points):
            velocity, stderr, *_ = _line(points[k : end + 1], weighted)
            slopes.append(LocalSlope(times[k], times[end], velocity, stderr))
    return tuple(slopes)


def _line(points: list[TaskSummary], weighted: bool) -> tuple[float, float, float, float | None]:
    """Velocity, its error, intercept and χ² per degree of freedom."""
    times, errors = np.array([(p.steps, p.entropy_stderr) for p in points], dtype=float).T
    # Not ``entropy``: that is clipped at zero, which would bias a curve that stays near zero.
    entropies = -np.log([point.purity for point in points])
    design = np.stack([np.ones_like(times), times * math.log(points[0].q ** 2)], axis=1)

    def solver(weights: Any) -> Any:
        """The matrix that takes the entropies to (intercept, velocity)."""
        return np.linalg.pinv(design * weights[:, None]) * weights

    best = solver(1 / errors)
    chosen = best if weighted else solver(np.ones_like(times))
    intercept, velocity = chosen @ entropies
    # Only the residuals of the weighted line follow the χ² distribution.
    chi2 = np.sum(((entropies - design @ best @ entropies) / errors) ** 2)
    return (
        float(velocity),
        float(np.linalg.norm(chosen[1] * errors)),
        float(intercept),
        float(chi2) / (len(points) - 2) if len(points) > 2 else None,
    )
