import functools
import itertools

import numpy as np
import pytest
from scipy.stats import unitary_group

import rpc_plugin as rpc
from rpc_plugin.model.clifford import is_affine
from tests.reference import full_unitary


@functools.cache
def paulis(q, n_sites):
    shift, clock = rpc.operator_matrix("shift", q), rpc.operator_matrix("clock", q)
    power = np.linalg.matrix_power
    one_site = [power(shift, a) @ power(clock, b) for a in range(q) for b in range(q)]
    products = itertools.product(one_site, repeat=n_sites)
    return np.array([functools.reduce(np.kron, factors) for factors in products])


def brute_is_clifford(gate):
    """Expand each generator's image over all Pauli operators: one must hold all its weight."""
    q, n_sites = gate.q, gate.n_sites
    unitary = full_unitary(rpc.Circuit(n_sites, q, [(gate, range(n_sites))]))
    group = paulis(q, n_sites)
    images = unitary @ group[q ** np.arange(2 * n_sites)] @ unitary.conj().T
    overlaps = np.abs(images.reshape(len(images), -1).conj() @ group.reshape(len(group), -1).T)
    return bool(np.allclose(overlaps.max(axis=1), len(unitary), rtol=1e-9))


def affine_tables(q):
    digits = np.array(list(itertools.product(range(q), repeat=2)))
    for *entries, c0, c1 in itertools.product(range(q), repeat=6):
        table = (digits @ np.reshape(entries, (2, 2)) + [c0, c1]) % q @ [q, 1]
        if len(set(table.tolist())) == q * q:
            yield tuple(table.tolist())


def fourier(q):
    return np.exp(2j * np.pi * np.outer(range(q), range(q)) / q) / np.sqrt(q)


def test_all_24_two_qubit_permutations_are_clifford_and_generic_phases_are_not():
    rng = np.random.default_rng(1)
    for table in itertools.permutations(range(4)):
        assert brute_is_clifford(rpc.Gate(table, 2))
        assert rpc.is_clifford(rpc.Gate(table, 2))
        assert rpc.is_clifford(rpc.Gate(table, 2, [0.3] * 4))
        assert not rpc.is_clifford(rpc.Gate(table, 2, rng.uniform(0, 2 * np.pi, 4)))


def test_exactly_the_432_affine_qutrit_gates_are_clifford():
    tables = np.fromiter(itertools.permutations(range(9)), dtype=np.dtype((np.int64, 9)))
    assert len(tables) == 362_880
    # By brute force, both clocks must pull back to diagonal Pauli operators.
    diagonals = np.array([p.diagonal() for p in paulis(3, 2) if p[0, 0]])
    candidates = np.ones(len(tables), dtype=bool)
    for clock in diagonals[[1, 3]]:
        candidates &= np.abs(clock[tables] @ diagonals.conj().T).max(axis=1) > 8.999
    assert np.array_equal(is_affine(tables, 3), candidates)
    assert set(map(tuple, tables[candidates].tolist())) == set(affine_tables(3))
    assert candidates.sum() == 432
    assert all(rpc.is_clifford(rpc.Gate(table, 3)) for table in tables[candidates])
    assert all(brute_is_clifford(rpc.Gate(table, 3)) for table in tables[candidates][::9])
    assert not any(rpc.is_clifford(rpc.Gate(table, 3)) for table in tables[~candidates][::101])


@pytest.mark.parametrize("q", [2, 3, 4, 5, 6])
def test_phases_on_one_site_agree_with_brute_force(q):
    rng = np.random.default_rng(q)
    levels = np.arange(q)
    verdicts = set()
    for a, b, c in itertools.product(range(4), range(3), range(2)):
        table = rng.permutation(q) if rng.random() < 0.2 else (1 - levels) % q
        gate = rpc.Gate(table, q, np.pi / q * (a * levels**2 + b * levels + c * levels**3 / 2))
        verdicts.add(expected := brute_is_clifford(gate))
        assert rpc.is_clifford(gate) is expected
        assert rpc.is_clifford(rpc.DenseGate(gate.matrix() @ fourier(q), q)) is expected
    assert verdicts == {True, False}


def test_composite_q_uses_addition_mod_q():
    add = [4 * a + (a + b) % 4 for a in range(4) for b in range(4)]
    xor = [4 * a + (a ^ b) for a in range(4) for b in range(4)]
    for table, expected in (add, True), (xor, False):
        assert brute_is_clifford(rpc.Gate(table, 4)) is expected
        assert rpc.is_clifford(rpc.Gate(table, 4)) is expected
    assert all(
        rpc.is_clifford(rpc.Gate(t, 4)) for t in itertools.islice(affine_tables(4), 0, None, 9)
    )


@pytest.mark.parametrize("q", [2, 3, 4])
def test_dense_gates_agree_with_brute_force(q):
    rng = np.random.default_rng(q)
    tables = list(affine_tables(q))
    local = np.kron(fourier(q), np.diag(np.exp(1j * np.pi * (q + 1) * np.arange(q) ** 2 / q)))
    for _ in range(5):
        first, second = (rpc.Gate(tables[k], q).matrix() for k in rng.choice(len(tables), 2))
        matrix = np.exp(0.7j) * first @ local @ second @ local
        assert brute_is_clifford(rpc.DenseGate(matrix, q))
        assert rpc.is_clifford(rpc.DenseGate(matrix, q))
        nudge = np.diag(np.exp(1e-7j * np.eye(q * q)[rng.integers(q * q)]))
        assert not rpc.is_clifford(rpc.DenseGate(matrix @ nudge, q))
        assert not rpc.is_clifford(rpc.DenseGate(nudge @ matrix, q))
    assert not rpc.is_clifford(rpc.DenseGate(unitary_group.rvs(q, random_state=rng), q))


@pytest.mark.parametrize(("q", "most_controls"), [(2, 3), (3, 1), (4, 1)])
def test_controlled_gates_agree_with_brute_force(q, most_controls):
    levels = np.arange(q)
    targets = [
        *(rpc.Gate(levels, q, [angle] * q) for angle in (0, np.pi, np.pi / 2, 2 * np.pi / 3)),
        *(rpc.Gate((levels + shift) % q, q) for shift in (1, 2)),
        rpc.Gate(levels, q, np.pi * levels),
        rpc.DenseGate(rpc.Gate((levels + q // 2) % q, q, np.pi * levels + np.pi / 2).matrix(), q),
        rpc.DenseGate(fourier(q), q),
    ]
    subsets = [s for size in range(1, q + 1) for s in itertools.combinations(range(q), size)]
    verdicts = []
    for count in range(1, most_controls + 1):
        for controls in itertools.combinations_with_replacement(subsets, count):
            for target in targets:
                gate = rpc.ControlledGate(target, controls)
                verdicts.append(brute_is_clifford(gate))
                assert rpc.is_clifford(gate) is verdicts[-1], gate
    assert 0 < sum(verdicts) < len(verdicts)


def test_two_controls_on_a_sign_can_be_clifford_for_even_q():
    sign = rpc.Gate(range(4), 4, [np.pi] * 4)
    for controls, expected in ([(1, 3), (0, 2)], True), ([(1, 3), (0, 1)], False):
        gate = rpc.ControlledGate(sign, controls)
        assert rpc.is_clifford(gate) is expected
        assert rpc.is_clifford(rpc.DenseGate(gate.matrix(), 4)) is expected


def test_wide_gates_need_no_table():
    flip = rpc.Gate([1, 0], 2)
    assert not rpc.is_clifford(rpc.ControlledGate(flip, [1] * 500))
    assert rpc.is_clifford(rpc.ControlledGate(flip, [(0, 1)] * 500 + [0]))
    assert rpc.is_clifford(rpc.ControlledGate(rpc.Gate([0, 1], 2), [1] * 500))


def test_one_exchange_in_a_large_affine_table_is_seen():
    table = np.arange(2**12) ^ np.arange(2**12) >> 1
    assert rpc.is_clifford(rpc.Gate(table, 2))
    table[[-1, -2]] = table[[-2, -1]]
    assert not rpc.is_clifford(rpc.Gate(table, 2))


@pytest.mark.parametrize("value", [None, "cx", [0, 1, 3, 2], np.eye(2), rpc.Circuit(2, 2)])
def test_what_is_not_a_gate_is_refused(value):
    with pytest.raises(TypeError, match="gate must be"):
        rpc.is_clifford(value)


def test_three_two_qutrit_gates_make_a_toffoli():
    circuit = rpc.qutrit_toffoli()
    assert [(gate.q, gate.n_sites) for gate, _ in circuit] == [(3, 2)] * 3
    bits = np.array(list(itertools.product((0, 1), repeat=3))) @ [9, 3, 1]
    assert np.array_equal(full_unitary(circuit)[np.ix_(bits, bits)], np.eye(8)[[*range(6), 7, 6]])
    assert not rpc.is_clifford(rpc.Gate([*range(6), 7, 6], 2))
