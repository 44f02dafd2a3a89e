"""Kernels that carry Pauli strings back through millions of qubit Clifford gates.

Operation k is a gate of kind ``kinds[k]`` on ``sites[starts[k]:starts[k + 1]]``, as in ``Wiring``.
Facts about a kind are rows ``offsets[kind]:offsets[kind + 1]`` of a flat array.
"""

from __future__ import annotations

import numba
import numpy as np
from numpy.typing import NDArray

_IDLE, _READ, _CHANGED = 0, 1, 2
"""What a product of gates does to a site's digit. Uses that add up to 3 or more do not commute."""


@numba.njit(cache=True, nogil=True)
def _clashes(uses: NDArray[np.int8], sites: NDArray[np.int32], kept: NDArray[np.bool_]) -> bool:
    for j in range(len(sites)):
        if uses[sites[j]] + (_READ if kept[j] else _CHANGED) > _CHANGED:
            return True
    return False


@numba.njit(cache=True, nogil=True)
def _include(uses: NDArray[np.int8], sites: NDArray[np.int32], kept: NDArray[np.bool_]) -> None:
    for j in range(len(sites)):
        uses[sites[j]] = max(uses[sites[j]], _READ if kept[j] else _CHANGED)


@numba.njit(cache=True, nogil=True)
def operations_that_matter(
    kinds: NDArray[np.int64],
    starts: NDArray[np.int64],
    sites: NDArray[np.int32],
    offsets: NDArray[np.int64],
    conserved: NDArray[np.bool_],
    site: int,
    diagonal: bool,
    inside: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Mark the operations that ``model.reduction.reduce`` keeps, with no object for each."""
    matters = np.zeros(len(kinds), dtype=np.bool_)
    uses = np.full(len(inside), _IDLE, dtype=np.int8)
    uses[site] = _READ if diagonal else _CHANGED
    for k in range(len(kinds) - 1, -1, -1):
        touched, kept = sites[starts[k] : starts[k + 1]], conserved[offsets[kinds[k]] :]
        if _clashes(uses, touched, kept):
            _include(uses, touched, kept)
            matters[k] = True
    uses[:] = _IDLE
    for k in range(len(kinds)):
        if matters[k]:
            touched, kept = sites[starts[k] : starts[k + 1]], conserved[offsets[kinds[k]] :]
            crosses = False
            for other in touched:
                crosses |= inside[other] != inside[touched[0]]
            matters[k] = crosses or _clashes(uses, touched, kept)
            if matters[k]:
                _include(uses, touched, kept)
    return matters


@numba.njit(cache=True, nogil=True)
def conjugate_strings(
    strings: NDArray[np.uint8],
    positions: NDArray[np.int64],
    kinds: NDArray[np.int64],
    starts: NDArray[np.int64],
    sites: NDArray[np.int32],
    offsets: NDArray[np.int64],
    images: NDArray[np.int64],
) -> None:
    """Replace each row P of ``strings`` by ``U†PU``, up to sign. U is the listed operations.

    A string holds ``x + 2·z`` for the letter ``X^x·Z^z`` on each site. A row of ``images`` is a
    place among the gate's sites, then the images of X and of Z there, at two bits a place.
    """
    for string in strings:
        for k in positions[::-1]:
            first, last = offsets[kinds[k]], offsets[kinds[k] + 1]
            image = 0
            for row in range(first, last):
                letter = string[sites[starts[k] + images[row, 0]]]
                image ^= images[row, 1] * (letter & 1) ^ images[row, 2] * (letter >> 1)
            for row in range(first, last):
                string[sites[starts[k] + images[row, 0]]] = image & 3
                image >>= 2
