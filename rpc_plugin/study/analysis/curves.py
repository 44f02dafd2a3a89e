"""Choose among a study's points, and group them into curves."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

from rpc_plugin.model.labels import label_of
from rpc_plugin.model.task import curve_of
from rpc_plugin.study.store.reader import Files
from rpc_plugin.study.summaries import TaskSummary, summary
from rpc_plugin.study.tasks import several
from rpc_plugin.support import arguments

Names = str | Iterable[str]


def curves(files: Files, **choices: Any) -> list[list[TaskSummary]]:
    """The files' points, in one list for each curve. A choice names a field and values to keep."""
    points: list[TaskSummary] = summary(files)
    if not points:
        raise ValueError("the files hold no results yet; run collect first")
    for name, wanted in choices.items():
        if wanted is not None:
            points = _keep(points, name, several(name, wanted))
    return by_curve(points)


def by_curve(points: Iterable[TaskSummary]) -> list[list[TaskSummary]]:
    """Split a summary into its curves."""
    return [list(curve) for _, curve in itertools.groupby(points, curve_of)]


def _keep(points: list[TaskSummary], name: str, wanted: list[Any]) -> list[TaskSummary]:
    held = sorted({getattr(point, name) for point in points})
    chosen = wanted if name == "q" else [n for word in wanted for n in _meant(name, word, held)]
    if not (kept := [point for point in points if getattr(point, name) in chosen]):
        listed = ", ".join(map(str, held))
        raise ValueError(
            f"{name} must be among those held, {listed}; got {arguments.shown(wanted)}"
        )
    return kept


def _meant(name: str, word: Any, held: list[str]) -> list[str]:
    """The stored names that a word stands for: in full or by label, or else in any case."""
    if name == "gates" and word is None:
        word = "uniform"
    if not isinstance(word, str):
        raise TypeError(f"{name} must be names or labels; got {arguments.shown(word)}")
    exact = [full for full in held if word in (full, label_of(full))]
    return exact or [
        full for full in held if word.lower() in (full.lower(), label_of(full).lower())
    ]
