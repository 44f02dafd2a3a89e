"""Turn ``--operator`` and ``--gates``, each a name or a file, into the library's arguments."""

from __future__ import annotations

import contextlib
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rpc_plugin.files.gates import parse_gates
from rpc_plugin.files.matrices import parse_matrix
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.gate_set import GateSet
from rpc_plugin.model.operators import QUBIT_NAMES
from rpc_plugin.model.task import AverageProblem, Labelled, label_of
from rpc_plugin.support.limits import format_bytes

DEFAULT_Q = 3
_MAX_BYTES = 16 * 2**20
"""The largest file of gates or of a matrix that is read."""

_LONGEST_DEFINITION = 4000
"""The most characters of Python that are printed to reproduce a file's content."""


class Choice(NamedTuple):
    """An operator or a gate set.

    Attributes:
        value: a name, or the matrix or ``GateSet`` in the file at ``path``.
        word: what stands for it in a Python call: the name in quotes, or a variable.
        source: for a file, the Python expression of that variable's value.
    """

    value: Any
    word: str
    path: Path | None = None
    source: str = ""

    @property
    def label(self) -> str:
        """What tables and the results file call it."""
        return file_label(self.path) if self.path else self.value

    def definitions(self) -> list[str]:
        """The line of Python that gives ``word`` its value, if it needs one."""
        if len(self.source) > _LONGEST_DEFINITION:
            return [f"# {self.word} is what {self.path} holds, which is too long to print."]
        return [f"{self.word} = {self.source}"] if self.path else []


def file_label(path: Path) -> str:
    """The file's stem, made into a label.

    >>> file_label(Path("runs/Mé gates (2).json")), file_label(Path("=3x3.csv"))
    ('Me_gates_2', 'file_3x3')
    """
    letters = []
    for letter in unicodedata.normalize("NFKD", path.stem):
        greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(letter, ""))
        if not unicodedata.combining(letter):
            letters.append(f"_{greek[1].lower()}_" if greek else letter)
    label = "_".join(re.findall(r"[A-Za-z0-9]+", "".join(letters)))
    return (label if label[:1].isalpha() else f"file_{label}")[:40].rstrip("_")


def chosen_operator(given: str | Path) -> Choice:
    """The named operator, or the matrix in a file."""
    if isinstance(given, str):
        return Choice(given, repr(given))
    with _content(given) as content:
        matrix = parse_matrix(content)
        if not matrix.any():
            raise ValueError("the matrix must not be zero, since it cannot be normalised")
    rows = [[z if z.imag else z.real for z in row] for row in matrix.tolist()]
    return Choice(matrix, _variable(given, "matrix"), given, repr(rows))


def chosen_gates(given: str | Path) -> Choice:
    """The named gate set, or the one in a file."""
    if isinstance(given, str):
        return Choice(given, repr(given))
    gates, weights, members = gates_in(given)
    listed = ", ".join(f"rpc.{gate!r}" for gate in gates)
    source = f"rpc.GateSet([{listed}]{f', weights={weights}' if weights else ''})"
    return Choice(members, _variable(given, "gates"), given, source)


def gates_in(path: Path) -> tuple[list[Gate], list[float] | None, GateSet]:
    """A file's gates in its order, their weights if it gives any, and the set that they form."""
    with _content(path) as content:
        gates, weights = parse_gates(content)
        return gates, weights, GateSet(gates, weights)


def _variable(path: Path, kind: str) -> str:
    """The Python variable for a file's content: ``mine_gates`` for the gates in ``mine.json``."""
    label = file_label(path)
    return label if label.endswith(kind) else f"{label}_{kind}"


@contextlib.contextmanager
def _content(path: Path) -> Iterator[bytes]:
    """Yield the file's bytes, and put its name before any error that parsing them raises."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    try:
        if len(content) > _MAX_BYTES:
            raise ValueError(f"the file is larger than the limit of {format_bytes(_MAX_BYTES)}")
        yield content
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def checked_levels(
    given: Sequence[int] | None, operators: Sequence[Choice], gates: Sequence[Choice]
) -> list[int]:
    """The values of q, each of which must suit every file.

    If none is given, q is that of the first file of gates. Without such a file it is 2 if every
    operator is named X, Y or Z, and otherwise 3.
    """
    usual = 2 if all(not o.path and o.value in QUBIT_NAMES for o in operators) else DEFAULT_Q
    levels = list(given or [next((each.value.q for each in gates if each.path), usual)])
    for q in levels:
        for each in gates:
            if each.path and each.value.q != q:
                raise ValueError(f"{each.path}: the gates have q = {each.value.q}, but q is {q}")
        for each in operators:
            if each.path and (size := len(each.value)) not in (q, q * q):
                root = math.isqrt(size)
                two = f", or --q {root} for two sites" if root * root == size else ""
                raise ValueError(
                    f"{each.path}: a {size} × {size} matrix needs --q {size}{two}, but q is {q}"
                )
    return levels


def by_label(choices: Sequence[Choice]) -> dict[str, Any]:
    """The choices as the ``{label: value}`` that ``collect`` takes. Files may not share a label."""
    files: dict[str, Choice] = {}
    for each in choices:
        if each.path and (other := files.setdefault(each.label, each)).source != each.source:
            raise ValueError(
                f"{other.path} and {each.path} would share the label {each.label}; rename one"
            )
    # A name is stored as itself, so its key only has to be free. No file's label ends like this.
    names = {f"name{k}_": each.value for k, each in enumerate(choices) if not each.path}
    return names | {label: each.value for label, each in files.items()}


def warn_of_changed_files(
    out: str, levels: Sequence[int], operators: Sequence[Choice], gates: Sequence[Choice]
) -> None:
    """Warn if a file of gates or of a matrix was edited or renamed since ``out`` was written.

    A task names such a file by its label and a hash of its content. If either changes, the run
    starts new tasks and does not continue the stored ones.
    """
    from rpc_plugin.study import StudyWarning, summary

    files = [("operator", each) for each in operators] + [("gates", each) for each in gates]
    if not (files := [pair for pair in files if pair[1].path]) or not Path(out).is_file():
        return
    with warnings.catch_warnings(action="ignore"):  # The run itself tells of any damage.
        points = summary(out)
    for q in levels:
        for field, each in files:
            model: dict[str, Any] = {"operator": "shift", field: Labelled(each.label, each.value)}
            name = getattr(AverageProblem.checked(q, steps=0, **model).task, field)
            held = {getattr(point, field) for point in points if point.q == q}
            for other in sorted(held - {label_of(n) for n in held}) if name not in held else []:
                if label_of(other) == each.label:
                    change = f"has other numbers than the {each.label} in {out}"
                elif other[-12:] == name[-12:]:
                    change = f"is stored in {out} under the label {label_of(other)}"
                else:
                    continue
                message = f"{each.path} {change}, so its tasks start afresh"
                warnings.warn(message, StudyWarning, stacklevel=2)
