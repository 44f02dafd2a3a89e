"""Where pieces run: this process's threads, a Dask cluster, or any executor."""

from __future__ import annotations

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from rpc_plugin.support import arguments
from rpc_plugin.support.extras import require_extra
from rpc_plugin.support.limits import usable_cores, usable_memory
from rpc_plugin.support.threads import Halt

_CONNECT_SECONDS = 10
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado.application", "asyncio")
_SAVED = "What was finished is stored; run again to continue"


@dataclass(frozen=True)
class Workers:
    """An executor, and a function that counts the jobs it can run at once just now.

    ``halt`` reaches the running kernels. It is None where they are in other processes, whose
    memory is not ours to manage.
    """

    executor: Executor
    count: Callable[[], int]
    halt: Halt | None = None

    def slots(self, count: int, size: int) -> int:
        """How many jobs of ``size`` bytes to have under way on ``count`` workers."""
        if self.halt and count * size > usable_memory():
            return max(usable_memory() // size, 1)
        # With a second job waiting for each worker, none idles while a result travels.
        return 2 * count

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        """Start ``function(*args, halt=halt)``."""
        with _losses_explained():
            return self.executor.submit(_job, function, args, self.halt)

    def result(self, future: Future[Any]) -> Any:
        """The value of a finished job."""
        with _losses_explained():
            return future.result()


def _job(function: Callable[..., Any], args: tuple[Any, ...], halt: Halt | None) -> Any:
    # Given a flag, even one that nobody can set, the sampler starts no threads of its own.
    return function(*args, halt=halt or Halt())


@contextlib.contextmanager
def _losses_explained() -> Iterator[None]:
    dask = sys.modules.get("distributed")
    died = (BrokenExecutor, dask.KilledWorker) if dask else (BrokenExecutor,)
    closed = (CancelledError, dask.client.ClosedClientError) if dask else (CancelledError,)
    try:
        yield
    except died as error:
        raise ChildProcessError(f"a worker died and was not replaced. {_SAVED}") from error
    except closed as error:
        raise ConnectionError(f"the executor or scheduler has shut down. {_SAVED}") from error


@contextlib.contextmanager
def open_workers(workers: int | None, executor: Any, scheduler: str | None) -> Iterator[Workers]:
    """Start or connect to the workers. A user's executor or client is left open."""
    if workers is not None:
        workers = arguments.integer("workers", workers, 1)
    if scheduler is not None and executor is not None:
        raise ValueError("give scheduler or executor, not both")
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield _of_client(client, workers)
    elif hasattr(executor, "get_executor"):
        yield _of_client(executor, workers)
    elif callable(getattr(executor, "submit", None)):
        count = workers or getattr(executor, "_max_workers", None) or usable_cores()
        halt = Halt() if isinstance(executor, ThreadPoolExecutor) else None
        yield Workers(executor, lambda: count, halt)
    elif executor is not None:
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client; "
            f"got {arguments.shown(executor)}"
        )
    else:
        # The kernels release the GIL. Threads need no __main__ guard and die with the process.
        count = min(workers or usable_cores(), usable_cores())
        pool = ThreadPoolExecutor(count, "rpc-plugin")
        try:
            yield Workers(pool, lambda: count, Halt())
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _of_client(client: Any, workers: int | None) -> Workers:
    def count() -> int:
        try:
            if client.status == "running":
                threads = sum(client.nthreads().values())
                return min(threads, workers or threads)
        except OSError:
            pass
        raise ConnectionError(f"lost the Dask scheduler. {_SAVED}")

    return Workers(client.get_executor(pure=False), count)


@contextlib.contextmanager
def _connect(address: str) -> Iterator[Any]:
    require_extra("distributed", "cluster")
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        get_address_host_port(address)
    except (ValueError, TypeError):
        raise ValueError(
            "scheduler must be an address such as 'tcp://127.0.0.1:8786'; "
            f"got {arguments.shown(address)}"
        ) from None
    with _dask_silenced():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"found no Dask scheduler at {address}: {error}") from error
        with contextlib.closing(client):
            yield client


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs several tracebacks for a lost connection, which the errors here put in a line."""
    loggers = [logging.getLogger(name) for name in _DASK_LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
