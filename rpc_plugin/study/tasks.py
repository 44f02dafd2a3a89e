"""A task is one point of a sweep: the physics, with no seed and no budget."""

from __future__ import annotations

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.support import arguments

Integers = int | Iterable[int]

MAX_TASKS = 100_000
LABEL = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
"""What a user may call an operator. No spreadsheet, terminal or figure gives it a meaning."""


class Task(NamedTuple):
    """``operator`` is a name, or a label and a hash of the matrix. ``n_sites`` may be None."""

    q: int
    operator: str
    steps: int
    offset: int = 0
    phased: bool = False
    n_sites: int | None = None

    def order(self) -> tuple[Any, ...]:
        """A sort key that keeps each curve together, in time order."""
        return self.q, self.operator, self.phased, self.offset, self.n_sites or math.inf, self.steps

    def __str__(self) -> str:
        return f"q = {self.q}, {describe(self)}, {self.steps} steps"


def describe(item: Any) -> str:
    """The operator of a task, a summary or a fit, and whatever else differs from the defaults."""
    parts = [
        item.operator,
        "phased" if item.phased else "",
        f"offset {item.offset}" if item.offset else "",
        f"{item.n_sites} sites" if item.n_sites else "",
    ]
    return ", ".join(filter(None, parts))


def several(name: str, values: Any) -> list[Any]:
    """One value or several, as a list."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        return [values]
    if getattr(values, "shape", None) == ():
        return [values[()]]  # type: ignore[index]
    listed = list(itertools.islice(values, MAX_TASKS + 1))
    if not 0 < len(listed) <= MAX_TASKS:
        raise ValueError(f"{name} must hold 1 to {MAX_TASKS} values; got {arguments.shown(values)}")
    return listed


def sweep(
    q: Any, operator: Any, steps: Any, offset: Any, phased: Any, n_sites: Any
) -> dict[Task, OperatorLike]:
    """Every combination of the values once, each with its operator as the sampler takes it."""
    axes: list[list[Any]] = [
        [arguments.dimension(value) for value in several("q", q)],
        _operators(operator),
        [arguments.integer("steps", value, 0) for value in several("steps", steps)],
        [arguments.integer("offset", value) for value in several("offset", offset)],
        [arguments.flag("phased", value) for value in several("phased", phased)],
        [
            None if value is None or value == math.inf else arguments.integer("n_sites", value, 2)
            for value in several("n_sites", n_sites)
        ],
    ]
    if (count := math.prod(map(len, axes))) > MAX_TASKS:
        raise ValueError(f"a sweep must have at most {MAX_TASKS} tasks; got {count}")
    tasks = {}
    for levels, (label, given) in itertools.product(*axes[:2]):
        name = _stored_name(label, given, levels)
        for rest in itertools.product(*axes[2:]):
            tasks[Task(levels, name, *rest)] = given
    return tasks


def _operators(operator: Any) -> list[tuple[str, OperatorLike]]:
    """(label, operator) for a name, a matrix, a list of either, or a dict of labelled matrices."""
    if isinstance(operator, Mapping):
        for label in several("operator", operator.keys()):
            if not isinstance(label, str) or not LABEL.fullmatch(label):
                raise ValueError(
                    "a label of operator must be a letter and up to 39 more letters, digits or "
                    f"underscores; got {arguments.shown(label)}"
                )
        return list(operator.items())
    if len(getattr(operator, "shape", ())) == 2:
        return [("matrix", operator)]
    listed = several("operator", operator)
    if (
        not isinstance(listed[0], str)
        and arguments.numeric_array("operator", listed[0], "biufc").ndim == 1
    ):
        listed = [listed]
    return [("matrix", item) for item in listed]


def _stored_name(label: str, operator: OperatorLike, q: int) -> str:
    """A matrix is known by its hash, so that two matrices never pool under one label."""
    matrix = operator_matrix(operator, q)
    if isinstance(operator, str):
        return operator
    # Adding zero turns -0.0 into 0.0.
    entries = (matrix.round(10) + 0j).astype("<c16").tobytes()
    return f"{label}-{hashlib.sha256(entries).hexdigest()[:12]}"
