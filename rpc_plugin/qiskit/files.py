"""Qiskit's file formats: OpenQASM 2, OpenQASM 3 and QPY."""

from __future__ import annotations

import io
import re
import subprocess
import sys
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from rpc_plugin.support.extras import require_extra

_DEFINITION = re.compile(r"//.*|\bgate\s+(\w+)")
_REGISTER = re.compile(r"//.*|\b(?:[qc]reg\s+\w+|(?:qu)?bit)\s*\[\s*(\d{1,30})\s*\]")

MAX_BITS = 1_000_000
"""The most qubits and clbits that a file may declare, since each becomes an object."""

# One damaged count in a small QPY file can make Qiskit's reader fill the memory or abort the
# process. So a child process reads it first, on Linux under a ceiling. Other errors
# are left for the real reading to report.
_TRIAL = """
import io, os, sys
os.environ["RUST_BACKTRACE"] = "0"
try:
    from qiskit import qpy
    file = io.BytesIO(sys.stdin.buffer.read())
    if sys.platform == "linux":
        import resource
        used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
        limits = [n for n in resource.getrlimit(resource.RLIMIT_DATA) if n >= 0]
        resource.setrlimit(resource.RLIMIT_DATA, [min([used + int(sys.argv[1]), *limits])] * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    qpy.load(file)
except BaseException as error:
    os._exit("memory" in repr(error).lower())
"""


def load_qasm2(text: str, folder: Path) -> QuantumCircuit:
    """The circuit of an OpenQASM 2 program, whose includes are looked for in ``folder``."""
    _require_few_bits(_declared_bits(text))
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
    _require_few_bits(_declared_bits(text))
    return qasm3.loads(text)


def _declared_bits(text: str) -> int:
    return sum(int(size) for size in _REGISTER.findall(text) if size)


def _require_few_bits(count: int) -> None:
    if count > MAX_BITS:
        raise ValueError(f"its registers may hold at most {MAX_BITS} bits in all; got {count}")


def load_qpy(content: bytes) -> QuantumCircuit:
    """The one circuit of a QPY file."""
    allowance = str(2**27 + 200 * len(content))
    command = [sys.executable, "-P", "-c", _TRIAL, allowance]
    if subprocess.run(command, input=content, capture_output=True).returncode:
        raise ValueError("it is damaged: the reader crashes, or needs more memory than it should")
    circuits = qpy.load(io.BytesIO(content))
    if len(circuits) != 1:
        raise ValueError(f"it holds {len(circuits)} circuits, not one")
    _require_few_bits(circuits[0].width())
    return circuits[0]
