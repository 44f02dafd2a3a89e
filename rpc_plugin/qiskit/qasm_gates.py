"""The gates that an OpenQASM program may call without defining them.

Exporters take their own framework's gates for granted. Each name here has one meaning among
Qiskit, Amazon Braket and pytket. IonQ's ``gpi``, ``gpi2`` and ``ms`` are left out, because some
exporters write their angles in radians and others in turns.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Gate, library
from qiskit.qasm2 import LEGACY_CUSTOM_INSTRUCTIONS, CustomInstruction

ANY_CONTROLS = ("mcx", "mcx_gray")
"""The names of an X on the last qubit, which all the other qubits control."""

HQSLIB_NATIVE = ("Rz", "U1q", "ZZ", "RZZ", "Rxxyyzz")
"""The hardware gates of pytket's ``hqslib1.inc``, which that file declares as opaque."""

_SYNONYMS = {
    # stdgates.inc and Qiskit
    "U": "u",
    "CX": "cx",
    "phase": "p",
    "cphase": "cp",
    # Braket
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "cnot": "cx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "prx": "r",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
    # hqslib1.inc
    "Rz": "rz",
    "U1q": "r",
    "RZZ": "rzz",
}


def controlled_x(name: str, n_qubits: int) -> CustomInstruction:
    """An X on the last of ``n_qubits`` qubits, under the control of the others."""
    if n_qubits < 2:
        raise ValueError("mcx needs a control and a target")
    gate = library.XGate().control(n_qubits - 1, annotated=False)
    return CustomInstruction(name, 0, n_qubits, lambda: gate, builtin=True)


def _phase_on(bits: str) -> CustomInstruction:
    """Braket's phase on one basis state. In ``"10"`` the first qubit is 1 and the second is 0."""
    chosen = np.arange(4) == int(bits[::-1], 2)
    return CustomInstruction(
        f"cphaseshift{bits}", 1, 2, lambda a: library.UnitaryGate(np.diag(np.exp(1j * a * chosen)))
    )


def _pswap(angle: float) -> Gate:
    """A swap that gives 01 and 10 the phase ``exp(i·angle)``."""
    phases = np.exp(1j * angle * np.array([0, 1, 1, 0]))
    return library.UnitaryGate(library.SwapGate().to_matrix() * phases)


def _rxxyyzz(a: float, b: float, c: float) -> Gate:
    """``exp(−i·(a·XX + b·YY + c·ZZ)/2)``."""
    xx, yy, zz = library.RXXGate(a), library.RYYGate(b), library.RZZGate(c)
    return library.UnitaryGate(xx.to_matrix() @ yy.to_matrix() @ zz.to_matrix())


_GATES = [
    *(gate for gate in LEGACY_CUSTOM_INSTRUCTIONS if gate.name != "delay"),
    *(
        CustomInstruction(name, len(gate.params), gate.num_qubits, gate.base_class)
        for name, gate in library.get_standard_gate_name_mapping().items()
        if isinstance(gate, Gate) and gate.num_qubits
    ),
    *map(_phase_on, ["00", "01", "10"]),
    CustomInstruction("pswap", 1, 2, _pswap),
    CustomInstruction("xy", 1, 2, lambda angle: library.XXPlusYYGate(-angle)),
    CustomInstruction("ZZ", 0, 2, lambda: library.RZZGate(np.pi / 2)),
    CustomInstruction("Rxxyyzz", 3, 2, _rxxyyzz),
]
KNOWN_GATES = {gate.name: gate for gate in _GATES}
"""For each name, the numbers of its angles and qubits, and what builds the gate from the angles."""
KNOWN_GATES |= {synonym: KNOWN_GATES[name] for synonym, name in _SYNONYMS.items()}
