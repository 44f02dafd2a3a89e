"""QPY, and what the readers of all Qiskit's file formats share."""

from __future__ import annotations

import io
import subprocess
import sys
from pathlib import Path

from qiskit import QuantumCircuit, qpy

MAX_BITS = 1_000_000
"""The most qubits and clbits that a file may declare, since each becomes an object."""

_MAX_INCLUDED_BYTES = 64 * 2**20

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


class ImporterError(ValueError):
    """Qiskit's importer stopped, perhaps at a known line. The program may still be valid."""

    def __init__(self, cause: str, line: object = None) -> None:
        where = "" if line is None else f" at line {line}"
        super().__init__(f"Qiskit's importer, which sets the limit here, stops{where}: {cause}")


def require_few_bits(count: int) -> None:
    """Refuse a file that declares too many qubits and clbits."""
    if count > MAX_BITS:
        raise ValueError(f"its registers may hold at most {MAX_BITS} bits in all; got {count}")


def included_text(path: Path) -> str:
    """The text of a file that an OpenQASM program includes. Comments may be in any code page."""
    if path.stat().st_size > _MAX_INCLUDED_BYTES:
        raise ValueError(f"the included file {path.name!r} is too large")
    return path.read_text(encoding="utf-8-sig", errors="replace")


def load_qpy(content: bytes) -> QuantumCircuit:
    """The one circuit of a QPY file."""
    allowance = str(2**27 + 200 * len(content))
    command = [sys.executable, "-P", "-c", _TRIAL, allowance]
    if subprocess.run(command, input=content, capture_output=True).returncode:
        raise ValueError("it is damaged: the reader crashes, or needs more memory than it should")
    try:
        circuits = qpy.load(io.BytesIO(content))
    except Exception as error:
        raise ImporterError(str(error) or type(error).__name__) from None
    if len(circuits) != 1:
        raise ValueError(f"it holds {len(circuits)} circuits, not one")
    require_few_bits(circuits[0].width())
    return circuits[0]
