"""Synthesise a permutation gate from qubit gates that make no superpositions.

This circuit is the ``definition`` of ``QuditPermutationGate``.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.synthesis import synth_cnot_count_full_pmh

from rpc_plugin.model.gate import Gate, angles_of
from rpc_plugin.qiskit.encoding import encoded_gate, qubits_per_site
from rpc_plugin.qiskit.synthesis import flips
from rpc_plugin.qiskit.synthesis.flips import other_bits, plain_flips
from rpc_plugin.simulation.fewest_cx import fewest_cx
from rpc_plugin.support.arguments import shown
from rpc_plugin.support.limits import TooLargeError

MAX_QUBITS = 16
"""Two sites of the largest q. A circuit for a random table has about n·2ⁿ gates."""


def count_qubits(gate: Gate) -> int:
    """The qubits that hold the gate's sites, if they are few enough to synthesise."""
    if not isinstance(gate, Gate):
        raise TypeError(f"gate must be a Gate; got {shown(gate)}")
    n_qubits = gate.n_sites * qubits_per_site(gate.q)
    if n_qubits > MAX_QUBITS:
        raise TooLargeError(
            f"a gate to synthesise may act on at most {MAX_QUBITS} qubits; got {n_qubits}. "
            "Split it into smaller gates, or run it on AutomatonBackend"
        )
    return n_qubits


def synthesize(gate: Gate) -> QuantumCircuit:
    """The gate as X, CX, Toffoli, multi-controlled X and phase gates on its encoded qubits.

    It is exact on every state of the qubits, global phase included, and needs no ancilla. A
    permutation of n bits is a product of 2n − 1 flips, each of which negates one bit depending on
    a function of the others. That function is written as an exclusive or of products, with one
    controlled X for each. A random table needs about ``n·2ⁿ`` gates, and an affine one only CX
    and X.

    A gate on two qubits takes the fewest CX that its Weyl coordinates allow. Of the 24 tables,
    four take none, eight take one, eight take two and four take three. Phases cost nothing more
    if the table takes a CX already, and otherwise two if they entangle. A gate that is locally a
    CZ takes one, as ``cz``, and one that is locally an iSWAP takes two, as ``iswap``.

    Args:
        gate: an ``rpc_plugin.Gate`` whose sites take at most 16 qubits.

    Returns:
        A new circuit on ``ceil(log2 q)`` qubits a site.

    >>> dict(synthesize(Gate([0, 2, 1, 3], q=2)).count_ops())
    {'cx': 3}
    """
    circuit = QuantumCircuit(count_qubits(gate))
    encoded = encoded_gate(gate)
    if circuit.num_qubits == 2:
        _append_two_qubits(circuit, encoded)
        return circuit
    if encoded.phases is not None:
        flips.append_diagonal(circuit, encoded.phases)
    if not _append_if_affine(circuit, encoded.table):
        _append_toffolis(circuit, encoded.table)
    return circuit


def _append_two_qubits(circuit: QuantumCircuit, gate: Gate) -> None:
    """Append a gate on two qubits, with the fewest CX.

    On the bits a and b, its phase is ``constant + local·(a, b) + joint·a·b``. Only the last term
    entangles. It becomes a phase on ``a ⊕ b``, which a qubit holds anyway after the table's first
    CX.
    """
    # Site 0 of a table is its most significant bit, which is Qiskit's qubit 1.
    moves = [[1 - site for site in move] for move in fewest_cx(gate)]
    cx_gates = [move for move in moves if len(move) == 2]
    constant, *local, joint = flips.wrapped(flips.monomials(flips.wrapped(angles_of(gate))))
    like_cz = math.pi - abs(joint) < flips.ROUNDING and len(cx_gates) in (0, 3)
    circuit.global_phase = constant
    # a·b = (a + b − a⊕b) / 2. CZ is the product a·b, and iSWAP is SWAP with π/2 on a⊕b.
    shared = (-math.pi / 2 if cx_gates else 0.0) if like_cz else joint / 2
    for qubit, angle in enumerate(flips.wrapped(np.add(local, shared))):
        if angle:
            circuit.p(angle, qubit)
    if like_cz:
        (circuit.iswap if cx_gates else circuit.cz)(0, 1)
    else:
        if joint and not cx_gates:
            cx_gates = [[0, 1], [0, 1]]
        for position, (control, target) in enumerate(cx_gates):
            circuit.cx(control, target)
            if joint and position == 0:
                circuit.p(-joint / 2, target)
    for move in moves:
        if len(move) == 1:
            circuit.x(move)


def _append_if_affine(circuit: QuantumCircuit, table: NDArray[np.int64]) -> bool:
    """Append CX and X gates for a table of the form ``n → L·n ⊕ c``, and say if it was one."""
    bits = np.arange(circuit.num_qubits)
    columns = table[1 << bits] ^ table[0]
    spanned = table[:1]
    for column in columns:
        spanned = np.concatenate([spanned, spanned ^ column])
    if not np.array_equal(spanned, table):
        return False
    matrix = (columns >> bits[:, None] & 1).astype(bool)
    circuit.compose(synth_cnot_count_full_pmh(matrix), inplace=True)
    for qubit in flips.set_bits(int(table[0])):
        circuit.x(qubit)
    return True


def _append_toffolis(circuit: QuantumCircuit, table: NDArray[np.int64]) -> None:
    """Append any table as X gates with controls, one for each product of each flip."""
    n_qubits = circuit.num_qubits
    # An X on a qubit is put off until a control needs it, since it commutes with a flip's target.
    negated = [False] * n_qubits
    for flip in plain_flips(range(len(table)), table.tolist(), n_qubits):
        others = other_bits(n_qubits, flip.target)
        for product in _products(flip.truth, n_qubits - 1):
            for place, value in product:
                if negated[others[place]] == value:
                    circuit.x(others[place])
                    negated[others[place]] ^= True
            if product:
                circuit.mcx([others[place] for place, _ in product], flip.target)
            else:
                negated[flip.target] ^= True
    for qubit in np.flatnonzero(negated).tolist():
        circuit.x(qubit)


_Product = tuple[tuple[int, bool], ...]


def _products(truth: int, n_bits: int) -> list[_Product]:
    """The function as an exclusive or of products, each a tuple of (bit, wanted value) pairs.

    With f0 and f1 its halves at the top bit x, and d = f0 ⊕ f1, the function is f0 ⊕ x·d, or
    f1 ⊕ x̄·d, or x̄·f0 ⊕ x·f1. The form with the fewest products is taken at each level.
    """

    @functools.cache
    def best(truth: int, n_bits: int) -> tuple[int, tuple[tuple[int, bool | None], ...]]:
        if not truth or not n_bits:
            return truth, ()
        high, low = divmod(truth, 1 << (1 << (n_bits - 1)))
        forms = (
            ((low, None), (low ^ high, True)),
            ((high, None), (low ^ high, False)),
            ((low, False), (high, True)),
        )
        counted = ((sum(best(part, n_bits - 1)[0] for part, _ in form), form) for form in forms)
        return min(counted, key=lambda option: option[0])

    def expand(truth: int, n_bits: int) -> list[_Product]:
        if not n_bits:
            return [()] * truth
        return [
            product if value is None else (*product, (n_bits - 1, value))
            for part, value in best(truth, n_bits)[1]
            for product in expand(part, n_bits - 1)
        ]

    return expand(truth, n_bits)
