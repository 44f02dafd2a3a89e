"""Read a gate set from JSON: one gate, a list of gates, or an object that holds the list.

A gate is a table, or ``{"table": ..., "weight": ..., "phases": ...}``. The object is
``{"tables": [...], "weights": [...], "phases": [...]}``, and may state ``q``.
"""

from __future__ import annotations

import ast
import json
import math
import re
import warnings
from typing import Any

from rpc_plugin.files.circuits import decoded_text
from rpc_plugin.files.matrices import entry
from rpc_plugin.model.gate import Gate
from rpc_plugin.support.arguments import shown

_KEYS = {
    **dict.fromkeys(["table", "tables", "gate", "gates"], "tables"),
    **dict.fromkeys(["weight", "weights"], "weights"),
    **dict.fromkeys(["phase", "phases"], "phases"),
    "q": "q",
}
_REMARKS = re.compile(r"(name|label|title|comment|description|note|remark)s?|[_$#/].*")
_STRING = r""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"""


def parse_gates(content: bytes) -> tuple[list[Gate], list[float] | None]:
    """The gates in a file, in its order, and their weights if it gives any."""
    document = _document(decoded_text(content))
    fields = _fields(document) if isinstance(document, dict) else {"tables": document}
    listed = fields["tables"]
    if isinstance(listed, dict):
        listed = [listed]
    if not isinstance(listed, list) or not listed:
        raise ValueError(f"expected a list of tables, such as [[0, 2, 1, 3]]; got {shown(listed)}")
    if not isinstance(listed[0], list | dict):
        listed = [listed]
    members = [_fields(item) if isinstance(item, dict) else {"tables": item} for item in listed]
    _share_out(fields, members)
    gates, weights = [], []
    for number, member in enumerate(members, 1):
        try:
            gates.append(_gate(member))
            weights += [_real("weight", member["weights"])] if "weights" in member else []
        except (ValueError, TypeError) as error:
            raise ValueError(f"gate {number} of {len(members)}: {error}") from None
    if 0 < len(weights) < len(gates):
        raise ValueError(f"{len(weights)} of {len(gates)} gates have a weight; give all or none")
    return gates, weights or None


def _document(text: str) -> Any:
    """JSON, also with comments, trailing commas, bare keys, or a gate on each line."""
    if not text.strip():
        raise ValueError("the file is empty")

    def as_json(match: re.Match[str]) -> str:
        token = match[0]
        if token[0] == "'":
            with warnings.catch_warnings(action="ignore"):
                return json.dumps(ast.literal_eval(token))
        if token[0] in "/#`":
            return "\n" * token.count("\n")
        return token if token[0] == '"' else "null" if token == "None" else f'"{token}"'

    tokens = rf"{_STRING}|(?://|#|```)[^\n]*|/\*(?s:.*?)\*/|\b[A-Za-z_]\w*(?=\s*:)|\bNone\b"
    decoder, documents, place = json.JSONDecoder(object_pairs_hook=_without_repeats), [], 0
    try:
        text = re.sub(tokens, as_json, text.translate(str.maketrans("“”−", '""-')))
        text = re.sub(rf"({_STRING})|,(?=\s*[\]}}])", r"\1", text).rstrip()
        while start := re.compile(r"[^\s,]").search(text, place):
            document, place = decoder.raw_decode(text, start.start())
            documents.append(document)
    except (json.JSONDecodeError, SyntaxError) as error:
        raise ValueError(f"the file cannot be read as JSON: {error}") from None
    except RecursionError:
        raise ValueError("the lists are nested too deeply") from None
    return documents[0] if len(documents) == 1 else documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if repr(found.setdefault(key, value)) != repr(value):
            raise ValueError(f"the key {shown(key)} is given twice")
    return found


def _fields(given: dict[str, Any]) -> dict[str, Any]:
    """An object's values by their standard keys. An unknown key may be a typo, so is refused."""
    pairs = []
    for key, value in given.items():
        if (name := key.strip().lower()) not in _KEYS and not _REMARKS.fullmatch(name):
            raise ValueError(
                f"a key must be table(s), weight(s), phases, q, name or comment; got {shown(key)}"
            )
        if name in _KEYS and value is not None:
            pairs.append((_KEYS[name], value))
    if "tables" not in (fields := _without_repeats(pairs)):
        raise ValueError(f'expected the key "table" or "tables"; got {shown(list(given))}')
    return fields


def _share_out(fields: dict[str, Any], members: list[dict[str, Any]]) -> None:
    """Copy what the file lists for all gates, such as ``"weights": [3, 1]``, to each gate."""
    for name in sorted(fields.keys() - {"tables"}):
        values = fields[name]
        is_list = isinstance(values, list)
        is_flat = is_list and not any(value is None or isinstance(value, list) for value in values)
        if name == "q":
            values = [values] * len(members)
        elif len(members) == 1 and (is_flat if name == "phases" else not is_list):
            values = [values]
        if not isinstance(values, list) or len(values) != len(members):
            raise ValueError(
                f"{name} must have one entry for each of {len(members)} gates; got {shown(values)}"
            )
        for member, value in zip(members, values, strict=True):
            if value is not None and repr(member.setdefault(name, value)) != repr(value):
                raise ValueError(f"{name} is given both for a gate and for all")


def _gate(member: dict[str, Any]) -> Gate:
    table = _reals("table", member["tables"])
    q = math.isqrt(len(table))
    if q < 2 or q * q != len(table):
        raise ValueError(f"a two-site table has q² entries, so 4, 9, 16, ...; got {len(table)}")
    if "q" in member and _real("q", member["q"]) != q:
        raise ValueError(f"a table of {len(table)} entries has q = {q}; got {shown(member['q'])}")
    if sorted(table) == list(range(1, q * q + 1)):
        raise ValueError(f"table must count from 0, not from 1; got {shown(member['tables'])}")
    return Gate(table, q, _reals("phases", member["phases"]) if "phases" in member else None)


def _reals(name: str, values: Any) -> list[float]:
    if not isinstance(values, list):
        raise ValueError(f"{name} must be a list of numbers; got {shown(values)}")
    return [_real(f"each entry of {name}", value) for value in values]


def _real(name: str, value: Any) -> float:
    """A real number, written as ``0.5``, ``"0.5"`` or ``"1/2"``."""
    number = entry(str(value).strip()) if isinstance(value, int | float | str) else None
    if number is None or number.imag or re.fullmatch(r"\s*[+-]?[1-9]\d*,\d{3}\s*", str(value)):
        raise ValueError(f"{name} must be a real number; got {shown(value)}")
    return number.real
