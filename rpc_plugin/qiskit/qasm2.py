"""OpenQASM 2, through Qiskit's importer. A program's own definitions win over Qiskit's gates."""

from __future__ import annotations

import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2

from rpc_plugin.qiskit.files import ImporterError, require_few_bits

_DECLARATION = re.compile(
    r'//.*|\binclude\s*(?://.*\s*)*["\'](?P<file>[^"\'\n]*)["\']'
    r"|\b(?P<kind>gate|opaque|qreg|creg)(?:\s|//.*)+(?P<name>\w+)(?:\s*\[\s*(?P<size>\d{1,30}))?"
)
_TOKEN = re.compile(r'//.*|"[^"\n]*"|[\w.]+|\S')
_PLACE = re.compile(r"(.*?):(\d+),\d+: (.*)", re.DOTALL)
_MAX_INCLUDED_BYTES = 64 * 2**20


def load_qasm2(text: str, folder: Path) -> QuantumCircuit:
    """The circuit of an OpenQASM 2 program, whose includes are looked for in ``folder``."""
    own = _declarations(text)
    declared = own + _included(own, folder)
    require_few_bits(sum(int(match["size"] or 0) for match in declared))
    # Qiskit's exporter takes gates such as swap and p for granted, though qelib1.inc lacks them.
    taken = {m["name"] for m in declared if m["kind"] == "gate" or (m["size"] and m.string != text)}
    offered = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in taken]
    gates = {gate.name for gate in offered} | {m["name"] for m in declared if not m["size"]}
    try:
        return qasm2.loads(
            _renamed(text, {match["name"] for match in own if match["size"]} & gates),
            include_path=(folder,),
            custom_instructions=offered,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except qasm2.QASM2ParseError as error:
        place = _PLACE.fullmatch(error.message)
        if place is None:
            raise ImporterError(error.message) from None
        included = "" if place[1] == "<input>" else f" of {place[1]}"
        raise ImporterError(place[3], f"{place[2]}{included}") from None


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
        if path.stat().st_size > _MAX_INCLUDED_BYTES:
            raise ValueError(f"the included file {name!r} is too large")
        seen.add(name)
        inner = _declarations(path.read_text(encoding="latin-1"))
        waiting += [match["file"] for match in inner if match["file"]]
        found += inner
    return found


def _renamed(text: str, registers: set[str]) -> str:
    """The program with new names for those registers, which share theirs with gates.

    A gate's name opens a statement or follows ``gate``, ``opaque`` or a condition, and a
    register's never does.
    """
    if not registers:
        return text
    suffix = "_reg"
    while any(name + suffix in text for name in registers):
        suffix += "_"
    gate_is_next, in_condition = True, False

    def renamed(match: re.Match[str]) -> str:
        nonlocal gate_is_next, in_condition
        token = match[0]
        if token.startswith("//"):
            return token
        is_register = token in registers and not gate_is_next
        gate_is_next = token in (";", "{", "}", "gate", "opaque") or (in_condition and token == ")")
        in_condition = token == "if" or (in_condition and token != ")")
        return token + suffix if is_register else token

    return _TOKEN.sub(renamed, text)
