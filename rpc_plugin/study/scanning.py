"""Call a user's function on a grid of parameters, and store each result as it finishes."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import itertools
import math
import pickle
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import cloudpickle
import numpy as np

from rpc_plugin.model.results import Result, Series
from rpc_plugin.sampling.runner import Workers
from rpc_plugin.study.collecting import deferred_signals
from rpc_plugin.study.executors import open_workers, own_processes
from rpc_plugin.study.sources import source_of
from rpc_plugin.study.store.reader import FileName, StudyWarning
from rpc_plugin.study.store.scans import (
    PLAIN,
    Scan,
    ScanFile,
    ScanPoint,
    as_columns,
    as_line,
    key_of,
    sorted_scan,
)
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import several, shown
from rpc_plugin.support.budget import checked_shard
from rpc_plugin.support.formatting import printable
from rpc_plugin.support.limits import SHARE_OF_CORES, usable_cores
from rpc_plugin.support.progress import Progress, reporting
from rpc_plugin.support.threads import Halt, limited_blas

_MAX_POINTS = 10**6


def scan(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    *,
    out: FileName,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    shard: str | tuple[int, int] | None = None,
    progress: bool | Progress = True,
) -> Scan:
    """Call a function for every combination of the parameters, and store each result in a file.

    You can stop it at any moment. The same call continues the file, and a wider grid adds only its
    new points. A point that raises is reported in a warning, and tried again on the next run. There
    is also a warning if the function has changed since the file was begun, or a number, text,
    array, list or helper function that it uses. A change to another object, such as a circuit that
    is built outside the function, goes unnoticed.

    Args:
        function: takes the parameters as keywords. It may return any result, series, profile or
            diagnosis of this package, a number or text, or a dict of those. It runs in another
            process, and may be defined in a notebook.
        parameters: for each name, a number or text, or a list of them. Floats that agree to 12
            digits count as the same.
        out: the file, in JSON Lines. Lines are only ever appended.
        workers: the number of points to run at once. By default there is one for each available
            core, or for each of the executor's workers.
        executor: a Dask client or a ``concurrent.futures`` executor to run the points, on one core
            each. It is left open afterwards. By default they run on this machine.
        scheduler: the address of a Dask scheduler to run the points, in place of ``executor``.
        shard: ``"K/N"`` or ``(K, N)`` does only part K of N of the points. Give each shard a file
            of its own, and read them together with ``read_scan``.
        progress: whether a long call shows a progress bar. You can also pass a function, which is
            called with ``(text, done, total)``.

    Returns:
        A table of these points, whose ``failed`` lists those that raised. ``to_pandas()`` has a
        column for each parameter, and a row for each point, step and site. A lone number is in the
        column ``value``. Of a dict, each number has its own column, and the other entries have
        their own rows, with their key in ``name``. A column that is named like a parameter ends in
        ``_result``.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scan(lambda a, b: a * b, {"a": [1, 2], "b": 10}, out=f"{folder}/products.jsonl")
    a   b  value
    1  10     10
    2  10     20
    """
    points, source = _points(function, parameters, shard), source_of(function)
    is_local = executor is None and scheduler is None
    count = usable_cores() if workers is None else arguments.integer("workers", workers, 1)
    sent = function if isinstance(executor, ThreadPoolExecutor) else _pickled(function)
    with contextlib.ExitStack() as stack:
        report = stack.enter_context(reporting(progress))
        stack.enter_context(limited_blas(1))  # An executor's threads share one limit.
        if not is_local:
            pool = stack.enter_context(open_workers(workers, executor, scheduler))
        file = stack.enter_context(ScanFile(out, source))
        done = {key for key, point in file.points.items() if point.error is None}
        if left := [point for key, point in points.items() if key not in done]:
            count = min(count, usable_cores(), len(left))
            pool = stack.enter_context(own_processes(count)) if is_local else pool
            cores = usable_cores() // count if is_local else 1
            jobs = [functools.partial(_run, sent, point, cores) for point in left]
            # The signal is delivered once the processes have ended and the file is closed.
            with deferred_signals() as caught, stack.pop_all() as ending:
                running: set[Future[str]] = set()
                if not is_local:  # Our own processes are killed, which fails if a job is cancelled.
                    ending.callback(lambda: [future.cancel() for future in running])
                _run_all(jobs, running, pool, file, report, caught)
    table = sorted_scan(file.points[key] for key in points if key in file.points)
    if table.failed:
        warnings.warn(f"{table.failures}. Run again to retry them", StudyWarning, stacklevel=2)
    return table


def _points(function: Any, parameters: Any, shard: Any) -> dict[str, dict[str, Any]]:
    """This shard's combinations, by their key. A point's shard does not depend on the grid."""
    if not callable(function) or not isinstance(parameters, Mapping):
        raise TypeError("scan takes a function, and a dict of the values of each parameter")
    values = {name: several(str(name), given) for name, given in parameters.items()}
    for name, listed in values.items():
        listed[:] = [value.item() if isinstance(value, np.generic) else value for value in listed]
        if not str(name).isidentifier():
            raise ValueError(f"a parameter's name must be that of an argument; got {shown(name)}")
        if wrong := [v for v in listed if not isinstance(v, PLAIN) or v != v]:
            raise ValueError(f"{name} must hold numbers or text; got {shown(wrong[0])}")
    with contextlib.suppress(ValueError):  # A built-in function may have no signature.
        inspect.signature(function).bind(**values)
    if (count := math.prod(map(len, values.values()))) > _MAX_POINTS:
        raise ValueError(f"a scan may have {_MAX_POINTS} points; got {count}")
    number, shards = checked_shard((0, 1) if shard is None else shard).values()
    every = (dict(zip(values, own, strict=True)) for own in itertools.product(*values.values()))
    points = {key_of(point): point for point in every}
    digests = {key: int.from_bytes(hashlib.sha256(key.encode()).digest()) for key in points}
    return {key: point for key, point in points.items() if digests[key] % shards == number}


def _pickled(function: Any) -> bytes:
    """The function with its code, so that a worker need not import the user's module."""
    module = sys.modules.get(getattr(getattr(function, "func", function), "__module__", ""))
    with contextlib.ExitStack() as stack:
        if module and not module.__name__.startswith("rpc_plugin."):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(function)
        except (TypeError, pickle.PicklingError) as error:
            advice = "make that object inside it, or pass a ThreadPoolExecutor"
            raise TypeError(f"the function cannot be sent to a worker: {error}; {advice}") from None


def _run(function: Any, parameters: dict[str, Any], cores: int, halt: Halt) -> str:
    """The line of the file for one point."""
    token = SHARE_OF_CORES.set((cores,))
    try:
        function = pickle.loads(function) if isinstance(function, bytes) else function
        with limited_blas(cores):
            tables = list(_tables(function(**parameters)))
        columns = as_columns([row for own, _ in tables for row in own])
        notes = [note for _, own in tables for note in own]
        return as_line(ScanPoint(parameters, columns, notes, None)._asdict())
    except (Exception, SystemExit) as error:
        text = traceback.format_exception_only(error)[-1].strip()
        return as_line(ScanPoint(parameters, {}, [], text)._asdict())
    finally:
        SHARE_OF_CORES.reset(token)


def _tables(result: Any) -> Iterator[tuple[list[dict[str, Any]], list[str]]]:
    """The rows and the notes of each part of what a function returned."""
    if isinstance(result, Mapping):
        numbers = {str(name): own for name, own in result.items() if isinstance(own, PLAIN)}
        others = {str(name): own for name, own in result.items() if not isinstance(own, PLAIN)}
        for name, (rows, notes) in zip(others, map(_table, others.values()), strict=True):
            rows = [{"name": name} | row for row in rows or [{}]]
            if shared := numbers.keys() & rows[0].keys():
                raise ValueError(f"the key {min(shared)!r} is also a column of {name!r}; rename it")
            yield [row | numbers for row in rows], notes
        yield [] if others else [numbers], []
    else:
        yield ([{"value": result}], []) if isinstance(result, PLAIN) else _table(result)


def _table(result: Any) -> tuple[list[dict[str, Any]], list[str]]:
    """A result of ours. One that has no table gives a row of its plain attributes."""
    if not type(result).__module__.startswith("rpc_plugin."):
        raise TypeError(
            f"a scan stores results of rpc-plugin, numbers and text; got {shown(result)}"
        )
    if hasattr(result, "_columns"):
        columns = result._columns()
        rows = [dict(zip(columns, own, strict=True)) for own in zip(*columns.values(), strict=True)]
        return rows, list(getattr(result, "_remarks", getattr(result, "_notes", ())))
    if isinstance(result, Result):
        columns = Series([result])._columns()
        return [{name: own[0] for name, own in columns.items() if name != "steps"}], []
    public = [name for name in dir(result) if name[0] != "_"]
    row = {name: own for name in public if isinstance(own := getattr(result, name), PLAIN)}
    return [row | ({"report": result.as_dict()} if hasattr(result, "as_dict") else {})], []


def _run_all(
    jobs: list[Any],
    running: set[Future[str]],
    pool: Workers,
    file: ScanFile,
    report: Progress,
    caught: list[int],
) -> None:
    """Keep jobs ``running`` until all are stored, or a signal is ``caught``."""
    waiting, done, has_warned = iter(jobs), 0, False
    while done < len(jobs) and not caught:
        room = max(pool.slots(pool.count(), 0) - len(running), 0)
        running.update(map(pool.submit, itertools.islice(waiting, room)))
        running -= (finished := wait(running, 0.1, FIRST_COMPLETED).done)
        lost = [future for future in finished if future.cancelled() or future.exception()]
        lines = [future.result() for future in finished.difference(lost)]
        failed = Scan(file.append(lines) if lines else []).failed
        if failed and not has_warned and done + len(lines) < len(jobs):
            text = f"{failed[0].parameters} raised {failed[0].error}"
            warnings.warn(f"{printable(text)}; the scan goes on", StudyWarning, stacklevel=3)
            has_warned = True
        for future in lost:
            pool.result(future)
        report("points", done := done + len(lines), len(jobs))
