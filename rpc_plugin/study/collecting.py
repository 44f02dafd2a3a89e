"""A sweep that can be stopped at any moment, and continues when it is run again."""

from __future__ import annotations

import math
import sys
import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from rpc_plugin.loe.ensemble import Ensemble
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.study.blocks import Block, total
from rpc_plugin.study.runner import Progress, Runner
from rpc_plugin.study.schedule import Schedule
from rpc_plugin.study.store.reader import FileName, StudyWarning, by_task
from rpc_plugin.study.store.writer import ResultsFile
from rpc_plugin.study.summaries import TaskSummary, summarise
from rpc_plugin.study.targets import Target
from rpc_plugin.study.tasks import Integers, Task, sweep
from rpc_plugin.study.workers import open_workers
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed

_PRINT_SECONDS = 10.0


def collect(
    q: Integers,
    operator: OperatorLike | Iterable[OperatorLike] | Mapping[str, OperatorLike],
    steps: Integers,
    *,
    out: FileName,
    offset: Integers = 0,
    phased: bool | Iterable[bool] = False,
    n_sites: int | Iterable[int | None] | None = None,
    seed: Seed = None,
    rel_error: float | None = None,
    max_circuits: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    shard: str | tuple[int, int] | None = None,
    progress: bool | Progress = True,
) -> list[TaskSummary]:
    """Sample the ensemble's mean purity for every combination of the values, into a CSV file.

    The physical arguments are those of ``sampled_average_loe``, and each takes one value or
    several. Calling again continues from the file, also with a tighter target or a larger
    budget. Unless ``max_seconds`` ends the run, a seed fixes the figures, whatever the workers
    and interruptions. Ctrl-C and SIGTERM store the finished work before they take effect.

    Args:
        operator: names or matrices. A dict gives each matrix a label for the file.
        out: the results file. Rows are only ever appended.
        seed: by default the one that the file already uses, or else a fresh one. Targets and
            budgets apply to each seed on its own, and ``summary`` adds the seeds up.
        rel_error: stop a task at this relative error of its purity. The default is 0.02, or
            none if ``max_circuits`` is given.
        max_circuits: stop a task at this many circuits, counting those stored. With no target
            and no budget at all, a task gets about five minutes of one core's work.
        max_seconds: stop the whole call after this time.
        workers: the number of jobs to run at once. By default, one for each allowed core or
            each of the executor's workers.
        executor: a Dask client or a ``concurrent.futures`` executor. It is left open.
        scheduler: the address of a Dask scheduler.
        shard: ``"K/N"`` or ``(K, N)``: do only part K of N of every task. K may count from 0
            or from 1.
        progress: whether to print to stderr, or a function of (text, work done, work in all).

    Returns:
        The file's summary of these tasks. A ``StudyWarning`` tells of any that fell short.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     points = collect(3, "parity", [1, 2], out=f"{folder}/run.csv", seed=1, progress=False)
    >>> [round(point.purity, 1) for point in points]
    [0.6, 0.3]
    """
    return collect_tasks(
        sweep(q, operator, steps, offset, phased, n_sites),
        Target.of(rel_error, max_circuits, max_seconds, shard),
        out=out,
        seed=seed,
        workers=workers,
        executor=executor,
        scheduler=scheduler,
        progress=progress,
    )


def collect_tasks(
    tasks: Mapping[Task, OperatorLike],
    target: Target,
    *,
    out: FileName,
    seed: Seed,
    workers: int | None,
    executor: Any,
    scheduler: str | None,
    progress: bool | Progress,
) -> list[TaskSummary]:
    """``collect`` for any set of tasks. Every argument is checked before the file is touched."""
    deadline = time.monotonic() + (target.max_seconds or math.inf)
    report = progress if callable(progress) else _printer(arguments.flag("progress", progress))
    given = None if seed is None else arguments.resolve_seed(seed)
    ensembles = {task: _ensemble(task, operator) for task, operator in tasks.items()}
    with open_workers(workers, executor, scheduler) as pool, ResultsFile(out) as file:
        ledger = by_task(file.rows)
        usual = file.rows[-1].seed if file.rows else arguments.resolve_seed(None)
        schedules = []
        for task, ensemble in ensembles.items():
            stored = ledger.get(task, {})
            chosen = _main_seed(stored, usual) if given is None else given
            schedules.append(Schedule(task, ensemble, chosen, stored.get(chosen, []), target))
        Runner(schedules, file, pool, report).run(deadline)
    _warn_of_shortfall(schedules, target)
    for schedule in schedules:
        if schedule.blocks:
            ledger.setdefault(schedule.task, {})[schedule.seed] = schedule.blocks
    return summarise({task: ledger[task] for task in tasks if task in ledger})


def _ensemble(task: Task, operator: OperatorLike) -> Ensemble:
    return Ensemble(
        task.q, operator, task.steps, offset=task.offset, phased=task.phased, n_sites=task.n_sites
    )


def _main_seed(stored: dict[int, list[Block]], default: int) -> int:
    return max(sorted(stored), key=lambda seed: total(stored[seed]).samples, default=default)


def _warn_of_shortfall(schedules: list[Schedule], target: Target) -> None:
    def warn(short: list[Schedule], what: str) -> None:
        if short:
            message = f"{len(short)} of {len(schedules)} tasks {what} (the first: {short[0].task})"
            warnings.warn(message, StudyWarning, stacklevel=5)

    warn([s for s in schedules if not s.finished], "are unfinished; run again to continue")
    if target.rel_error:
        warn(
            [s for s in schedules if s.finished and not s.converged],
            f"used up their budget short of a relative error of {target.rel_error:g}; "
            + ("name that target to run on to it" if target.max_work else "raise it to go on"),
        )


def _printer(enabled: bool) -> Progress:
    """Plain lines, which suit a notebook and a log alike. A short run prints none."""
    due = time.monotonic() + _PRINT_SECONDS / 5

    def report(text: str, done: float, whole: float) -> None:
        nonlocal due
        if enabled and time.monotonic() >= due:
            due = time.monotonic() + _PRINT_SECONDS
            print(f"[{done / whole:4.0%}] {text}", file=sys.stderr, flush=True)

    return report
