"""Gates that depend on measured bits."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, transpile
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator
from scipy import stats

from rpc_plugin.qiskit import AutomatonBackend, AutomatonEstimator, AutomatonSampler, from_qiskit
from tests.qiskit.random_programs import pick


def counts(qc, shots=400):
    return AutomatonBackend().run(qc, shots=shots, seed_simulator=1).result().get_counts()


def random_condition(rng, bits):
    one, other, value = pick(rng, bits), pick(rng, bits), int(rng.integers(8))
    conditions = [
        (one, bool(value % 2)),
        (bits, value),
        expr.logic_or(expr.logic_not(one), expr.bit_xor(one, other)),
        expr.less(expr.bit_and(expr.bit_not(bits), 6), value),
        expr.logic_and(expr.not_equal(bits, value), other),
    ]
    return pick(rng, conditions)


def add_random(rng, qc, bits, depth, length):
    for _ in range(length):
        a, b, c = rng.permutation(4)[:3].tolist()
        match rng.integers(7 if depth else 4):
            case 0:
                qc.x(a)
            case 1:
                qc.ccx(a, b, c) if rng.integers(2) else qc.cx(a, b)
            case 2:
                qc.measure(a, pick(rng, bits))
            case 3:
                qc.reset(a) if rng.integers(2) else qc.swap(a, b)
            case 4 | 5:
                with qc.if_test(random_condition(rng, bits)) as otherwise:
                    add_random(rng, qc, bits, depth - 1, 2)
                if rng.integers(2):
                    with otherwise:
                        add_random(rng, qc, bits, depth - 1, 2)
            case 6:
                with qc.switch(bits) as case:
                    for labels in (0, 3), (5,), (case.DEFAULT,):
                        with case(*labels):
                            add_random(rng, qc, bits, depth - 1, 1)


@pytest.mark.parametrize("seed", range(15))
def test_random_branches_give_aers_outcomes(seed):
    rng = np.random.default_rng(seed)
    drawn, bits, end = (ClassicalRegister(size) for size in (4, 3, 4))
    qc = QuantumCircuit(QuantumRegister(4), drawn, bits, end)
    qc.h(range(4))
    qc.measure(range(4), drawn)
    qc.measure([0, 1], bits[:2])
    add_random(rng, qc, bits, 2, 6)
    qc.measure(range(4), end)
    # All else follows from the four bits that are drawn first.
    expected = AerSimulator(max_parallel_threads=1).run(qc, shots=200, seed_simulator=1).result()
    assert len(expected.get_counts()) == 16
    assert counts(qc).keys() == expected.get_counts().keys()


def test_shifts_indices_and_casts_which_aer_lacks():
    bits = ClassicalRegister(2)
    qc = QuantumCircuit(QuantumRegister(4), bits, ClassicalRegister(2))
    qc.h([0, 1])
    qc.measure([0, 1], bits)
    with qc.if_test(expr.equal(expr.shift_left(bits, 1), 2)):
        qc.x(2)
    with qc.if_test(expr.logic_and(bits, expr.index(bits, 1))):
        qc.x(3)
    qc.measure([2, 3], [2, 3])
    assert counts(qc).keys() == {"00 00", "01 01", "10 10", "11 11"}


def test_openqasm_2_and_the_sampler():
    qc = qasm2.loads(
        """include "qelib1.inc"; qreg q[3]; creg c[2]; creg d[1];
        h q[0]; x q[1]; measure q[0] -> c[0]; measure q[1] -> c[1];
        if (c == 3) h q[2]; if (c == 7) x q[2]; measure q[2] -> d[0];"""
    )
    for program in qc, transpile(qc, AutomatonBackend()):
        found = AutomatonSampler(seed=1).run([program], shots=4000).result()[0].join_data()
        tally = found.get_counts()
        assert tally.keys() == {"010", "011", "111"}
        assert stats.chisquare([tally[k] for k in sorted(tally)], [2000, 1000, 1000]).pvalue > 1e-3


def test_the_estimator_keeps_a_measurement_that_a_condition_reads():
    for idle in 0, 40:
        qc = QuantumCircuit(3 + idle, 1)
        qc.h([0, 2, *range(3, 3 + idle)])
        qc.measure(0, 0)
        with qc.if_test((0, 1)):
            qc.x(1)
            qc.z(2)
        labels = ["I" * idle + label for label in ("IZZ", "IXX", "XIZ", "XII", "IIX")]
        evs = AutomatonEstimator().run([(qc, labels)]).result()[0].data.evs
        assert evs == pytest.approx([1, 0, 1, 0, 0])


def test_a_measurement_that_may_not_happen_leaves_the_superposition():
    qc = QuantumCircuit(2, 2)
    qc.h([0, 1])
    qc.measure(0, 0)
    with qc.if_test((0, 1)):
        qc.measure(1, 1)
    assert AutomatonEstimator().run([(qc, "XI")]).result()[0].data.evs == pytest.approx(0.5)
    qc.h(1)
    with pytest.raises(ValueError, match=r"'h' at instruction 4, on qubits \[1\]"):
        counts(qc)


def test_what_cannot_be_unrolled_is_refused():
    qc = QuantumCircuit(2, 1)
    qc.measure(0, 0)
    looped, stored = qc.copy(), qc.copy()
    with qc.if_test((0, 1)):
        qc.x(1)
    with pytest.raises(ValueError, match="instruction 1 holds control flow that depends on"):
        from_qiskit(qc)
    with looped.while_loop((0, 1)):
        looped.measure(1, 0)
    with pytest.raises(ValueError, match=r"instruction 1 \(while_loop\).*no fixed number"):
        counts(looped)
    stored.add_input(flag := expr.Var.new("flag", expr.lift(True).type))
    with stored.if_test(flag):
        stored.x(1)
    with pytest.raises(ValueError, match="classical variable"):
        counts(stored)
