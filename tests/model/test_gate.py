import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

import rpc_plugin as rpc
from rpc_plugin import ControlledGate, DenseGate, Gate
from tests.reference import full_unitary


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(2, 4), st.integers(1, 3), st.integers(0, 2**32), st.booleans(), st.integers(-5, 5)
)
def test_gate_algebra_is_matrix_algebra(q, n_sites, seed, phased, power):
    a, b = (Gate.random(q, seed=seed + k, phased=phased, n_sites=n_sites) for k in (0, 1))
    alone = rpc.Circuit(n_sites, q, [(a, range(n_sites))])
    np.testing.assert_allclose(a.matrix(), full_unitary(alone), atol=1e-12)
    np.testing.assert_allclose((a @ b).matrix(), a.matrix() @ b.matrix(), atol=1e-12)
    np.testing.assert_allclose(a.inverse().matrix(), a.matrix().conj().T, atol=1e-12)
    expected = np.linalg.matrix_power(a.matrix(), power)
    np.testing.assert_allclose((a**power).matrix(), expected, atol=1e-12)


def test_the_first_site_is_most_significant():
    assert rpc.evolve(rpc.Circuit(2, 2, [(Gate([0, 1, 3, 2], 2), (0, 1))]), [1, 0]).tolist() == [
        1,
        1,
    ]


@pytest.mark.parametrize(
    "gate",
    [
        Gate.random(3, seed=1, phased=True),
        DenseGate([[0.6, 0.8j], [0.8j, 0.6]], 2, name="R"),
        ControlledGate(Gate([1, 2, 0], 3), [2, {0, 1}]),
    ],
)
def test_gates_are_immutable_values(gate):
    for twin in (eval(repr(gate)), pickle.loads(pickle.dumps(gate)), copy.deepcopy(gate)):
        assert twin == gate
        assert hash(twin) == hash(gate)
    assert gate != gate.inverse()
    with pytest.raises(AttributeError, match="immutable"):
        gate.q = 5
    alone = rpc.Circuit(gate.n_sites, gate.q, [(gate, range(gate.n_sites))])
    np.testing.assert_allclose(gate.matrix(), full_unitary(alone), atol=1e-12)
    np.testing.assert_allclose(gate.inverse().matrix(), gate.matrix().conj().T, atol=1e-12)


def test_a_table_is_copied_and_cannot_be_made_writable():
    table = np.array([1, 0, 2, 3])
    gate = Gate(table, 2)
    table[0] = 99
    assert gate.table.tolist() == [1, 0, 2, 3]
    for held in (gate, pickle.loads(pickle.dumps(gate))):
        with pytest.raises(ValueError, match="WRITEABLE"):
            held.table.flags.writeable = True


def test_tables_in_any_form():
    forms = [range(4), (0, 1, 2, 3), np.arange(4.0), np.arange(8)[::2] // 2, iter(range(4))]
    assert {Gate(form, np.int8(2), phases=[0, 0, -0.0, 0]) for form in forms} == {Gate(range(4), 2)}


def test_random_gates_are_uniform():
    rng = np.random.default_rng(1)
    tables = [tuple(Gate.random(2, seed=rng).table) for _ in range(2400)]
    counts = np.unique(tables, axis=0, return_counts=True)[1]
    assert len(counts) == 24
    assert chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Gate([0, 1, 2, 3, 4, 4, 5, 6, 8], 3),
            "each of 0..8 once; 4 appears twice and 7 never",
        ),
        (lambda: Gate(range(8), 3), "power of q = 3.*got 8"),
        (lambda: Gate([], 3), "got 0"),
        (lambda: Gate([0, 1, 2, 4], 2), r"0\.\.3; got 4"),
        (lambda: Gate([0, 1, 2, -1], 2), "got -1"),
        (lambda: Gate([0, 1, 2, 2.5], 2), "whole numbers"),
        (lambda: Gate([[0, 1], [2, 3]], 2), "flat"),
        (lambda: Gate("0123", 2), "real numbers"),
        (lambda: Gate(range(4), 2, [0, 0, np.nan, 0]), "phases must be finite"),
        (lambda: Gate(range(4), 2, [0, 0, 1j, 0]), "phases must hold real"),
        (lambda: Gate(range(4), 2, [0, 0]), "one entry for each"),
        (lambda: Gate([0], 1), r"q must be in 2\.\.256"),
        (lambda: Gate.random(257), r"q must be in 2\.\.256"),
        (lambda: Gate.random(2.5), "q must be an integer"),
        (lambda: Gate.random(256, n_sites=4), "at most 16777216"),
        (lambda: Gate(range(2**40), 2), "at most 16777216"),
        (lambda: Gate.random(3, seed=-1), "seed must be at least 0"),
        (lambda: Gate.random(3, phased="no"), "True or False"),
        (lambda: Gate.random(3) @ Gate.random(2), "must match"),
        (lambda: DenseGate([[1, 1], [0, 1]], 2), "unitary"),
        (lambda: DenseGate([1, 0], 2), "square"),
        (lambda: ControlledGate(Gate([1, 0], 2), [2]), r"control digit must be in 0\.\.1"),
        (lambda: ControlledGate(Gate([1, 0], 2), []), "at least one control"),
        (lambda: ControlledGate(Gate([1, 0], 2), [[]]), "at least one digit"),
    ],
)
def test_bad_gates_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
