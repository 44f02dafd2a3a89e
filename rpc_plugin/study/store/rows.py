"""One row of a results file, to text and back. docs/reference/file-formats.md has the format.

Spreadsheets round what looks like a number. So the seed is text, and the ``check`` column holds
the three floats bit for bit, with a checksum of the whole row.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import struct
import zlib
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from rpc_plugin.model.task import LABEL, Task, non_default_options
from rpc_plugin.sampling.blocks import Block, is_node
from rpc_plugin.sampling.tally import Tally
from rpc_plugin.support.arguments import shown

FORMAT = 2
_TASK = ("format", "q", "operator", "steps", "offset", "phased", "n_sites")
_BLOCK = ("seed", "side", "start", "circuits", "hits", "purity", "scatter", "granule", "check")
COLUMNS = {1: (*_TASK, *_BLOCK), 2: (*_TASK, "gates", "repeat", "odds", *_BLOCK)}
"""The columns of each version of the format, in order.

``granule`` stores ``Tally.outlier_size``, and ``odds`` stores ``Tally.rarest_gate_one_in``.
"""
FLOAT_COLUMNS = ("purity", "scatter", "granule")

_INTEGER_COLUMNS = ("q", "steps", "offset", "side", "start", "circuits", "hits", "odds")
_FLOATS = struct.Struct(">3d")
_OPERATOR = re.compile(LABEL.pattern + "(-[0-9a-f]{12})?")
_GATES = re.compile(f"dual-unitary|{_OPERATOR.pattern}")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?P<mark>[.,'’\s])([0-9]{2,3}(?P=mark))*[0-9]{3}(?![0-9])")
_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_INFINITE = ("inf", "infinity", "∞", "")


class Row(NamedTuple):
    """A block of consecutive samples of one task under one seed. ``place`` is its file and line."""

    task: Task
    seed: int
    block: Block
    place: str = ""


def exact_block(purity: float) -> Block:
    """The block of no samples that stores a purity which is known without sampling."""
    return Block(0, 0, Tally(mean=purity))


class DamagedRowError(ValueError):
    """The row is not as it was written."""


def least_format(row: Row) -> int:
    """The first format that can hold the row."""
    tally = row.block.tally
    return 2 if non_default_options(row.task) or (not tally.samples and tally.mean != 1) else 1


def to_cells(row: Row, version: int) -> dict[str, str]:
    """The text of each column of a format."""
    task, (start, side, tally) = row.task, row.block
    floats = float(tally.mean), float(tally.scatter), float(tally.outlier_size)
    values = vars(task) | {
        "format": version,
        "phased": int(task.phased),
        "n_sites": task.n_sites or "inf",
        "repeat": task.repeat or "never",
        "odds": tally.rarest_gate_one_in,
        "seed": f"s{row.seed}",
        "side": side,
        "start": start,
        "circuits": tally.samples,
        "hits": tally.hits,
    }
    cells = {name: str(values[name]) for name in COLUMNS[version] if name in values}
    bits = _FLOATS.pack(*floats).hex()
    checksum = zlib.crc32(",".join([*cells.values(), bits]).encode())
    cells.update(zip(FLOAT_COLUMNS, map(repr, floats), strict=True))
    return cells | {"check": f"x{bits}{checksum:08x}"}


def from_cells(cells: Mapping[str, str]) -> Row:
    """The row that these cells were written from. A changed row raises a ``ValueError``.

    A spreadsheet may have respelled or rounded the numbers. The floats are therefore taken from the
    ``check`` column, and their own cells need only round to them.
    """
    versions = _integers("format", cells["format"])
    if not (version := next((number for number in versions if number in COLUMNS), 0)):
        raise ValueError(
            f"its format is {versions[0]}, and this version of rpc-plugin reads up to {FORMAT}"
        )
    if version == 1:
        cells = {**cells, "gates": "uniform", "repeat": "never", "odds": "1"}
    if missing := [name for name in COLUMNS[version] if name not in cells]:
        raise DamagedRowError(f"it is of format {version}, and the header lacks {missing[0]!r}")
    gates = _matching("gates", cells["gates"], _GATES, "a gate set's name")
    word = _matching("repeat", cells["repeat"].lower(), "never|step|gate", "never, step or gate")
    repeat = None if word == "never" else word
    check = _matching("check", cells["check"].lower(), "x[0-9a-f]{56}", "x and 56 hex digits")
    seed = int(_matching("seed", cells["seed"].lower(), "s[0-9]+", "s and a number")[1:])
    operator = _matching("operator", cells["operator"], _OPERATOR, "an operator's name")
    phased = _integers("phased", _WORDS.get(cells["phased"].lower(), cells["phased"]))[0]
    if phased not in (0, 1):
        raise DamagedRowError(f"phased must be 0 or 1; got {shown(cells['phased'])}")
    lengths = (
        [0] if cells["n_sites"].lower() in _INFINITE else _integers("n_sites", cells["n_sites"])
    )
    mean, scatter, outlier_size = floats = _FLOATS.unpack(bytes.fromhex(check[1:-8]))

    # "64.000" is 64 in one country and 64000 in another: the checksum says which was written.
    candidates = [_integers(name, cells[name]) for name in _INTEGER_COLUMNS]
    for n_sites, *numbers in itertools.product(lengths, *candidates):
        q, steps, offset, side, start, size, hits, odds = numbers
        task = Task(
            q, operator, steps, offset, bool(phased), n_sites or None, gates=gates, repeat=repeat
        )
        tally = Tally(size, mean, scatter, hits, outlier_size, odds)
        row = Row(task, seed, Block(start, side, tally))
        if to_cells(row, version)["check"] == check:
            break
    else:
        raise DamagedRowError("its cells do not match its check column, so one of them was changed")
    for name, value in zip(FLOAT_COLUMNS, floats, strict=True):
        if not any(_rounds_to(value, candidate) for candidate in _numbers(name, cells[name])):
            raise DamagedRowError(
                f"{name} was written as {value!r} and is now {shown(cells[name])}"
            )
    if row.block != exact_block(mean) and not is_node(start, size):
        raise DamagedRowError(
            f"circuits must be a power of 2 that divides start; got {size} and {start}"
        )
    return row


def _matching(name: str, text: str, pattern: str | re.Pattern[str], expected: str) -> str:
    if not re.fullmatch(pattern, text):
        raise DamagedRowError(f"{name} must be {expected}; got {shown(text)}")
    return text


def _numbers(name: str, text: str) -> list[Decimal]:
    """Every number that the text could mean, allowing for decimal commas and grouped digits."""
    signed = text.replace("−", "-")
    spellings = [signed]
    if grouped := _GROUPED.match(signed):
        spellings.append(signed.replace(grouped["mark"], ""))
    spellings = [spelling.replace(",", ".") for spelling in spellings]
    candidates = [Decimal(spelling) for spelling in spellings if _NUMBER.fullmatch(spelling)]
    if not candidates:
        raise DamagedRowError(f"{name} must be a number; got {shown(text)}")
    return candidates


def _integers(name: str, text: str) -> list[int]:
    with contextlib.suppress(ValueError):
        return [int(text)]
    whole = [int(candidate) for candidate in _numbers(name, text) if candidate == int(candidate)]
    if not whole:
        raise DamagedRowError(f"{name} must be a whole number; got {shown(text)}")
    return whole


def _rounds_to(value: float, candidate: Decimal) -> bool:
    """Whether ``value``, rounded to the digits that ``candidate`` shows, could give it."""
    last_digit = float(f"1e{candidate.as_tuple().exponent}")
    return math.isclose(value, candidate, rel_tol=1e-9, abs_tol=0.51 * last_digit)
