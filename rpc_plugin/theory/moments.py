"""The moments of an operator, which are all that the averaged circuit depends on.

The purity is of degree four in the operator O. The *moment* of a word, as ``weingarten.py`` defines
those, is the overlap of these four copies with the word's unnormalised partition state. It is the
sum over the word's letters of::

    O_aa O†_bb O_cc O†_dd      on four replicas, for a diagonal operator
    O_ab O†_cd O_ef O†_gh      on eight replicas, for any other

where the word says which of the indices are the same, and ``tr O†O = q``. For example, the moment
of ``aabb`` is ``(Σ_a |O_aa|²)² = q²``. The purity is real and linear in the moments, so only their
real parts are kept. They are exact wherever possible, because they cancel strongly at large q.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix
from rpc_plugin.support import arguments
from rpc_plugin.theory.weingarten import loops, n_letters

_Complex = tuple[Fraction, Fraction]
"""An exact complex number, as its real and imaginary parts."""

_PowerSum = Callable[[int, int], _Complex]
"""``Σ_s O_ss^k conj(O_ss)^l`` as a function of k and l."""

_ZERO = Fraction(0)


@dataclass(frozen=True)
class Moments:
    """An operator's moments, on 4 or 8 ``replicas``.

    ``of(word)`` gives one. It is a float if it was rounded, and otherwise an int or a fraction.
    """

    replicas: int
    of: Callable[[str], Fraction | float]


def operator_moments(operator: OperatorLike, q: int) -> Moments:
    """The moments of an operator. A named one needs no matrix, and so takes any q."""
    if isinstance(operator, str):
        if operator == "shift":
            return Moments(8, functools.partial(_shift_moment, q))
        if operator == "clock":
            return _diagonal(q, lambda k, j: (Fraction(q * ((k - j) % q == 0)), _ZERO))
        if operator == "parity":
            mean = Fraction(q % 2, q)
            return _spectrum(q, [((1 - mean, _ZERO), q - q // 2), ((-1 - mean, _ZERO), q // 2)])
        # Any other name is either for qubits or wrong, and the error must not be about q's range.
        operator_matrix(operator, min(q, 2))
    if q > arguments.MAX_Q:
        raise ValueError(
            f"operator must be 'parity', 'clock' or 'shift' for q above {arguments.MAX_Q}; "
            f"got {arguments.shown(operator)}"
        )
    matrix = operator_matrix(operator, q)
    if is_diagonal(matrix):
        return _spectrum(q, [((Fraction(z.real), Fraction(z.imag)), 1) for z in matrix.diagonal()])
    return Moments(8, functools.partial(_matrix_moment, matrix))


def pairing_moments(moments: Moments) -> Moments:
    """The same moments on eight replicas, as Haar gates need them for a diagonal operator too."""
    if moments.replicas == 8:
        return moments
    return Moments(8, lambda word: moments.of(loops(word, "aabbccdd")[::2]))


def proportional(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two normalised operators differ, to the last digits, only by a phase."""
    phase = np.vdot(second, first) / len(first)
    return bool(np.abs(first - phase * second).max() < 1e-14)


def _product(factors: Iterable[_Complex]) -> _Complex:
    """The exact product of complex numbers."""
    real, imag = Fraction(1), _ZERO
    for x, y in factors:
        real, imag = real * x - imag * y, real * y + imag * x
    return real, imag


def _spectrum(q: int, entries: list[tuple[_Complex, int]]) -> Moments:
    """The moments of a diagonal operator, from its entries and how often each occurs."""

    @functools.cache
    def power_sum(k: int, j: int) -> _Complex:
        terms = [
            _product([(Fraction(count), _ZERO), *[(x, y)] * k, *[(x, -y)] * j])
            for (x, y), count in entries
        ]
        return sum((x for x, _ in terms), _ZERO), sum((y for _, y in terms), _ZERO)

    return _diagonal(q, power_sum)


def _diagonal(q: int, power_sum: _PowerSum) -> Moments:
    """The moments of a diagonal operator of any norm, from its power sums.

    Each letter of a word gives the factor ``Σ_s O_ss^k conj(O_ss)^l``, where it stands k times on a
    copy of O and l times on a copy of O†.
    """

    def moment(word: str) -> Fraction:
        sums = (power_sum(word[::2].count(x), word[1::2].count(x)) for x in set(word))
        return _product(sums)[0] * (q / power_sum(1, 1)[0]) ** 2

    return Moments(4, moment)


def _shift_moment(q: int, word: str) -> int:
    """A moment of ``shift``, whose entry O_ab is 1 if ``a = b + 1`` mod q, and otherwise 0.

    It is the number of ways to give the word's letters digits with ``a = b + 1``, ``d = c + 1``,
    ``e = f + 1`` and ``h = g + 1``, where a to h are its eight places. That is 0 if these
    conditions contradict each other, and otherwise q to the power of the number of free digits.
    """
    # Each letter's digit is that of some root letter, which is free, plus a known height.
    place = {letter: (letter, 0) for letter in word}
    for upper, lower in (0, 1), (3, 2), (4, 5), (7, 6):
        (top, high), (root, low) = place[word[upper]], place[word[lower]]
        lift = low + 1 - high
        if top == root and lift % q:
            return 0
        place = {x: (root, h + lift) if r == top else (r, h) for x, (r, h) in place.items()}
    return q ** len({root for root, _ in place.values()})


def _matrix_moment(matrix: NDArray[np.complex128], word: str) -> float:
    """A moment of any matrix. The word is already the list of indices that ``einsum`` needs."""
    subscripts = ",".join(word[k : k + 2] for k in range(0, 8, 2)) + "->"
    factors = [matrix, matrix.conj().T] * 2
    plan = len(matrix) ** n_letters(word) > 10_000
    return float(np.einsum(subscripts, *factors, optimize=plan).real)
