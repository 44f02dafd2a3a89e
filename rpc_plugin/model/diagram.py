"""A small circuit as text: one wire a site, and time from left to right."""

from __future__ import annotations

import html
from collections.abc import Sequence

from rpc_plugin.model.gate import AnyGate, DenseGate, Gate, split_controls
from rpc_plugin.support.formatting import printable

MAX_DRAWN_SITES = 32
MAX_DRAWN_GATES = 300

_PAGE_WIDTH = 100
_NAME_WIDTH = 16
_FLIP = Gate([1, 0], q=2)

_Marks = dict[int, str]
"""What one gate writes on each of its wires."""


class Diagram(str):
    """Text that a prompt and a notebook show as it is, with no quotes."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        style = "line-height: 1.15; white-space: pre; overflow-x: auto"
        return f'<pre style="{style}">{html.escape(self)}</pre>'


def diagram(n_sites: int, steps: Sequence[Sequence[tuple[AnyGate, tuple[int, ...]]]]) -> Diagram:
    """The steps side by side under their numbers, folded to the width of a page."""
    margin = ["step", *(f"{row // 2}:" if row % 2 == 0 else "" for row in range(2 * n_sites - 1))]
    margin = [text.rjust(4) + " " for text in margin]
    numbers: dict[Gate, int] = {}
    pages = [margin]
    for count, step in enumerate(steps, 1):
        columns = _packed([_marks(gate, sites, numbers) for gate, sites in step])
        for k, column in enumerate(columns or [[]]):
            strip = _strip(n_sites, column, "" if k else str(count))
            if len(pages[-1][0]) + len(strip[0]) > _PAGE_WIDTH:
                pages.append(margin)
            pages[-1] = [left + right for left, right in zip(pages[-1], strip, strict=True)]
    return Diagram("\n\n".join("\n".join(line.rstrip() for line in page) for page in pages))


def _marks(gate: AnyGate, sites: tuple[int, ...], numbers: dict[Gate, int]) -> _Marks:
    controls, target = split_controls(gate)
    if isinstance(target, DenseGate):
        name = printable(target.name)[:_NAME_WIDTH] or "unitary"
    else:
        name = "X" if target == _FLIP else f"G{numbers.setdefault(target, len(numbers))}"
    dots = [
        "●" if gate.q == 2 and digits == (1,) else f"({','.join(map(str, digits))})"
        for digits in controls
    ]
    legs = sites[len(controls) :]
    in_order = list(legs) == sorted(legs)
    names = [name if in_order else f"{name}[{k}]" for k in range(len(legs))]
    return dict(zip(sites, [*dots, *names], strict=True))


def _packed(gates: list[_Marks]) -> list[list[_Marks]]:
    """Each gate in the first column that is past every earlier gate in its way."""
    columns: list[list[_Marks]] = []
    free: dict[int, int] = {}
    for marks in gates:
        span = range(min(marks), max(marks) + 1)
        place = max(free.get(site, 0) for site in span)
        if place == len(columns):
            columns.append([])
        columns[place].append(marks)
        free.update(dict.fromkeys(span, place + 1))
    return columns


def _strip(n_sites: int, column: list[_Marks], heading: str) -> list[str]:
    """The lines of one column: its heading, and then wires and gaps in turn."""
    cells = [""] * (2 * n_sites - 1)
    for marks in column:
        for row in range(2 * min(marks), 2 * max(marks) + 1):
            cells[row] = "│" if row % 2 else marks.get(row // 2, "┼")
    width = max(1, *map(len, [heading, *cells]))
    fills = [" ", *("─ "[row % 2] for row in range(len(cells)))]
    return [
        fill + cell.ljust(width + 1, fill)
        for cell, fill in zip([heading, *cells], fills, strict=True)
    ]
