"""The exact purity against quimb's matrix product operator, on the same rectangle of gates."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import quimb.tensor as qtn
from qiskit import transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from report import Row, best_time, require

import rpc_plugin as rpc


def question(operator: str, steps: int) -> tuple:
    """A brickwork whose last gate on the operator lies across the cut."""
    half = 2 * steps + 2
    return (
        rpc.brickwork(2 * half, steps, 3, seed=1, periodic=False),
        operator,
        half - 1,
        range(half),
    )


def mpo_purity(circuit: rpc.Circuit, operator: str, site: int, region: range) -> float:
    """Evolve the operator in real arithmetic, by the rectangle's gates only, cutting nothing."""
    steps = circuit.n_steps
    first = len(region) - steps
    by_place = {(t, sites[0]): gate for t in range(steps) for gate, sites in circuit.step(t)}
    factors = [
        rpc.operator_matrix(operator, 3).real if first + s == site else np.eye(3)
        for s in range(2 * steps)
    ]
    state = qtn.MPS_product_state([factor.ravel() / np.sqrt(3) for factor in factors])
    for i in reversed(range(steps)):
        for j in reversed(range(steps)):
            left = steps - 1 - i + j
            inverse = by_place[(i + j + 1) // 2, first + left].matrix().real.T.reshape(3, 3, 3, 3)
            both_sides = np.einsum("abcd,efgh->aebfcgdh", inverse, inverse).reshape(81, 81)
            state.gate_split_(both_sides, (left, left + 1), cutoff=1e-20)
    weights = state.schmidt_values(steps)
    return float(np.sum(weights**2) / np.sum(weights) ** 2)


def many_gates_row() -> Row:
    """Seven qubits under thousands of compiled gates, against the whole unitary and one SVD."""
    qc = transpile(
        random_circuit(7, 60, seed=1), basis_gates=["rz", "sx", "cx"], optimization_level=0
    )

    def by_svd() -> float:
        unitary = Operator(qc).reverse_qargs().data
        evolved = unitary.conj().T @ np.kron(np.diag([1, -1] * 8), np.eye(8)) @ unitary
        realigned = evolved.reshape(16, 8, 16, 8).swapaxes(1, 2).reshape(256, 64)
        weights = np.linalg.svd(realigned, compute_uv=False) ** 2
        return float(weights @ weights / weights.sum() ** 2)

    ours, result = best_time(lambda: rpc.exact_loe(qc, "Z", 3, range(4)))
    peer, purity = best_time(by_svd)
    require(abs(purity / result.purity - 1) < 1e-8, "the purity under many gates")
    work = f"exact purity, 7 qubits under {len(qc):,} gates"
    return Row(work, f"{ours:.2g} s", f"the unitary and an SVD {peer:.2g} s", peer / ours, 1)


def rows() -> Iterator[Row]:
    yield many_gates_row()
    mpo_purity(*question("shift", 2))
    for operator, steps, target in (("parity", 6, 200), ("shift", 4, 1000)):
        arguments = question(operator, steps)
        ours, result = best_time(functools.partial(rpc.exact_loe, *arguments), 30)
        peer, purity = best_time(functools.partial(mpo_purity, *arguments), 2)
        require(abs(purity / result.purity - 1) < 1e-8, f"the purity of {operator}")
        work = f"exact purity, `{operator}`, {steps} steps"
        yield Row(work, f"{ours * 1e3:.2g} ms", f"quimb {peer:.2g} s", peer / ours, target)
