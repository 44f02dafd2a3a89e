"""The file of a scan, in JSON Lines, and the table that it holds.

The first line gives the ``format``, its ``version`` and the function's ``source``. So does a later
one where the function changed. Every other line is a ``ScanPoint``. A number that JSON lacks is
written as ``{"$": "nan"}`` or ``{"$": "(1+2j)"}``.
"""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from rpc_plugin.study.store.locked import LockedFile
from rpc_plugin.study.store.reader import FileName, Files, StudyWarning, file_names
from rpc_plugin.support.formatting import Cells, TableList, printable

HEADER = {"format": "rpc-plugin scan", "version": 1}
_START = json.dumps(HEADER)[:28].encode()

PLAIN = int | float | complex | str | np.number | np.bool_ | None


class ScanPoint(NamedTuple):
    """One call of the function.

    Attributes:
        parameters: its arguments.
        columns: what it returned, as lists of equal length, or nothing if it raised.
        notes: what the table of its result would say below the rows.
        error: the exception that it raised, as text, or None.
    """

    parameters: dict[str, Any]
    columns: dict[str, list[Any]]
    notes: list[str]
    error: str | None


def key_of(parameters: Mapping[str, Any]) -> str:
    """Equal text for equal parameters. Floats count to 12 digits, so 0.1 + 0.2 equals 0.3."""

    def plain(value: Any) -> Any:
        if isinstance(value, float) and math.isfinite(value := float(f"{value:.12g}")):
            return int(value) if value.is_integer() else value
        return value

    return repr(sorted((name, plain(value)) for name, value in parameters.items()))


def as_columns(rows: list[dict[str, Any]], first: Iterable[str] = ()) -> dict[str, list[Any]]:
    """The rows as columns, which begin with the names ``first``. A missing entry is None."""
    names = dict.fromkeys([*first, *(name for row in rows for name in row)])
    return {name: [row.get(name) for row in rows] for name in names}


class Scan(TableList[ScanPoint]):
    """A list of the finished points, which shows as a table.

    Attributes:
        failed: the points that raised, each with its ``parameters`` and its ``error``.
    """

    def __init__(self, points: Iterable[ScanPoint] = ()) -> None:
        listed = list(points)
        super().__init__(point for point in listed if point.error is None)
        self.failed = [point for point in listed if point.error is not None]

    def _columns(self) -> dict[str, Any]:
        names = dict.fromkeys(name for point in self for name in point.parameters)
        rows = [
            point.parameters
            | {name + "_result" * (name in names): own[k] for name, own in point.columns.items()}
            for point in self
            for k in range(max(map(len, point.columns.values()), default=1))
        ]
        return as_columns(rows, names)

    def _cells(self) -> Cells:
        def shown(value: Any) -> str:
            text = f"{value:.6g}" if isinstance(value, float | complex) else str(value)
            return "-" if value is None or text == "nan" else text[:37] + "..." * (len(text) > 37)

        columns = self._columns()
        notes = [*dict.fromkeys(note for point in self for note in point.notes)][:5]
        rows = [list(map(shown, row)) for row in zip(*columns.values(), strict=True)]
        return Cells([*columns], rows, notes + [self.failures] * bool(self.failed))

    @property
    def failures(self) -> str:
        """A sentence on the points that raised."""
        told = [printable(f"{point.parameters} raised {point.error}") for point in self.failed[:3]]
        total = len(self) + len(self.failed)
        return f"{len(self.failed)} of {total} points failed. {'; '.join(told)}"

    def __repr__(self) -> str:
        return self.failures if self.failed and not self else super().__repr__()


def as_line(entries: Mapping[str, Any]) -> str:
    """The entries as one line of strict JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(own) for name, own in value.items()}
        if isinstance(value, list | tuple | np.ndarray):
            return list(map(plain, value))
        value = value.item() if isinstance(value, np.generic) else value
        is_lacking = isinstance(value, float) and not math.isfinite(value)
        return {"$": repr(value)} if is_lacking or isinstance(value, complex) else value

    return json.dumps(plain(entries)) + "\n"


def point_of(line: str | bytes) -> ScanPoint | dict[str, Any]:
    """The point on a line, or the entries of a header."""

    def number(entries: dict[str, Any]) -> Any:
        if not isinstance(text := entries.get("$"), str):
            return entries
        return complex(text) if "j" in text else float(text)

    if "format" in (entries := json.loads(line, object_hook=number)):
        return dict(entries)
    point = ScanPoint(**entries)
    lengths = {len(own) if isinstance(own, list) else -1 for own in point.columns.values()}
    if len(lengths) > 1 or -1 in lengths or not isinstance(point.notes, list):
        raise ValueError("its columns must be lists of one length")
    return point._replace(parameters=dict(point.parameters))


def _read(file: BinaryIO, name: str, points: dict[str, ScanPoint]) -> tuple[list[Any], int]:
    """Add the file's points. Returns the sources in its headers, and its size less a torn end."""
    start = file.read(len(_START) + 3).removeprefix(b"\xef\xbb\xbf")
    if start[: len(_START)] != _START[: len(start)]:
        raise ValueError(
            f"{name} is no scan file in UTF-8: it does not start with {_START.decode()}"
        )
    sources, size = [], file.seek(0)
    for number, line in enumerate(file, 1):
        try:
            found = point_of(line) if line.strip() else None
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            if not line.endswith(b"\n") and b"\r" not in line:  # A crash cut the last line short.
                break
            cause = f"line {number} of {name} is damaged ({printable(error)})"
            raise ValueError(f"{cause}; delete that line, and its point will run again") from None
        if isinstance(found, dict):
            if (version := found.get("version")) != HEADER["version"]:
                raise ValueError(f"{name} has the format version {version!r}; upgrade rpc-plugin")
            sources.append(found.get("source"))
        elif found:
            earlier = points.get(key := key_of(found.parameters))
            points[key] = earlier if earlier and earlier.error is None else found
        size += len(line)
    return sources, size


class ScanFile(LockedFile):
    """The file of a running scan. ``points`` has the latest failure or first result of each."""

    def __init__(self, path: FileName, source: str) -> None:
        self.points: dict[str, ScanPoint] = {}
        self._source = source
        super().__init__(path)

    def _take_over(self) -> None:
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            sources, size = _read(file, self.name, self.points)
            file.seek(max(size - 1, 0))
            is_open = size > 0 and file.read(1) != b"\n"
        if any(source != self._source for source in sources):
            text = f"the function, or something it uses, has changed since {self.name} was begun"
            warnings.warn(f"{text}. The finished points are kept", StudyWarning, stacklevel=5)
        self._keep(size)
        header = as_line(HEADER | {"source": self._source})
        # A changed function gets its header only once it adds a point.
        self._waiting = header if sources and self._source not in sources else ""
        if text := "\n" * is_open + ("" if sources else header):
            self._append(text.encode())

    def append(self, lines: list[str]) -> list[ScanPoint]:
        """Store these points, and return them as a later reader would find them."""
        self._append("".join([self._waiting, *lines]).encode())
        self._waiting = ""
        points = [point for point in map(point_of, lines) if isinstance(point, ScanPoint)]
        self.points |= {key_of(point.parameters): point for point in points}
        return points


def read_scan(files: Files) -> Scan:
    """The table of a ``scan``, from its file or its shards' files. Reading them runs no code.

    A point that stands in several files counts once. A warning tells of any that failed, and if
    the function, or something that it uses, was not the same for all.

    Args:
        files: a file name, a pattern such as ``"shard-*.jsonl"``, or a list of either.

    Returns:
        A table of the finished points, with ``to_pandas()``, and the others in ``failed``.

    >>> import tempfile, rpc_plugin as rpc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = rpc.scan(lambda n: 2**n, {"n": [3, 4]}, out=f"{folder}/powers.jsonl")
    ...     read_scan(f"{folder}/*.jsonl")
    n  value
    3      8
    4     16
    """
    points: dict[str, ScanPoint] = {}
    sources = set()
    for name in file_names(files):
        with open(name, "rb") as file:
            sources |= set(map(str, _read(file, name, points)[0]))
    if len(sources) > 1:
        warnings.warn("the points come from different functions", StudyWarning, stacklevel=2)
    if (table := sorted_scan(points.values())).failed:
        warnings.warn(table.failures, StudyWarning, stacklevel=2)
    return table


def sorted_scan(points: Iterable[ScanPoint]) -> Scan:
    """The table in the order of its parameters, whichever point finished first."""

    def place(value: Any) -> tuple[int, Any]:
        return (0, value) if isinstance(value, int | float) else (1, str(value))

    return Scan(sorted(points, key=lambda point: list(map(place, point.parameters.values()))))
