"""The charges of any step, against known counts and against the whole unitary of a ring."""

import itertools

import cirq
import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.model.floquet import Floquet
from rpc_plugin.quantities.floquet.propagator import propagator, site_basis
from tests import zoo
from tests.reference import full_unitary
from tests.zoo import XX, YY, ZZ, X, Z, haar, kicked_ising, xyz


def on_ring(matrix, sites, n, q):
    """The operator on those sites of a ring, as a full matrix."""
    order = [x % n for x in sites]
    order += [x for x in range(n) if x not in order]
    whole = np.kron(matrix, np.eye(q ** (n - len(sites)))).reshape((q,) * 2 * n)
    return whole.transpose(*np.argsort(order), *n + np.argsort(order)).reshape(q**n, -1)


@pytest.mark.parametrize(
    ("model", "counts"),
    [
        (kicked_ising(0.7, 0.5, 0), [0, 2, 4, 6, 8]),
        (kicked_ising(0.7, 0.5, 0, stairs=True), [0, 2, 4]),
        (xyz(0.3, 0.3, 0.5), [1, 1, 3, 3, 5]),
        (zoo.rotated(xyz(0.3, 0.3, 0.3)), [3, 3, 5]),
        (xyz(0.3, 0.4, 0.6).astype(np.complex64), [0, 0, 2]),
        (xyz(np.pi / 4, np.pi / 4, 0.3), [2, 2, 8, 8, 28]),
        (zoo.chain(lambda x: zoo.conserving(x % 2)), [1, 1, 1, 1]),
        (zoo.trotter(0.2, (XX + YY + 0.5 * ZZ, [0, 1])), [1, 1, 1, 3]),
        (zoo.rule(0.7, (0, 0)), [0, 2, 4]),
        (haar(9, 1), [0, 0]),
    ],
)
def test_the_counts_of_known_models(model, counts):
    assert rpc.conserved_charges(model, width=len(counts), diagonal=False).counts == counts


@pytest.mark.parametrize(
    ("model", "n"),
    [
        (zoo.conserving(1), 8),
        (kicked_ising(0.7, 0.5, 0), 8),
        (zoo.chain(lambda x: xyz(0.2 + x % 4, 0.4, 0)), 8),
        (zoo.FAMILIES["SU(3) exchange, rotated"][1](0.4), 6),
    ],
)
def test_each_charge_commutes_with_the_step_of_a_ring(model, n):
    step, charges = Floquet(model), rpc.conserved_charges(model, width=3)
    unitary = full_unitary(step.circuit(n, periodic=True))
    assert charges
    for charge in charges:
        cells = range(0, n, len(step.cell))
        total = sum(on_ring(charge.matrix(), charge.sites(x), n, step.q) for x in cells)
        assert np.linalg.norm(total @ unitary - unitary @ total) < 1e-9 * np.linalg.norm(total)


def test_the_propagator_is_the_overlap_on_a_ring():
    step, basis = Floquet(haar(4, 1)), np.array([*site_basis(2).values()])
    unitary = full_unitary(step.circuit(8, periodic=True))
    sums = np.array(
        [
            sum(on_ring(np.kron(a, b), [x, x + 1], 8, 2) for x in range(start, 8, 2))
            for start, a, b in itertools.product((0, 1), basis[1:], basis)
        ]
    )
    overlaps = sums.reshape(24, -1).conj() @ (unitary.conj().T @ sums @ unitary).reshape(24, -1).T
    np.testing.assert_allclose(propagator(step, basis, 2, 1), overlaps / 4 / 256, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("period", [1, 2])
def test_the_diagonal_charges_are_those_of_the_exact_search(period):
    for gate in 54, rpc.Gate([2, 5, 3, 1, 6, 7, 0, 4, 8], 3), rpc.Gate([1, 3, 0, 2], 2):
        circuit = Floquet(gate).circuit(16, 3)
        found = rpc.conserved_charges(circuit, width=4, period=period, diagonal=True)
        exact = rpc.conserved_charges(gate, width=4, period=period)
        assert [(c.period, c.width) for c in found] == [(c.period, c.width) for c in exact]


def test_a_near_charge_is_none_and_its_leak_is_told():
    found = rpc.conserved_charges(kicked_ising(1, 1.4, 1.4), width=5)
    assert found == []
    assert 1e-9 < found.leaks[-1] < 1e-8
    assert "Least leak" in repr(found)
    energy = rpc.conserved_charges(zoo.trotter(0.01, (ZZ, [0, 1]), (X + 0.5 * Z, [0])))
    assert "only to rounding" in repr(energy)


def test_a_cirq_circuit_and_the_printed_strings():
    line = cirq.LineQubit.range(10)
    step = cirq.Circuit((cirq.ISWAP**0.3)(*line[x : x + 2]) for x in (0, 2, 4, 6, 8, 1, 3, 5, 7))
    assert list(map(str, rpc.conserved_charges(step, width=1))) == ["Z(x) + Z(x+1)"]


@pytest.mark.parametrize(
    ("model", "width", "message"),
    [
        (haar(4, 1), 7, "the largest width is 6"),
        (haar(9, 1), 4, "the largest width is 3"),
        (zoo.chain(lambda x: haar(4, x)), 2, "does not repeat"),
        (zoo.chain(lambda _: xyz(0.5, 0.5, 0.2), stairs=True), 2, "not as a staircase"),
        (np.ones((4, 4)), 2, "must be unitary"),
        ("XXZ", 2, "a gate or a circuit"),
    ],
)
def test_refusals(model, width, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.conserved_charges(model, width=width)
