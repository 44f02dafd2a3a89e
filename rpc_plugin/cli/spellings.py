"""Parse one word of the command line, in the several ways that people type it.

For example, ``1e3`` and ``1k`` are both 1000, and ``1..3`` and ``1-3`` are both 1, 2, 3. A parser
for a flag with several values returns a list, since one word may stand for many.
"""

from __future__ import annotations

import os
import re
from decimal import Decimal
from pathlib import Path

import click

_DASHES = str.maketrans("−–—", "---")
_WHOLE = r"[+-]?\d+(?:_\d+)*(?:\.\d+)?(?:[eE]\+?\d{1,2})?"
_RANGE = re.compile(rf"({_WHOLE})(\.\.\.?|…|-|:)({_WHOLE})(?::({_WHOLE}))?")
_LONGEST = 100_000
_SECONDS_IN = {
    **dict.fromkeys(["", "s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
}


def whole(word: str) -> int:
    """A whole number.

    >>> whole("1e3"), whole("2.5k"), whole("10,000"), whole("-3")
    (1000, 2500, 10000, -3)
    """
    text = re.sub("[kK]$", "e3", word.strip().translate(_DASHES)).replace("M", "e6")
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        text = text.replace(",", "")
    # In much of the world 1.000 is a thousand.
    if re.fullmatch(_WHOLE, text) and not re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        number = Decimal(text)
        if number == int(number):
            return int(number)
    raise click.BadParameter(f"expected a whole number, such as 1000 or 1e3; got {word!r}")


def integers(word: str) -> list[int]:
    """A number, or a range with both ends and perhaps a stride.

    >>> integers("-2..1"), integers("-3--1"), integers("1:3"), integers("10..30:10")
    ([-2, -1, 0, 1], [-3, -2, -1], [1, 2, 3], [10, 20, 30])
    """
    if not (match := _RANGE.fullmatch(word.translate(_DASHES))):
        try:
            return [whole(word)]
        except click.BadParameter:
            message = f"expected a whole number, 1..20 or 2..20:2; got {word!r}"
            raise click.BadParameter(message) from None
    first, last, stride = whole(match[1]), whole(match[3]), whole(match[4] or "1")
    if match[2] == ":" and stride > last > 0:
        # MATLAB and Julia put the stride in the middle.
        raise click.BadParameter(
            f"the stride comes last, as in {first}..{stride}:{last}; got {word!r}"
        )
    if stride < 1 or not 0 <= (last - first) // stride < _LONGEST:
        raise click.BadParameter(f"a range must rise, through 1 to {_LONGEST} values; got {word!r}")
    return list(range(first, last + 1, stride))


def is_range(word: str) -> bool:
    """Whether a word has two ends, even if they are equal."""
    return bool(_RANGE.fullmatch(word.translate(_DASHES)))


def last_step(word: str) -> list[int]:
    """The last step of a curve that needs every step, typed as ``60`` or as ``1..60``."""
    steps = integers(word)
    if is_range(word) and (steps[0] != 1 or steps[-1] != len(steps)):
        raise click.BadParameter(f"every step is needed, as in 1..{steps[-1]}; got {word!r}")
    return steps[-1:]


def fraction(word: str) -> float:
    """A number or a percentage, which is the very same float as its decimal.

    >>> fraction("0.7%") == fraction("0,007") == 0.007
    True
    """
    text, percent = re.subn(r"%\s*$", "", word)
    number = _real(text, f"expected a number, such as 0.02 or 2%; got {word!r}")
    return float(Decimal(repr(number)) / 100) if percent else number


def seconds(word: str) -> float:
    """A time, by default in seconds.

    >>> seconds("90"), seconds("1.5min"), seconds("2h"), seconds("1:30:00")
    (90.0, 90.0, 7200.0, 5400.0)
    """
    text = word.strip().lower()
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text):
        return 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3])
    unit = max((unit for unit in _SECONDS_IN if text.endswith(unit)), key=len)
    complaint = f"expected a time, such as 90, 5min, 2h or 1:30:00; got {word!r}"
    return _SECONDS_IN[unit] * _real(text.removesuffix(unit), complaint)


def _real(text: str, complaint: str) -> float:
    # A comma is a decimal one, unless it could set off thousands.
    if not re.fullmatch(r"\s*[1-9]\d{0,2},\d{3}\s*", text):
        text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(complaint) from None


def words(word: str) -> list[str]:
    """The word, in lower case."""
    return [word.lower()]


def lengths(word: str) -> list[int] | list[None]:
    """Lengths of a ring, or None for the infinite chain."""
    return [None] if word.lower() in ("inf", "infinite", "infinity", "∞") else integers(word)


def switches(word: str) -> list[bool]:
    """``yes``, ``no`` or ``both``."""
    try:
        return [False, True] if word.lower() == "both" else [click.BOOL.convert(word, None, None)]
    except click.BadParameter:
        raise click.BadParameter(f"expected yes, no or both; got {word!r}") from None


def repeats(word: str) -> list[str | None]:
    """What a brickwork repeats, or None for nothing."""
    meanings = {"none": None, "no": None, "step": "step", "floquet": "step", "gate": "gate"}
    if (key := word.lower().removesuffix("s")) not in meanings:
        raise click.BadParameter(f"expected none, step or gate; got {word!r}")
    return [meanings[key]]


def operators(word: str) -> list[str | Path]:
    """An operator's name, or the file of its matrix."""
    from rpc_plugin.model.operators import OPERATOR_NAMES

    return [_name_or_file("operator", word, OPERATOR_NAMES)]


def gate_sets(word: str) -> list[str | Path]:
    """A gate set's name, or the file of its tables."""
    from rpc_plugin.model.gate_set import SET_NAMES

    return [_name_or_file("gates", word, SET_NAMES)]


def _name_or_file(kind: str, word: str, names: tuple[str, ...]) -> str | Path:
    for name in names:
        if re.sub("[-_ ]", "", word.lower()) == name.replace("-", "").lower():
            return name
    if os.path.exists(word) or looks_like_file(word):
        return Path(os.path.expanduser(word))
    raise click.BadParameter(f"{kind} must be one of {', '.join(names)}, or a file; got {word!r}")


def looks_like_file(word: str) -> bool:
    """Whether a word is more likely a path than a name, a number or a list of them."""
    if re.fullmatch(r"[\w,+:-]+|[\d.,+:−–—…\[\] -]+", word):
        return False
    return os.path.exists(word) or "." in word or "/" in word or "\\" in word
