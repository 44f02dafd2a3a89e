"""The list that ``loe_series`` returns, as a table and as a figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from rpc_plugin.model.results import ExactLOE, SampledLOE
from rpc_plugin.support import arguments
from rpc_plugin.support.formatting import Cells, TableList, at_least

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Step(NamedTuple):
    """One row. The defaults are those of a step with no value."""

    steps: int
    entropy: float = math.nan
    entropy_stderr: float = math.nan
    entropy_lower_bound: float = math.nan
    purity: float = math.nan
    stderr: float = math.nan
    method: str | None = None
    resolved: bool = False
    converged: bool = False

    @classmethod
    def of(cls, steps: int, result: ExactLOE | SampledLOE | None) -> _Step:
        if result is None:
            return cls(steps)
        sampled = result if isinstance(result, SampledLOE) else None
        return cls(
            steps=steps,
            entropy=result.entropy() if result.resolved else math.nan,
            entropy_stderr=result.entropy_stderr if result.resolved else math.nan,
            entropy_lower_bound=sampled.entropy_lower_bound if sampled else result.entropy(),
            purity=result.purity,
            stderr=result.stderr,
            method=result.method,
            resolved=result.resolved,
            converged=sampled.converged if sampled else True,
        )

    def cells(self) -> list[object]:
        if self.method is None:
            return [self.steps, "-", "no value", "-", "-", "-"]
        entropy = f"{self.entropy:.4f}", f"{self.entropy_stderr:.4f}" if self.stderr else "0"
        return [
            self.steps,
            *(entropy if self.resolved else (at_least(self.entropy_lower_bound), "unresolved")),
            *(f"{self.purity:.5e}", f"{self.stderr:.2e}" if self.stderr else "0"),
            self.method if self.converged else f"{self.method}, not converged",
        ]


class LOESeries(TableList[ExactLOE | SampledLOE | None]):
    """Item ``t - 1`` is the result after t steps. A slice has no such order, so is a plain list."""

    def _steps(self) -> list[_Step]:
        return [_Step.of(steps, result) for steps, result in enumerate(self, 1)]

    def _cells(self) -> Cells:
        headers = "steps", "entropy", "error", "purity", "stderr", "method"
        return Cells(headers, [step.cells() for step in self._steps()])

    def _columns(self) -> dict[str, Any]:
        steps = self._steps()
        return {name: [getattr(step, name) for step in steps] for name in _Step._fields}

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw ``S2 = −ln purity`` against the steps, with error bars.

        An arrow is a lower bound, and a step with no value leaves a gap.

        Args:
            ax: the Matplotlib axes to draw on. By default, those of a new pyplot figure.
            label: the curve's name in the legend.

        Returns:
            The axes.
        """
        from matplotlib import pyplot
        from matplotlib.axes import Axes

        from rpc_plugin.plotting import curves

        if ax is None:
            ax = pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be Matplotlib axes or None; got {arguments.shown(ax)}")
        steps = self._steps()
        values = [(step.steps, step.entropy, step.entropy_stderr) for step in steps]
        style = curves.next_open_style(ax) | {"linestyle": "-", "linewidth": 0.8}
        bars = curves.error_bars(ax, values, label or "", style)
        bounds = [(s.steps, s.entropy_lower_bound) for s in steps if s.method and not s.resolved]
        if bounds:
            curves.lower_bounds(ax, bounds, bars.lines[0].get_color())
        ax.set(xlabel="steps $t$", ylabel=r"entropy $S_2 = -\ln\,\mathrm{purity}$")
        curves.whole_ticks(ax)
        if entries := curves.legend_entries(ax):
            ax.legend(list(entries.values()), list(entries), frameon=False)
        return ax
