"""The tasks of a sweep: every combination of the values given."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.task import LABEL, Ensemble
from rpc_plugin.support import arguments

Integers = int | Iterable[int]

MAX_TASKS = 100_000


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


def sweep(*, operator: Any, n_sites: Any, **others: Any) -> list[Ensemble]:
    """Each combination once. The names are those of ``Ensemble.checked``."""
    axes = {name: several(name, values) for name, values in others.items()}
    axes["operator"] = _operators(operator)
    axes["n_sites"] = [None if n == math.inf else n for n in several("n_sites", n_sites)]
    if (count := math.prod(map(len, axes.values()))) > MAX_TASKS:
        raise ValueError(f"a sweep must have at most {MAX_TASKS} tasks; got {count}")
    combinations = (dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values()))
    ensembles = (Ensemble.checked(**values) for values in combinations)
    return list({ensemble.task: ensemble for ensemble in ensembles}.values())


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
