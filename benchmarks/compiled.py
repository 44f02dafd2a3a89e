"""``evolve`` on a transpiled circuit of Toffolis, from Qiskit's object to the images."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap
from report import Row, require

import rpc_plugin as rpc

QUBITS, GATES, SECONDS = 36, 100_000, 20

SPELLINGS = {
    "Clifford+T": (
        {"basis_gates": ["cx", "h", "t", "tdg"], "optimization_level": 0},
        6700,
        False,
    ),
    "CX and U, distinct angles": (
        {"basis_gates": ["cx", "u"], "optimization_level": 1},
        6700,
        True,
    ),
    "ECR, routed, level 3": (
        {
            "basis_gates": ["ecr", "rz", "sx", "x"],
            "optimization_level": 3,
            "coupling_map": CouplingMap.from_grid(6, 6),
        },
        1600,
        False,
    ),
}


def seconds_and_gates(options: dict, count: int, phased: bool) -> tuple[float, int]:
    """The CPU time of the first call, which recognises the circuit."""
    rng, plain = np.random.default_rng(1), QuantumCircuit(QUBITS)
    for _ in range(count):
        qubits = rng.choice(QUBITS, 3, replace=False).tolist()
        plain.ccx(*qubits)
        for qubit in qubits if phased else ():
            plain.rz(rng.uniform(0, 2 * np.pi), qubit)
    spelled = transpile(plain, seed_transpiler=1, **options)
    states = rng.integers(2, size=(64, QUBITS))
    right, right_angles = rpc.evolve(plain, states, return_phases=True)
    start = time.process_time()
    images, angles = rpc.evolve(spelled, states, return_phases=True)
    seconds = time.process_time() - start
    require(
        (images == right).all() and np.allclose(np.exp(1j * (angles - right_angles)), 1),
        "the images",
    )
    return seconds, spelled.size()


def rows() -> Iterator[Row]:
    for name, (options, count, phased) in SPELLINGS.items():
        short, few = seconds_and_gates(options, count // 4, phased)
        seconds, gates = seconds_and_gates(options, count, phased)
        require(gates >= GATES, "the size of the circuit")
        work = f"`evolve`, {gates:,} gates, {name}"
        yield Row(work, f"{seconds:.2g} s", f"{SECONDS} s", seconds / SECONDS, 1, at_most=True)
        ours, peer = seconds / gates * 1e6, short / few * 1e6
        yield Row(
            f"the same, a gate, against {few:,} gates",
            f"{ours:.2g} µs",
            f"{peer:.2g} µs",
            ours / peer,
            1.5,
            at_most=True,
        )
