import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3, transpile
from qiskit import circuit as parts
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford, random_unitary
from qiskit.synthesis import adder_qft_d00, synth_mcx_n_dirty_i15
from qiskit.transpiler import CouplingMap, PassManager, passes

import rpc_plugin as rpc
from rpc_plugin.model.adapters import as_gate
from rpc_plugin.qiskit import QuditPermutationGate, from_qiskit, to_qiskit
from tests.qiskit.random_programs import through_qpy
from tests.reference import random_circuit


def holding(operation, seed=0):
    qc = QuantumCircuit(operation.num_qubits)
    qc.append(operation, np.random.default_rng(seed).permutation(qc.num_qubits).tolist())
    return qc


def assert_same_unitary(qc):
    circuit = from_qiskit(qc)
    np.testing.assert_allclose(circuit.matrix(), Operator(qc).reverse_qargs().data, atol=1e-9)
    return circuit


def is_classical(circuit):
    try:
        rpc.evolve(circuit, [0] * circuit.n_sites)
    except ValueError:
        return False
    return True


def test_every_standard_gate_keeps_its_matrix_and_runs_if_that_is_classical():
    rng = np.random.default_rng(1)
    for gate in lib.get_standard_gate_name_mapping().values():
        if isinstance(gate, parts.Gate) and gate.num_qubits:
            qc = holding(gate)
            qc.assign_parameters(rng.uniform(0.1, 3, qc.num_parameters), inplace=True)
            monomial = np.count_nonzero(Operator(qc).data.round(12)) == 2**qc.num_qubits
            assert is_classical(assert_same_unitary(qc)) == monomial, gate.name


def toffoli_of_hadamards():
    qc = lib.CCXGate().definition.copy()
    qc.global_phase = 0.3
    return qc.to_gate()


CLASSICAL = {
    "open mcx": lambda: lib.MCXGate(5, ctrl_state="01101"),
    "mcphase": lambda: lib.MCPhaseGate(0.7, 4, ctrl_state=3),
    "mcmt": lambda: lib.MCMTGate(lib.YGate(), 3, 2, ctrl_state=1),
    "wires": lambda: lib.PermutationGate([2, 0, 3, 1, 4]),
    "linear": lambda: lib.LinearFunction([[1, 1, 0], [0, 1, 1], [0, 0, 1]]),
    "diagonal": lambda: lib.DiagonalGate(np.exp(1j * np.arange(8) ** 2).tolist()),
    "pauli": lambda: lib.PauliGate("XYZI"),
    "matrix": lambda: lib.UnitaryGate(rpc.Gate.random(2, seed=1, phased=True, n_sites=4).matrix()),
    "hadamards inside": toffoli_of_hadamards,
    "controlled composite": lambda: toffoli_of_hadamards().control(
        2, ctrl_state=1, annotated=False
    ),
    "annotated": lambda: (
        lib.iSwapGate().power(3, annotated=True).control(2, ctrl_state=2).inverse()
    ),
    "controlled phase": lambda: lib.GlobalPhaseGate(0.4).control(2, ctrl_state=1, annotated=True),
    "square of sx": lambda: parts.AnnotatedOperation(lib.SXGate(), parts.PowerModifier(-2)),
    "fourier adder": lambda: adder_qft_d00(3).to_gate(),
    "multiplier": lambda: lib.MultiplierGate(2),
    "ripple adder": lambda: lib.FullAdderGate(2),
    "dirty ancillas": lambda: synth_mcx_n_dirty_i15(4).to_gate(),
    "oracle": lambda: lib.PhaseOracleGate("a & ~b | c"),
    "zz evolution": lambda: lib.PauliEvolutionGate(SparsePauliOp(["ZZI", "IZZ"]), 0.3),
}
DENSE = {
    "qft": lambda: lib.QFTGate(4),
    "unitary": lambda: lib.UnitaryGate(random_unitary(8, seed=1)),
    "clifford": lambda: random_clifford(3, seed=1),
    "u with a phase": lambda: lib.CUGate(0.1, 0.2, 0.3, 0.4, ctrl_state=0),
    "twice controlled u": lambda: lib.CUGate(0.1, 0.2, 0.3, 0.4).control(2, annotated=False),
    "controlled h": lambda: lib.HGate().control(3, ctrl_state=5, annotated=False),
    "root": lambda: parts.AnnotatedOperation(lib.CXGate(), parts.PowerModifier(0.5)),
    "evolution": lambda: lib.PauliEvolutionGate(SparsePauliOp(["XXII", "ZZZY"]), 0.8),
    "preparation": lambda: lib.StatePreparation([0.6, 0, 0, 0.8j]),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", [*CLASSICAL, *DENSE])
def test_library_operations(name):
    operation = (CLASSICAL | DENSE)[name]()
    assert is_classical(assert_same_unitary(holding(operation))) == (name in CLASSICAL)
    expected = Operator(operation).reverse_qargs().data
    np.testing.assert_allclose(as_gate(operation).matrix(), expected, atol=1e-9)


def test_a_wide_mcx_builds_no_table():
    pattern = np.random.default_rng(2).integers(2, size=300)
    plain = QuantumCircuit(301)
    plain.mcx(list(range(300)), 300, ctrl_state="".join(map(str, pattern[::-1])))
    sandwich = QuantumCircuit(301)
    sandwich.h(300)
    sandwich.append(
        lib.MCPhaseGate(np.pi, 300, ctrl_state=plain[0].operation.ctrl_state), range(301)
    )
    sandwich.h(300)
    nested = QuantumCircuit(301)
    nested.append(sandwich.to_gate(), range(301))
    states = np.tile([*pattern, 0], (3, 1))
    states[1, 17] ^= 1
    states[2, 300] = 1
    for qc in plain, nested:
        assert (rpc.evolve(qc, states) ^ states).sum(axis=1).tolist() == [1, 0, 1]


def test_a_wide_mcx_comes_back_from_qasm_unless_its_definition_is_another():
    qc = QuantumCircuit(19)
    qc.mcx(list(range(18)), 18)
    text, legacy = qasm2.dumps(qc), {"custom_instructions": qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    assert from_qiskit(qasm2.loads(text, **legacy)) == from_qiskit(qc)
    impostor = "qreg r[5]; gate mcx a,b,c,d,e { CX e,a; } mcx r[0],r[1],r[2],r[3],r[4];"
    assert rpc.evolve(qasm2.loads(impostor), [0, 0, 0, 0, 1]).tolist() == [1, 0, 0, 0, 1]


def test_registers_nesting_barriers_and_final_measurements():
    a, b, bits = QuantumRegister(2, "a"), QuantumRegister(3, "b"), ClassicalRegister(2)
    inner = QuantumCircuit(3, global_phase=0.2)
    inner.cswap(2, 0, 1)
    inner.barrier()
    inner.append(toffoli_of_hadamards(), [1, 2, 0])
    qc = QuantumCircuit(b, a, bits, global_phase=1.1)
    qc.cy(a[1], b[0])
    qc.barrier(a)
    qc.append(inner.to_instruction(), [b[2], a[0], b[0]])
    qc.t(a[1])
    expected = assert_same_unitary(qc).matrix()
    qc.measure(a, bits)
    qc.delay(10, a[0])
    qc.measure_all()
    np.testing.assert_allclose(from_qiskit(qc).matrix(), expected)
    by_name = rpc.exact_loe(qc, "X", a[0], b[:2]).purity
    assert by_name == pytest.approx(rpc.exact_loe(qc, "X", 3, [0, 1]).purity)


def test_loops_and_boxes_are_unrolled():
    qc, plain = QuantumCircuit(3), QuantumCircuit(3)
    with qc.for_loop(range(1, 4)) as k:
        qc.cx(2, 0)
        qc.p(k, 0)
    with qc.box():
        qc.cy(1, 2)
    for k in range(1, 4):
        plain.cx(2, 0)
        plain.p(k, 0)
    plain.cy(1, 2)
    np.testing.assert_allclose(from_qiskit(qc).matrix(), from_qiskit(plain).matrix(), atol=1e-12)


def test_steps_are_stretches_between_full_barriers_or_else_layers():
    qc = QuantumCircuit(4)
    qc.cx(0, 1)
    qc.cx(1, 0)
    qc.cx(2, 3)
    qc.barrier(0, 1)
    qc.cx(1, 2)
    for layered in qc, qc.measure_all(inplace=False):
        circuit = from_qiskit(layered)
        assert [len(circuit.step(k)) for k in range(circuit.n_steps)] == [2, 1, 1]
    qc.barrier()
    qc.barrier()
    qc.x(0)
    circuit = from_qiskit(qc)
    assert [len(circuit.step(k)) for k in range(circuit.n_steps)] == [4, 1]
    assert from_qiskit(QuantumCircuit(2)) == rpc.Circuit(2, 2)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("q", [2, 3, 4, 5, 17])
def test_a_brickwork_comes_back_as_it_was(q, steps):
    circuit = rpc.brickwork(4, steps, q, seed=1, phased=True)
    assert from_qiskit(to_qiskit(circuit).measure_all(inplace=False)) == circuit
    assert from_qiskit(to_qiskit(circuit, barriers=False)).n_steps == 2 * steps


@pytest.mark.parametrize("q", [2, 3, 4])
def test_controlled_and_dense_gates_come_back(q):
    rng = np.random.default_rng(q)
    circuit = random_circuit(rng, 3, q, 12, phased=True, controlled=True, dense=True)
    np.testing.assert_allclose(
        from_qiskit(to_qiskit(circuit), q).matrix(), circuit.matrix(), atol=1e-9
    )


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("device", [5, 8])
def test_a_layout_is_undone(level, device):
    qc = to_qiskit(random_circuit(np.random.default_rng(3), 5, 2, 6, phased=True), barriers=False)
    qc.swap(0, 3)
    qc.cx(0, 4)
    compiled = transpile(
        qc.measure_all(inplace=False) if level < 2 else qc,
        coupling_map=CouplingMap.from_line(device),
        basis_gates=["cx", "u", "swap"],
        initial_layout=[device - 1, 0, 2, 3, 1],
        optimization_level=level,
        seed_transpiler=1,
        qubits_initially_zero=False,
    )
    circuit = from_qiskit(compiled)
    idle = np.eye(2 ** (circuit.n_sites - 5))
    np.testing.assert_allclose(circuit.matrix(), np.kron(from_qiskit(qc).matrix(), idle), atol=1e-6)


def test_qudits_survive_a_layout_that_scatters_their_qubits():
    circuit = rpc.Circuit(3, 3, [(rpc.Gate.random(3, seed=s, n_sites=1), s) for s in range(3)])
    qc = to_qiskit(circuit, barriers=False)
    qc.cz(1, 4)
    qc.swap([0, 1], [4, 5])
    qc.cz(0, 3)
    line = CouplingMap.from_line(7)
    stages = [passes.SetLayout([6, 0, 2, 5, 1, 3]), passes.FullAncillaAllocation(line)]
    stages += [passes.EnlargeWithAncilla(), passes.ApplyLayout(), passes.SabreSwap(line, seed=1)]
    routed = PassManager(stages).run(qc)
    assert routed.count_ops()["swap"] > 2
    np.testing.assert_allclose(from_qiskit(routed).matrix(), from_qiskit(qc).matrix(), atol=1e-12)


@pytest.mark.parametrize("q", [3, 4])
def test_qubit_gates_among_qudit_gates(q):
    qc = QuantumCircuit(6)
    qc.append(QuditPermutationGate.random(q, seed=1), [4, 5, 0, 1])
    qc.cp(0.3, 1, 2)
    qc.swap(0, 1)
    qc.swap([0, 1], [2, 3])
    qc.append(
        QuditPermutationGate.random(q, seed=2, n_sites=1).control(2, annotated=False), [1, 5, 2, 3]
    )
    qc.append(lib.PermutationGate([4, 5, 0, 1, 2, 3]), range(6))
    qc.append(lib.XXPlusYYGate(0.4), [2, 3])
    if q == 4:
        qc.mcx([0, 3, 4], 2, ctrl_state=5)
        qc.swap(1, 4)
    words = [a + 4 * b + 16 * c for a, b, c in np.ndindex(q, q, q)]
    expected = Operator(qc).data[np.ix_(words, words)]
    np.testing.assert_allclose(from_qiskit(qc).matrix(), expected, atol=1e-9)


def test_a_gate_that_is_not_clifford_is_named_by_its_instruction():
    qc = QuantumCircuit(3, global_phase=1)
    qc.cx(0, 1)
    qc.barrier()
    qc.x(2)
    qc.t(1)
    message = r"diagonal gate with phases \[0.0, 0.7854\] at instruction 3 \(t\), on sites \(1,\)"
    with pytest.raises(ValueError, match=message):
        rpc.stabilizer_loe(qc, "X", 1, [0])
    with pytest.raises(ValueError, match=message):
        rpc.loe_series(qc, "X", 1, [0], method="stabilizer")


def test_the_automaton_names_the_gate_and_the_users_position():
    qc = QuantumCircuit(3)
    qc.cx(0, 1)
    qc.barrier()
    qc.append(lib.QFTGate(2), [1, 2])
    with pytest.raises(ValueError, match=r"'h in qft' at instruction 2 \(qft\)"):
        rpc.evolve(qc, [0, 0, 0])


def flawed(kind):
    qc = QuantumCircuit(4, 1)
    qc.append(QuditPermutationGate.random(3, seed=1), range(4))
    match kind:
        case "unbound":
            qc.rz(parts.Parameter("theta"), 0)
        case "reset":
            qc.reset([2, 3])
        case "measured":
            qc.measure(0, 0)
            qc.z(0)
        case "conditional":
            with qc.if_test((0, 1)):
                qc.z(0)
        case "leak":
            qc.x(0)
        case "half a swap":
            qc.swap(1, 2)
        case "mixed":
            qc.append(QuditPermutationGate.random(4, seed=1), range(4))
        case "opaque":
            qc.append(parts.Gate("mystery", 1, []), [0])
        case "odd":
            qc.add_bits([parts.Qubit()])
    return qc


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("unbound", r"instruction 1 \(rz\).*unbound parameters \(theta\)"),
        ("reset", "instruction 1 holds a reset"),
        ("measured", "instruction 1 holds a mid-circuit measurement"),
        ("conditional", "instruction 1.*control flow"),
        ("leak", "instruction 1: x on qubits .0. sends a digit of q = 3 to an unused codeword"),
        ("half a swap", "must move whole sites"),
        ("mixed", "q = 3 and 4"),
        ("opaque", "mystery has neither a definition nor a matrix"),
        ("odd", "multiple of 2; got 5"),
    ],
)
def test_what_has_no_meaning_is_refused(kind, message):
    with pytest.raises(ValueError, match=message):
        from_qiskit(flawed(kind))


def test_bad_arguments():
    with pytest.raises(ValueError, match="q must be that of the circuit's gates, 3; got 4"):
        from_qiskit(flawed(None), q=4)
    with pytest.raises(TypeError, match="QuantumCircuit"):
        from_qiskit(rpc.Circuit(2, 2))


def test_physical_qubits_and_leading_resets():
    qc = qasm3.loads('include "stdgates.inc"; reset $2; swap $0, $2; reset $1; cx $2, $1;')
    plain = QuantumCircuit(3)
    plain.reset([1, 2])
    plain.swap(0, 2)
    plain.cx(2, 1)
    assert from_qiskit(qc) == from_qiskit(through_qpy(qc)) == from_qiskit(plain)


def test_equal_instructions_share_one_gate():
    qc = QuantumCircuit(3)
    qc.rz(0.25, range(3))
    assert len({id(gate) for gate, _ in from_qiskit(qc)}) == 1


def test_a_refusal_does_not_advise_the_call_that_failed():
    root = parts.AnnotatedOperation(lib.MCXGate(30), parts.PowerModifier(0.5))
    with pytest.raises(rpc.TooLargeError, match=r"circuit of smaller ones$"):
        rpc.evolve(holding(root), [0] * 31)


def test_a_repeated_qubit_from_a_damaged_file_is_refused():
    qc = QuantumCircuit(2)
    qc._append(parts.CircuitInstruction(lib.CXGate(), [qc.qubits[1]] * 2))
    with pytest.raises(ValueError, match="instruction 0 must act on distinct sites"):
        from_qiskit(qc)


@pytest.mark.parametrize(
    "operator",
    [SparsePauliOp(["XZ", "IY"], [1, 2]), random_unitary(8, seed=1), lib.CXGate()],
    ids=["Paulis", "Operator", "gate"],
)
def test_an_operator_of_qiskits_keeps_its_order(operator):
    sites = [3, 0, 2][: operator.num_qubits]
    qc = QuantumCircuit(4)
    qc.ccx(0, 1, 2), qc.cswap(3, 0, 1)
    placed = Operator(np.eye(16)).compose(Operator(operator), qargs=sites)
    evolved = Operator(qc).adjoint() @ placed @ Operator(qc)
    halves = evolved.data.reshape(4, 4, 4, 4).swapaxes(1, 2).reshape(16, 16)
    weights = np.linalg.svd(halves, compute_uv=False) ** 2
    found = rpc.exact_loe(qc, operator, sites, [0, 1])
    assert found.purity == pytest.approx(weights @ weights / weights.sum() ** 2)


def test_a_register_lists_its_qubits():
    a, b = QuantumRegister(2, "a"), QuantumRegister(2, "b")
    qc = QuantumCircuit(a, b)
    qc.ccx(0, 2, 3), qc.ccx(1, 3, 2)
    assert rpc.exact_loe(qc, "Z", b, a).purity == rpc.exact_loe(qc, "Z", (2, 3), (0, 1)).purity < 1


def test_a_transpiled_circuit_s_qubits_are_refused_as_sites():
    qc = QuantumCircuit(3)
    qc.cx(0, 2)
    routed = transpile(qc, coupling_map=[[0, 1], [1, 2]], seed_transpiler=1)
    for site, region in (0, routed.qubits[:1]), (routed.qubits[0], [0]):
        with pytest.raises(TypeError, match="qubits of a transpiled circuit"):
            rpc.exact_loe(routed, "Z", site, region)


def test_barriers_in_loops_and_boxes_end_steps():
    looped, flat = QuantumCircuit(3), QuantumCircuit(3)
    with looped.for_loop(range(1, 3)) as angle:
        looped.rx(angle, 2)
        with looped.for_loop(range(2)), looped.box():
            looped.cx(0, 1)
            looped.cx(1, 2)
            looped.barrier()
    for angle in 1, 2:
        flat.rx(angle, 2)
        for _ in range(2):
            flat.cx(0, 1)
            flat.cx(1, 2)
            flat.barrier()
    assert from_qiskit(looped) == from_qiskit(flat)
    assert from_qiskit(looped).n_steps == 4
