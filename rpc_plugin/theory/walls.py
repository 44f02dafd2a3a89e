"""What the averaged circuit gives where its domain walls are free random walks.

A wall between two replicas that are tied and two that are free takes a random step in each layer,
with the weight ``√q / (q + 1)`` either way. The cut is two such walls on four replicas, and four on
eight. docs/contraction.md has the argument, which is no proof. The contraction takes only its
scales from these rates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betainc

from rpc_plugin.model.operators import OperatorLike, operator_matrix


def purity_rate(q: int, replicas: int) -> float:
    """``dS₂/dt`` per step. Each wall runs from the cut to a front of the operator, and ends there.

    >>> round(purity_rate(3, 4) / math.log(9), 5)
    0.19404
    """
    return replicas * math.log((q + 1) / (q**0.75 + q**0.25))


def weight_rate(q: int, replicas: int) -> float:
    """The rate per step at which the operator's weight wholly on one side of the cut decays."""
    return replicas / 2 * math.log((q + 1) / (2 * math.sqrt(q)))


def diagonal_qubit_purities(
    operator: OperatorLike, widths: Sequence[int], excess: int
) -> list[float]:
    """The exact mean purity of ``x + y·Z`` on rectangles of ``width + excess`` × ``width`` gates.

    Z stays one Pauli string. The purity is 1 if that lies wholly on one side of the cut, and else
    ``|x|⁴ + |y|⁴``. Each gate moves either end of the string inwards with the chance 1/3.

    >>> [round(purity, 6) for purity in diagonal_qubit_purities([[1, 0], [0, 0]], [1], 0)]
    [0.833333]
    """
    mean = abs(np.trace(operator_matrix(operator, 2)) / 2) ** 2
    short = np.array(widths, dtype=np.float64)
    one_sided = betainc(short, short + excess, 1 / 3) + betainc(short + excess, short, 1 / 3)
    return np.minimum(1, 1 - 2 * mean * (1 - mean) * (1 - one_sided)).tolist()
