"""The question "what is this operator's mean purity in this ensemble?", and its stored name.

A ``Task`` is the question as a results file names it, with no seed and no budget. An
``AverageProblem`` adds the matrix and the gates that those names stand for. Stored files depend on
every byte of a task's fields, of ``stream_name`` and of ``shard_offset``, so none may change.
"""

from __future__ import annotations

import collections
import dataclasses
import math
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.adapters import as_operator
from rpc_plugin.model.brickwork import rectangle_shape
from rpc_plugin.model.ensemble import Ensemble, has_fresh_uniform_gates, stored_digest
from rpc_plugin.model.gate_set import (
    GatesLike,
)
from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix, operator_on
from rpc_plugin.support import arguments

LABEL = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
"""What a user may call an operator or a gate set. No spreadsheet or figure gives it a meaning."""


class Labelled(NamedTuple):
    """An operator or a gate set with the label that the user gave it."""

    label: str
    value: Any


@dataclass(frozen=True)
class Task:
    """The arguments of ``sampled_average_loe`` that fix the physics.

    ``operator`` and ``gates`` are each a name, such as ``"parity"``, or else a label and a hash.
    """

    q: int
    operator: str
    steps: int
    offset: int
    phased: bool
    n_sites: int | None
    gates: str = field(default="uniform", kw_only=True)
    repeat: str | None = field(default=None, kw_only=True)


def non_default_options(task: Task) -> dict[str, Any]:
    """The optional fields that differ from their defaults. A task without any fits format 1."""
    values = ((f, getattr(task, f.name)) for f in fields(Task) if f.kw_only)
    return {f.name: value for f, value in values if value != f.default}


def count_draws(task: Task) -> int:
    """The number of independent gates that a circuit's LOE depends on. For a ring, a bound."""
    if task.n_sites:
        places, bonds = task.n_sites * task.steps, task.n_sites
    else:
        a, b = rectangle_shape(task.steps, task.offset)
        places, bonds = a * b, a + b - 1
    return {None: places, "step": bonds, "gate": 1}[task.repeat]


def curve_of(item: Any) -> dict[str, Any]:
    """The fields that the tasks of one curve share: all but their steps."""
    return {f.name: getattr(item, f.name) for f in fields(Task) if f.name != "steps"}


def task_order(task: Task) -> tuple[Any, ...]:
    """A sort key that keeps each curve together, in time order."""
    chain = task.phased, task.offset, task.n_sites or math.inf
    return task.q, task.operator, *chain, sorted(non_default_options(task).items()), task.steps


def describe(item: Any) -> str:
    """The operator of a task, a summary or a fit, and whatever else differs from the defaults."""
    parts = [
        item.operator,
        f"{item.gates} gates" if item.gates != "uniform" else "",
        f"one {item.repeat} repeated" if item.repeat else "",
        "phased" if item.phased else "",
        f"offset {item.offset}" if item.offset else "",
        f"{item.n_sites} sites" if item.n_sites else "",
    ]
    return ", ".join(filter(None, parts))


@dataclass(frozen=True, eq=False)
class AverageProblem:
    """A task's checked arguments.

    Phases cancel around a diagonal operator, so for one of those ``ensemble`` has no random phases,
    even if ``task.phased`` is true.
    """

    task: Task
    operator: NDArray[np.complex128]
    ensemble: Ensemble

    @classmethod
    def checked(
        cls,
        q: int,
        operator: OperatorLike | Labelled,
        steps: int,
        *,
        offset: int = 0,
        gates: GatesLike = None,
        **options: Any,
    ) -> AverageProblem:
        """From a user's arguments. ``options`` are those of ``Ensemble.checked``."""
        label, given = _labelled(operator, "matrix")
        matrix = _on_last_gate(as_operator(given), arguments.dimension(q))
        title, members = _labelled(gates, "")
        ensemble = Ensemble.checked(q, steps, gates=members, label=title, **options)
        task = Task(
            q=ensemble.q,
            # A matrix is known by its hash, so that two matrices never pool under one label.
            operator=given if isinstance(given, str) else f"{label}-{stored_digest(matrix)[:12]}",
            steps=ensemble.steps,
            offset=arguments.integer("offset", offset),
            phased=ensemble.phased,
            n_sites=ensemble.n_sites,
            gates=ensemble.gates,
            repeat=ensemble.repeat,
        )
        phased = ensemble.phased and not is_diagonal(matrix)
        return cls(task, matrix, dataclasses.replace(ensemble, phased=phased))

    @property
    def is_uniform(self) -> bool:
        """Whether the gates are fresh and uniform, and the operator is on one site."""
        return has_fresh_uniform_gates(self.ensemble) and len(self.operator) == self.task.q

    @property
    def has_phases(self) -> bool:
        """Whether the gates have phases that the operator can see."""
        return self.ensemble.has_phases and not is_diagonal(self.operator)

    def _key(self) -> list[Any]:
        first = [getattr(self.task, f.name) for f in fields(Task) if not f.kw_only]
        return [*first, *non_default_options(self.task).items()]

    @property
    def stream_name(self) -> str:
        """The text that keys the random numbers. A named operator and its matrix share it."""
        q, _, *rest = self._key()
        return " ".join(map(str, [q, stored_digest(self.operator, 9), *rest]))

    @property
    def shard_offset(self) -> int:
        """A number that decides which shard takes the first circuits, to even out their loads."""
        return zlib.crc32(repr(tuple(self._key())).encode())


def _on_last_gate(operator: OperatorLike, q: int) -> NDArray[np.complex128]:
    """The operator on the left output of a gate, or on both."""
    if isinstance(operator, str):
        return operator_matrix(operator, q)
    shape = arguments.numeric_array("operator", operator, "biufc").shape
    if shape not in ((q, q), (q * q, q * q)):
        raise ValueError(
            f"operator must be a name or a {q} × {q} matrix, or {q * q} × {q * q} for two sites; "
            f"got shape {shape}"
        )
    return operator_on(operator, q, 1 + (shape[0] > q))


def _labelled(value: Any, default: str) -> Labelled:
    return value if isinstance(value, Labelled) else Labelled(default, value)


def label_of(name: str) -> str:
    """The stored name of an operator or a gate set, without its hash.

    >>> label_of("tilted-0123456789ab"), label_of("dual-unitary")
    ('tilted', 'dual-unitary')
    """
    return re.sub(r"-[0-9a-f]{12}$", "", name)


def with_labels(items: Iterable[Any]) -> list[Any]:
    """Copies of tasks, summaries or fits to show together, with the shortest distinct names."""
    listed = list(items)
    operators = _shortest([(item.q, item.operator) for item in listed])
    # Where the gates go unnamed they are uniform, so that name is always taken.
    gates = _shortest([(item.q, item.gates) for item in listed], "uniform")
    return [
        dataclasses.replace(item, operator=operator, gates=title)
        for item, operator, title in zip(listed, operators, gates, strict=True)
    ]


def _shortest(names: Sequence[tuple[int, str]], *taken: str) -> list[str]:
    """Each (q, name) as its label, or in full where two names at one q share that label."""
    uses = collections.Counter((q, label_of(name)) for q, name in set(names))
    bare = {name for _, name in names}.union(taken)
    return [
        name if label_of(name) in bare or uses[q, label_of(name)] > 1 else label_of(name)
        for q, name in names
    ]
