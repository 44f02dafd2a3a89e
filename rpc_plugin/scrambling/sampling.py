"""Turn pairs of configurations into a profile, a block of steps at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.sampling.quantity import stream_key
from rpc_plugin.scrambling.pairs import PAIRS, Pairs, draw_pairs
from rpc_plugin.scrambling.profile import MAX_SAMPLES, Score, ScramblingProfile
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.limits import require_memory, usable_cores
from rpc_plugin.support.threads import Halt, split, spread

_BATCH_BYTES = 2**27
_BLOCK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What moves the pairs.

    Attributes:
        label: the circuit or the ensemble, which sets its streams apart from others'.
        kernel: ``circuit_step`` or ``ensemble_step``.
        prepare: a function of a step's number and of the sites in the light cone. It extends
            the cone by that step, and returns the kernel's first argument.
        entries: about the array entries that ``prepare`` returns.
    """

    q: int
    n_sites: int
    steps: int
    site: int
    label: str
    kernel: Callable[..., None]
    prepare: Callable[[int, NDArray[np.bool_]], Any]
    entries: int = 0


def sample_profile(dynamics: Dynamics, score: Score, samples: int, seed: Seed) -> ScramblingProfile:
    """The mean score at each step and site."""
    samples = arguments.integer("samples", samples, 1, MAX_SAMPLES)
    seed = arguments.resolve_seed(seed)
    shape = (dynamics.steps + 1, dynamics.n_sites)
    tile_bytes = 2 * PAIRS * (dynamics.n_sites + 8)
    size = 17 * shape[0] * shape[1] + max(tile_bytes, _BATCH_BYTES)
    require_memory("this profile", size, "use fewer sites or steps")
    totals = np.zeros((2, *shape), dtype=np.int64)
    cone = np.zeros(shape, dtype=bool)
    cone[0, dynamics.site] = True
    key = stream_key(seed, f"{dynamics.label} {dynamics.site} {score.table.tobytes().hex()}")
    batch = PAIRS * max(1, _BATCH_BYTES // tile_bytes)
    for start in range(0, samples, batch):
        _run_batch(dynamics, score, key, range(start, min(start + batch, samples)), totals, cone)

    # The results overwrite the totals, which may be most of the memory.
    values, stderr = results = totals.view(np.float64)
    for block in _blocks(dynamics):
        rows = slice(block.start + 1, block.stop + 1)
        results[:, rows] = score.estimate(totals[:, rows], samples) * cone[rows]
    values[0, dynamics.site] = score.initial
    values.flags.writeable = stderr.flags.writeable = False
    return ScramblingProfile(values, stderr, dynamics.site, samples, seed)


def _blocks(dynamics: Dynamics) -> Iterator[range]:
    length = min(max(1, _BLOCK_ENTRIES // max(dynamics.n_sites, dynamics.entries)), 256)
    return (range(k, min(k + length, dynamics.steps)) for k in range(0, dynamics.steps, length))


def _run_batch(
    dynamics: Dynamics,
    score: Score,
    key: NDArray[np.uint64],
    numbers: range,
    totals: NDArray[np.int64],
    cone: NDArray[np.bool_],
) -> None:
    def draw(tiles: range, _: Halt) -> Pairs:
        mine = numbers[tiles.start * PAIRS : tiles.stop * PAIRS]
        return draw_pairs(dynamics.q, dynamics.n_sites, dynamics.site, key, mine)

    def advance(steps: list[Any], pairs: Pairs, halt: Halt) -> NDArray[np.int64]:
        scored = np.zeros((len(steps), 2, dynamics.n_sites), dtype=np.int64)
        for step, row in zip(steps, scored, strict=True):
            dynamics.kernel(step, pairs, score.table, row, halt.flag)
            halt.check()
        return scored

    work = len(numbers) * dynamics.n_sites
    groups = spread(draw, split(-(-len(numbers) // PAIRS), usable_cores()), work=work)
    for block in _blocks(dynamics):
        steps = []
        for step in block:
            cone[step + 1] = cone[step]
            steps.append(dynamics.prepare(step, cone[step + 1]))
        for scored in spread(functools.partial(advance, steps), groups, work=work * len(block)):
            totals[:, block.start + 1 : block.stop + 1] += scored.transpose(1, 0, 2)
