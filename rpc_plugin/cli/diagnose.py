"""``rpc-plugin diagnose``: is one gate chaotic?"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rpc_plugin.cli import flags
from rpc_plugin.cli.output import json_option, note, notes, print_json, print_lines, say

if TYPE_CHECKING:
    from rpc_plugin.model.gate import Gate


@click.command()
@click.argument("words", nargs=-1, metavar="[TABLE|FILE]")
@click.option("--rule", type=flags.WHOLE, help="A three-site rule's Wolfram number, such as 54.")
@flags.max_work(default=30)
@flags.seed(help="[default: a fresh one]")
@flags.plot(default="diagnosis.png")
@click.option("--no-plot", is_flag=True, help="Write no figure.")
@json_option
def diagnose(
    words: Sequence[str], rule: int | None, plot: str, no_plot: bool, as_json: bool, **options: Any
) -> None:
    """Is a gate chaotic? Its LOE beside its charges, return times and fronts.

    TABLE lists the image of each two-site state q·a + b. FILE is JSON with one such table, and
    perhaps its phases.

    \b
    rpc-plugin diagnose 253167048
    rpc-plugin diagnose 2 5 3 1 6 7 0 4 8
    rpc-plugin diagnose --rule 54
    """
    from rpc_plugin.plotting.files import check_figure_path, save_figure

    if bool(words) == (rule is not None):
        raise click.UsageError("give either a table or a file, such as 253167048, or --rule")
    gate = _gate(words) if words else rule
    if not no_plot:
        check_figure_path(plot)
    from rpc_plugin.study import diagnosis

    with notes():
        report = diagnosis.diagnose(gate, **options)
    if as_json:
        print_json(report.as_dict())
    else:
        print_lines(repr(report).splitlines())
    if not no_plot:
        save_figure(report.plot(), plot)
        (note if as_json else say)(f"Wrote {plot}")


def _gate(words: Sequence[str]) -> Gate:
    """The gate in a file, or the one whose table was typed."""
    from rpc_plugin.cli.own_model import gates_in
    from rpc_plugin.files.gates import parse_gates

    text = " ".join(words)
    if os.path.isfile(text) or not re.fullmatch(r"[][(),;\s\d+-]+", text):
        gates = gates_in(Path(text))[0]
        if len(gates) > 1:
            raise ValueError(f"{text}: diagnose takes one gate, but the file has {len(gates)}")
        return gates[0]
    entries = re.findall(r"-?\d+", text)
    if len(entries) == 1 and len(entries := list(entries[0])) not in (4, 9):
        raise ValueError(
            f"a table without spaces has 4 or 9 digits; got {text}. For a rule, use --rule"
        )
    try:
        return parse_gates(str([int(entry) for entry in entries]).encode())[0][0]
    except ValueError as error:
        raise ValueError(str(error).removeprefix("gate 1 of 1: ")) from None
