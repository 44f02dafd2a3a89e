"""Qiskit's file formats: OpenQASM 2, OpenQASM 3 and QPY."""

from __future__ import annotations

import io
import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from rpc_plugin.model.extras import require_extra

_DEFINITION = re.compile(r"//.*|\bgate\s+(\w+)")
_REGISTER = re.compile(r"//.*|\b(?:[qc]reg\s+\w+|(?:qu)?bit)\s*\[\s*(\d{1,30})\s*\]")

MAX_BITS = 1_000_000
"""The most qubits and clbits that an OpenQASM file may declare, since each becomes an object."""


def load_qasm2(text: str, folder: Path) -> QuantumCircuit:
    """The circuit of an OpenQASM 2 program, whose includes are looked for in ``folder``."""
    _require_few_bits(text)
    # Qiskit's exporter takes gates such as swap and p for granted, though qelib1.inc lacks them.
    # A program that defines one of them itself keeps its own definition.
    defined = set(_DEFINITION.findall(text))
    return qasm2.loads(
        text,
        include_path=(folder,),
        custom_instructions=[i for i in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if i.name not in defined],
        custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
    )


def load_qasm3(text: str) -> QuantumCircuit:
    """The circuit of an OpenQASM 3 program."""
    require_extra("qiskit_qasm3_import", extra="qiskit")
    _require_few_bits(text)
    return qasm3.loads(text)


def _require_few_bits(text: str) -> None:
    count = sum(int(size) for size in _REGISTER.findall(text) if size)
    if count > MAX_BITS:
        raise ValueError(f"its registers may hold at most {MAX_BITS} bits in all; got {count}")


def load_qpy(content: bytes) -> QuantumCircuit:
    """The one circuit of a QPY file."""
    circuits = qpy.load(io.BytesIO(content))
    if len(circuits) != 1:
        raise ValueError(f"it holds {len(circuits)} circuits, not one")
    return circuits[0]
