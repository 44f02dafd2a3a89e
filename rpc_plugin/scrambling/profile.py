"""A quantity in space and time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class ScramblingProfile:
    """A sampled quantity at each step and site.

    Attributes:
        values: the mean over the samples, in shape ``(steps + 1, n_sites)``. Row t is after t
            steps. They are complex for the correlation of a complex operator, and otherwise real.
        stderr: the standard error of each value. For a complex value it is the root mean square
            distance from the truth, so it bounds the error of either part. It is 0 only where the
            value is exact: in row 0, and outside the light cone. Entries share their samples, so
            their errors are correlated. For the error of a sum or a fit, repeat it with other
            seeds.
        site: the site that was shifted, or that holds a correlation's operator at time 0.
        samples: the number of independent samples.
        seed: the seed that repeats this result.
        quantity: ``"damage"``, ``"OTOC"`` or ``"correlation"``.
    """

    values: NDArray[Any] = field(repr=False)
    stderr: NDArray[np.float64] = field(repr=False)
    site: int
    samples: int
    seed: int
    quantity: str = field(default="damage", kw_only=True)

    def plot(self, ax: Axes | None = None, *, part: str | None = None) -> Axes:
        """Draw the values, with sites across, steps upwards and a colour bar.

        A correlation is red where positive and blue where negative. Its scale is linear up to five
        standard errors and logarithmic beyond, so that a tail shows beside its peak. NaN is grey.

        Args:
            ax: the Matplotlib axes to draw on. By default, those of a new pyplot figure.
            part: ``"real"``, ``"imag"`` or ``"abs"``. By default, real values are drawn as they
                are and complex ones by their modulus.

        Returns:
            The axes.
        """
        from rpc_plugin.scrambling.picture import draw_profile

        return draw_profile(self, ax, part)
