"""Functions of bits as sums over parities, and the CX walks that visit those parities.

A parity is a bit mask. A CX onto a wire adds its control to the parity that the wire holds, so
a walk costs the Hamming distances between the parities on it.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

ROUNDING = 1e-13
"""Angles below this are rounding errors, and get no gate."""

_MOST_TO_SEARCH = 128
_MOST_FOR_EVERY_START = 8


def _on_each_bit(values: NDArray[Any], matrix: list[list[float]]) -> NDArray[np.float64]:
    step = np.array(matrix)
    for _ in range(len(values).bit_length() - 1):
        values = (step @ values.reshape(-1, 2).T).ravel()
    return values


def monomials(values: NDArray[Any]) -> NDArray[np.float64]:
    """The c with ``values[x] = Σ c[m]`` over the m whose bits all lie in x."""
    return _on_each_bit(values, [[1, 0], [-1, 1]])


def from_monomials(coefficients: NDArray[Any]) -> NDArray[np.float64]:
    """The inverse of ``monomials``."""
    return _on_each_bit(coefficients, [[1, 0], [1, 1]])


def walsh(values: NDArray[Any]) -> NDArray[np.float64]:
    """The w with ``values[x] = Σ w[s]·(−1)^(s·x)``."""
    return _on_each_bit(values, [[0.5, 0.5], [0.5, -0.5]])


def wrapped(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """The same angles between −π and π, with rounding errors set to zero."""
    angles = np.angle(np.exp(1j * angles))
    return np.where(np.abs(angles) < ROUNDING, 0.0, angles)


def set_bits(mask: int) -> list[int]:
    """The positions of the ones in ``mask``."""
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def walk_length(walk: Iterable[int]) -> int:
    """The CX gates that it takes to go along these parities."""
    return sum((a ^ b).bit_count() for a, b in itertools.pairwise(walk))


def short_walk(parities: Iterable[int], *, closed: bool) -> list[int]:
    """The parities in an order that takes few CX. A closed walk starts and ends at 0."""
    stops = sorted({*parities, 0} if closed else parities, key=_gray_rank)
    walks = [stops]
    if walk_length(stops) >= len(stops) and len(stops) <= _MOST_TO_SEARCH:
        every_start = not closed and len(stops) <= _MOST_FOR_EVERY_START
        walks += [_nearest_first(stops, start) for start in (stops if every_start else stops[:1])]
    return min(([*walk, 0] if closed else walk for walk in walks), key=walk_length)


def _gray_rank(parity: int) -> int:
    rank = 0
    while parity:
        rank ^= parity
        parity >>= 1
    return rank


def _nearest_first(stops: list[int], start: int) -> list[int]:
    walk, left = [start], [stop for stop in stops if stop != start]
    while left:
        distances = [(stop ^ walk[-1]).bit_count() for stop in left]
        walk.append(left.pop(distances.index(min(distances))))
    return walk


def append_walk(
    circuit: QuantumCircuit,
    target: int,
    controls: Sequence[int],
    walk: Sequence[int],
    angles: Iterable[float],
) -> None:
    """Apply ``RZ(angles[k])`` to the target while it is offset by ``walk[k] ^ walk[0]``."""
    held = walk[0]
    for parity, angle in zip(walk, angles, strict=True):
        for bit in set_bits(held ^ parity):
            circuit.cx(controls[bit], target)
        held = parity
        if angle:
            circuit.rz(angle, target)


def append_diagonal(
    circuit: QuantumCircuit, phases: NDArray[np.float64], used: NDArray[np.bool_] | bool = True
) -> None:
    """Apply ``|x⟩ → exp(i·phases[x]) |x⟩`` with CX and RZ gates, at most 2ⁿ − 2 CX.

    States outside ``used`` get whatever phase is cheapest. Clearing a bit of a used state must
    give a used state, as it does for codewords.
    """
    # Whole turns are dropped monomial by monomial, so that they cost no gate.
    weights = walsh(from_monomials(wrapped(monomials(wrapped(phases))) * used))
    circuit.global_phase += weights[0]
    for target in range(circuit.num_qubits):
        angles = -2 * weights[1 << target : 2 << target]
        angles[np.abs(angles) < ROUNDING] = 0
        walk = short_walk(np.flatnonzero(angles).tolist(), closed=True)
        append_walk(circuit, target, range(target), walk, [*angles[walk[:-1]].tolist(), 0.0])
