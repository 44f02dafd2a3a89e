"""Numbers as people read them: to the digits that their errors allow."""

from __future__ import annotations

import math


def with_error(value: float, error: float, digits: int = 2) -> str:
    """The value to the first ``digits`` digits of its error. An exact one gets six.

    >>> with_error(0.49871, 0.0021), with_error(3.2181e-9, 4e-11, 1), with_error(2 / 3, 0)
    ('0.4987 ± 0.0021', '(3.22 ± 0.04)e-09', '0.666667')
    """
    if not error:
        return f"{value:z.6g}"
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:z.6g} ± {error:.{digits}g}"
    power = _power(max(abs(value), error), 6)
    if power < -4:
        return f"({with_error(value / 10**power, error / 10**power, digits)})e{power:03d}"
    decimals = max(digits - 1 - _power(error, digits), 0)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def at_least(bound: float) -> str:
    """A lower bound, rounded down so that it stays one.

    >>> at_least(12.349)
    '> 12.34'
    """
    return f"> {math.floor(100 * bound) / 100:.2f}"


def _power(value: float, digits: int) -> int:
    """The power of ten of the first digit, once the value is rounded."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])
