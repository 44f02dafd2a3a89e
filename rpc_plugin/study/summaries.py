"""Summarise results files with one entry for each task, or merge them into one compact file.

A *task* is one ensemble, operator, cut and number of steps. A file stores its samples in *blocks*:
ranges of sample numbers under one seed, each with its tally.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from rpc_plugin.grid.error_model import purity_estimate, unseen_circuit_outlier
from rpc_plugin.model.results import Entropy, headline, purity_cells, unsampled
from rpc_plugin.model.task import Task, count_draws, describe, task_order, with_labels
from rpc_plugin.sampling.blocks import Block, joined, total
from rpc_plugin.sampling.tally import Tally
from rpc_plugin.study.store.reader import FileName, Files, Ledger, by_task, read_files
from rpc_plugin.study.store.rows import Row
from rpc_plugin.study.store.writer import ResultsFile
from rpc_plugin.support.formatting import Cells, TableList

_Item = TypeVar("_Item")


class CurveList(TableList[_Item]):
    """A list of summaries or of fits. A slice of it is a table too."""

    _item: ClassVar[Any]

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return type(self)(found) if isinstance(index, slice) else found

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for field in dataclasses.fields(self._item):
            values = [getattr(item, field.name) for item in self]
            is_number = str(field.type).startswith("float")
            columns[field.name] = np.array(values, dtype=float) if is_number else values
        return columns


def curve_cells(items: Sequence[Any]) -> Cells:
    """One row for each summary or fit. Gates and repeat have a column where any item has them."""
    shown = with_labels(items)
    columns = {
        "q": [item.q for item in shown],
        "operator": [item.operator for item in shown],
        "gates": [item.gates for item in shown],
        "repeat": [item.repeat or "no" for item in shown],
        "phased": ["yes" if item.phased else "no" for item in shown],
        "offset": [item.offset for item in shown],
        "n_sites": [item.n_sites or "inf" for item in shown],
    }
    if all(item.gates == "uniform" and not item.repeat for item in shown):
        del columns["gates"], columns["repeat"]
    return Cells(list(columns), list(zip(*columns.values(), strict=True)))


@dataclass(frozen=True, repr=False)
class TaskSummary(Task):
    """The mean purity for one task, which is one combination of parameters in a sweep.

    Unlike in other results, ``entropy`` is a field here, and is not called.

    Attributes:
        q: the number of levels of a site.
        steps: the number of time steps. Each step is two layers of gates.
        offset: how many sites the cut lies to the right of the middle of the operator's last gate.
        phased: whether the gates have random phases.
        operator: the operator's name, or for a matrix its label and a hash.
        n_sites: the ring's length, or None for the infinite chain.
        gates: the gate set's name, or its label and a hash.
        repeat: ``"step"`` or ``"gate"`` if one of those is repeated, or None for independent gates.
        circuits: the number of samples, each with a circuit of its own. It is 0 where no gate
            matters, and then the purity is exact.
        purity: the mean purity of those circuits, or NaN for a task that ``collect`` has not
            started. Noise can make it zero or negative.
        stderr: its standard error.
        resolved: whether the purity is far enough above zero, for its error, to give an entropy.
        entropy: ``−ln purity`` in nats, or None if the purity is unresolved.
        entropy_stderr: the entropy's standard error, or None if the purity is unresolved.
        entropy_lower_bound: a bound that the true entropy exceeds with over 99% confidence.
        seeds: the seeds that contributed.
    """

    circuits: int
    purity: float
    stderr: float
    resolved: bool
    entropy: float | None
    entropy_stderr: float | None
    entropy_lower_bound: float
    seeds: tuple[int, ...]

    @property
    def method(self) -> str:
        """``"sampled"``, as for ``sampled_average_loe``."""
        return "sampled"

    @property
    def error_kind(self) -> str:
        """``"statistical"``, or ``"none"`` where no gate matters."""
        return "statistical" if self.stderr else "none"

    def __repr__(self) -> str:
        task = f"q = {self.q}, {describe(*with_labels([self]))}, {self.steps} steps"
        return headline(self, task, f"{self.circuits} circuits")


class Summaries(CurveList[TaskSummary]):
    """A list of ``TaskSummary`` that shows as a table."""

    _item = TaskSummary

    def _cells(self) -> Cells:
        return summary_cells(self)


def summary_cells(points: Sequence[TaskSummary]) -> Cells:
    """One row a task. An unresolved entropy shows as its lower bound."""
    curves = curve_cells(points)
    rows = [
        [*curve, p.steps, p.circuits, *purity_cells(p), *Entropy.of(p).cells()]
        if p.seeds
        else [*curve, p.steps, 0, "-", "-", "-", "not started"]
        for curve, p in zip(curves.rows, points, strict=True)
    ]
    headers = "steps", "circuits", "purity", "stderr", "entropy", "error"
    return Cells([*curves.headers, *headers], rows)


def summary(files: Files) -> Summaries:
    """Read results files, and give one entry for each task, sorted by curve and then by steps.

    A task is one combination of parameters in a sweep. Its purity is the mean over its circuits,
    and its entropy is ``−ln`` of that mean. A circuit counts once, however many rows or files hold
    it. The samples of different seeds are combined.

    Args:
        files: the results files to read: a file name, a pattern such as ``"shard-*.csv"``, or a
            list of either.

    Returns:
        A list of ``TaskSummary``. It shows as a table, and has ``to_pandas()``.

    >>> import tempfile, rpc_plugin as rpc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     out = f"{folder}/run.csv"
    ...     _ = rpc.collect(3, "parity", 1, out=out, max_circuits=100, progress=False)
    ...     [point.circuits for point in rpc.summary([out, out])]
    [100]
    """
    return summarise(by_task(read_files(files)))


def merge(files: Files, *, out: FileName) -> Summaries:
    """Merge results files into ``out``, adding only the samples that it does not yet hold.

    Neighbouring rows are joined, and the summary stays the same to the last bit. ``collect`` can
    continue the merged file.

    Args:
        files: the results files to read: a file name, a pattern such as ``"shard-*.csv"``, or a
            list of either.
        out: the results file to start or add to.

    Returns:
        The ``summary`` of ``out``.

    >>> import tempfile, rpc_plugin as rpc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for seed in 1, 2:
    ...         out = f"{folder}/seed-{seed}.csv"
    ...         _ = rpc.collect(3, "parity", 1, out=out, seed=seed, max_circuits=50, progress=False)
    ...     [point.circuits for point in rpc.merge(f"{folder}/seed-*.csv", out=f"{folder}/all.csv")]
    [100]
    """
    given = read_files(files)
    ledger = by_task(given)
    with ResultsFile(out) as file:
        by_task([*file.rows, *given])
        stored = by_task(file.rows)
        rows = []
        for task in sorted(ledger, key=task_order):
            for seed, blocks in sorted(ledger[task].items()):
                held = joined(stored.get(task, {}).get(seed, []))
                rows += [Row(task, seed, new) for new in _outside(blocks, held)]
        file.append(rows)
    return summarise(by_task([*file.rows, *rows]))


def _outside(blocks: list[Block], held: list[Block]) -> list[Block]:
    """The blocks that lie within none of ``held``, joined where possible."""
    return joined(
        block
        for block in blocks
        if not any(old.start <= block.start and block.stop <= old.stop for old in held)
    )


def summarise(ledger: Ledger) -> Summaries:
    """The summary of blocks that are already in memory."""
    return Summaries(_of_task(task, ledger[task]) for task in sorted(ledger, key=task_order))


def _of_task(task: Task, by_seed: dict[int, list[Block]]) -> TaskSummary:
    """Pool a task's blocks over its seeds, with the error bar widened for undrawn rare circuits."""
    seeds = tuple(sorted(by_seed))
    tally = sum((total(by_seed[seed]) for seed in seeds), Tally())
    estimate = purity_estimate(
        tally.allowing(unseen_circuit_outlier(tally, task, count_draws(task)))
    )
    if not seeds:
        estimate = dataclasses.replace(estimate, purity=math.nan, stderr=math.inf)
    elif not tally.samples:
        estimate = unsampled(by_seed[seeds[0]][0].tally.mean, None)
    return TaskSummary(
        **vars(task),
        circuits=estimate.samples,
        purity=estimate.purity,
        stderr=estimate.stderr,
        resolved=estimate.resolved,
        entropy=estimate.entropy() if estimate.resolved else None,
        entropy_stderr=estimate.entropy_stderr if estimate.resolved else None,
        entropy_lower_bound=estimate.entropy_lower_bound,
        seeds=seeds,
    )
