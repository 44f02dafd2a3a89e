"""Numbers and tables as people read them, in a terminal and in a notebook."""

from __future__ import annotations

import html
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from rpc_plugin.support.installation import require_extra

if TYPE_CHECKING:
    import pandas


def with_error(value: float, error: float, digits: int = 2) -> str:
    """Write ``value ± error``, with ``digits`` significant digits of the error.

    The value is rounded to the same place. If the error is zero, it gets six significant digits.

    >>> with_error(0.49871, 0.0021), with_error(3.2181e-9, 4e-11, 1), with_error(2 / 3, 0)
    ('0.4987 ± 0.0021', '(3.22 ± 0.04)e-09', '0.666667')
    """
    if not error:
        return f"{value:z.6g}"
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:z.6g} ± {error:.{digits}g}"
    power = _power(max(abs(value), error), 6)
    if power < -4:
        return f"({with_error(value / 10**power, error / 10**power, digits)})e{power:03d}"
    decimals = max(digits - 1 - _power(error, digits), 0)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def at_least(bound: float) -> str:
    """A lower bound, rounded down so that it stays one.

    >>> at_least(12.349)
    '> 12.34'
    """
    return f"> {math.floor(100 * bound) / 100:.2f}"


def _power(value: float, digits: int) -> int:
    """The power of ten of the first digit, once the value is rounded."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


_Item = TypeVar("_Item")

_MOST_ROWS = 100
"""A longer table shows only its first and last 25 rows."""


class Cells(NamedTuple):
    """A table as people read it, with the notes that go below it."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()

    def lines(self) -> list[str]:
        """The table as text, in aligned columns."""
        cells = [[printable(cell) for cell in row] for row in [self.headers, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligned = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in cells]
        return [*aligned, *map(printable, self.notes)]


def printable(text: object) -> str:
    """One line that a terminal shows as it is: control characters become escapes."""
    line = " ".join(str(text).split())
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)


def counted(number: int, noun: str) -> str:
    """The number and the noun, in the singular or the plural.

    >>> counted(1, "gate"), counted(0, "gate")
    ('1 gate', '0 gates')
    """
    return f"{number} {noun}{'s' * (number != 1)}"


def as_ranges(numbers: Iterable[int], separator: str = " ") -> str:
    """Whole numbers in the form that ``--steps`` and ``--region`` take.

    >>> as_ranges([7, 0, 1, 2, 4, 5]), as_ranges([1, 2, 3, 5], ","), as_ranges([])
    ('0..2 4 5 7', '1..3,5', '-')
    """
    parts = []
    for _, pairs in itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        parts += [f"{run[0]}..{run[-1]}"] if len(run) > 2 else run
    return separator.join(parts) or "-"


def data_frame(columns: dict[str, Any]) -> pandas.DataFrame:
    """A pandas data frame, or an error that names the extra to install."""
    require_extra("pandas", "pandas")
    import pandas

    return pandas.DataFrame(columns)


class TableList(list[_Item]):
    """A list with one row for each item. A subclass says what the rows hold."""

    def _cells(self) -> Cells:
        """The rounded rows to show."""
        raise NotImplementedError

    def _columns(self) -> dict[str, Any]:
        """The values in full, by column."""
        raise NotImplementedError

    def to_pandas(self) -> pandas.DataFrame:
        """A data frame with one row for each item, unrounded. A missing number is NaN."""
        return data_frame(self._columns())

    def _shortened(self) -> Cells:
        headers, rows, notes = cells = self._cells()
        if len(rows) <= _MOST_ROWS:
            return cells
        end = _MOST_ROWS // 4
        kept = [*rows[:end], ["..."] * len(headers), *rows[-end:]]
        return Cells(headers, kept, [f"{len(rows)} rows; to_pandas() has them all", *notes])

    def __repr__(self) -> str:
        return "\n".join(self._shortened().lines()) if self else "[]"

    def _repr_html_(self) -> str:
        headers, rows, notes = self._shortened()
        head = _tagged("th", headers)
        body = "\n".join(f"<tr>{_tagged('td', row)}</tr>" for row in rows)
        # Notebooks and Sphinx themes style the class that pandas uses.
        return (
            '<table class="dataframe" style="text-align: right; white-space: nowrap">\n'
            f"<thead><tr>{head}</tr></thead>\n<tbody>\n{body}\n</tbody>\n</table>"
            + _tagged("p", notes)
        )


def _tagged(tag: str, texts: Sequence[object]) -> str:
    return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)
