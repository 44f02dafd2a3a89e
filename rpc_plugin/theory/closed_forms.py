"""Closed forms for the mean purity: the large-q law, decay rates, and diagonal qubit operators.

``large_q_loe`` and ``large_q_velocity`` give the leading term as q grows.
``diagonal_qubit_purities`` is exact.

``purity_rate`` and ``weight_rate`` hold at any q if the domain walls of the averaged circuit are
free random walks. A wall separates the sites where two replicas (copies of the circuit) are tied to
the same digit from those where they are independent. It moves left or right in each layer, with the
weight ``√q / (q + 1)`` either way. The cut starts two such walls on four replicas, and four on
eight. docs/explanation/averaged-circuit.md has the argument, which is not a proof. The contraction
uses these rates only to set its scales.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from rpc_plugin.model.brickwork import rectangle_shape
from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.model.results import AverageLOE
from rpc_plugin.support import arguments
from rpc_plugin.theory.moments import operator_moments, proportional
from rpc_plugin.theory.weingarten import theory_dimension


class _Law(NamedTuple):
    """At large q, the purity of a × b gates is ``q**(−power·min(a, b))``.

    If a = b, it is multiplied by ``square_prefactor``.
    """

    power: int
    square_prefactor: int


_LAWS = {"parity": _Law(1, 2), "clock": _Law(1, 2), "shift": _Law(2, 3)}


def large_q_loe(q: int, operator: OperatorLike, steps: int, *, offset: int = 0) -> AverageLOE:
    """The leading term of the mean purity at large q, with or without phases.

    With ``a = ceil(steps + offset/2)`` and ``b = ceil(steps − offset/2)``, it is::

        (1 + [a = b]) / q^min(a, b)            for parity and clock
        (1 + 2·[a = b]) / q^(2·min(a, b))      for shift

    Here ``[a = b]`` is 1 if a equals b, and otherwise 0. The relative correction is of order
    ``max(a, b)²/q``, so at small q the law is only a guide. Other operators follow other laws, and
    raise ``ValueError``.

    Args:
        q: the number of levels of a site: up to 1,000,000 for a named operator, and 256 for a
            matrix.
        operator: ``"parity"``, ``"clock"`` or ``"shift"``, or a multiple of one of their matrices.
        steps: the number of time steps. Each step is two layers of gates.
        offset: how many sites the cut is moved to the right. At the default, 0, it runs through the
            middle of the last gate on the operator's site.

    Returns:
        An ``AverageLOE`` whose purity is that term.

    >>> large_q_loe(1000, "parity", 2).purity, large_q_loe(1000, "shift", 2, offset=1).purity
    (2e-06, 1e-12)
    """
    q = theory_dimension(q)
    operator_moments(operator, q)
    law = _law(operator if isinstance(operator, str) else _name_of(operator, q))
    a, b = rectangle_shape(
        arguments.integer("steps", steps, 0), arguments.integer("offset", offset)
    )
    exponent = law.power * min(a, b)
    if exponent <= 0:
        return AverageLOE(1.0, "large-q")
    if exponent > -math.log(sys.float_info.min, q):
        raise ValueError(
            f"steps must leave the purity above {sys.float_info.min:.0e}, the smallest float; "
            f"got {arguments.shown(steps)}. Use large_q_velocity for the slope of the entropy"
        )
    return AverageLOE((law.square_prefactor if a == b else 1) / q**exponent, "large-q")


def large_q_velocity(operator_name: str) -> float:
    """The velocity ``(dS2/dt) / ln q²`` at large q, with t in steps.

    Args:
        operator_name: ``"parity"``, ``"clock"`` or ``"shift"``.

    Returns:
        ½ for the first two, which are diagonal, and 1 for ``"shift"``.

    >>> large_q_velocity("parity"), large_q_velocity("shift")
    (0.5, 1.0)
    """
    return _law(operator_name).power / 2


def _law(name: object) -> _Law:
    if not isinstance(name, str) or name not in _LAWS:
        raise ValueError(
            "operator must be 'parity', 'clock' or 'shift', since no large-q law is known for "
            f"others; got {arguments.shown(name)}. Use exact_average_loe"
        )
    return _LAWS[name]


def _name_of(operator: OperatorLike, q: int) -> object:
    """The named operator of which this matrix is a multiple, or else the matrix itself."""
    matrix = operator_matrix(operator, q)
    names = (name for name in _LAWS if proportional(matrix, operator_matrix(name, q)))
    return next(names, operator)


def purity_rate(q: int, replicas: int, haar: bool = False) -> float:
    """The late-time growth of the entropy per step, ``replicas·ln((q + 1) / (q^¾ + q^¼))``.

    ``replicas`` is 4 for a diagonal operator and 8 for any other. The rate follows if each domain
    wall runs from the cut to a front of the operator, and ends there. Haar gates have the rate of
    four replicas with q² in place of q, for every operator.

    >>> round(purity_rate(3, 4) / math.log(9), 5)
    0.19404
    """
    q, replicas = (q * q, 4) if haar else (q, replicas)
    return replicas * math.log((q + 1) / (q**0.75 + q**0.25))


def weight_rate(q: int, replicas: int, haar: bool = False) -> float:
    """The rate per step at which the operator's weight wholly on one side of the cut decays."""
    q, replicas = (q * q, 4) if haar else (q, replicas)
    return replicas / 2 * math.log((q + 1) / (2 * math.sqrt(q)))


def diagonal_qubit_purities(
    operator: OperatorLike, widths: Sequence[int], excess: int
) -> list[float]:
    """The exact mean purity of the qubit operator ``x·I + y·Z``, for each of ``widths``.

    The gates form a rectangle of ``width + excess`` × ``width``, and ``|x|² + |y|² = 1``. Two-qubit
    permutations are Clifford, so Z stays one Pauli string. The purity is 1 if that string lies
    wholly on one side of the cut, and otherwise ``|x|⁴ + |y|⁴``. A gate moves an end of the string
    inwards with probability 1/3, so the chance of the first case is a sum of two binomial tails.

    >>> [round(purity, 6) for purity in diagonal_qubit_purities([[1, 0], [0, 0]], [1], 0)]
    [0.833333]
    """
    mean = abs(np.trace(operator_matrix(operator, 2)) / 2) ** 2
    short = np.array(widths, dtype=np.float64)
    one_sided = betainc(short, short + excess, 1 / 3) + betainc(short + excess, short, 1 / 3)
    return np.minimum(1, 1 - 2 * mean * (1 - mean) * (1 - one_sided)).tolist()
