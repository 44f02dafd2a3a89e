"""Counter-based random numbers: word c of sample n depends on the seed, n and c alone.

So a result does not depend on which thread or machine drew which sample. The words of one
sample are the SplitMix64 sequence from a start that is hashed from the key and n.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import high_product
from rpc_plugin.support.compiling import lean_kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@lean_kernel
def random_word(stream: np.uint64, counter: int) -> np.uint64:
    """Word number ``counter`` of a stream."""
    word = np.uint64(stream) + np.uint64(counter + 1) * _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@lean_kernel
def stream_of(key: NDArray[np.uint64], number: int) -> np.uint64:
    """The stream of sample ``number``."""
    return random_word(random_word(key[0], number) ^ key[1], 0)


@lean_kernel
def random_below(stream: np.uint64, counter: int, bound: int) -> np.int64:
    """A uniform integer in ``0..bound-1``. Its bias is below ``bound / 2**64``."""
    return np.int64(high_product(random_word(stream, counter), bound))


@lean_kernel
def draw_tables(stream: np.uint64, tables: NDArray[np.int32], size: int) -> None:
    """Fill each run of ``size`` entries with a uniform permutation (inside-out Fisher–Yates)."""
    for start in range(0, len(tables), size):
        tables[start] = 0
        for n in range(1, size):
            other = np.uint64(start + random_below(stream, start + n, n + 1))
            tables[np.uint64(start + n)] = tables[other]
            tables[other] = n


@lean_kernel
def draw_phases(stream: np.uint64, phases: NDArray[np.float64]) -> None:
    """Fill ``phases`` with angles uniform on the circle."""
    for n in range(len(phases)):
        phases[n] = np.int64(random_word(stream, n) >> np.uint64(11)) * (2 * np.pi / 2**53)
