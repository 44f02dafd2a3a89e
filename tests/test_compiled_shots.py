"""Both simulators and the primitives on compiled Toffolis, beside Hadamards that draw bits."""

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from scipy import stats

from rpc_plugin.cirq import AutomatonSimulator
from rpc_plugin.qiskit import AutomatonBackend, AutomatonEstimator, AutomatonSampler

WIDTH = 6
BASES = [["rz", "sx", "x", "cx"], ["u", "cz"], ["rz", "sx", "x", "ecr"]]


def toffolis(seed, draws):
    rng = np.random.default_rng(seed)
    qc = QuantumCircuit(WIDTH)
    order = rng.permutation(WIDTH).tolist()
    qc.x(order[-2:])
    for qubit in order[:draws]:
        qc.h(qubit)
    for _ in range(6):
        qc.ccx(*rng.permutation(WIDTH)[:3].tolist())
    return qc


def compiled(qc, level, routed, seed):
    line = CouplingMap.from_line(WIDTH) if routed else None
    options = {"coupling_map": line, "optimization_level": level, "seed_transpiler": seed}
    return transpile(qc, basis_gates=BASES[seed % len(BASES)], **options)


def assert_uniform_over(found, expected):
    assert set(found) == set(expected)
    assert len(found) == 1 or stats.chisquare(list(found.values())).pvalue > 1e-4


@pytest.mark.parametrize("draws", [0, 3])
@pytest.mark.parametrize("seed", range(8))
def test_qiskit(seed, draws):
    level, routed = seed % 4, seed // 4 % 2
    qc = toffolis(seed, draws)
    state = Statevector(qc)
    expected = [key for key, chance in state.probabilities_dict().items() if chance > 1e-9]
    measured = compiled(qc.measure_all(inplace=False), level, routed, seed)
    counts = AutomatonBackend().run(measured, seed_simulator=1).result().get_counts()
    assert_uniform_over(counts, expected)
    bits = AutomatonSampler(seed=2).run([measured]).result()[0].data.meas
    assert_uniform_over(bits.get_counts(), expected)

    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IIXYZ"), WIDTH)) for _ in range(60)]
    observable = SparsePauliOp(labels, rng.normal(size=60))
    program = compiled(qc, level, routed, seed)
    pub = program, observable.apply_layout(program.layout)
    value = AutomatonEstimator().run([pub]).result()[0].data.evs
    assert value == pytest.approx(state.expectation_value(observable).real, abs=1e-6)


@pytest.mark.parametrize("draws", [0, 3])
@pytest.mark.parametrize("seed", range(2))
def test_cirq(seed, draws):
    qc, qubits = toffolis(seed, draws), cirq.LineQubit.range(WIDTH)
    gates = {"x": cirq.X, "h": cirq.H, "ccx": cirq.TOFFOLI}
    plain = cirq.Circuit(
        gates[item.name](*(qubits[qc.find_bit(bit).index] for bit in item.qubits)) for item in qc
    )
    circuit = cirq.Circuit(cirq.decompose(plain))
    if seed % 2:
        circuit = cirq.optimize_for_target_gateset(plain, gateset=cirq.CZTargetGateset())
    expected = circuit.unitary(qubits)[:, 0]
    result = AutomatonSimulator().simulate(circuit, qubit_order=qubits)
    np.testing.assert_allclose(result.final_state_vector, expected, atol=1e-6)
    circuit.append(cirq.measure(*qubits, key="m"))
    counts = AutomatonSimulator(seed=1).run(circuit, repetitions=400).histogram(key="m")
    assert_uniform_over(counts, np.flatnonzero(np.abs(expected) > 1e-4))


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_condition_stays_after_the_measurement_that_it_reads(level, wrapped):
    qc = QuantumCircuit(6, 2)
    qc.h(0)
    qc.x([1, 3, 4])
    qc.ccx(0, 1, 2)
    qc.measure(2, 0)
    with qc.if_test((0, 1)):
        qc.ccx(3, 4, 5)
    qc.measure(5, 1)
    program = transpile(qc, basis_gates=[*BASES[0], "if_else"], optimization_level=level)
    if wrapped:
        program, body = QuantumCircuit(6, 2), program
        program.box(body, program.qubits, program.clbits)
    assert AutomatonBackend().run(program).result().get_counts().keys() == {"00", "11"}
