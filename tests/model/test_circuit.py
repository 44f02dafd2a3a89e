import pickle

import numpy as np
import pytest

import rpc_plugin as rpc
from tests.reference import full_unitary, random_circuit

CNOT = rpc.Gate([0, 1, 3, 2], 2)


@pytest.mark.parametrize("seed", range(4))
def test_matrix_and_inverse_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    circuit = random_circuit(rng, 4, 2 + seed % 2, 8, phased=True, controlled=True, dense=True)
    unitary = full_unitary(circuit)
    np.testing.assert_allclose(circuit.matrix(), unitary, atol=1e-12)
    np.testing.assert_allclose(circuit.inverse().matrix(), unitary.conj().T, atol=1e-12)
    assert pickle.loads(pickle.dumps(circuit)) == circuit


def test_steps_are_kept_as_grouped():
    steps = [[(CNOT, (0, 1)), (CNOT, (1, 2))], [], [(CNOT, (2, 0))]]
    circuit = rpc.Circuit.from_steps(3, 2, steps)
    assert [list(circuit.step(k)) for k in range(circuit.n_steps)] == steps
    assert [len(circuit.upto(k)) for k in range(4)] == [0, 2, 2, 3]
    assert circuit.upto(2) == rpc.Circuit.from_steps(3, 2, steps[:2])
    assert circuit != rpc.Circuit(3, 2, circuit)
    with pytest.raises(ValueError, match=r"steps must be in 0\.\.3; got 4"):
        circuit.upto(4)


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([(CNOT, (0, 0))], "must not be repeated"),
        ([(CNOT, (0, 1)), (CNOT, (0, 3))], r"site of operation 1 must be in 0\.\.2; got 3"),
        ([(CNOT, (-1, 0))], "got -1"),
        ([(CNOT, (0,))], "acts on 2 sites"),
        ([(CNOT, (0, 1.5))], "must be an integer"),
        ([(CNOT, {0, 1})], "in order"),
        ([CNOT], "pair"),
        (CNOT, "pairs"),
        ([(rpc.Gate.random(3), (0, 1))], "circuit's q = 2"),
    ],
)
def test_bad_operations_are_named(operations, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.Circuit(3, 2, operations)


def test_the_summary_counts_in_the_singular_and_the_plural():
    circuit = rpc.Circuit(2, 2, [(rpc.Gate([1, 0], 2), [0])])
    assert repr(circuit) == "<Circuit: 1 gate in 1 step on 2 sites, q = 2>"


def test_a_huge_matrix_is_refused():
    with pytest.raises(rpc.TooLargeError, match="dense matrix needs"):
        rpc.Circuit(2000, 3).matrix()
