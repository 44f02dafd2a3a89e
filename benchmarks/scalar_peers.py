"""Peers in scalar Numba: a table loop, and the four-copy sampler of arXiv:2508.10890.

They share no code with the package. Each is given every advantage short of vector shuffles:
split byte tables, no bounds checks, the moving digit in a register, and independent runs
interleaved so that the processor overlaps their look-ups.
"""

from __future__ import annotations

import numba
import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
State = NDArray[np.uint64]
_index = np.uint64


@numba.njit(cache=True)
def table_loop(first: Bytes, second: Bytes, pairs: NDArray[np.int64], q: int, wires: Bytes) -> None:
    """Apply gate g to the rows ``pairs[g]`` of ``wires``, for every configuration in turn."""
    for g in range(len(pairs)):
        a, b, left, right = wires[pairs[g, 0]], wires[pairs[g, 1]], first[g], second[g]
        for lane in range(wires.shape[1]):
            n = _index(a[lane] * q + b[lane])
            a[lane], b[lane] = left[n], right[n]


@numba.njit(inline="always")
def _below(state: np.uint64, bound: int) -> tuple[np.uint64, np.uint64]:
    """One step of a linear congruential generator: as cheap as a draw can be."""
    state = state * _index(6364136223846793005) + _index(1442695040888963407)
    return state, (state >> _index(32)) * _index(bound) >> _index(32)


@numba.njit(inline="always")
def _draw_circuit(state: np.uint64, q: int, split: Bytes, tables: Bytes, back: bool) -> np.uint64:
    """``tables[g]``: the row output times q and the column output, forwards and then backwards."""
    order = split[2]
    for g in range(len(tables)):
        for n in range(q * q):
            state, other = _below(state, n + 1)
            order[n] = order[other]
            order[other] = n
        for n in range(q * q):
            tables[g, 0, n], tables[g, 1, n] = split[0, order[n]], split[1, order[n]]
            if back:
                tables[g, 2, order[n]], tables[g, 3, order[n]] = split[0, n], split[1, n]
    return state


@numba.njit(inline="always")
def _draw_digits(state: np.uint64, q: int, digits: Bytes) -> np.uint64:
    for copy in range(4):
        for site in range(digits.shape[1]):
            state, digits[copy, site] = _below(state, q)
    return state


@numba.njit(inline="always")
def _two_rows(tables: Bytes, g: int, way: int, ys: Bytes, j: int, c: int, a: int, b: int) -> tuple:
    n, m = _index(a + ys[c, j]), _index(b + ys[c + 1, j])
    ys[c, j], ys[c + 1, j] = tables[g, way + 1, n], tables[g, way + 1, m]
    return tables[g, way, n], tables[g, way, m]


@numba.njit(cache=True)
def four_copies(
    q: int, steps: int, values: NDArray[np.float64], circuits: int, each: int, seed: int
) -> NDArray[np.float64]:
    """The mean of ``each`` samples, for each random circuit on the steps × steps rectangle.

    ``values`` is a real diagonal operator, or empty for the shift.
    """
    shift, state, means = len(values) == 0, _index(seed), np.zeros(circuits)
    split = np.zeros((3, q * q), dtype=np.uint8)
    split[0], split[1] = np.arange(q * q) // q * q, np.arange(q * q) % q
    scaled_values = np.repeat(values, q)
    tables = np.zeros((steps * steps, 4, q * q), dtype=np.uint8)
    inputs = np.zeros((4, steps), dtype=np.uint8)  # x, x', y and y'
    xs, ys = np.zeros((4, steps), dtype=np.uint8), np.zeros((4, steps), dtype=np.uint8)
    for circuit in range(circuits):
        state = _draw_circuit(state, q, split, tables, shift)
        total = 0.0
        for _ in range(each):
            state = _draw_digits(state, q, inputs)
            for j in range(steps):
                ys[0, j] = ys[2, j] = inputs[2, j]
                ys[1, j] = ys[3, j] = inputs[3, j]
            if shift:
                total += _echoes_close(q, tables, inputs, xs, ys)
                continue
            a = b = c = d = 0
            for i in range(steps):
                a = b = q * inputs[0, i]
                c = d = q * inputs[1, i]
                for j in range(steps):
                    a, b = _two_rows(tables, i * steps + j, 0, ys, j, 0, a, b)
                    c, d = _two_rows(tables, i * steps + j, 0, ys, j, 2, c, d)
            total += scaled_values[a] * scaled_values[b] * scaled_values[c] * scaled_values[d]
        means[circuit] = total / each
    return means


@numba.njit(inline="always")
def _echoes_close(q: int, tables: Bytes, inputs: Bytes, xs: Bytes, ys: Bytes) -> bool:
    """Whether the four echoes close a rectangle. It gives up at the first digit that differs."""
    steps = inputs.shape[1]
    for c in (0, 2):
        for i in range(steps):
            a = b = q * inputs[c // 2, i]
            for j in range(steps):
                a, b = _two_rows(tables, i * steps + j, 0, ys, j, c, a, b)
            xs[c, i], xs[c + 1, i] = a, b
        for copy in (c, c + 1):
            last = xs[copy, steps - 1] + q
            xs[copy, steps - 1] = 0 if last == q * q else last
        for i in range(steps - 1, -1, -1):
            a, b = xs[c, i], xs[c + 1, i]
            for j in range(steps - 1, -1, -1):
                a, b = _two_rows(tables, i * steps + j, 2, ys, j, c, a, b)
            if a != b:
                return False
    differing = 0
    for j in range(steps):
        differing += ys[0, j] != ys[2, j] or ys[1, j] != ys[3, j]
    return differing == 0
