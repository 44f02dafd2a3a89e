"""The two halves of the averaged circuit of a diagonal operator: the states ψ_n and φ_n."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.support import arguments
from rpc_plugin.theory.bases import CentredBasis, boundary_vectors
from rpc_plugin.theory.moments import operator_moments
from rpc_plugin.theory.sweep import Sweep
from rpc_plugin.theory.words import theory_dimension

MAX_LAYERS = 6


def psi_coefficients(q: int, operator: OperatorLike, layers: int) -> NDArray[np.float64]:
    """The state ψ_n of arXiv:2508.10890: a diagonal operator after n averaged layers.

    It lives on 2n sites of four replicas.

    Args:
        q: the levels of a site.
        operator: a diagonal operator, by name or as a q × q matrix.
        layers: n, from 1 to 6.

    Returns:
        An array whose entry ``[j1, ..., jn]`` is the coefficient of ``|Π_j1 Π_j1 ··· Π_jn Π_jn⟩``,
        with normalised partition states in the order of ``partitions(4)``. For a complex operator
        it is the real part, which is all that the purity needs.

    >>> q = 4
    >>> round(float(psi_coefficients(q, "parity", 1)[14]) * (q**2 - 1) * (q**2 - 3), 9)
    3.0
    """
    basis = CentredBasis(theory_dimension(q))
    moments = operator_moments(operator, basis.q)
    if moments.replicas != 4:
        raise ValueError(f"operator must be diagonal; got {arguments.shown(operator)}")
    flat = boundary_vectors(basis, 4)[2]
    return _coefficients(basis, basis.operator(moments)[0], flat, flat, layers)


def phi_coefficients(q: int, layers: int) -> NDArray[np.float64]:
    """The state φ_n of arXiv:2508.10890: the cut, ``aabb`` beside ``abba``, after n layers.

    Args:
        q, layers: as in ``psi_coefficients``.

    Returns:
        An array of coefficients, laid out as that of ``psi_coefficients``.

    >>> (1000 * phi_coefficients(1000, 1))[[0, 2, 5]].round(1).tolist()
    [1.0, 1.0, 1.0]
    """
    basis = CentredBasis(theory_dimension(q))
    left, right = (basis.word(word) / basis.q for word in ("aabb", "abba"))
    return _coefficients(basis, left, left, right, layers)


def _coefficients(
    basis: CentredBasis,
    first: NDArray[np.float64],
    left: NDArray[np.float64],
    right: NDArray[np.float64],
    layers: int,
) -> NDArray[np.float64]:
    layers = arguments.integer("layers", layers, 1, MAX_LAYERS)
    state = Sweep(basis.split, left, right, right).triangle(layers, first)
    change = basis.spins_in_partitions()
    for _ in range(layers):
        state = np.tensordot(state, change, (0, 1))
    return state
