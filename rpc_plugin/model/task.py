"""A task is one question about the ensemble: the physics, with no seed and no budget.

Its fields and its identity are defined here alone. Stored files depend on every byte of the
names and labels below, so none of them may change.
"""

from __future__ import annotations

import hashlib
import math
import re
import zlib
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.brickwork import MAX_STEPS
from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.support import arguments

LABEL = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
"""What a user may call an operator. No spreadsheet, terminal or figure gives it a meaning."""


@dataclass(frozen=True)
class Task:
    """``operator`` is a name, or a label and a hash of the matrix. ``n_sites`` may be None."""

    q: int
    operator: str
    steps: int
    offset: int
    phased: bool
    n_sites: int | None


def curve_of(item: Any) -> dict[str, Any]:
    """The fields that the tasks of one curve share: all but their steps."""
    return {f.name: getattr(item, f.name) for f in fields(Task) if f.name != "steps"}


def task_order(task: Task) -> tuple[Any, ...]:
    """A sort key that keeps each curve together, in time order."""
    return task.q, task.operator, task.phased, task.offset, task.n_sites or math.inf, task.steps


def describe(item: Any) -> str:
    """The operator of a task, a summary or a fit, and whatever else differs from the defaults."""
    parts = [
        item.operator,
        "phased" if item.phased else "",
        f"offset {item.offset}" if item.offset else "",
        f"{item.n_sites} sites" if item.n_sites else "",
    ]
    return ", ".join(filter(None, parts))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A task with the values that its names stand for: all that it takes to sample it."""

    task: Task
    operator: NDArray[np.complex128]

    @classmethod
    def checked(
        cls,
        q: int,
        operator: OperatorLike | tuple[str, OperatorLike],
        steps: int,
        *,
        offset: int = 0,
        phased: bool = False,
        n_sites: int | None = None,
    ) -> Ensemble:
        """From a user's arguments. An operator may come with its label."""
        q = arguments.dimension(q)
        label, given = _labelled(operator, "matrix")
        matrix = operator_matrix(given, q)
        if n_sites is not None and arguments.integer("n_sites", n_sites, 2) % 2:
            raise ValueError(f"n_sites of a ring must be even; got {n_sites}")
        task = Task(
            q=q,
            # A matrix is known by its hash, so that two matrices never pool under one label.
            operator=given if isinstance(given, str) else f"{label}-{_digest(matrix, 10)[:12]}",
            steps=arguments.integer("steps", steps, 0, MAX_STEPS),
            offset=arguments.integer("offset", offset),
            phased=arguments.flag("phased", phased),
            n_sites=None if n_sites is None else int(n_sites),
        )
        return cls(task, matrix)

    @property
    def label(self) -> str:
        """What the circuits are drawn from. A name and its matrix share them."""
        q, _, *rest = vars(self.task).values()
        return " ".join(map(str, [q, _digest(self.operator, 9), *rest]))

    @property
    def turn(self) -> int:
        """The shard that takes the first circuits."""
        return zlib.crc32(repr(tuple(vars(self.task).values())).encode())


def _labelled(value: Any, default: str) -> tuple[str, Any]:
    has_label = isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str)
    return value if has_label else (default, value)


def _digest(numbers: NDArray[Any], digits: int) -> str:
    # Adding zero turns -0.0 into 0.0.
    return hashlib.sha256((numbers.round(digits) + 0j).astype("<c16").tobytes()).hexdigest()
