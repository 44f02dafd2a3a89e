"""What people see of a stored name: the label, and the hash only where labels collide."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any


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
