"""What ``compare`` runs for its flags, and the words that give the same in Python.

Read a circuit file for a command.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from rpc_plugin.cli.output import plain
from rpc_plugin.cli.own_model import Choice
from rpc_plugin.cli.spellings import as_ranges
from rpc_plugin.files.circuits import read_circuit
from rpc_plugin.model.circuit import Circuit
from rpc_plugin.model.task import Ensemble
from rpc_plugin.quantities.reduction import Reducer
from rpc_plugin.study.compare import Comparison, average_methods, compare_average, compare_circuit
from rpc_plugin.study.questions import ROWS, brickwork_problem, file_problem, spread_steps
from rpc_plugin.support.arguments import integer


def read_and_report(path: str | Path, q: int | None) -> Circuit:
    """The circuit in a file. Each of the reader's warnings is printed as one line."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        circuit = read_circuit(path, q=q)
    for doubt in doubts:
        click.echo(plain(f"rpc-plugin: {doubt.message}"), err=True)
    return circuit


_MOST_ROWS = 30
"""A file's table that would be longer than this is cut."""


class ComparisonJob(NamedTuple):
    """One table.

    Attributes:
        subject: its title, without the seed.
        rows: a function of ``(rel_error, max_work, seed)`` that gives a row for each of ``steps``.
        methods: the fields of a row that have a column, beside the sampled one.
        python: the lines that define the title's variables.
    """

    subject: str
    steps: Sequence[int]
    rows: Callable[[float, float, int], Iterator[Comparison]]
    methods: Sequence[str] = ("exact",)
    python: Sequence[str] = ()
    remarks: Sequence[str] = ()


def listed_steps(wanted: int | list[int]) -> Sequence[int]:
    """The steps to show. A plain number is the last of them."""
    return range(1, wanted + 1) if isinstance(wanted, int) else wanted


class RandomModel(NamedTuple):
    """How the gates of a brickwork are drawn, and the operator on its last one."""

    q: int
    operator: Choice
    gates: Choice
    repeat: str | None
    phased: bool

    def circuit_job(self, steps: Sequence[int], seed: int) -> ComparisonJob:
        """One circuit, which the seed picks."""
        problem = brickwork_problem(self._ensemble(1), self.operator.value, steps[-1], seed)
        length, sites = problem.circuit.n_sites, problem.sites
        options = ", ".join([f"seed={seed}", *self._options(), "periodic=False"])
        call = f"rpc.brickwork({length}, {steps[-1]}, {self.q}, {options})"
        place = f"site {sites if sites[1:] else sites[0]}, region range({length // 2})"
        subject = f"LOE of {_name(self.operator)} in {call}, {place}, q = {self.q}"
        rows = functools.partial(compare_circuit, Reducer(problem), steps)
        return ComparisonJob(subject, steps, rows, python=self._definitions())

    def average_job(self, steps: Sequence[int]) -> ComparisonJob:
        """The mean over all circuits."""
        ensemble = self._ensemble(steps[-1])
        options = f" with {', '.join(self._options())}" if self._options() else ""
        subject = f"LOE of {_name(self.operator)} in the ensemble{options}, q = {self.q}"
        rows = functools.partial(compare_average, ensemble, self.operator.value, steps)
        methods = average_methods(ensemble, self.operator.value)
        return ComparisonJob(subject, steps, rows, methods, self._definitions())

    def _ensemble(self, steps: int) -> Ensemble:
        return Ensemble.checked(
            self.q,
            self.operator.value,
            steps,
            phased=self.phased,
            gates=self.gates.value,
            repeat=self.repeat,
        )

    def _options(self) -> list[str]:
        options = {
            f"gates={self.gates.word}": self.gates.word != "'uniform'",
            f"repeat={self.repeat!r}": self.repeat,
            "phased=True": self.phased,
        }
        return [text for text, is_given in options.items() if is_given]

    def _definitions(self) -> list[str]:
        return self.operator.definitions() + self.gates.definitions()


def file_job(
    file: Path,
    q: int | None,
    operator: Choice,
    wanted: int | list[int] | None,
    sites: list[int] | None,
    region: list[int] | None,
    every_step: bool,
) -> ComparisonJob:
    """The circuit in a file."""
    circuit = read_and_report(file, q)
    if not circuit.n_steps:
        raise ValueError(f"{file}: the circuit has no gates")
    wanted = wanted or circuit.n_steps
    steps = listed_steps(wanted)
    last = integer("steps", steps[-1], 1, circuit.n_steps)
    if operator.path and (size := len(operator.value)) != circuit.q ** len(sites or [0]):
        count = next((k for k in range(1, 9) if circuit.q**k == size), None)
        advice = f"needs {count} after --site" if count else f"does not fit q = {circuit.q}"
        raise ValueError(f"{operator.path}: a {size} × {size} matrix {advice}")
    problem, region = file_problem(circuit, operator.value, sites, region)
    reducer, remarks = Reducer(problem), []
    if isinstance(wanted, int) and last > _MOST_ROWS and not every_step:
        steps = spread_steps(reducer, last, ROWS)
        remarks = [f"The table is cut to {ROWS} of {last} steps: --steps 1..{last} shows all."]
    place = f"site {' '.join(map(str, problem.sites))}, region {as_ranges(region)}"
    name = operator.path.name if operator.path else operator.value
    subject = f"LOE of {name} in {file.name}, {place}, q = {circuit.q}"
    rows = functools.partial(compare_circuit, reducer, steps)
    return ComparisonJob(subject, steps, rows, remarks=remarks)


def _name(operator: Choice) -> str:
    return operator.word if operator.path else operator.value
