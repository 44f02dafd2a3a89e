"""What the tables of summaries and of fits share: the columns that name a curve."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from rpc_plugin.model.labels import with_labels
from rpc_plugin.support.tables import Cells, TableList

_Item = TypeVar("_Item")


class CurveList(TableList[_Item]):
    """Dataclasses that each name their curve, so that a slice of them is a table too."""

    _item: ClassVar[Any]

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return type(self)(found) if isinstance(index, slice) else found

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for field in dataclasses.fields(self._item):
            values = [getattr(item, field.name) for item in self]
            is_number = str(field.type).startswith("float")
            columns[field.name] = np.array(values, dtype=float) if is_number else values
        return columns


def curve_cells(items: Sequence[Any]) -> Cells:
    """One row for each summary or fit. Gates and repeat have a column where any item has them."""
    shown = with_labels(items)
    columns = {
        "q": [item.q for item in shown],
        "operator": [item.operator for item in shown],
        "gates": [item.gates for item in shown],
        "repeat": [item.repeat or "no" for item in shown],
        "phased": ["yes" if item.phased else "no" for item in shown],
        "offset": [item.offset for item in shown],
        "n_sites": [item.n_sites or "inf" for item in shown],
    }
    if all(item.gates == "uniform" and not item.repeat for item in shown):
        del columns["gates"], columns["repeat"]
    return Cells(list(columns), list(zip(*columns.values(), strict=True)))


def runs(steps: Sequence[int]) -> str:
    """Rising numbers in the form that ``--steps`` takes.

    >>> runs([1, 2, 3, 5, 8, 9])
    '1..3,5,8..9'
    """
    groups = itertools.groupby(enumerate(steps), lambda pair: pair[1] - pair[0])
    found = [[step for _, step in group] for _, group in groups]
    return ",".join(f"{run[0]}..{run[-1]}" if run[1:] else str(run[0]) for run in found) or "-"
