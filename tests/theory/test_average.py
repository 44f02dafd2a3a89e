import decimal
import itertools
import math

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.theory import average, partitions
from rpc_plugin.theory.average import contract, exact_work, rectangle_job
from rpc_plugin.theory.bases import CentredBasis, PatternBasis
from rpc_plugin.theory.moments import operator_moments
from tests.reference import operator_spectrum, random_operator
from tests.theory.known_means import EXACT_MEANS, OBLONG_MEANS


def purity(q, operator, steps, **options):
    return rpc.exact_average_loe(q, operator, steps, **options).purity


def precise_purity(q, steps):
    """Parity at even q, by the Weingarten sum over partition states, in 80 digits."""
    words = partitions(4)

    def joined_blocks(first, second):
        label = list(range(4))
        for word, (i, j) in itertools.product([first, second], itertools.combinations(range(4), 2)):
            if word[i] == word[j]:
                label = [label[i] if x == label[j] else x for x in label]
        return len(set(label))

    with decimal.localcontext(prec=80):
        q = decimal.Decimal(q)
        overlap = np.array([[q ** joined_blocks(v, w) for w in words] for v in words])
        rows = np.hstack([overlap**2, np.eye(15, dtype=int).astype(object)])
        for k in range(15):
            pivot = rows[k] / rows[k, k]
            rows = rows - np.outer(rows[:, k], pivot)
            rows[k] = pivot
        weingarten = rows[:, 15:]
        left, right, flat = (overlap[words.index(word)] for word in ("aabb", "abba", "abcd"))
        state = weingarten @ (left * right)
        for layer in range(1, 2 * steps - 1):
            if layer < steps:
                state = state[..., None] * (overlap * left).reshape(15, *[1] * (layer - 1), 15)
            else:
                state = state * flat.reshape(15, *[1] * (state.ndim - 1))
            for _ in range(min(layer, 2 * steps - layer) - 1):
                state = np.tensordot(state, overlap, (0, 0))
                state = state * overlap.reshape(15, *[1] * (state.ndim - 2), 15)
            state = np.tensordot(state, overlap * right if layer < steps else flat, (0, 0))
            for _ in range(state.ndim):
                state = np.tensordot(state, weingarten, (0, 0))
        even = [all(word.count(letter) % 2 == 0 for letter in word) for word in words]
        moments = np.array([q ** len(set(word)) for word in words]) * even
        return float((state * flat) @ moments / q ** (4 * steps))


@pytest.mark.parametrize(("q", "operator", "phased"), EXACT_MEANS)
def test_known_values(q, operator, phased):
    values = EXACT_MEANS[q, operator, phased]
    found = [purity(q, operator, t, phased=phased) for t in range(1, len(values) + 1)]
    assert found == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize(("steps", "offset", "value"), OBLONG_MEANS)
def test_known_oblong_values(steps, offset, value):
    for sign in 1, -1:
        assert purity(3, "parity", steps, offset=sign * offset) == pytest.approx(value, abs=1e-12)


@pytest.mark.parametrize("offset", [0, 1, -1])
def test_mean_over_every_qubit_circuit(offset):
    gates = [rpc.Gate(table, 2).matrix() for table in itertools.permutations(range(4))]
    on_left, on_right = (
        [np.kron(g, np.eye(2)) for g in gates],
        [np.kron(np.eye(2), g) for g in gates],
    )
    earlier, later, region = {
        0: ([np.eye(8)], on_left, [0]),
        1: (on_right, on_left, [0, 1]),
        -1: (on_left, on_right, [0]),
    }[offset]
    for operator in random_operator(np.random.default_rng(2), 2), np.diag([1, 0.3j]):
        spectra = [operator_spectrum(u @ v, 2, operator, 1, region) for u in later for v in earlier]
        expected = np.mean([weights @ weights for weights in spectra])
        assert purity(2, operator, 1, offset=offset) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("q", "kind", "steps", "offset", "phased"),
    [
        (3, "parity", 4, 0, False),
        (5, "diagonal", 3, -3, False),
        (3, "shift", 2, 0, False),
        (3, "dense", 2, 1, False),
        (3, "dense", 2, -1, True),
        (2, "dense", 3, 1, True),
        (4, "dense", 2, 0, True),
    ],
)
def test_agrees_with_the_sampler(q, kind, steps, offset, phased):
    dense = random_operator(np.random.default_rng(3), q)
    operator = {"dense": dense, "diagonal": np.diag(dense[0])}.get(kind, kind)
    options = {"offset": offset, "phased": phased}
    sampled = rpc.sampled_average_loe(q, operator, steps, rel_error=0.01, seed=4, **options)
    assert sampled.converged
    assert abs(sampled.purity - purity(q, operator, steps, **options)) < 4 * sampled.stderr


@pytest.mark.parametrize("q", [4, 1000, 10**6])
def test_agrees_with_extended_arithmetic(q):
    assert purity(q, "parity", 3) / precise_purity(q, 3) == pytest.approx(1, rel=1e-11)


def test_five_steps_at_a_million_levels():
    # The value is precise_purity(10**6, 5), which takes a minute.
    assert purity(10**6, "parity", 5) * 1e30 == pytest.approx(2.000062000155998, rel=1e-12)


@pytest.mark.parametrize("q", [10, 1000, 10**6])
def test_error_estimate_covers_the_error_of_the_cancelling_basis(q):
    moments = operator_moments("parity", q)
    right, small = contract(CentredBasis(q), moments, 4, 4)
    spoiled, error = contract(PatternBasis(q, 4, False), moments, 4, 4)
    assert small < 1e-12 * right
    assert abs(spoiled - right) < error


def test_spoiled_value_is_refused(monkeypatch):
    monkeypatch.setattr(average.RectangleJob, "centred", False)
    with pytest.raises(rpc.TooLargeError, match=r"cancels.*sampled_average_loe"):
        purity(10**6, "parity", 4)


@pytest.mark.parametrize("q", [2, 3, 4, 7])
def test_the_two_bases_agree(q):
    moments = operator_moments(np.diag(random_operator(np.random.default_rng(q), q)[0]), q)
    for shape in (1, 5), (3, 3), (3, 6):
        patterns = contract(PatternBasis(q, 4, False), moments, *shape)[0]
        assert contract(CentredBasis(q), moments, *shape)[0] == pytest.approx(patterns, rel=1e-11)


@pytest.mark.parametrize(
    ("q", "name"), [(3, "parity"), (3, "clock"), (6, "clock"), (200, "parity")]
)
def test_phases_change_nothing_for_a_diagonal_operator(q, name):
    # A negligible entry off the diagonal forces eight replicas, where the phases are really there.
    nearly = rpc.operator_matrix(name, q) + 1e-30 * np.eye(q, k=1)
    assert operator_moments(nearly, q).replicas == 8
    for steps, offset in (1, 0), (2, 1), (3, 0):
        expected = purity(q, name, steps, offset=offset)
        assert purity(q, name, steps, offset=offset, phased=True) == expected
        found = purity(q, nearly, steps, offset=offset, phased=True)
        assert found / expected == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("name", ["parity", "clock", "shift"])
@pytest.mark.parametrize("q", [2, 3, 4, 5, 9])
def test_closed_form_moments_are_those_of_the_matrix(name, q):
    named, given = operator_moments(name, q), operator_moments(5j * rpc.operator_matrix(name, q), q)
    words = partitions(named.replicas)[:: 1 if named.replicas == 4 else 13]
    assert [float(named.of(w)) for w in words] == pytest.approx(
        [float(given.of(w)) for w in words], abs=1e-9
    )


def test_cases_with_no_entanglement_reach_any_depth():
    assert purity(3, "shift", 0) == purity(3, "shift", 50, offset=100) == 1
    assert purity(3, 2j * np.eye(3), 1000) == purity(2, "Y", 1000) == 1
    assert purity(2, "Z", 1000, phased=True) == 1
    assert purity(2, "Y", 1, phased=True) == pytest.approx(5 / 6)


def test_contraction_itself_keeps_a_pauli_matrix_pure():
    for name, replicas, shape in ("Z", 4, (3, 4)), ("Y", 8, (2, 2)):
        found = contract(PatternBasis(2, replicas, False), operator_moments(name, 2), *shape)[0]
        assert found == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("q", "operator", "steps", "offset"),
    [
        (3, "parity", 12, 0),
        (3, "shift", 4, 0),
        (3, "shift", 10**400, 0),
        (3, "parity", 10**9, 2 * 10**9 - 4),
        (3, "parity", 10**400, 2 * 10**400 - 4),
    ],
    ids=range(5),
)
def test_beyond_reach_names_the_sampler(q, operator, steps, offset):
    with pytest.raises(rpc.TooLargeError):
        exact_work(rectangle_job(q, operator, steps, offset, False))
    with pytest.raises(rpc.TooLargeError, match="sampled_average_loe"):
        purity(q, operator, steps, offset=offset)


def test_work_grows_with_the_steps():
    def work(steps, offset=0):
        return exact_work(rectangle_job(3, "parity", steps, offset, False))

    assert 0 == work(0) < work(2) < work(4) < work(6) < math.inf


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"q": 10**6 + 1}, ValueError, "q must be in 2..1000000"),
        ({"q": 3.0}, TypeError, "q must"),
        ({"steps": -1}, ValueError, "steps"),
        ({"offset": 0.5}, TypeError, "offset"),
        ({"phased": "no"}, TypeError, "phased"),
        ({"operator": "X"}, ValueError, "for qubits"),
        ({"operator": "X", "q": 1000}, ValueError, "'parity', 'clock' or 'shift'"),
        ({"operator": "party", "q": 1000, "steps": 0}, ValueError, "must be one of"),
        ({"operator": np.eye(2)}, ValueError, "3 × 3"),
        ({"operator": np.zeros((3, 3))}, ValueError, "zero"),
    ],
)
def test_bad_arguments(given, error, message):
    with pytest.raises(error, match=message):
        rpc.exact_average_loe(**{"q": 3, "operator": "parity", "steps": 1} | given)
