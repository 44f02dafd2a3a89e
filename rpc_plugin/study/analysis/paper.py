"""The content of Figure 2 of arXiv:2508.10890, from the sweep to the drawing."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure

from rpc_plugin.model.task import Ensemble
from rpc_plugin.sampling.budget import DEFAULT_REL_ERROR, Budget
from rpc_plugin.study.analysis.curves import by_curve
from rpc_plugin.study.analysis.figures import check_figure_path, save_figure
from rpc_plugin.study.analysis.fits import fit_curve
from rpc_plugin.study.analysis.layout import arrange
from rpc_plugin.study.analysis.panels import draw_entropies, draw_velocities
from rpc_plugin.study.analysis.plots import ShownFigure
from rpc_plugin.study.analysis.styles import styled
from rpc_plugin.study.collecting import collect_tasks
from rpc_plugin.study.store.reader import FileName
from rpc_plugin.study.summaries import Summaries, TaskSummary
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.progress import Progress

MAIN_Q = 3
LAST_STEPS = {2: 20, 3: 20, 4: 12, 5: 9, 6: 8, 8: 6, 12: 5, 16: 4, 32: 3}
"""For each q, near where the purity of ``shift`` falls to 1e-9. Qubits stop with qutrits."""

_CURVES = (("parity", False), ("shift", False), ("shift", True))


def figure2(
    *,
    out: FileName,
    plot: FileName | None = None,
    seed: Seed = None,
    rel_error: float = DEFAULT_REL_ERROR,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: bool | Progress = True,
) -> Figure:
    """Collect and draw the content of Figure 2 of arXiv:2508.10890.

    The main panel has ``S2 = −ln(mean purity)`` at q = 3 for ``shift``, ``parity`` and phased
    ``shift``. The inset has their velocities ``(dS2/dt) / ln q²`` from q = 2 to 32, by unweighted
    fits from step 1 to a last step::

        q           2   3   4  5  6  8  12  16  32
        last step  20  20  12  9  8  6   5   4   3

    Args:
        out: the results file, from which the run continues if it is called again.
        plot: a PNG, SVG or PDF file to write.
        seed, rel_error, max_seconds, workers, executor, scheduler, progress: as in ``collect``.

    Returns:
        The Matplotlib figure.

    >>> figure = figure2(out="figure2.csv", plot="figure2.png", seed=1)  # doctest: +SKIP
    """
    if plot is not None:
        check_figure_path(plot)
    tasks = [
        Ensemble.checked(q, operator, steps, phased=phased)
        for q, last in LAST_STEPS.items()
        for operator, phased in _CURVES
        for steps in range(1, last + 1)
    ]
    points = collect_tasks(
        tasks,
        Budget.of_sweep(rel_error, None, max_seconds, None),
        out=out,
        seed=seed,
        workers=workers,
        executor=executor,
        scheduler=scheduler,
        progress=progress,
    )
    if not (points := Summaries(point for point in points if point.seeds)):
        raise ValueError("nothing was sampled in the time allowed; raise max_seconds")
    figure = _draw(points)
    if plot is not None:
        save_figure(figure, plot)
    return figure


def _draw(points: list[TaskSummary]) -> Figure:
    groups = by_curve(points)
    every = styled(groups, [fit_curve(curve) for curve in groups])
    # The main panel has one q, so its colours are those of the families, as in the inset.
    main = [curve._replace(style=curve.family_style) for curve in every if curve.fit.q == MAIN_Q]
    figure = ShownFigure(figsize=(6.4, 4.8), layout="constrained")
    axes = figure.subplots()
    draw_entropies(axes, main)
    axes.set(xlim=(0, None), ylim=(0, 1.2 * axes.get_ylim()[1]))
    inset = axes.inset_axes((0.11, 0.61, 0.38, 0.36))
    draw_velocities(inset, every)
    inset.set_yticks([0, 0.5, 1])
    inset.tick_params(labelsize="small")
    inset.xaxis.labelpad = 0
    arrange(figure, [axes], "lower right")
    return figure
