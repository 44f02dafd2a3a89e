"""Write a small unitary as a table with phases, followed by unitaries on fewer sites.

That is possible just where the unitary's columns, in any order and with any phases, are the
products of a basis on some of the sites with a basis on the others.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.recognition.rounding import nearest_exact, nearest_unitary

Matrix = NDArray[np.complex128]
Legs = tuple[int, ...]

_MAX_PAIRED = 2**6
"""A larger unitary is tried only against single sites, since the subsets grow too many."""

_MAX_TIDIED = 2**5
_NEGLIGIBLE = 1e-3


class Factor(NamedTuple):
    """A unitary on some of the sites, which are counted from 0."""

    legs: Legs
    matrix: Matrix


class Factored(NamedTuple):
    """``|n⟩ → exp(i·phases[n]) |table[n]⟩``, and then the factors, which share no site."""

    table: NDArray[np.intp]
    phases: NDArray[np.float64]
    factors: list[Factor]


def factored(matrix: Matrix, q: int, width: int, tolerance: float) -> Factored:
    """The unitary with the narrowest factors that reproduce each entry within ``tolerance``."""
    whole = Factor(tuple(range(width)), matrix)
    narrowest = _narrowest(whole, q, tolerance)
    if len(matrix) > _MAX_TIDIED and narrowest and narrowest[0] is whole:
        # Only the columns' phases come off, which takes no product of large matrices.
        phases = np.angle(_leading(matrix))
        turned = Factor(whole.legs, matrix * np.exp(-1j * phases))
        return Factored(np.arange(len(matrix)), phases, [turned])
    factors = [Factor(legs, _tidied(basis, tolerance)) for legs, basis in narrowest]
    rest = product(factors, q, width).conj().T @ matrix
    table = _table(rest, tolerance)
    if table is None:
        return Factored(np.arange(len(matrix)), np.zeros(len(matrix)), [whole])
    return Factored(table, np.angle(rest[table, np.arange(len(table))]), factors)


def product(factors: Sequence[Factor], q: int, width: int) -> Matrix:
    """The matrix of the factors on ``width`` sites."""
    legs = [leg for factor in factors for leg in factor.legs]
    idle = [leg for leg in range(width) if leg not in legs]
    matrix = np.eye(q ** len(idle), dtype=np.complex128)
    for factor in reversed(factors):
        size = len(matrix) * len(factor.matrix)
        matrix = (factor.matrix[:, None, :, None] * matrix[:, None]).reshape(size, size)
    if legs + idle == list(range(width)):
        return matrix
    back = np.argsort(_order(q, (*legs, *idle)))
    return matrix[back][:, back]


@functools.lru_cache(maxsize=4096)
def _order(q: int, legs: Legs) -> NDArray[np.intp]:
    """The basis states, as counted with the sites in that order."""
    return np.arange(q ** len(legs)).reshape((q,) * len(legs)).transpose(legs).ravel()


def _table(matrix: Matrix, tolerance: float) -> NDArray[np.intp] | None:
    sizes = np.abs(matrix)
    return sizes.argmax(axis=0) if np.count_nonzero(sizes > tolerance) == len(matrix) else None


def _narrowest(factor: Factor, q: int, tolerance: float) -> list[Factor]:
    """Bases whose product has the factor's columns. Those of plain digits are left out."""
    legs, matrix = factor
    if _table(matrix, tolerance) is not None:
        return []
    for chosen in _likely_cuts(matrix, q, len(legs)):
        others = tuple(k for k in range(len(legs)) if k not in chosen)
        rows, columns = _order(q, chosen + others), _order(q, others + chosen)
        bases = _two_bases(matrix[rows][:, columns], q ** len(chosen), tolerance)
        if bases is not None:
            return [
                narrow
                for part, basis in zip((chosen, others), bases, strict=True)
                for narrow in _narrowest(Factor(tuple(legs[k] for k in part), basis), q, tolerance)
            ]
    return [factor]


@functools.cache
def _cuts(q: int, width: int) -> tuple[list[Legs], NDArray[np.intp]]:
    """One side of each cut that is tried, and the part of each state's number that it holds."""
    most = width // 2 if q**width <= _MAX_PAIRED else min(1, width // 2)
    sides = [
        chosen
        for count in range(1, most + 1)
        for chosen in itertools.combinations(range(width), count)
        if 2 * count < width or chosen[0] == 0
    ]
    places = q ** np.arange(width)[::-1, None]
    terms = np.arange(q**width) // places % q * places
    parts = [terms[list(side)].sum(axis=0) for side in sides]
    return sides, np.array(parts, dtype=np.intp).reshape(len(sides), q**width)


def _likely_cuts(matrix: Matrix, q: int, width: int) -> Iterator[Legs]:
    """The cuts across which the first and the last column are products."""
    sides, parts = _cuts(q, width)
    rests, likely = np.arange(len(matrix)) - parts, np.ones(len(sides), dtype=bool)
    for column in matrix[:, 0], matrix[:, -1]:
        peak = np.abs(column).argmax()
        crossed = column[parts + rests[:, peak, None]] * column[rests + parts[:, peak, None]]
        likely &= np.abs(crossed - column * column[peak]).max(axis=1) < _NEGLIGIBLE
    return itertools.compress(sides, likely)


def _two_bases(matrix: Matrix, first: int, tolerance: float) -> tuple[Matrix, Matrix] | None:
    """Bases of ``first`` states and of the rest, whose products are the columns, if there are any.

    Each basis is in the order in which the columns show it. So a control keeps its digit.
    """
    size = len(matrix)
    tensor, columns = matrix.reshape(first, -1, size), np.arange(size)
    states = tensor[:, np.abs(tensor).sum(axis=0).argmax(axis=0), columns]
    states = states / np.linalg.norm(states, axis=0)
    picked, seen = [], np.zeros(size, dtype=bool)
    for _ in range(first):
        picked.append(seen.argmin())
        overlaps = np.abs(states[:, picked[-1]].conj() @ states)
        if (overlaps * (1 - overlaps)).max() > _NEGLIGIBLE:
            return None
        seen |= overlaps > 0.5
    left = states[:, picked]
    parts = (left.conj().T @ tensor.reshape(first, -1)).reshape(tensor.shape)
    with_first = np.linalg.norm(parts[0], axis=0) > 0.5
    if np.count_nonzero(with_first) * first != size:
        return None
    right = parts[0][:, with_first]
    if _table((right.conj().T @ parts).reshape(size, size), tolerance) is None:
        return None
    return left, right


def _leading(basis: Matrix) -> Matrix:
    """The first entry of each column that is not negligible."""
    return basis[(np.abs(basis) > _NEGLIGIBLE).argmax(axis=0), np.arange(len(basis))]


def _tidied(basis: Matrix, tolerance: float) -> Matrix:
    """The basis with each column's phase fixed, so that it is known when it comes again.

    A qubit's basis that is an exact one but for rounding becomes that, and sheds its error.
    """
    leading = _leading(basis)
    basis = nearest_unitary(basis * (np.abs(leading) / leading))
    if len(basis) == 2 and np.abs((exact := nearest_exact(basis)) - basis).max() < tolerance / 2:
        return exact
    return basis
