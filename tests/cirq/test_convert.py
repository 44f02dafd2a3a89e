import cirq
import numpy as np
import pytest
import sympy

import rpc_plugin as rpc
from rpc_plugin.cirq import QuditPermutationGate, from_cirq, to_cirq
from rpc_plugin.model.adapters import as_gate
from tests.reference import random_circuit

SHIFT, CLOCK = cirq.XPowGate(dimension=3), cirq.ZPowGate(dimension=3)
FOURIER = cirq.MatrixGate(np.fft.fft(np.eye(3), norm="ortho"), qid_shape=(3,), name="F")


class Add(cirq.ArithmeticGate):
    def __init__(self, *registers):
        self._registers = registers

    def registers(self):
        return self._registers

    def with_registers(self, *registers):
        return Add(*registers)

    def apply(self, target, addend):
        return target + addend


def subcircuit(*operations, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(*operations), **options)


A, B, C = cirq.LineQubit.range(3)
R, S = cirq.LineQid.range(2, dimension=3)
CLASSICAL = [
    *(cirq.X, cirq.Y, cirq.Z, cirq.S, cirq.T, cirq.rz(0.3), cirq.rx(np.pi), cirq.CNOT),
    *(cirq.CZ**0.3, cirq.CCX, cirq.CCZ, cirq.SWAP, cirq.ISWAP, cirq.CSWAP, cirq.ZZ**0.2),
    *(
        SHIFT,
        SHIFT**2,
        CLOCK**0.4,
        SHIFT.controlled(control_values=[(0, 2)], control_qid_shape=[3]),
    ),
    cirq.Y.controlled(5, control_values=[0, 1, 1, 0, 1]),
    cirq.ControlledGate(cirq.ISWAP, control_values=cirq.SumOfProducts([(0, 1), (1, 0)])),
    cirq.ControlledGate(cirq.GlobalPhaseGate(1j), control_values=[0, 1]),
    cirq.QubitPermutationGate([2, 0, 3, 1]),
    cirq.DensePauliString("XYZZXY", coefficient=-1j),
    cirq.DiagonalGate(np.arange(64.0) ** 2),
    cirq.PhaseGradientGate(num_qubits=6, exponent=0.3),
    cirq.ParallelGate(cirq.Y, 6),
    Add([3, 3], [3, 3]),
    subcircuit(cirq.H(C), cirq.CCZ(A, B, C), cirq.H(C), cirq.T(A), repetitions=3),
    subcircuit(cirq.ISWAP(A, B), cirq.global_phase_operation(1j), repetitions=-1).controlled_by(C),
    subcircuit(FOURIER(S), CLOCK(S).controlled_by(R, control_values=[2]), FOURIER(S) ** -1),
    cirq.CNOT(B, A).with_tags("tagged"),
    cirq.X(A) * cirq.Y(C) * cirq.Z(B),
]
DENSE = [
    *(cirq.H, cirq.ISWAP**0.5, SHIFT**0.5, FOURIER, cirq.H.controlled(2, control_values=[0, 1])),
    cirq.QuantumFourierTransformGate(6),
    cirq.MatrixGate(cirq.testing.random_unitary(64, random_state=1)),
]


@pytest.mark.parametrize("number", range(len(CLASSICAL + DENSE)))
def test_gates_keep_their_matrix_and_run_if_that_is_classical(number):
    given = operation = (CLASSICAL + DENSE)[number]
    if isinstance(given, cirq.Gate):
        places = np.random.default_rng(number).permutation(given.num_qubits()).tolist()
        operation = given(*(cirq.LineQid(x, cirq.qid_shape(given)[0]) for x in places))
    native = cirq.Circuit(operation)
    circuit = from_cirq(native)
    np.testing.assert_allclose(circuit.matrix(), native.unitary(), atol=1e-9)
    np.testing.assert_allclose(as_gate(given).matrix(), cirq.unitary(given), atol=1e-9)
    zeros = [0] * circuit.n_sites
    if number < len(CLASSICAL):
        image = np.ravel_multi_index(rpc.evolve(native, zeros), cirq.qid_shape(native))
        assert abs(native.unitary()[image, 0]) == pytest.approx(1)
    else:
        with pytest.raises(ValueError, match="cannot run gate"):
            rpc.evolve(native, zeros)


def test_a_wide_mcx_builds_no_table():
    *controls, target = cirq.LineQubit.range(301)
    pattern = np.random.default_rng(2).integers(2, size=300).tolist()
    states = np.tile([*pattern, 0], (2, 1))
    states[1, 17] ^= 1
    flip, sign = (
        g(target).controlled_by(*controls, control_values=pattern) for g in (cirq.X, cirq.Z)
    )
    for operation in flip, subcircuit(cirq.H(target), sign, cirq.H(target)):
        assert rpc.evolve(cirq.Circuit(operation), states)[:, -1].tolist() == [1, 0]


def test_sites():
    gate = QuditPermutationGate.random(3, seed=1)
    line = cirq.Circuit(gate(cirq.LineQid(4, 3), cirq.LineQid(2, 3)))
    assert from_cirq(line) == rpc.Circuit(5, 3, [(gate.gate, (4, 2))])
    b, a, idle = (cirq.NamedQid(name, 3) for name in "bac")
    named = cirq.Circuit(gate(b, a))
    assert from_cirq(named) == rpc.Circuit(2, 3, [(gate.gate, (1, 0))])
    assert from_cirq(named, [b, idle, a]) == rpc.Circuit(3, 3, [(gate.gate, (0, 2))])
    expected = rpc.exact_loe(line, "shift", 2, [0, 4]).purity
    assert expected < 1
    assert rpc.exact_loe(named, "shift", a, [b]).purity == pytest.approx(expected)
    by_qudits = rpc.exact_loe(line.freeze(), "shift", cirq.LineQid(2, 3), [R, cirq.LineQid(4, 3)])
    assert by_qudits.purity == pytest.approx(expected)
    with pytest.raises(ValueError, match="site must be a qudit of the circuit"):
        rpc.exact_loe(line, "shift", a, [0])


def test_a_step_is_a_moment_and_final_measurements_are_none():
    moments = [cirq.X(A), cirq.X(B)], [], [cirq.measure(B), cirq.CZ(A, C)], [cirq.measure(A, B, C)]
    circuit = from_cirq(cirq.Circuit(map(cirq.Moment, moments)))
    assert [len(circuit.step(k)) for k in range(circuit.n_steps)] == [2, 0, 1]


@pytest.mark.parametrize("q", [2, 3])
def test_circuits_come_back(q):
    rng = np.random.default_rng(q)
    circuit = random_circuit(rng, 4, q, 12, phased=True, controlled=True, dense=True)
    restored = from_cirq(cirq.read_json(json_text=cirq.to_json(to_cirq(circuit))))
    np.testing.assert_allclose(restored.matrix(), circuit.matrix(), atol=1e-9)
    brickwork = rpc.brickwork(6, 2, q, seed=1, phased=True)
    assert list(from_cirq(to_cirq(brickwork))) == list(brickwork)
    assert from_cirq(to_cirq(rpc.Circuit(3, q))).n_sites == 3
    grid = cirq.GridQid.rect(2, 3, dimension=q)
    assert list(from_cirq(to_cirq(brickwork, qudits=grid))) == list(brickwork)
    with pytest.raises(ValueError, match="qudits must list 6 different qudits"):
        to_cirq(brickwork, qudits=grid[:5])


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([cirq.X(A), cirq.Z(A) ** sympy.Symbol("t")], r"moment 1.*unbound parameters \(t\)"),
        ([cirq.X(A), cirq.reset(A)], "moment 1 holds a reset"),
        ([cirq.measure(A), cirq.X(A)], "moment 0 holds a mid-circuit measurement"),
        (
            [cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m")],
            "measurement outcomes",
        ),
        ([cirq.bit_flip(0.1)(A)], "bit_flip.*not a unitary gate"),
        ([cirq.X(A), SHIFT(S)], r"share one dimension; got \[2, 3\]"),
        ([], "at least one qudit"),
        ([subcircuit(cirq.X(A), repetitions=10**15)], "unrolling this loop"),
        ([cirq.X(A), cirq.X(B), cirq.H(A)], r"'H' at moment 1"),
    ],
)
def test_what_has_no_meaning_is_refused(operations, message):
    with pytest.raises(ValueError, match=message):
        rpc.evolve(cirq.Circuit(operations), [0, 0])


def test_a_leading_reset_only_declares_the_input():
    circuit = from_cirq(cirq.Circuit(cirq.X(A), cirq.reset(B), cirq.CNOT(A, B)))
    assert list(circuit) == list(from_cirq(cirq.Circuit(cirq.X(A), cirq.CNOT(A, B))))


class MatrixUnlikeParts(cirq.Gate):
    def _num_qubits_(self):
        return 6

    def _decompose_(self, qubits):
        return cirq.rz(np.pi)(qubits[0])

    def _unitary_(self):
        return np.kron(cirq.unitary(cirq.Z), np.eye(32))


def test_a_gates_unitary_overrules_its_decomposition():
    gate = MatrixUnlikeParts().controlled()
    np.testing.assert_allclose(as_gate(gate).matrix(), cirq.unitary(gate), atol=1e-12)


def test_equal_gates_are_shared_only_if_their_matrices_are():
    gates = [cirq.rz(0.5), cirq.rz(0.5), cirq.rz(0.5 + 2 * np.pi), cirq.Z ** (0.5 / np.pi)]
    found = [gate for gate, _ in from_cirq(cirq.Circuit(gate(A) for gate in gates))]
    assert found[0] is found[1]
    for ours, theirs in zip(found, gates, strict=True):
        np.testing.assert_allclose(ours.matrix(), cirq.unitary(theirs), atol=1e-12)


def test_a_symbolic_qudit_is_refused():
    with pytest.raises(ValueError, match="is symbolic"):
        from_cirq(cirq.Circuit(cirq.X(cirq.LineQubit(sympy.Symbol("x")))))


def test_cirq_s_gates_and_pauli_strings_are_operators():
    a, b, c = line = cirq.LineQubit.range(3)
    circuit = cirq.testing.random_circuit(line, 12, 0.9, random_state=3)
    x, z, one = cirq.unitary(cirq.X), cirq.unitary(cirq.Z), np.eye(2)
    for operator, site, matrix in [
        (cirq.X, b, x),
        (cirq.X(b), 1, x),
        (cirq.CNOT, [c, a], cirq.unitary(cirq.CNOT)),
        (cirq.CNOT(c, a), [a, c], cirq.unitary(cirq.Circuit(cirq.CNOT(c, a)))),
        (2 * cirq.DensePauliString("XI"), [b, a], np.kron(x, one)),
        (cirq.X(a) * cirq.Z(c), [c, b, a], np.kron(z, np.kron(one, x))),
        (cirq.X(a) + 0.5 * cirq.Z(b), [b, a], np.kron(one, x) + 0.5 * np.kron(z, one)),
    ]:
        found, expected = (rpc.exact_loe(circuit, o, site, [a]) for o in (operator, matrix))
        assert found.spectrum == pytest.approx(expected.spectrum)
    for operator, reason in (cirq.X(a), "site must list those"), (cirq.ResetChannel(), "a matrix"):
        with pytest.raises(ValueError, match=reason):
            rpc.exact_loe(circuit, operator, b, [a])


def test_the_ensemble_takes_cirq_s_operators_too(tmp_path):
    a, b = cirq.LineQubit.range(2)
    options = {"out": tmp_path / "run.csv", "max_circuits": 8, "seed": 1, "progress": False}
    matrix = np.kron(cirq.unitary(cirq.X), cirq.unitary(cirq.Z))
    expected = rpc.collect(2, matrix, 2, **options)
    for operator in cirq.Z(b) * cirq.X(a), [cirq.DensePauliString("XZ")]:
        assert rpc.collect(2, operator, 2, **options) == expected
    assert rpc.exact_average_loe(2, cirq.X, 2) == rpc.exact_average_loe(2, "X", 2)


@pytest.mark.skipif(not hasattr(cirq, "While"), reason="Cirq has While from version 1.8 on")
def test_a_while_loop_is_refused_in_one_line():
    a = cirq.LineQubit(0)
    loop = cirq.While("m", cirq.X(a), cirq.measure(a, key="m"))
    circuit = cirq.Circuit(cirq.measure(a, key="m"), loop)
    for call in from_cirq, rpc.cirq.AutomatonSimulator().run:
        with pytest.raises(ValueError, match=r"^moment 1 .*no fixed number of passes[^\n]*$"):
            call(circuit)
