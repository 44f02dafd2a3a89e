import itertools
import pickle

import numpy as np
import pytest
from scipy.stats import chisquare

import rpc_plugin as rpc
from rpc_plugin import Gate, GateSet  # The repr uses these names.

A, B = Gate.random(3, seed=1), Gate.random(3, seed=2, phased=True)


def is_unitary_between(gate, axes):
    q = gate.q
    matrix = gate.matrix().reshape(q, q, q, q).transpose(axes).reshape(q * q, -1)
    return np.allclose(matrix @ matrix.conj().T, np.eye(q * q))


def test_the_dual_unitary_gates_are_all_of_them():
    every = (Gate(table, 2) for table in itertools.permutations(range(4)))
    assert set(GateSet.dual_unitary(2)) == {g for g in every if is_unitary_between(g, (0, 2, 1, 3))}
    assert len(GateSet.dual_unitary(2)) == 12
    tables = np.array(list(itertools.permutations(range(9))), dtype=np.int8)
    sideways = np.sort(np.arange(9, dtype=np.int8) // 3 * 3 + tables // 3, axis=1)
    across = np.sort(np.arange(9, dtype=np.int8) % 3 * 3 + tables % 3, axis=1)
    dual = tables[((sideways == np.arange(9)) & (across == np.arange(9))).all(axis=1)]
    qutrits = list(GateSet.dual_unitary(3))
    assert sorted(gate.table.tolist() for gate in qutrits) == dual.tolist()
    assert len(qutrits) == 8784
    assert sum(is_unitary_between(gate, (0, 3, 1, 2)) for gate in qutrits) == 72


@pytest.mark.parametrize(
    ("charge", "labels"),
    [
        (None, [0, 1, 2, 1, 2, 3, 2, 3, 4]),
        ([0.1, 0.2, 0.3], [0, 1, 2, 1, 2, 3, 2, 3, 4]),
        ([1, 0, 0], [2, 1, 1, 1, 0, 0, 1, 0, 0]),
        ([0, 1, 2, 1, 2, 0, 2, 0, 1], [0, 1, 2, 1, 2, 0, 2, 0, 1]),
    ],
)
def test_conserving_gates_keep_the_charge_and_are_drawn_uniformly(charge, labels):
    gates, labels = GateSet.conserving(3, charge), np.array(labels)
    listed = {gate.table.tobytes(): gate for gate in gates}
    assert all((labels[gate.table] == labels).all() for gate in listed.values())
    count = np.prod([np.prod(range(1, n + 1)) for n in np.bincount(labels)])
    assert len(listed) == len(gates) == count
    drawn = [gate.table.tobytes() for gate, _ in rpc.brickwork(100, 40, 3, gates=gates, seed=1)]
    assert set(drawn) <= set(listed)
    assert chisquare([drawn.count(key) for key in listed]).pvalue > 0.001


def test_a_brickwork_draws_by_the_weights_and_repeats():
    gates = GateSet([A, B, Gate.random(3, seed=3)], weights=[9, 1, 0])
    circuit = rpc.brickwork(100, 30, 3, gates=gates, seed=1)
    drawn = [gate for gate, _ in circuit]
    assert chisquare([drawn.count(A), drawn.count(B)], [2700, 300]).pvalue > 0.001
    assert circuit.upto(2) == rpc.brickwork(100, 2, 3, gates=gates, seed=1)
    phased = rpc.brickwork(100, 1, 3, gates=gates, seed=1, phased=True)
    assert all(
        (p.table == g.table).all() and p != g for (p, _), g in zip(phased, drawn, strict=False)
    )
    floquet = rpc.brickwork(100, 3, 3, gates=gates, seed=1, repeat="step")
    assert floquet.step(0) == floquet.step(2) == circuit.step(0)
    assert rpc.brickwork(6, 2, 3, gates=[B], repeat="gate") == rpc.brickwork(6, 2, 3, gate=B)


def test_a_set_is_a_value():
    sets = [GateSet([A, B], [1, 3]), GateSet([A, B]), GateSet(A), GateSet.dual_unitary(2)]
    sets += [GateSet.conserving(3), GateSet.conserving(3, [5, 0, 0])]
    assert len(set(sets)) == len(sets)
    for gates in sets:
        assert eval(repr(gates)) == gates == pickle.loads(pickle.dumps(gates))
    assert GateSet.conserving(3, [1, 0, -1]) == GateSet.conserving(3)
    with pytest.raises(AttributeError):
        sets[0].q = 2


def test_a_list_may_hold_either_framework_s_gates():
    cirq, library = pytest.importorskip("cirq"), pytest.importorskip("qiskit.circuit.library")
    from rpc_plugin.qiskit import QuditPermutationGate

    cnot = Gate([0, 1, 3, 2], 2)
    found = GateSet(
        [cirq.CNOT, library.CXGate(), rpc.ControlledGate(Gate([1, 0], 2), [1]), cirq.ISWAP]
    )
    assert list(found)[:3] == [cnot] * 3
    np.testing.assert_allclose(list(found)[3].matrix(), cirq.unitary(cirq.ISWAP), atol=1e-15)
    assert list(GateSet([QuditPermutationGate.random(3, seed=1)])) == [A]


def test_an_operation_is_never_silently_mirrored():
    cirq = pytest.importorskip("cirq")
    a, b = cirq.LineQubit.range(2)
    for mirrored in cirq.CNOT(b, a), cirq.X(a).controlled_by(b):
        with pytest.raises(ValueError, match=r"gate 1 .* falling order"):
            GateSet([cirq.CNOT(a, b), mirrored])
        found = GateSet([cirq.CNOT(a, b), cirq.CircuitOperation(cirq.FrozenCircuit(mirrored))])
        assert list(found) == [Gate([0, 1, 3, 2], 2), Gate([0, 3, 2, 1], 2)]


@pytest.mark.parametrize("average", [rpc.sampled_average_loe, rpc.quenched_average_loe])
def test_two_names_are_not_read_as_a_label_and_a_name(average):
    with pytest.raises((ValueError, TypeError), match="operator"):
        average(3, ("parity", "shift"), 1)
    with pytest.raises((ValueError, TypeError), match="gate"):
        average(3, "parity", 1, gates=("uniform", "conserving"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GateSet([]), "at least one gate"),
        (lambda: GateSet([A, Gate.random(2)]), "share one q"),
        (lambda: GateSet([Gate.random(3, n_sites=3)]), "gate 0 acts on 3"),
        (lambda: GateSet([rpc.DenseGate(np.fft.fft(np.eye(4)) / 2, 2)]), "superpositions"),
        (lambda: GateSet([[0, 1, 3, 2]]), "must be a Gate"),
        (lambda: GateSet([A, B], [1]), "one entry for each"),
        (lambda: GateSet([A, B], [1, -1]), "at least 0"),
        (lambda: GateSet([A, B], [0, 0]), "not all 0"),
        (lambda: GateSet.conserving(3, [0, 1]), "3 or 9 numbers"),
        (lambda: GateSet.dual_unitary(4), "2 or 3"),
        (lambda: rpc.brickwork(4, 1, 2, gates=[A]), "must have q = 2"),
        (lambda: rpc.brickwork(4, 1, 3, gates="dual"), "'dual-unitary'"),
        (lambda: rpc.brickwork(4, 1, 3, gates=[A], gate=A), "left out"),
    ],
)
def test_bad_sets_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
