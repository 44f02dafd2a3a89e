"""What the frameworks' compilers make of classical circuits runs as the originals do."""

import re

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap

import rpc_plugin as rpc

BASES = [
    ["cx", "u"],
    ["cz", "rz", "sx", "x"],
    ["ecr", "rz", "sx", "x"],
    ["rxx", "rx", "ry"],
]


def reversible(n_qubits, count, seed):
    rng, qc = np.random.default_rng(seed), QuantumCircuit(n_qubits)
    for _ in range(count):
        a, b, c, d = rng.choice(n_qubits, 4, replace=False).tolist()
        name, *arguments = [
            *[("ccx", a, b, c)] * 5,
            ("cswap", a, b, c),
            ("mcx", [a, b, c], d),
            ("cx", a, b),
            ("cp", 0.7, a, b),
            ("y", a),
        ][rng.integers(10)]
        getattr(qc, name)(*arguments)
    return qc


def compiled(qc, basis, level, routed=False):
    return transpile(
        qc,
        basis_gates=basis,
        optimization_level=level,
        coupling_map=CouplingMap.from_ring(qc.num_qubits) if routed else None,
        qubits_initially_zero=False,
        seed_transpiler=1,
    )


def assert_runs_alike(spelled, plain, n_sites, *, atol=1e-9, global_phase=True):
    states = np.random.default_rng(0).integers(2, size=(64, n_sites))
    images, angles = rpc.evolve(spelled, states, return_phases=True)
    right, right_angles = rpc.evolve(plain, states, return_phases=True)
    assert (images == right).all()
    turns = np.exp(1j * (angles - right_angles))
    np.testing.assert_allclose(turns, 1 if global_phase else turns[0], atol=atol, rtol=0)


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("basis", BASES, ids=lambda basis: basis[0])
def test_transpiled_circuits(basis, level, routed):
    qc = reversible(9, 8, level)
    assert_runs_alike(compiled(qc, basis, level, routed), qc, 9)


@pytest.mark.parametrize("basis", BASES[1:3], ids=lambda basis: basis[0])
def test_rounding_does_not_add_up_along_a_circuit(basis):
    """One qubit is the target throughout, so that in these bases it never loses its frame."""
    qc = QuantumCircuit(5)
    for k in range(150):
        qc.ccx(k % 4, (k + 1) % 4, 4)
    spelled = compiled(qc, basis, 1)
    text = re.sub(
        r"rz\((.*?)\)",
        lambda angle: f"rz({eval(angle[1], {'pi': np.pi}):.10g})",
        qasm2.dumps(spelled),
    )
    rounded = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert "1.570796327" in text
    assert_runs_alike(rounded, qc, 5, atol=1e-6, global_phase=False)


@pytest.mark.parametrize("basis", BASES, ids=lambda basis: basis[0])
def test_angles_that_all_differ(basis):
    rng, qc = np.random.default_rng(0), QuantumCircuit(5)
    for _ in range(8):
        qubits = rng.choice(5, 3, replace=False).tolist()
        qc.ccx(*qubits)
        for qubit in qubits:
            qc.rz(rng.uniform(0, 7), qubit)
    states = np.arange(32)[:, None] >> np.arange(5) & 1
    images, angles = rpc.evolve(compiled(qc, basis, 1), states, return_phases=True)
    entries = Operator(qc).data[images @ 2 ** np.arange(5), np.arange(32)]
    np.testing.assert_allclose(entries, np.exp(1j * angles), atol=1e-9)


def test_an_adder_made_of_fourier_transforms():
    qc = QuantumCircuit(10)
    qc.append(library.QFTGate(5), range(5, 10))
    for j in range(5):
        for k in range(j, 5):
            qc.cp(np.pi / 2 ** (k - j), j, 9 - k)
    qc.append(library.QFTGate(5).inverse(), range(5, 10))
    states = np.random.default_rng(0).integers(2, size=(20, 10))
    images, weights = rpc.evolve(compiled(qc, BASES[0], 1), states), 2 ** np.arange(5)
    assert (images[:, 5:] @ weights == (states[:, :5] + states[:, 5:]) @ weights % 32).all()


@pytest.mark.slow
@pytest.mark.parametrize("n_qubits", [7, 11])
def test_a_wide_superposition_is_accepted_only_if_it_closes(n_qubits):
    qc = QuantumCircuit(n_qubits)
    qc.mcp(0.3, [1, 4], 2)
    qc.mcx(list(range(1, n_qubits)), 0)
    spelled = compiled(qc, BASES[0], 1)
    states = 1 - np.eye(n_qubits + 1, n_qubits, dtype=int)
    images, angles = rpc.evolve(spelled, states, return_phases=True)
    assert (images[:, 0] == states[:, 0] ^ states[:, 1:].all(axis=1)).all()
    right = 0.3 * states[:, [1, 2, 4]].all(axis=1)
    np.testing.assert_allclose(np.exp(1j * angles), np.exp(1j * right), atol=1e-9)
    middle = len(spelled) // 2
    spelled.data.insert(middle, spelled.data[0].replace(library.RXGate(1e-4), [spelled.qubits[3]]))
    with pytest.raises(ValueError, match="not seen to cancel"):
        rpc.evolve(spelled, states)


def test_against_qiskits_own_operator():
    spelled = compiled(reversible(5, 6, 0), BASES[2], 3, routed=True)
    unitary, states = (
        Operator.from_circuit(spelled).data,
        np.arange(32)[:, None] >> np.arange(5) & 1,
    )
    images, angles = rpc.evolve(spelled, states, return_phases=True)
    entries = unitary[images @ 2 ** np.arange(5), np.arange(32)]
    np.testing.assert_allclose(entries, np.exp(1j * angles), atol=1e-9)
    assert (rpc.evolve(spelled, images, inverse=True) == states).all()


def cirq_toffolis():
    rng, qubits = np.random.default_rng(0), cirq.LineQubit.range(7)
    gates = [cirq.TOFFOLI, cirq.FREDKIN, cirq.TOFFOLI, cirq.CCZ] * 2
    chosen = ([qubits[k] for k in rng.choice(7, 3, replace=False)] for _ in gates)
    return cirq.Circuit(cirq.X.on_each(qubits), (gate(*next(chosen)) for gate in gates))


@pytest.mark.parametrize("gateset", [None, cirq.CZTargetGateset(), cirq.SqrtIswapTargetGateset()])
def test_cirqs_decompositions(gateset):
    plain = cirq_toffolis()
    spelled = cirq.Circuit(cirq.decompose(plain))
    if gateset:
        spelled = cirq.optimize_for_target_gateset(plain, gateset=gateset)
    assert_runs_alike(spelled, plain, 7, atol=1e-6, global_phase=not gateset)


def test_single_precision():
    plain = cirq_toffolis()
    spelled = cirq.Circuit(
        cirq.MatrixGate(cirq.unitary(op).astype(np.complex64))(*op.qubits)
        for op in cirq.decompose(plain)
    )
    assert_runs_alike(spelled, plain, 7, atol=1e-5)
