"""Options that take several values after one flag: ``--q 3 4 --steps 1..20``."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

import click

from rpc_plugin.cli.spellings import looks_like_file

Parser = Callable[[str], list[Any]]


class ListOption(click.Option):
    """An option that takes several values: ``--q 3 4`` and ``--q 3,4`` both give ``[3, 4]``.

    Its value is None if the flag is absent.

    Args:
        parse: gives the values of one word.
        bare: what the flag means with no value.
        one: the command takes a single value, and gets it in place of a list.
        claims: whether a word after the first is one more value, in a command that takes files.
    """

    def __init__(
        self,
        *args: Any,
        parse: Parser,
        bare: str | None = None,
        one: bool = False,
        claims: Callable[[str], bool] = lambda word: not looks_like_file(word),
        **kwargs: Any,
    ) -> None:
        kwargs.update(multiple=not one, callback=self._values, type=str)
        super().__init__(*args, **kwargs)
        self.parse, self.bare, self.one, self.claims = parse, bare, one, claims

    def _values(self, context: click.Context, option: Any, given: Any) -> Any:
        texts = [given] if isinstance(given, str) else given or []
        listed = [word for text in texts for word in _split(text)]
        if texts and not listed:
            raise click.BadParameter("it needs a value")
        values = [value for word in listed for value in self.parse(word)]
        if self.one and len(values) > 1:
            raise self.too_many(context, listed)
        return (values[0] if self.one else values) if values else None

    def too_many(self, context: click.Context, given: list[str]) -> click.BadParameter:
        """The error for several values where the command takes one."""
        message = f"{context.info_name} takes one value, and collect several; got {' '.join(given)}"
        return click.BadParameter(message, context, self)


def _split(text: str) -> list[str]:
    """The words of a list. A file's name may hold spaces and commas."""
    if os.path.exists(text) or (re.search(r"\.[A-Za-z]", text) and "," not in text):
        return [text]
    return re.sub(r"^\[(.*)\]$", r"\1", text).replace(",", " ").split()


class ListCommand(click.Command):
    """Repeats the flag of a ``ListOption`` before each of its values, as Click wants it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {name: p for p in self.params if isinstance(p, ListOption) for name in p.opts}
        takes_files = any(isinstance(p, click.Argument) for p in self.params)
        rest, spelled = list(args), []
        while rest and rest[0] != "--":
            word = rest.pop(0)
            flag, equals, first = word.partition("=")
            if (option := lists.get(flag)) is None:
                spelled.append(word)
                continue
            values = [first] if equals else []
            while rest and not re.match(r"-(?!\d)", rest[0]):
                if takes_files and (values or option.bare) and not option.claims(rest[0]):
                    break
                values.append(rest.pop(0))
            if option.one and len(values) > 1:
                raise option.too_many(ctx, values)
            spelled += [f"{flag}={value}" for value in values or [option.bare or ""]]
        return super().parse_args(ctx, spelled + rest)


def list_option(*names: str, parse: Parser, **options: Any) -> Callable[[Any], Any]:
    """The decorator for a ``ListOption``. Its command must be a ``ListCommand``."""
    return click.option(*names, cls=ListOption, parse=parse, **options)
