"""The limit of a smooth curve's slope, with an error that covers the choice of fit and window."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

LEAST_STEPS = 20
"""The shortest window of the shortened curve then has more points than parameters."""

_POWERS, _START = 3, 1 / 3
_OTHER_POWERS, _OTHER_STARTS, _SHORTENED = (2, 3), (1 / 4, 1 / 3, 1 / 2), 2 / 3


class Asymptote(NamedTuple):
    """``S(t) → rate·t + log_coefficient·ln t + constant``, and the error of the rate."""

    rate: float
    error: float
    log_coefficient: float


def extrapolate(entropies: ArrayLike, rougher: ArrayLike) -> Asymptote:
    """Fit ``rate·t + α·ln t + c + b₁/t + b₂/t² + b₃/t³`` to the last two thirds of a curve.

    The error is twice the farthest that the rate moves with one term fewer, with another start of
    the window, or with the last third of the curve cut off. Twice, because all of these fits
    approach the limit from one side. What it moves on a rougher curve is added.

    Args:
        entropies: S at the steps 1, 2, ..., of which there must be ``LEAST_STEPS``.
        rougher: the same curve at a lower accuracy.

    >>> t = np.arange(1, 41)
    >>> curve = 0.4 * t + 2 * np.log(t + 3)
    >>> found = extrapolate(curve, curve)
    >>> abs(found.rate - 0.4) < found.error < 0.001
    True
    """
    curve = np.asarray(entropies, dtype=np.float64)
    rate, log_coefficient = _fit(curve, _POWERS, _START)
    others = [_fit(curve, *form)[0] for form in itertools.product(_OTHER_POWERS, _OTHER_STARTS)]
    others.append(_fit(curve[: round(_SHORTENED * len(curve))], _POWERS, _START)[0])
    noise = abs(_fit(np.asarray(rougher, dtype=np.float64), _POWERS, _START)[0] - rate)
    return Asymptote(rate, 2 * max(abs(other - rate) for other in others) + noise, log_coefficient)


def _fit(curve: np.ndarray, powers: int, start: float) -> tuple[float, float]:
    """The coefficients of t and of ln t, with so many inverse powers, from this share on."""
    first = int(start * len(curve))
    x = np.arange(first, len(curve) + 1) / len(curve)
    terms = [x, np.log(x), *(x**-power for power in range(powers + 1))]
    linear, logarithmic, *_ = np.linalg.lstsq(np.transpose(terms), curve[first - 1 :])[0]
    return float(linear) / len(curve), float(logarithmic)
