"""Spread kernel calls over the cores, and stop them on Ctrl-C.

A *kernel* is a function compiled by Numba. Kernels release the GIL, so plain threads use every
core. Unlike processes, threads need no ``__main__`` guard and cannot outlive the program.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from rpc_plugin.support.limits import usable_cores, usable_memory

Item = TypeVar("Item")
Result = TypeVar("Result")

QUICK_WORK = 1e6
"""A job of fewer estimated nanoseconds than this runs in the calling thread, which is quicker."""


class HaltedError(Exception):
    """A kernel gave up early because its ``Halt`` was set."""


class Halt:
    """A flag that running kernels poll. They return early, with no result, once it is set."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, dtype=np.uint8)

    def set(self) -> None:
        """Ask the kernels to stop."""
        self.flag[0] = 1

    def check(self) -> None:
        """Raise ``HaltedError`` if the flag is set. Call it before using a kernel's output."""
        if self.flag[0]:
            raise HaltedError


@contextlib.contextmanager
def thread_pool(
    threads: int | None = None, halt: Halt | None = None
) -> Iterator[tuple[ThreadPoolExecutor, Halt]]:
    """Up to one thread a core, and the flag that stops their kernels if the block fails."""
    pool = ThreadPoolExecutor(min(threads or usable_cores(), usable_cores()), "rpc-plugin")
    halt = halt or Halt()
    try:
        yield pool, halt
    except BaseException:
        halt.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def serial_blas(wanted: bool = True) -> Iterator[None]:
    """Keep NumPy's matrix products on one thread.

    On a busy machine, BLAS threads that wait for each other slow a small product tenfold.
    """
    with _controller().limit(limits=1 if wanted else None, user_api="blas"):
        yield


def threads_within(size: int, memory: float | None) -> int:
    """How many threads of ``size`` bytes each fit in ``memory``, or in the machine's."""
    return max(1, int(min(memory or np.inf, usable_memory()) // max(size, 1)))


def spread(
    job: Callable[[Item, Halt], Result],
    items: Iterable[Item],
    *,
    work: float = np.inf,
    threads: int | None = None,
    halt: Halt | None = None,
) -> list[Result]:
    """``job(item, halt)`` for each item, in order, on up to ``threads`` threads.

    The calling thread only waits, so that it sees Ctrl-C at once and can halt the kernels.
    ``work`` estimates the nanoseconds for all items. Below ``QUICK_WORK``, no thread is started.
    """
    halt = halt or Halt()
    if work < QUICK_WORK:
        return [job(item, halt) for item in items]
    with thread_pool(threads, halt) as (pool, _):
        futures = [pool.submit(job, item, halt) for item in items]
        waiting = set(futures)
        while waiting:
            finished, waiting = wait(waiting, 0.2, FIRST_EXCEPTION)
            for future in finished:
                future.result()
        return [future.result() for future in futures]


def in_background(job: Callable[[Halt], Result], work: float = np.inf) -> Result:
    """Run one job as ``spread`` does, so that Ctrl-C need not wait for it."""
    return spread(lambda _, halt: job(halt), [None], work=work)[0]


def split(count: int, parts: int) -> list[range]:
    """``range(count)`` in at most ``parts`` consecutive pieces of nearly equal length."""
    parts = max(1, min(parts, count))
    return [range(count * k // parts, count * (k + 1) // parts) for k in range(parts)]
