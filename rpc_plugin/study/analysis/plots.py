"""The figure of a study: which panels it has, and how they are put together."""

from __future__ import annotations

import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from rpc_plugin.study.analysis import panels as drawing
from rpc_plugin.study.analysis.curves import Names, curves
from rpc_plugin.study.analysis.figures import check_figure_path, save_figure
from rpc_plugin.study.analysis.fits import fit_curve, steps_window
from rpc_plugin.study.analysis.layout import arrange
from rpc_plugin.study.analysis.styles import Curve, styled
from rpc_plugin.study.store.reader import FileName, Files
from rpc_plugin.study.tasks import Integers, several
from rpc_plugin.support import arguments

PANELS = ("entropy", "velocity", "slope", "offset")


class _Suited(tuple[str, ...]):
    """The default of ``panels``. It yields to the data, which the same names from a user do not."""


SUITED = _Suited(("entropy", "velocity"))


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
    panels: Names | None = SUITED,
    steps: Integers | None = None,
    q: Integers | None = None,
    operator: Names | None = None,
    weighted: bool = False,
    span: int = 1,
    gates: Names | None = None,
    log_term: bool = False,
) -> Figure:
    """Draw the entropy ``S2 = −ln(mean purity)`` of the files' tasks, and the fits of ``fit``.

    An arrow is a lower bound. Markers that would hide each other are set side by side.

    Args:
        files: as in ``summary``.
        out: a PNG, SVG or PDF file to write.
        panels: any of ``"entropy"`` (against time, with the fits), ``"velocity"`` (against q, with
            the large-q limits of uniform gates), ``"slope"`` (the local velocity against time) and
            ``"offset"`` (the entropy against the place of the cut). If it is left out or None,
            the figure has the entropy against time, the velocity if there are fits at several q,
            and the offset panel if there are several offsets.
        steps: the steps to fit, and those to draw against the offset. By default, all.
        q, operator, gates, weighted, span, log_term: as in ``fit``.

    Returns:
        The Matplotlib figure.

    >>> import tempfile, rpc_plugin as rpc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     out = f"{folder}/run.csv"
    ...     _ = rpc.collect([3, 4], "parity", range(1, 4), out=out, seed=1, progress=False)
    ...     len(rpc.plot(out).axes), len(rpc.plot(out, q=3).axes)
    (2, 1)
    """
    asked = [] if panels is None or panels is SUITED else several("panels", panels)
    names = [arguments.choice("panels", name, PANELS) for name in asked]
    if out is not None:
        check_figure_path(out)
    points, window = curves(files, q=q, operator=operator, gates=gates), steps_window(steps)
    drawn = styled(points, [fit_curve(c, window, weighted, span, log_term) for c in points])
    profiles = drawing.offset_profiles(drawn, window)
    names = names or _suited_panels(drawn, bool(profiles))
    if "offset" in names and not profiles:
        raise ValueError(
            "the offset panel needs tasks that differ only in their offset, among the steps "
            "chosen; collect several offsets first"
        )
    figure = ShownFigure(figsize=(max(4.8 * len(names), 6), 4), layout="constrained")
    row = list(figure.subplots(1, len(names), squeeze=False)[0])
    for axes, name in zip(row, names, strict=True):
        if name == "entropy":
            drawing.draw_entropies(axes, drawn)
        elif name == "velocity":
            drawing.draw_velocities(axes, drawn)
        elif name == "slope":
            drawing.draw_slopes(axes, drawn)
        else:
            drawing.draw_offsets(axes, profiles)
    arrange(figure, row)
    if out is not None:
        save_figure(figure, out)
    return figure


def _suited_panels(drawn: Sequence[Curve], has_offsets: bool) -> list[str]:
    """The panels that would have more than one value along their horizontal axis."""
    varies = {
        "entropy": len({point.steps for curve in drawn for point in curve.points}) > 1,
        "velocity": len({curve.fit.q for curve in drawn if curve.fit.velocity is not None}) > 1,
        "offset": has_offsets,
    }
    return [name for name, wanted in varies.items() if wanted] or ["entropy"]
