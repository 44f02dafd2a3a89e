"""Linear algebra on integer matrices with no rounding, by arithmetic modulo a large prime."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import halted
from rpc_plugin.support.compiling import lean_kernel
from rpc_plugin.support.threads import in_background

_PRIME = 2**31 - 1


@lean_kernel
def _add_multiple(row: NDArray[np.uint32], other: NDArray[np.uint32], factor: int) -> None:
    """``row += factor·other``. Since 2³¹ is 1 modulo the prime, a remainder needs no division."""
    prime, bits = np.uint64(_PRIME), np.uint64(31)
    for k in range(len(row)):
        value = np.uint64(row[k]) + np.uint64(np.uint32(factor)) * np.uint64(other[k])
        value = (value & prime) + (value >> bits)
        row[k] = value - prime if value >= prime else value


@lean_kernel
def _clear_column(
    matrix: NDArray[np.uint32], pivot: int, column: int, halt: NDArray[np.uint8]
) -> None:
    """Subtract the row ``pivot``, which has a 1 in that column, from all that have more than 0."""
    for row in range(len(matrix)):
        if row != pivot and matrix[row, column] and not halted(halt):
            factor = _PRIME - matrix[row, column]
            _add_multiple(matrix[row, column:], matrix[pivot, column:], factor)


def row_reduced(matrix: NDArray[Any]) -> tuple[NDArray[np.uint32], list[int]]:
    """The reduced row echelon form, and the columns that are independent of all earlier ones."""
    rows, pivots = np.ascontiguousarray(matrix % _PRIME, dtype=np.uint32), list[int]()

    def reduce(halt: Any) -> None:
        for column in range(rows.shape[1]):
            rank = len(pivots)
            if len(candidates := rank + np.flatnonzero(rows[rank:, column])):
                rows[[rank, candidates[0]]] = rows[[candidates[0], rank]]
                inverse = pow(int(rows[rank, column]), -1, _PRIME)
                rows[rank] = rows[rank].astype(np.int64) * inverse % _PRIME
                _clear_column(rows, rank, column, halt.flag)
                halt.check()
                pivots.append(column)

    in_background(reduce, rows.size * rows.shape[1] / 50)
    return rows[: len(pivots)], pivots


def null_space(matrix: NDArray[Any]) -> NDArray[np.int64]:
    """Integer rows v with ``matrix @ v = 0``, each of which ends at the earliest column possible.

    No solution is missed. The caller must check the rows, since one is wrong if it needs a ratio of
    integers above 32,767.

    >>> null_space(np.array([[2, 4, 1], [4, 8, 2]])).tolist()
    [[-2, 1, 0], [-1, 0, 2]]
    """
    rows, pivots = row_reduced(matrix)
    free = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    basis = np.zeros((len(free), matrix.shape[1]), dtype=np.int64)
    for vector, column in zip(basis, free, strict=True):
        residues, places = np.unique(rows[:, column], return_inverse=True)
        ratios = [_ratio(int(residue)) for residue in residues]
        vector[column] = scale = math.lcm(*(ratio.denominator for ratio in ratios))
        vector[pivots] = np.array([-int(scale * ratio) for ratio in ratios], np.int64)[places]
    return basis


def _ratio(residue: int) -> Fraction:
    """The fraction of small integers that has this remainder."""
    near = Fraction(residue, _PRIME).limit_denominator(math.isqrt(_PRIME // 2))
    return Fraction(residue * near.denominator - near.numerator * _PRIME, near.denominator)
