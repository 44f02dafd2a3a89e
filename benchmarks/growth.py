"""How time and memory grow with the job, the memory cap, and start-up."""

from __future__ import annotations

import functools
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from report import Row, best_time, one_core

import rpc_plugin as rpc
from rpc_plugin.grid.estimator import grid_estimator
from rpc_plugin.model.task import AverageProblem
from rpc_plugin.quantities.loe.ensemble import ensemble_layout
from rpc_plugin.sampling.runner import tally_of
from rpc_plugin.support.threads import Halt

Job = Callable[[], object]
NOISE = 1.3
"""The room left for a noisy clock and for caches."""


def evolving(sites: int = 100, steps: int = 50, batch: int = 20_000) -> Job:
    states = np.random.default_rng(1).integers(3, size=(batch, sites), dtype=np.uint8)
    return functools.partial(rpc.evolve, rpc.brickwork(sites, steps, 3, seed=1), states)


def on_chain(build: Callable[[int], rpc.Circuit], sites: int) -> Job:
    return functools.partial(
        rpc.exact_loe, build(sites), "shift", sites // 2 - 1, range(sites // 2)
    )


def averaging(steps: int = 20, circuits: int = 20) -> Job:
    layout = ensemble_layout(AverageProblem.checked(3, "shift", steps))
    return lambda: tally_of(grid_estimator(layout, 512), 1, range(circuits), Halt())


def peak_bytes(job: Job) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows() -> Iterator[Row]:
    brickwork = functools.partial(rpc.brickwork, steps=4, q=3, seed=1)
    rule54 = functools.partial(rpc.rule54, steps=6)
    cases = [
        ("`evolve`, 10× the sites", evolving(), evolving(sites=1000), 10),
        ("`evolve`, 10× the steps", evolving(), evolving(steps=500), 10),
        ("`evolve`, 10× the batch", evolving(), evolving(batch=200_000), 10),
        (
            "`exact_loe`, brickwork, 100,000 sites for 100",
            on_chain(brickwork, 100),
            on_chain(brickwork, 100_000),
            1,
        ),
        (
            "`exact_loe`, Rule 54, 100,000 sites for 100",
            on_chain(rule54, 100),
            on_chain(rule54, 100_000),
            1,
        ),
        ("the ensemble, 10× the circuits", averaging(), averaging(circuits=200), 10),
        ("the ensemble, 10× the steps, so 100× the gates", averaging(), averaging(steps=200), 100),
    ]
    with one_core():
        for work, usual, large, factor in cases:
            before, after = (best_time(job, 50 if factor == 1 else 3)[0] for job in (usual, large))
            yield Row(
                f"time of {work}",
                f"{after * 1e3:.3g} ms",
                f"{before * 1e3:.3g} ms",
                after / before,
                NOISE * factor,
                True,
            )
            before, after = map(peak_bytes, (usual, large))
            yield Row(
                f"memory of {work}",
                f"{after / 1e6:.3g} MB",
                f"{before / 1e6:.3g} MB",
                after / before,
                NOISE * factor,
                True,
            )
    for operator in ("parity", "shift"):
        cap = 8 * 2**20
        peak = peak_bytes(
            lambda o=operator, cap=cap: rpc.sampled_average_loe(
                3, o, 30, max_samples=8, max_memory=cap, seed=1
            )
        )
        yield Row(
            f"memory of `{operator}`, 30 steps",
            f"{peak / 1e6:.3g} MB",
            f"`max_memory` {cap / 1e6:.3g} MB",
            peak / cap,
            1,
            True,
        )


def start_up_rows() -> Iterator[Row]:
    def seconds(*arguments: str) -> float:
        return best_time(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        )[0]

    for work, arguments, limit in (
        ("`import rpc_plugin`", ["-c", "import rpc_plugin"], 0.7),
        ("`rpc-plugin --help`", ["-m", "rpc_plugin", "--help"], 0.7),
        ("`rpc-plugin compare`, compiled", ["-m", "rpc_plugin", "compare", "--seed=1"], 30),
    ):
        taken = seconds(*arguments)
        yield Row(work, f"{taken:.2f} s", f"limit {limit} s", taken / limit, 1, True)
