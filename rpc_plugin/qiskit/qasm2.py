"""Read OpenQASM 2 through Qiskit's importer.

The importer is also offered the gates that other exporters take for granted, and the text is
adjusted where it would refuse their names. A program's own definition of a gate always comes first.
"""

from __future__ import annotations

import dataclasses
import itertools
import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2

from rpc_plugin.qiskit.files import (
    ANY_CONTROLS,
    HQSLIB_NATIVE,
    KNOWN_GATES,
    ImporterError,
    controlled_x,
    included_text,
    require_few_bits,
)

_DECLARATION = re.compile(
    r'//.*|\binclude\s*(?://.*\s*)*["\'](?P<file>[^"\'\n]*)["\']'
    r"|\b(?P<kind>gate|opaque|qreg|creg)(?:\s|//.*)+(?P<name>\w+)(?:\s*\[\s*(?P<size>\d{1,30}))?"
)
_TOKEN = re.compile(r'//.*|"[^"\n]*"|[\w.]+|\S')
_PLACE = re.compile(r"(.*?):(\d+),\d+: (.*)", re.DOTALL)
_HQSLIB = re.compile(r'//.*|\binclude\s*"(?P<file>hqslib1(?:_dev)?\.inc)"\s*;')
# hqslib1.inc defines these three with other phases than Qiskit, so their meaning is in doubt.
_DIFFERENT_IN_HQSLIB = ("cu3", "c3sqrtx", "c4x")


def load_qasm2(text: str, folder: Path) -> QuantumCircuit:
    """The circuit of an OpenQASM 2 program, whose includes are looked for in ``folder``."""
    own = _declarations(text)
    declared = own + _included(own, folder)
    require_few_bits(sum(int(match["size"] or 0) for match in declared))
    offered = _offered(declared, text)
    libraries = {match["file"] for match in _HQSLIB.finditer(text)} - {None}
    if libraries and not any((folder / name).is_file() for name in libraries):
        text = _HQSLIB.sub(lambda match: "" if match["file"] else match[0], text)
        offered = {name: gate for name, gate in offered.items() if name not in _DIFFERENT_IN_HQSLIB}
    gates = {*offered, *(match["name"] for match in declared if not match["size"])}
    undefined_mcx = set(ANY_CONTROLS) - {match["name"] for match in declared}
    registers = {match["name"] for match in own if match["size"]}
    text, widths = _renamed(text, registers & gates, undefined_mcx)
    instructions = [
        dataclasses.replace(gate, name=_importable(name), builtin=name != "delay")
        for name, gate in offered.items()
    ]
    instructions += [controlled_x(f"mcx__{width}", width) for width in widths]
    try:
        return qasm2.loads(
            text,
            include_path=(folder,),
            custom_instructions=instructions,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except qasm2.QASM2ParseError as error:
        place = _PLACE.fullmatch(error.message)
        if place is None:
            raise ImporterError(error.message) from None
        included = "" if place[1] == "<input>" else f" of {place[1]}"
        raise ImporterError(place[3], f"{place[2]}{included}") from None


def _offered(declared: list[re.Match[str]], text: str) -> dict[str, qasm2.CustomInstruction]:
    """The well-known gates whose names the program does not use for something of its own.

    Those of Qiskit's ``qelib1.inc`` and pytket's hardware gates may also be declared as opaque.
    They may share a name with one of the program's registers too, which ``_renamed`` then renames.
    """
    usual = {gate.name: gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    taken = {"U", "CX"}
    for match in declared:
        may_share = match["kind"] == "opaque" or (match["size"] and match.string == text)
        if not (may_share and match["name"] in (*usual, *HQSLIB_NATIVE)):
            taken.add(match["name"])
    return {name: gate for name, gate in (KNOWN_GATES | usual).items() if name not in taken}


def _importable(name: str) -> str:
    """The importer takes no name that starts with a capital."""
    return f"hqslib_{name}" if name in HQSLIB_NATIVE else name


def _declarations(text: str) -> list[re.Match[str]]:
    return [match for match in _DECLARATION.finditer(text) if match["file"] or match["kind"]]


def _included(declarations: list[re.Match[str]], folder: Path) -> list[re.Match[str]]:
    """The declarations of the included files, at any depth. The importer reports a missing one."""
    found: list[re.Match[str]] = []
    seen = {"qelib1.inc"}
    waiting = [match["file"] for match in declarations if match["file"]]
    while waiting:
        name = waiting.pop()
        path = folder / name
        if name in seen and name != "qelib1.inc":
            raise ValueError(f"{name!r} is included more than once")
        if name in seen or not path.is_file():
            continue
        seen.add(name)
        inner = _declarations(included_text(path))
        waiting += [match["file"] for match in inner if match["file"]]
        found += inner
    return found


def _renamed(text: str, registers: set[str], mcx: set[str]) -> tuple[str, set[int]]:
    """The program in names that the importer takes, and the widths at which it calls ``mcx``.

    The given registers, which share their names with gates, get new ones. A gate's name opens a
    statement or follows ``gate``, ``opaque`` or a condition, and a register's never does. The
    importer allows a name only one width, so ``mcx a, b, c;`` becomes ``mcx__3 a, b, c;``.
    """
    widths: set[int] = set()
    if not registers and not any(name in text for name in (*mcx, *HQSLIB_NATIVE)):
        return text, widths
    suffix = "_reg"
    while any(name + suffix in text for name in registers):
        suffix += "_"
    gate_is_next, in_condition = True, False

    def renamed(match: re.Match[str]) -> str:
        nonlocal gate_is_next, in_condition
        token = match[0]
        if token.startswith("//"):
            return token
        name = token + suffix if token in registers and not gate_is_next else _importable(token)
        if token in mcx and gate_is_next:
            widths.add(width := _count_operands(text, match.end()))
            name = f"mcx__{width}"
        gate_is_next = token in (";", "{", "}", "gate", "opaque") or (in_condition and token == ")")
        in_condition = token == "if" or (in_condition and token != ")")
        return name

    return _TOKEN.sub(renamed, text), widths


def _count_operands(text: str, start: int) -> int:
    tokens = (match[0] for match in _TOKEN.finditer(text, start))
    return 1 + list(itertools.takewhile(lambda token: token != ";", tokens)).count(",")
