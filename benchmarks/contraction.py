"""The contraction's time to a given error. Each case has its own process."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from report import Row, apart, best_time, peak_gib, require

import rpc_plugin as rpc
from rpc_plugin.grid.estimator import grid_estimator
from rpc_plugin.model.task import AverageProblem
from rpc_plugin.quantities.loe.ensemble import ensemble_layout
from rpc_plugin.sampling.blocks import total
from rpc_plugin.sampling.runner import tally_of
from rpc_plugin.study.store.reader import read_files
from rpc_plugin.support.threads import Halt

STORED = Path(__file__).parents[1] / "docs" / "data" / "late.csv"
TIMED_SAMPLES = 2


class Case(NamedTuple):
    q: int
    operator: str
    steps: int
    rel_error: float
    max_seconds: float
    every_step: bool = False
    max_gib: float = 4


CASES = [
    Case(3, "parity", 50, 1e-4, 45),
    Case(3, "parity", 100, 1e-2, 600),
    Case(3, "parity", 50, 1e-3, 180, every_step=True),
    Case(2, "shift", 60, 1e-3, 600),
    Case(3, "shift", 40, 5e-2, 1800, max_gib=8),
]


class Timing(NamedTuple):
    result: rpc.ContractedLOE
    seconds: float
    cpu_seconds: float
    gib: float


def run(case: Case) -> Timing:
    options = {"phased": True, "rel_error": case.rel_error, "max_work": 3600, "progress": False}
    loe, series = rpc.contracted_average_loe, rpc.contracted_average_series
    start, cpu = time.perf_counter(), time.process_time()
    question = case.q, case.operator, case.steps
    results = series(*question, **options) if case.every_step else [loe(*question, **options)]
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu
    require(all(result.converged for result in results), f"the error of {case}")
    return Timing(results[-1], seconds, cpu_seconds, peak_gib())


def against_the_sampler() -> Row:
    """The sampler needs hours, so its time is its rate here times its stored variance a sample.

    It is given both cores and no pilot. The contraction gets no credit below 1%.
    """
    ours = apart(run, Case(3, "parity", 35, 1e-2, 0))
    ensemble = AverageProblem.checked(3, "parity", 35)
    blocks = [row.block for row in read_files(STORED) if row.task == ensemble.task]
    stored = total(blocks)
    require(abs(stored.mean - ours.result.purity) < 4 * stored.stderr, "the purity at 35 steps")
    rpc.sampled_average_loe(3, "parity", 12, rel_error=0.1, seed=1)  # This compiles the kernels.
    grid = grid_estimator(ensemble_layout(ensemble), blocks[0].side)
    each = best_time(lambda: tally_of(grid, 1, range(1), Halt()), TIMED_SAMPLES)[0]
    samples = stored.scatter / (stored.samples - 1) / (0.01 * ours.result.purity) ** 2
    seconds = each * samples / 2
    return Row(
        "time to 1% error, `parity`, 35 steps",
        f"{ours.seconds:.3g} s, {ours.cpu_seconds:.3g} CPU s",
        f"sampler {seconds:.2g} s",
        seconds / ours.seconds,
        2000,
    )


def within_limit(case: Case) -> Row:
    found = apart(run, case)
    result = found.result
    return Row(
        f"q = {case.q}, {'phased ' * (case.operator == 'shift')}`{case.operator}`, "
        f"{'every step to ' * case.every_step}{case.steps} steps, to {case.rel_error:g}: "
        f"purity {result.purity:.6g}, error {result.stderr / result.purity:.0e}",
        f"{found.seconds:.3g} s, {found.cpu_seconds:.3g} CPU s, {found.gib:.2g} GiB",
        f"limit {case.max_seconds:g} s, {case.max_gib:g} GiB",
        max(found.seconds / case.max_seconds, found.gib / case.max_gib),
        1,
        at_most=True,
    )


def rows() -> Iterator[Row]:
    yield against_the_sampler()
    yield from map(within_limit, CASES)
