"""Time to equal error against the four-copy sampler, and the gain from a second core.

A sampler's cost is its time times its squared relative error, which does not depend on how long
it ran. Ours is that of a whole call on one core, with its pilot run.
"""

from __future__ import annotations

import functools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from report import Row, best_time, one_core, require
from scalar_peers import four_copies

import rpc_plugin as rpc
from rpc_plugin.automaton.tiles import SHUFFLE

VALUES = {"parity": rpc.operator_matrix("parity", 3).diagonal().real.copy(), "shift": np.zeros(0)}
LATE_TARGETS = (
    {"parity": 1e7, "shift": 4e6} if SHUFFLE.width == 64 else {"parity": 5e6, "shift": 2e6}
)
"""The least ratios at 20 steps. They are halved without AVX-512, which the peer does not use."""
DIRECT_STEPS = 4
"""Up to here the peer's cost is measured directly, with its best number of samples a circuit."""


def our_cost(
    operator: str, steps: int, repeats: int = 3, **options: float
) -> tuple[float, rpc.SampledLOE]:
    with one_core():
        job = functools.partial(
            rpc.sampled_average_loe, 3, operator, steps, **{"seed": 1} | options
        )
        seconds, result = best_time(job, repeats)
    return seconds * (result.stderr / result.purity) ** 2, result


def measured_cost(
    operator: str, steps: int, truth: rpc.SampledLOE, each: int, samples: int
) -> float:
    job = functools.partial(four_copies, 3, steps, VALUES[operator], samples // each, each, 1)
    seconds, means = best_time(job, 3)
    error = means.std() / math.sqrt(len(means))
    require(
        abs(means.mean() - truth.purity) < 4 * math.hypot(error, truth.stderr),
        f"{operator} at {steps} steps",
    )
    return seconds * (error / truth.purity) ** 2


def predicted_cost(operator: str, steps: int, purity: float, repeats: int = 3) -> float:
    """The peer's rate times its variance a sample. Circuits and their scatter are free."""
    each = 200_000
    seconds = best_time(lambda: four_copies(3, steps, VALUES[operator], 4, each, 1), repeats)[0]
    variance = purity * (1 - purity)  # A sample of the shift is 0 or 1.
    if operator == "parity":
        variance = four_copies(3, steps, VALUES[operator], 20_000, 1, 1).var()
    return seconds / (4 * each) * variance / purity**2


def at_percent(cost: float) -> str:
    return f"{cost / 0.01**2:.2g} s"


def late_rows() -> Iterator[Row]:
    """The sides take turns, so that all meet the same noise, and each turn has a new seed."""
    turns = []
    for seed in range(9):  # The first turn only compiles.
        costs = {}
        for operator in VALUES:
            costs[operator], result = our_cost(operator, 20, 1, rel_error=0.03, seed=seed)
            costs["peer", operator] = predicted_cost(operator, 20, result.purity, 1)
        costs["phased"], _ = our_cost("shift", 20, 1, rel_error=0.03, seed=seed, phased=True)
        turns.append(costs)
    mean = {name: np.mean([costs[name] for costs in turns[1:]]) for name in turns[0]}
    for operator, target in LATE_TARGETS.items():
        ours, peer = mean[operator], mean["peer", operator]
        work = f"time to 1% error, `{operator}`, 20 steps"
        yield Row(work, at_percent(ours), f"four copies {at_percent(peer)}", peer / ours, target)
    phased, plain = mean["phased"], mean["shift"]
    work = "time to 1% error, phased `shift`, 20 steps"
    yield Row(work, at_percent(phased), f"no phases {at_percent(plain)}", phased / plain, 2, True)


def rows() -> Iterator[Row]:
    yield from late_rows()
    for operator in VALUES:
        early = []
        for steps in range(1, 11):
            ours, result = our_cost(operator, steps, rel_error=1e-9, max_work=0.2)
            peer = predicted_cost(operator, steps, result.purity)
            if steps == 5:
                run = measured_cost(operator, steps, result, 100, 4 * 10**6)
                work = f"four copies to 1% error, `{operator}`, 5 steps"
                yield Row(
                    work,
                    f"run {at_percent(run)}",
                    f"from rate and variance {at_percent(peer)}",
                    peer / run,
                )
            if steps <= DIRECT_STEPS:
                peer = min(measured_cost(operator, steps, result, 2**k, 400_000) for k in range(8))
            early.append((peer / ours, steps, ours, peer))
        ratio, steps, ours, peer = min(early)
        work = f"time to 1% error, `{operator}`, the worst of steps 1 to 10 ({steps})"
        yield Row(work, at_percent(ours), f"four copies {at_percent(peer)}", ratio, 1)


def sweep_rows() -> Iterator[Row]:
    def sweep(workers: int) -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            options = {"seed": 1, "max_circuits": 1500, "workers": workers, "progress": False}
            out = Path(folder, "run.csv")
            return [
                row.purity for row in rpc.collect(3, list(VALUES), [10, 15, 20], out=out, **options)
            ]

    (two, found), (one, expected) = (best_time(functools.partial(sweep, n), 3) for n in (2, 1))
    require(found == expected, "the sweep")
    yield Row("a sweep on two cores", f"{two:.2f} s", f"one core {one:.2f} s", one / two, 1.8)
