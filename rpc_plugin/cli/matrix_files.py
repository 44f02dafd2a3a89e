"""Read an operator's matrix: from ``.npy``, or from text as NumPy and spreadsheets save it."""

from __future__ import annotations

import csv
import io
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.files.circuits import decoded_text
from rpc_plugin.support.arguments import numeric_array, shown

_SEPARATORS = "\t;|, "
_PLAIN = {0xFEE0 + code: code for code in range(33, 127)} | str.maketrans("−–", "--")
"""Full-width characters and typeset minus signs, to ASCII."""

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_COMPLEX = re.compile(rf"[+-]?{_REAL}|(?:[+-]?{_REAL}[+-]|[+-])?(?:{_REAL})?j")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\deE])")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_matrix(content: bytes) -> NDArray[np.complex128]:
    """The square matrix in a file. The content tells the format, whatever the name."""
    if content.startswith(b"PK\x03\x04"):
        raise ValueError("this is a workbook or an archive; save the matrix as CSV or with np.save")
    values = _npy(content) if content.startswith(b"\x93NUMPY") else _table(decoded_text(content))
    matrix = numeric_array("the matrix", values, "biufc")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the matrix must be square; got shape {matrix.shape}")
    return matrix.astype(np.complex128)


def _npy(content: bytes) -> Any:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # A damaged header can raise nearly anything.
        if "allow_pickle" in str(error):
            raise ValueError(
                "the array holds Python objects, which are never unpickled; save it as complex"
            ) from None
        raise ValueError(f"the .npy file is damaged: {str(error)[:200]}") from None


def _table(text: str) -> list[list[complex]]:
    if not text.strip():
        raise ValueError("the file is empty")
    if "\0" in text:
        raise ValueError("the file is neither .npy nor text")
    text = re.sub(r"(?m)(^[ \t]*|[ \t]+)#(?![A-Z/]+[!?]|[A-Z/]+\d!|N/A).*", "", text)
    text = _without_brackets(text.translate(_PLAIN))
    readings = [_rows(text, mark) for mark in _SEPARATORS]
    # The separator is the one that yields the most numbers.
    counts = [sum(entry(c) is not None for row in rows for c in row.cells) for rows in readings]
    if not max(counts):
        raise ValueError(f"the file holds no matrix; it starts with {shown(text.strip()[:40])}")
    mistakes = []
    for best in sorted(range(len(counts)), key=lambda k: -counts[k]):
        try:
            return _numbers(_body(readings[best]), _SEPARATORS[best])
        except ValueError as error:
            mistakes.append(error)
    raise mistakes[0]


def _without_brackets(text: str) -> str:
    """A nested list or a printed array, as a row to a line. Its own lines may be wrapped."""
    if not (nested := re.search(r"\[\s*\[.*\]\s*,?\s*\]", text, re.DOTALL)):
        return text
    rows = re.findall(r"\[([^\[\]]*)\]", nested[0])
    # NumPy pads a complex number before its imaginary part.
    return "\n".join(
        re.sub(rf"(?<=[\d.]) ([+-]{_REAL}j)", r"\1", " ".join(row.split())) for row in rows
    )


def _rows(text: str, separator: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if separator == " ":
            line = " ".join(line.split())
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(number, cells))
    return rows


def _body(rows: list[_Row]) -> list[_Row]:
    """The rows without titles, headers, notes, and columns of names, row numbers or nothing.

    Only what has no place in a square goes, so that a mistyped entry is never passed over.
    """
    full = [k for k, row in enumerate(rows) if sum(entry(c) is not None for c in row.cells) > 1]
    if not full:
        raise ValueError("the matrix must have at least 2 numbers on each line")
    if len(full) == 1:  # A 2 × 2 matrix with a mistake, perhaps, which must be named.
        return [row for row in rows if len(row.cells) == len(rows[full[0]].cells)]
    body = rows[full[0] : full[-1] + 1]
    used = {k for row in body for k, cell in enumerate(row.cells) if cell}
    body = [_Row(line, [c for k, c in enumerate(cells) if k in used]) for line, cells in body]
    size, top = len(body[-1].cells), body[0].cells
    # Pandas numbers the columns, and by default the rows too, which leaves the corner empty.
    header = top if top[0] else top[1:]
    if _is_counting(header) and len(body) == len(header) + 1 and size - len(header) in (0, 1):
        body = body[1:]
    # A title may hold numbers too.
    while len(body) > size and any(entry(cell) is None for cell in body[0].cells):
        body = body[1:]
    firsts = [row.cells[0] for row in body]
    is_headed = body[0].line > rows[0].line
    is_named = all(entry(cell) is None for cell in firsts) or (is_headed and _is_counting(firsts))
    if is_named and len(body) < size:
        body = [_Row(row.line, row.cells[1:]) for row in body]
    beyond = [cell for row in body for cell in row.cells[len(body) :]]
    if not any(re.search(r"\d", cell) or entry(cell) for cell in beyond):
        body = [_Row(row.line, row.cells[: len(body)]) for row in body]
    return body


def _is_counting(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _numbers(rows: list[_Row], separator: str) -> list[list[complex]]:
    matrix = []
    for line, cells in rows:
        values = [entry(cell) for cell in cells]
        if None in values:
            place = values.index(None)
            found = shown(cells[place]) if cells[place] else "an empty cell; write 0"
            raise ValueError(f"line {line}, entry {place + 1} must be a number; got {found}")
        matrix.append([value for value in values if value is not None])
    for line, cells in rows:
        if len(cells) != len(rows):
            raise ValueError(
                f"the matrix must be square; got {len(rows)} rows, and {len(cells)} entries on "
                f"line {line}"
            )
    _check_commas(rows, separator)
    return matrix


def _check_commas(rows: list[_Row], separator: str) -> None:
    """Refuse a comma in a number unless it is surely a decimal one."""
    text = " ".join(cell for row in rows for cell in row.cells)
    is_sure = "." not in text and (separator == ";" or "," in _THOUSANDS.sub("", text))
    for line, cells in rows:
        for cell in cells:
            if "," in cell and not is_sure:
                raise ValueError(
                    f"line {line}: the comma in {shown(cell)} may be a decimal one or not; "
                    "write every number with a decimal point, and with no other mark"
                )


def entry(cell: str) -> complex | None:
    """The number in a cell, or None if it holds something else.

    >>> entry("(1e-1+-2j)"), entry("-i"), entry("0,5 + 2i"), entry("1/4"), entry("(3)")
    ((0.1-2j), -1j, (0.5+2j), (0.25+0j), None)
    """
    text = re.sub(r",(?=\d)", ".", cell.lower().strip("'")).replace("i", "j").replace("*j", "j")
    # Around a real number, brackets are an accountant's minus sign.
    text = re.sub(r"^\((.*j)\s*\)$", r"\1", text).strip().replace("+-", "-")
    if text.endswith("j"):
        text = re.sub(r" *([+-]) *", r"\1", text)
    if ratio := re.fullmatch(r"([+-]?\d{1,15})/([1-9]\d{0,14})", text):
        return complex(int(ratio[1]) / int(ratio[2]))
    return complex(text) if _COMPLEX.fullmatch(text) else None
