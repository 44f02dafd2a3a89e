"""A task is one question about the ensemble: the physics, with no seed and no budget.

Its fields and its identity are defined here alone. Stored files depend on every byte of the
names and labels below, so none of them may change.

What people see of a stored name: the label, and the hash only where labels collide.
"""

from __future__ import annotations

import collections
import dataclasses
import hashlib
import math
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.adapters import as_operator
from rpc_plugin.model.brickwork import MAX_STEPS, REPEATS, rectangle_shape
from rpc_plugin.model.gate_set import (
    SET_NAMES,
    GateSet,
    GatesLike,
    bank_of,
    count_gates,
    gate_set,
    name_of,
    numbers_of,
)
from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix, operator_on
from rpc_plugin.support import arguments

LABEL = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
"""What a user may call an operator or a gate set. No spreadsheet or figure gives it a meaning."""

_MOST_RARE = 10**12
"""More circuits than any run draws."""


class Labelled(NamedTuple):
    """An operator or a gate set under a user's label. A plain pair is never taken for one."""

    label: str
    value: Any


@dataclass(frozen=True)
class Task:
    """``operator`` and ``gates`` are each a name, or a label and a hash."""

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


def rare_gates_counted(task: Task) -> int:
    """The power n in ``rarest_gate_one_in = 1/p^n``: 2 for a list of gates in a repeated step, and else 1."""
    family = task.gates in SET_NAMES or task.gates.startswith("conserving-")
    return 2 if task.repeat == "step" and not family else 1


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
class Ensemble:
    """A task with the values that its names stand for: all that it takes to sample it."""

    task: Task
    operator: NDArray[np.complex128]
    gates: GateSet

    @classmethod
    def checked(
        cls,
        q: int,
        operator: OperatorLike | Labelled,
        steps: int,
        *,
        offset: int = 0,
        phased: bool = False,
        n_sites: int | None = None,
        gates: GatesLike = None,
        repeat: str | None = None,
    ) -> Ensemble:
        """From a user's arguments. The operator and the gates may each come with a label."""
        q = arguments.dimension(q)
        label, given = _labelled(operator, "matrix")
        matrix = _on_last_gate(as_operator(given), q)
        title, members = _labelled(gates, "")
        drawn = gate_set(members, q)
        if not (name := name_of(drawn)) or (title and isinstance(members, GateSet)):
            title = title or ("conserving" if bank_of(drawn) is None else "own")
            name = f"{title}-{_digest(numbers_of(drawn), 10)[:12]}"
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
            gates=name,
            repeat=None if repeat is None else arguments.choice("repeat", repeat, REPEATS),
        )
        return cls(task, matrix, drawn)

    @property
    def is_uniform(self) -> bool:
        """Whether the shortcuts hold that need a fresh uniform gate in each place."""
        return not non_default_options(self.task) and len(self.operator) == self.task.q

    @property
    def has_phases(self) -> bool:
        """Whether phases matter. They cancel around a diagonal operator."""
        bank = bank_of(self.gates)
        present = self.task.phased or (bank is not None and bank.phases is not None)
        return present and not is_diagonal(self.operator)

    @property
    def is_fixed(self) -> bool:
        """Whether every circuit has the same purity."""
        return len(bank_of(self.gates) or ()) == 1 and not (self.task.phased and self.has_phases)

    @property
    def has_long_tail(self) -> bool:
        """Whether circuits far above the mean purity may carry much of it."""
        return not self.is_uniform and not self.is_fixed

    @property
    def rarest_gate_one_in(self) -> int:
        """1/p for the probability p of the rarest gate, or 1/p² for a list in a repeated step.

        It is 1 for fresh gates of a family, since the next gate undoes what one favoured. Results
        files store it and the grid's size depends on it, so its value may never change.
        """
        repeat, listed = self.task.repeat, bank_of(self.gates) is not None
        if repeat is None and (name_of(self.gates) or not listed):
            return 1
        if repeat == "gate" and self.task.phased and self.has_phases:
            return _MOST_RARE  # Phases come as near as one likes to any special choice.
        if not listed or name_of(self.gates):
            return min(count_gates(self.gates), _MOST_RARE)
        chance = float(self.gates.weights.min()) ** (1 + (repeat == "step"))
        return math.ceil(round(1 / max(chance, 1 / _MOST_RARE), 6))

    def _key(self) -> list[Any]:
        first = [getattr(self.task, f.name) for f in fields(Task) if not f.kw_only]
        return [*first, *non_default_options(self.task).items()]

    @property
    def stream_name(self) -> str:
        """What the circuits are drawn from. An operator's name and its matrix share them."""
        q, _, *rest = self._key()
        return " ".join(map(str, [q, _digest(self.operator, 9), *rest]))

    @property
    def shard_offset(self) -> int:
        """The shard that takes the first circuits."""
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


def _digest(numbers: NDArray[Any], digits: int) -> str:
    # Adding zero turns -0.0 into 0.0.
    return hashlib.sha256((numbers.round(digits) + 0j).astype("<c16").tobytes()).hexdigest()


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
    """One label at two q is no collision: it cannot stand for the same matrix at both."""
    uses = collections.Counter((q, label_of(name)) for q, name in set(names))
    bare = {name for _, name in names}.union(taken)
    return [
        name if label_of(name) in bare or uses[q, label_of(name)] > 1 else label_of(name)
        for q, name in names
    ]
