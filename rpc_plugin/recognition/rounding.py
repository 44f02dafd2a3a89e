"""How much superposition may be put down to rounding.

Each gate that may hold rounded numbers adds its tolerance to the allowance of the frame that it
enters. The allowance ends with the frame, so errors do not add up along a circuit, and it has a
ceiling, so a true rotation cannot hide among many gates.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import (
    DOUBLE_TOLERANCE,
    SINGLE_TOLERANCE,
    AnyGate,
    split_controls,
    tolerance_of,
)

NOISE = 1e-11
"""What the arithmetic itself may leave."""

_SYNTHESISED = 32 * DOUBLE_TOLERANCE
"""A large rotation by an odd angle comes from numerical synthesis, and may keep half its digits."""

_LARGE = 1e-3
_DOUBLE_CEILING = 256 * DOUBLE_TOLERANCE
_SINGLE_CEILING = 10 * SINGLE_TOLERANCE
_EXACT = 1e-14


def allowance_of(gate: AnyGate) -> float:
    """The error that the gate may bring. Tables and Clifford+T gates bring none."""
    target = split_controls(gate)[1]
    if isinstance(target, Gate):
        exact = target.phases is None or is_exact(np.exp(1j * target.phases))
        return 0.0 if exact else DOUBLE_TOLERANCE
    matrix = target.matrix()
    if is_exact(matrix):
        return 0.0
    odd = is_uneven(target) and np.count_nonzero(np.abs(matrix) > _LARGE) > len(matrix)
    return max(tolerance_of(matrix), _SYNTHESISED * odd)


def added(allowance: float, more: float) -> float:
    """The sum, up to the ceiling of its precision."""
    single = allowance >= SINGLE_TOLERANCE or more >= SINGLE_TOLERANCE
    return min(allowance + more, _SINGLE_CEILING if single else _DOUBLE_CEILING)


def tolerance(allowance: float) -> float:
    """The allowance, rounded down to one of a few values so that results can be remembered."""
    if not allowance:
        return NOISE
    return math.ldexp(DOUBLE_TOLERANCE, math.frexp(allowance / DOUBLE_TOLERANCE)[1] - 1)


def nearest_exact(entries: NDArray[Any]) -> NDArray[np.complex128]:
    """The nearest entries of squared size 0, ½ or 1, and with phases in multiples of π/4."""
    sizes = np.sqrt(np.rint(2 * np.abs(entries) ** 2) / 2)
    return sizes * np.exp(0.25j * np.pi * np.rint(np.angle(entries) * 4 / np.pi))


def is_exact(entries: NDArray[Any]) -> bool:
    """Whether, up to a common phase, the entries are their ``nearest_exact`` ones."""
    largest = entries.flat[np.abs(entries).argmax()]
    turned = entries * (abs(largest) / largest)
    return bool(np.abs(turned - nearest_exact(turned)).max() < _EXACT)


def is_uneven(gate: AnyGate) -> bool:
    """Whether the gate splits a state unevenly, as a small rotation does and a Hadamard does not.

    Compilers spell Toffolis with even gates, so an uneven one is the likelier cause of a refusal.
    """
    target = split_controls(gate)[1]
    if isinstance(target, Gate):
        return False
    matrix = target.matrix()
    sizes, rounding = np.abs(matrix), tolerance_of(matrix)
    return bool(np.ptp(sizes[sizes > rounding]) > 10 * rounding)


def nearest_unitary(matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """One Newton step, which squares the small distance of ``matrix`` from the unitaries."""
    return 1.5 * matrix - 0.5 * matrix @ (matrix.conj().T @ matrix)
