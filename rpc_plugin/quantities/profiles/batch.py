"""Draw the initial configurations of a profile's samples, laid out as tiles of the automaton.

For a correlation, a sample is one uniformly random configuration, and a tile holds ``LANES`` of
them. For damage spreading and the OTOC, a sample is a pair: such a configuration, and a partner
whose digit on one chosen site is higher by 1, modulo q. A tile then holds ``PAIRS`` pairs, with one
configuration in lane k and its partner in lane ``PAIRS + k``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.machine import SPARE_WIRES
from rpc_plugin.automaton.streams import random_below, stream_of
from rpc_plugin.automaton.tiles import LANES, aligned_zeros
from rpc_plugin.support.compiling import lean_kernel

PAIRS = LANES // 2


class Batch(NamedTuple):
    """The configurations of some samples, and what else each sample keeps as it evolves.

    Attributes:
        paired: whether a sample is a pair.
        tiles: ``tiles[tile, site, lane]`` is a digit. The machine's spare wires follow the sites.
        counts: the samples in each tile. Its other lanes hold digits too, and score nothing.
        live_bits: a bit for each lane, which is set in the first ``counts[tile]``.
        streams: each sample's random stream. Its first ``n_sites`` words draw the digits.
        origins: each lane's initial digit on the chosen site.
        own_tables: ``[tile, bond, lane]`` is a table of that sample's circuit, where one is kept.
        bits, scratch: room for a bit a lane, and for a number a lane or a gate's table.
    """

    q: int
    paired: bool
    tiles: NDArray[np.uint8]
    counts: NDArray[np.int64]
    live_bits: NDArray[np.uint64]
    streams: NDArray[np.uint64]
    origins: NDArray[np.uint8]
    own_tables: NDArray[np.uint16]
    bits: NDArray[np.uint64]
    scratch: NDArray[np.int32]


def tile_samples(paired: bool) -> int:
    """The samples in a full tile."""
    return PAIRS if paired else LANES


def draw_batch(
    q: int,
    n_sites: int,
    site: int,
    key: NDArray[np.uint64],
    numbers: range,
    *,
    paired: bool,
    own_bonds: int,
) -> Batch:
    """Draw the samples with these ``numbers``. A partner differs only on ``site``.

    Each sample gets room for the tables of ``own_bonds`` gates of its own.
    """
    width = tile_samples(paired)
    counts = np.minimum(np.arange(len(numbers), 0, -width, dtype=np.int64), width)
    live = np.packbits(np.arange(LANES) < counts[:, None], axis=1, bitorder="little")
    batch = Batch(
        q=q,
        paired=paired,
        tiles=aligned_zeros(len(counts), n_sites + SPARE_WIRES, LANES),
        counts=counts,
        live_bits=live.view(np.uint64),
        streams=np.empty((len(counts), width), dtype=np.uint64),
        origins=aligned_zeros(len(counts), LANES),
        own_tables=np.empty((len(counts), own_bonds, counts[0], q * q), dtype=np.uint16),
        bits=np.empty(LANES // 64, dtype=np.uint64),
        scratch=np.zeros(max(LANES, q * q), dtype=np.int32),
    )
    _draw(batch, n_sites, key, numbers.start)
    batch.origins[:, :width] = batch.tiles[:, site, :width]
    if paired:
        batch.tiles[:, site, PAIRS:] = (batch.origins[:, :PAIRS].astype(np.int16) + 1) % q
    return batch


@lean_kernel
def _draw(batch: Batch, n_sites: int, key: NDArray[np.uint64], first: int) -> None:
    """Set the streams and digits of the samples from number ``first`` on. Partners are copies."""
    for tile in range(len(batch.tiles)):
        wires, streams = batch.tiles[tile], batch.streams[tile]
        for lane in range(len(streams)):
            streams[lane] = stream_of(key, first + tile * len(streams) + lane)
        for x in range(n_sites):
            for lane in range(len(streams)):
                digit = random_below(streams[lane], x, batch.q)
                wires[x, lane] = wires[x, PAIRS * batch.paired + lane] = digit


@lean_kernel
def count_differing(wire: NDArray[np.uint8], count: int) -> int:
    """How many of the first ``count`` pairs differ on a wire."""
    total = np.uint16(0)
    for lane in range(count):
        total = np.uint16(total + (wire[lane] != wire[PAIRS + lane]))
    return int(total)
