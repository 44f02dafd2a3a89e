"""The classical diagnostics and ``diagnose``, against their limits or against ``evolve``."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from report import Row, best_time, one_core, require

import rpc_plugin as rpc

GENERIC = rpc.Gate([0, 1, 3, 6, 4, 2, 8, 5, 7], 3)
WITH_CHARGES = rpc.Gate([2, 5, 3, 1, 6, 7, 0, 4, 8], 3)


def within(limit: float, work: str, job: functools.partial, repeats: int = 2) -> Row:
    seconds = best_time(job, repeats)[0]
    return Row(work, f"{seconds:.2g} s", f"limit {limit} s", seconds / limit, 1, True)


def return_rows() -> Iterator[Row]:
    """With so many configurations, ``evolve`` spends its time on the gates and not on setup."""
    for name, step in (
        ("a qutrit brickwork", rpc.brickwork(40, 1, 3, gate=GENERIC)),
        ("Rule 54", rpc.rule54(400, 1)),
    ):
        states = np.random.default_rng(1).integers(step.q, size=(2**15, step.n_sites), dtype="u1")
        with one_core():
            ours, found = best_time(functools.partial(rpc.return_times, step, states, max_work=0.3))
            long = step * round(found.mean)
            peer = best_time(functools.partial(rpc.evolve, long, states))[0]
        require(found.returned.mean() < 0.01, "the gates that were run")
        yield Row(
            f"`return_times`, {name}",
            f"{ours:.2g} s",
            f"`evolve` {peer:.2g} s",
            ours / peer,
            2,
            True,
        )


def rows() -> Iterator[Row]:
    for name, gate in ("with charges", WITH_CHARGES), ("the identity", rpc.Gate(range(9), 3)):
        job = functools.partial(rpc.conserved_charges, gate, width=6)
        yield within(10, f"`conserved_charges`, q = 3, width 6, {name}", job)
    yield within(10, "`gate_classes(3)`", functools.partial(rpc.gate_classes, 3))
    yield from return_rows()
    rpc.diagnose(GENERIC, max_work=0.1)  # Compile.
    for name, gate in ("a generic gate", GENERIC), ("Rule 54", 54):
        yield within(45, f"`diagnose`, {name}", functools.partial(rpc.diagnose, gate, seed=1), 1)
