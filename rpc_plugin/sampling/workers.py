"""Where pieces of sampling run."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

from rpc_plugin.support.limits import usable_cores, usable_memory
from rpc_plugin.support.threads import Halt, thread_pool


@dataclass(frozen=True)
class Workers:
    """Threads of this process. ``count`` says how many jobs can run at once just now."""

    executor: Executor
    count: Callable[[], int]
    halt: Halt

    def slots(self, count: int, size: int) -> int:
        """How many jobs of ``size`` bytes to have under way on ``count`` workers."""
        if count * size > usable_memory():
            return max(usable_memory() // size, 1)
        # With a second job waiting for each worker, none idles while a result travels.
        return 2 * count

    def submit(self, job: Callable[[Halt], Any]) -> Future[Any]:
        """Start a job."""
        return self.executor.submit(job, self.halt)

    def result(self, future: Future[Any]) -> Any:
        """The value of a finished job."""
        return future.result()


@contextlib.contextmanager
def own_threads(most: int | None) -> Iterator[Workers]:
    """A thread for each allowed core, up to ``most``."""
    count = min(most or usable_cores(), usable_cores())
    with thread_pool(count) as (pool, halt):
        yield Workers(pool, lambda: count, halt)
