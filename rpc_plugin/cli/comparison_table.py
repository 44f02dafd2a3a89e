"""The table of ``rpc-plugin compare``, printed a row at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rpc_plugin.cli.output import print_row, say
from rpc_plugin.cli.spellings import as_ranges
from rpc_plugin.support.rounding import at_least

if TYPE_CHECKING:
    from rpc_plugin.study.compare import Comparison

_WIDTHS = {
    "steps": 5,
    "exact S2": 8,
    "contracted S2": 17,
    "sampled S2": 17,
    "large-q S2": 10,
    "exact purity": 12,
    "sampled purity": 22,
    "difference/error": 16,
}
_NEEDS = {
    "exact S2": "exact",
    "contracted S2": "contracted",
    "large-q S2": "large_q",
    "exact purity": "exact",
    "difference/error": "exact",
}


def print_comparison(
    row: Comparison, is_first: bool, title: str, last_step: int, methods: Sequence[str]
) -> None:
    """Print a row with the columns of ``methods``, and before the first the title and headers."""
    widths = {name: size for name, size in _WIDTHS.items() if _NEEDS.get(name) in (None, *methods)}
    widths["steps"] = max(widths["steps"], len(str(last_step)))
    if is_first:
        say(title)
        print_row(widths.keys(), widths.values())
    cells = _cells(row)
    print_row([cells.get(name, "-") for name in widths], widths.values())


def _cells(row: Comparison) -> dict[str, str]:
    from rpc_plugin.model.results import second_entropy as entropy

    found = {"steps": str(row.steps)}
    if row.exact:
        found |= {"exact purity": f"{row.exact:.5e}", "exact S2": f"{entropy(row.exact):.4f}"}
    if sampled := row.sampled:
        found["sampled purity"] = f"{sampled.purity:.4e} +- {sampled.stderr:.1e}"
        found["sampled S2"] = at_least(sampled.entropy_lower_bound)
        if sampled.resolved:
            found["sampled S2"] = f"{sampled.entropy():.4f} +- {sampled.entropy_stderr:.4f}"
    if contracted := row.contracted:
        error = max(contracted.entropy_stderr, 1e-4)  # It is not exact, so never shown as 0.
        found["contracted S2"] = f"{contracted.entropy():.4f} +- {error:.4f}"
    if row.reference:
        deviation = row.deviation if row.reference == "exact" else row.contracted_deviation
        found["difference/error"] = f"{deviation:+.1f}"
    if row.large_q:
        found["large-q S2"] = f"{entropy(row.large_q):.4f}"
    return found


def print_notes(rows: list[Comparison], rel_error: float) -> None:
    """Say which rows missed their target or lack a value, and why."""
    if short := [row.steps for row in rows if row.sampled and not row.sampled.converged]:
        say(f"Not converged to {rel_error:g} at steps {as_ranges(short)}: raise --max-work.")
    steps_of: dict[str, list[int]] = {}
    for row in rows:
        if row.note:
            steps_of.setdefault(row.note, []).append(row.steps)
    last_plain = max((row.steps for row in rows if not row.note), default=0)
    for note, steps in steps_of.items():
        where = f"At step{'s' * (len(steps) > 1)} {as_ranges(steps)}"
        say(f"{f'From step {steps[0]}' if steps[0] > last_plain else where}: {note}.")
