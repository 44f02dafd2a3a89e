"""The front door beside each method that it could have taken, near where its choice changes."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator

from report import Row, best_time

import rpc_plugin as rpc

GRACE = 1.5
"""Up to this many seconds, an exact or contracted value is preferred to a quicker estimate."""


def row(work: str, call: Callable[..., object], methods: tuple[str, ...]) -> Row:
    times = {}
    for method in methods:
        # A method that needs over 30 s is refused or does not converge, and is not the soonest.
        with contextlib.suppress(ValueError):
            seconds, result = best_time(functools.partial(call, method=method, max_work=30), 2)
            if result.converged:
                times[method] = seconds
    soonest = min(times, key=times.get)
    seconds, result = best_time(call, 2)
    ratio = seconds / max(times[soonest], GRACE)
    peer = f"{soonest}, {times[soonest]:.2g} s"
    return Row(work, f"{result.method}, {seconds:.2g} s", peer, ratio, 2, at_most=True)


def rows() -> Iterator[Row]:
    for operator, steps, error in ("parity", 8, 0.02), ("shift", 7, 0.02), ("shift", 7, 2e-4):
        circuit = rpc.brickwork(64, steps, 3, seed=1)
        call = functools.partial(rpc.loe, circuit, operator, 31, range(32), rel_error=error, seed=1)
        yield row(f"`loe`, `{operator}`, {steps} steps to {error:g}", call, ("exact", "sampled"))
    for q, operator, steps in (3, "parity", 18), (3, "parity", 24), (5, "clock", 11), (2, "X", 14):
        call = functools.partial(rpc.average_loe, q, operator, steps, phased=True, seed=1)
        work = f"`average_loe`, q = {q}, phased `{operator}`, {steps} steps"
        yield row(work, call, ("contracted", "sampled"))
