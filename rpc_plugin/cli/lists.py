"""Options that take several values after one flag: ``--q 3 4 --steps 1..20``."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Iterable
from typing import Any

import click

_RANGE = re.compile(r"([+-]?\d+)\.\.([+-]?\d+)(?::(\d+))?")
_LONGEST = 100_000

Parser = Callable[[str], list[Any]]


class ListOption(click.Option):
    """Its value is a flat list, or None. ``bare`` is what the flag means with no value.

    A ``numeric`` list ends at the first word that starts with no digit, which may name a file.
    """

    def __init__(
        self,
        *args: Any,
        parse: Parser,
        bare: str | None = None,
        numeric: bool = False,
        **kwargs: Any,
    ) -> None:
        kwargs.update(multiple=True, callback=self._flatten)
        super().__init__(*args, **kwargs)
        self.parse, self.bare, self.numeric = parse, bare, numeric

    def _flatten(self, context: click.Context, option: Any, texts: tuple[str, ...]) -> Any:
        words = [word for text in texts for word in text.replace(",", " ").split()]
        if texts and not words:
            raise click.BadParameter("it needs a value")
        return [value for word in words for value in self.parse(word)] or None


class ListCommand(click.Command):
    """Repeats the flag of a ``ListOption`` before each of its values, as Click wants it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {name: p for p in self.params if isinstance(p, ListOption) for name in p.opts}
        takes_files = any(isinstance(p, click.Argument) for p in self.params)

        def is_value(word: str) -> bool:
            if takes_files and _looks_like_file(word):
                return False
            return not re.match(r"-(?!\d)", word)

        rest, spelled = list(args), []
        while rest and rest[0] != "--":
            word = rest.pop(0)
            flag, equals, first = word.partition("=")
            if flag not in lists:
                spelled.append(word)
                continue
            values = [first] if equals else []
            while rest and is_value(rest[0]):
                if lists[flag].numeric and values and not re.match(r"[+,-]?\d", rest[0]):
                    break
                values.append(rest.pop(0))
            spelled += [f"{flag}={value}" for value in values or [lists[flag].bare or ""]]
        return super().parse_args(ctx, spelled + rest)


def _looks_like_file(word: str) -> bool:
    if re.fullmatch(r"[\w,+:-]+|[\d.,+:-]+", word):
        return False
    return os.path.exists(word) or "." in word or "/" in word


def list_option(*names: str, parse: Parser, **options: Any) -> Callable[[Any], Any]:
    """The decorator for a ``ListOption``. Its command must be a ``ListCommand``."""
    return click.option(*names, cls=ListOption, parse=parse, **options)


def words(word: str) -> list[str]:
    """The word itself."""
    return [word]


def integers(word: str) -> list[int]:
    """A number, or a range with both ends and perhaps a stride.

    >>> integers("-2..1"), integers("10..30:10")
    ([-2, -1, 0, 1], [10, 20, 30])
    """
    if re.fullmatch(r"[+-]?\d+", word):
        return [int(word)]
    if not (match := _RANGE.fullmatch(word)):
        raise click.BadParameter(f"expected a whole number, 1..20 or 2..20:2; got {word!r}")
    first, last, stride = int(match[1]), int(match[2]), int(match[3] or 1)
    if not stride or not 0 <= (last - first) // stride < _LONGEST:
        raise click.BadParameter(f"a range must rise, through 1 to {_LONGEST} values; got {word!r}")
    return list(range(first, last + 1, stride))


def as_ranges(numbers: Iterable[int]) -> str:
    """Numbers as ``integers`` reads them.

    >>> as_ranges([7, 0, 1, 2, 4, 5])
    '0..2 4 5 7'
    """
    parts = []
    for _, pairs in itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        parts += [f"{run[0]}..{run[-1]}"] if len(run) > 2 else run
    return " ".join(parts)


def lengths(word: str) -> list[Any]:
    """Lengths of a ring, or ``inf`` for the infinite chain."""
    return [None] if word.lower() == "inf" else integers(word)


def switches(word: str) -> list[bool]:
    """``yes``, ``no`` or ``both``."""
    return [False, True] if word.lower() == "both" else [click.BOOL.convert(word, None, None)]
