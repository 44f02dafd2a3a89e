"""Fits as tables: the velocities with what each left out, and the local slopes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rpc_plugin.model.labels import with_labels
from rpc_plugin.model.task import describe
from rpc_plugin.study.listing import curve_cells, runs
from rpc_plugin.support.tables import Cells

if TYPE_CHECKING:
    from rpc_plugin.study.analysis.fits import VelocityFit

_BENT = 4.0
"""The χ² per degree of freedom above which a note says that the formula does not fit."""


def velocity_cells(fits: Sequence[VelocityFit]) -> Cells:
    """One row a curve. The logarithm's columns are there if any fit has it."""
    curves, log_term = curve_cells(fits), any(line.log_term for line in fits)
    rows = [
        [
            *(*curve, runs(line.steps), *_value(line.velocity, line.stderr)),
            *(_value(line.log_coefficient, line.log_stderr) if log_term else ()),
            "-" if line.chi2_per_dof is None else f"{line.chi2_per_dof:.1f}",
        ]
        for curve, line in zip(curves.rows, fits, strict=True)
    ]
    log_headers = ("alpha", "alpha_stderr") if log_term else ()
    headers = [*curves.headers, "steps", "velocity", "stderr", *log_headers, "chi2/dof"]
    return Cells(headers, rows, list(_notes(fits)))


def slope_cells(fits: Sequence[VelocityFit]) -> Cells:
    """One row for each local slope of each curve."""
    curves = curve_cells(fits)
    rows = [
        [*curve, f"{slope.first}..{slope.last}", *_value(slope.velocity, slope.stderr)]
        for curve, line in zip(curves.rows, fits, strict=True)
        for slope in line.local_slopes
    ]
    return Cells([*curves.headers, "steps", "velocity", "stderr"], rows)


def _value(value: float | None, stderr: float | None) -> list[str]:
    return ["-", "-"] if value is None else [f"{value:z.4f}", f"{stderr:.2g}"]


def _notes(fits: Sequence[VelocityFit]) -> Iterator[str]:
    for line in with_labels(fits):
        name = f"q = {line.q}, {describe(line)}"
        if line.unresolved:
            yield f"{name}: left out steps {runs(line.unresolved)}, which are unresolved"
        if line.unentangled:
            yield f"{name}: left out steps {runs(line.unentangled)}, before the cut is reached"
        if line.velocity is None:
            least = "three" if line.log_term else "two"
            yield f"{name}: no velocity, since the window has fewer than {least} points to fit"
    if any((line.chi2_per_dof or 0) > _BENT for line in fits):
        yield (
            "Where chi2/dof is well above 1 the curve bends away from the fit, and the velocity "
            "depends on the window"
        )
