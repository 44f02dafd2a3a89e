import math

import numpy as np
import pytest
import stim

import rpc_plugin as rpc
from rpc_plugin.model.clifford import NotCliffordError
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.quantities.loe.stabilizer import stabilizer_series
from rpc_plugin.quantities.reduction import reduce_as_written
from tests.reference import full_unitary, operator_spectrum, random_operator

H = rpc.DenseGate(np.array([[1, 1], [1, -1]]) / math.sqrt(2), 2, name="H")
S = rpc.DenseGate(np.diag([1, 1j]), 2, name="S")
T = rpc.DenseGate(np.diag([1, np.exp(0.25j * np.pi)]), 2, name="T")
X = rpc.Gate([1, 0], 2)
CX = rpc.Gate([0, 1, 3, 2], 2)
TOFFOLI = rpc.ControlledGate(X, [1, 1])
X_Y_Z = [[1, 1 - 1j], [1 + 1j, -1]]
CLIFFORDS = [
    H,
    H,
    S,
    CX,
    rpc.ControlledGate(rpc.Gate([1, 0], 2, [np.pi / 2, -np.pi / 2]), [0]),
    rpc.ControlledGate(rpc.Gate([0, 1], 2, [np.pi, np.pi]), [1, (0, 1), 0]),
    rpc.ControlledGate(H, [(0, 1)]),
    rpc.Gate([0, 2, 1, 3], 2, [0, np.pi / 2, np.pi / 2, 0]),
    rpc.Gate([5, 6, 3, 0, 1, 2, 7, 4], 2),
    rpc.DenseGate(CX.matrix() @ np.kron(H.matrix(), S.matrix() @ H.matrix()), 2),
]


def random_case(rng, n_sites, others=()):
    gates = [*CLIFFORDS, *(rpc.Gate.random(2, seed=rng) for _ in range(4)), *others]
    chosen = [gates[k] for k in rng.integers(len(gates), size=rng.integers(14))]
    operations = [(gate, rng.permutation(n_sites)[: gate.n_sites]) for gate in chosen]
    operator = random_operator(rng, 2)
    operator = [operator, operator, operator * np.eye(2), "X", "Y", X_Y_Z][rng.integers(6)]
    region = rng.permutation(n_sites)[: rng.integers(1, n_sites)].tolist()
    return rpc.Circuit(n_sites, 2, operations), operator, int(rng.integers(n_sites)), region


def assert_equals_brute_force(result, circuit, *question):
    expected = operator_spectrum(full_unitary(circuit), 2, *question)
    np.testing.assert_allclose(result.spectrum, expected[expected > 1e-13], atol=1e-12)
    assert result.purity == pytest.approx(expected @ expected, abs=1e-12)


def test_equals_brute_force_and_exact_loe():
    rng = np.random.default_rng(1)
    ranks = set()
    for _ in range(150):
        case = random_case(rng, 4)
        result = rpc.stabilizer_loe(*case)
        assert_equals_brute_force(result, *case)
        np.testing.assert_allclose(result.spectrum, rpc.exact_loe(*case).spectrum, atol=1e-10)
        ranks.add(len(result.spectrum))
    assert ranks == {1, 2, 3, 4}
    assert result.method == "stabilizer"


@pytest.mark.parametrize("repeat", [None, "step", "gate"])
def test_each_step_of_a_brickwork_equals_exact_loe(repeat):
    rng = np.random.default_rng(2)
    for seed in range(5):
        circuit, operator = (
            rpc.brickwork(6, 4, 2, seed=seed, repeat=repeat),
            random_operator(rng, 2),
        )
        for steps in range(5):
            case = circuit.upto(steps), operator, 2, [0, 1, 2]
            expected = rpc.exact_loe(*case).spectrum
            np.testing.assert_allclose(rpc.stabilizer_loe(*case).spectrum, expected, atol=1e-10)


@pytest.mark.slow
def test_refuses_just_the_gates_that_the_reduction_keeps():
    rng = np.random.default_rng(3)
    strangers = [T, TOFFOLI, rpc.Gate.random(2, seed=1, phased=True)]
    refused = spared = 0
    for _ in range(200):
        case = random_case(rng, 5, strangers)
        gates = [gate for gate, _ in case[0]]
        blocking = [
            k for k in reduce_as_written(checked_problem(*case)).positions if gates[k] in strangers
        ]
        if blocking:
            with pytest.raises(NotCliffordError, match="is not Clifford") as caught:
                rpc.stabilizer_loe(*case)
            assert f"at position {blocking[0]}," in str(caught.value)
            refused += 1
        elif any(gate in strangers for gate in gates):
            assert_equals_brute_force(rpc.stabilizer_loe(*case), *case)
            spared += 1
    assert min(refused, spared) > 30


def test_a_traceless_operator_never_exceeds_ln_3():
    rng = np.random.default_rng(4)
    for seed in range(40):
        circuit = rpc.brickwork(60, int(rng.integers(1, 60)), 2, seed=seed)
        operator = random_operator(rng, 2)
        with_trace = rpc.stabilizer_loe(circuit, operator, 30, range(30))
        operator -= np.trace(operator) / 2 * np.eye(2)
        traceless = rpc.stabilizer_loe(circuit, operator, 30, range(30))
        for order in (0, 1, 2, math.inf):
            assert traceless.entropy(order) <= math.log(3) + 1e-12
            assert with_trace.entropy(order) <= math.log(4) + 1e-12


def test_the_bounds_are_reached_on_1000_qubits_after_500_steps():
    circuit = rpc.brickwork(1000, 500, 2, seed=1)
    for operator, rank in ("X", 1), (X_Y_Z, 3), (np.add(X_Y_Z, np.eye(2)), 4):
        result = rpc.stabilizer_loe(circuit, operator, 500, range(500))
        assert result.entropy() == pytest.approx(math.log(rank), abs=1e-12)


def test_every_cut_of_a_long_chain_agrees_with_stim():
    n_sites, site = 120, 57
    circuit = rpc.brickwork(n_sites, 40, 2, seed=5, periodic=False)
    strings = [stim.PauliString(n_sites) for _ in range(4)]
    for letter, string in enumerate(strings):
        string[site] = letter
    gates = {gate for gate, _ in circuit}
    tableaux = {g: stim.Tableau.from_unitary_matrix(g.matrix(), endian="big") for g in gates}
    for gate, sites in reversed(list(circuit)):
        strings = [string.before(tableaux[gate], targets=sites) for string in strings]
    coefficients = np.array([1, 2j, 3, -4]) / math.sqrt(30)
    operator = np.tensordot(
        coefficients, [np.eye(2), *(rpc.operator_matrix(p, 2) for p in "XYZ")], 1
    )
    purities = set()
    for cut in range(n_sites + 1):
        left, right = ([str(s[part]) for s in strings] for part in (slice(cut), slice(cut, None)))
        matrix = np.zeros((4, 4), dtype=complex)
        for k, string in enumerate(strings):
            matrix[left.index(left[k]), right.index(right[k])] = coefficients[k] * string.sign
        expected = np.sum(np.linalg.svd(matrix, compute_uv=False) ** 4)
        purities.add(round(expected, 9))
        result = rpc.stabilizer_loe(circuit, operator, site, range(cut))
        assert result.purity == pytest.approx(expected)
    assert len(purities) >= 3


def test_edge_cases_have_no_entanglement():
    circuit = rpc.brickwork(6, 3, 2, seed=1)
    for case in [
        (rpc.Circuit(1, 2), X_Y_Z, 0, [0]),
        (circuit.upto(0), X_Y_Z, 3, range(3)),
        (rpc.brickwork(6, 0, 2, phased=True), X_Y_Z, 3, range(3)),
        (circuit, np.eye(2), 3, range(3)),
        (circuit, X_Y_Z, 3, []),
        (circuit, X_Y_Z, np.int64(3), np.arange(6)),
        (rpc.brickwork(6, 3, 2, phased=True), X_Y_Z, 3, []),
    ]:
        result = rpc.stabilizer_loe(*case)
        assert (result.purity, result.spectrum.tolist(), result.entropy(1)) == (1, [1], 0)


def test_a_refusal_names_the_gate_and_its_position():
    circuit = rpc.Circuit(3, 2, [(T, 1), (CX, (0, 1)), (H, 2), (T, 1), (TOFFOLI, (2, 0, 1))])
    with pytest.raises(ValueError, match=r"gate 'T' at position 3, on sites \(1,\)"):
        rpc.stabilizer_loe(circuit.upto(3), "X", 1, [0])
    with pytest.raises(ValueError, match=r"\[1, 0\] under 2 controls at position 4"):
        rpc.stabilizer_loe(circuit, "X", 2, [2])
    with pytest.raises(NotCliffordError, match=r"with phases .* at position \d+"):
        rpc.stabilizer_loe(rpc.brickwork(8, 2, 2, seed=1, phased=True), "X", 4, range(4))
    with pytest.raises(NotCliffordError, match="for qubits; got q = 3"):
        rpc.stabilizer_loe(rpc.brickwork(4, 1, 3), "shift", 2, [0, 1])


def test_the_series_in_one_pass_equals_brute_force_at_each_step():
    rng = np.random.default_rng(4)
    found = []
    for trial in range(80):
        circuit, *question = random_case(rng, 4, [T, TOFFOLI] if trial % 2 else [])
        series = stabilizer_series(checked_problem(circuit, *question))
        assert len(series) == circuit.n_steps
        assert trial % 2 or None not in series
        for steps, result in enumerate(series, 1):
            found.append(result and len(result.spectrum))
            if result:
                assert_equals_brute_force(result, circuit.upto(steps), *question)
    assert set(found) == {None, 1, 2, 3, 4}


def test_a_long_series_equals_its_single_steps():
    circuit, question = rpc.brickwork(60, 70, 2, seed=2), (X_Y_Z, 30, range(5, 33))
    alone = [rpc.stabilizer_loe(circuit.upto(t), *question).purity for t in range(1, 71)]
    assert [result.purity for result in rpc.loe_series(circuit, *question)] == alone
    assert len(set(alone)) > 1
