"""Add up a real number for each lane of many tiles, by byte shuffles alone.

Each number is rounded to a whole count of a unit and cut into *limbs* of four bits. A limb is
one look-up, and sixteen of them add up within a byte. The sums of the counts are exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import LANES, add, aligned_zeros, filled, load, look_up, store
from rpc_plugin.model.wiring import offsets
from rpc_plugin.support.compiling import lean_kernel

RUN = 16
"""The most tiles whose limbs add up within a byte."""


class Summands(NamedTuple):
    """Tables of numbers. Limb l of table t is ``limbs[l, starts[t]:starts[t + 1]]``.

    They are ``narrow`` if none has more than 16 entries. A limb that is zero in every table is not
    ``used``. ``counts`` holds the sums so far.
    """

    unit: float
    narrow: bool
    starts: NDArray[np.int64]
    limbs: NDArray[np.uint8]
    used: NDArray[np.bool_]
    spare: NDArray[np.uint8]
    counts: NDArray[np.int32]


def new_summands(sizes: NDArray[np.int64], period: float, bits: int) -> Summands:
    """Zeros, in tables whose sizes are 0 or in ``TABLE_SIZES``. Numbers wrap at ``period``."""
    starts, n_limbs = offsets(sizes), bits // 4
    return Summands(
        unit=period / 2**bits,
        narrow=bool((sizes <= 16).all()),
        starts=starts,
        limbs=aligned_zeros(n_limbs, int(starts[-1])),
        used=np.zeros(n_limbs, dtype=np.bool_),
        spare=aligned_zeros(LANES),
        counts=aligned_zeros(n_limbs, 4 * LANES).view(np.int32),
    )


@lean_kernel
def set_table(summands: Summands, table: int, numbers: NDArray[np.float64]) -> bool:
    """Write the first numbers of a table. Returns whether any of them is not zero."""
    start, limbs, bits = summands.starts[table], summands.limbs, np.int64(0)
    for n in range(len(numbers)):
        count = np.int64(np.rint(numbers[n] / summands.unit))
        bits |= count
        for limb in range(len(limbs)):
            limbs[limb, np.uint64(start + n)] = count >> 4 * limb & 15
    for limb in range(len(limbs)):
        summands.used[limb] |= bits >> 4 * limb & 15 != 0
    return bits != 0


@lean_kernel
def add_tiles(summands: Summands, tiles: NDArray[np.uint8], tables: NDArray[np.int64]) -> None:
    """For each k, add the entries of table ``tables[k]`` that the lanes of ``tiles[k]`` pick."""
    starts, spare = summands.starts, summands.spare
    for limb in range(len(summands.limbs)):
        if not summands.used[limb]:
            continue
        entries, counts = summands.limbs[limb], summands.counts[limb]
        for first in range(0, len(tables), RUN):
            run = range(first, min(first + RUN, len(tables)))
            if summands.narrow:  # A literal size keeps the total in registers.
                total = filled(0)
                for k in run:
                    start = starts[np.uint64(tables[np.uint64(k)])]
                    total = add(total, look_up(entries, start, 16, load(tiles, k * LANES)))
                store(spare, 0, total)
            else:
                store(spare, 0, filled(0))
                for k in run:
                    start, stop = starts[tables[k]], starts[tables[k] + 1]
                    found = look_up(entries, start, stop - start, load(tiles, k * LANES))
                    store(spare, 0, add(load(spare, 0), found))
            for lane in range(LANES):
                counts[lane] += spare[lane]


@lean_kernel
def move_sums(summands: Summands, totals: NDArray[np.float64]) -> None:
    """Add the sums so far to ``totals``, and start again from zero."""
    for limb in range(len(summands.limbs)):
        if summands.used[limb]:
            counts, weight = summands.counts[limb], summands.unit * (1 << 4 * limb)
            for lane in range(LANES):
                totals[lane] += weight * counts[lane]
                counts[lane] = 0
