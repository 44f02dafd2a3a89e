"""The rates at which the averaged circuit decays, if its domain walls do not bind.

A wall between two replicas that are tied and two that are free takes a random step in each layer,
with the weight ``√q / (q + 1)`` either way. The cut is two such walls on four replicas, and four on
eight. docs/theory.md has the argument, which is no proof. The contraction takes only its scales
from here.
"""

from __future__ import annotations

import math


def purity_rate(q: int, replicas: int) -> float:
    """``dS₂/dt`` per step. Each wall runs from the cut to a front of the operator, and ends there.

    >>> round(purity_rate(3, 4) / math.log(9), 5)
    0.19404
    """
    return replicas * math.log((q + 1) / (q**0.75 + q**0.25))


def weight_rate(q: int, replicas: int) -> float:
    """The rate per step at which the operator's weight wholly on one side of the cut decays."""
    return replicas / 2 * math.log((q + 1) / (2 * math.sqrt(q)))
