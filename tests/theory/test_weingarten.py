import functools
import itertools

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.theory import (
    averaged_gate,
    overlap_matrix,
    partition_state,
    partitions,
    weingarten_matrix,
)


def replicated(matrix, replicas):
    return functools.reduce(np.kron, [matrix.conj() if k % 2 else matrix for k in range(replicas)])


def test_counts_are_the_bell_numbers():
    assert [len(set(partitions(m))) for m in range(1, 9)] == [1, 2, 5, 15, 52, 203, 877, 4140]
    assert [len(partitions(m, balanced=True)) for m in range(1, 9)] == [0, 1, 0, 3, 0, 16, 0, 131]


def test_four_replicas_follow_the_numbering_of_the_paper():
    expected = "aaaa abbb aabb abaa aaab abba aaba abab abcc abbc abcb aabc abac abca abcd"
    assert " ".join(partitions(4)) == expected


def test_partition_state_sums_over_its_letters():
    expected = np.zeros((3,) * 4)
    for a, b, c in itertools.product(range(3), repeat=3):
        expected[a, b, c, b] = 3**-1.5
    np.testing.assert_allclose(partition_state(3, "abcb"), expected.ravel())


@pytest.mark.parametrize(
    ("q", "replicas", "phased"), [(2, 4, False), (5, 4, False), (3, 5, False), (3, 8, True)]
)
def test_overlaps_are_those_of_the_vectors(q, replicas, phased):
    states = np.array([partition_state(q, w) for w in partitions(replicas, balanced=phased)])
    np.testing.assert_allclose(overlap_matrix(q, replicas, phased=phased), states @ states.T)


@pytest.mark.parametrize("q", [2, 3, 1000, 10**6])
@pytest.mark.parametrize(("replicas", "phased"), [(4, False), (8, True)])
def test_weingarten_matrix_inverts_the_squared_overlaps(q, replicas, phased):
    gram = overlap_matrix(q, replicas, phased=phased) ** 2
    product = weingarten_matrix(q, replicas, phased=phased) @ gram
    np.testing.assert_allclose(product, np.eye(len(gram)), atol=1e-10)


@pytest.mark.parametrize(("replicas", "rank"), [(5, 51), (6, 187)])
def test_singular_weingarten_matrix_is_the_pseudoinverse(replicas, rank):
    gram = overlap_matrix(2, replicas) ** 2
    assert np.linalg.matrix_rank(gram) == rank < len(gram)
    expected = np.linalg.pinv(gram, rcond=1e-10)
    np.testing.assert_allclose(weingarten_matrix(2, replicas), expected, atol=1e-8)


@pytest.mark.parametrize("replicas", [1, 2, 3, 4, 5])
def test_averaged_gate_is_the_mean_of_the_24_qubit_gates(replicas):
    matrices = [rpc.Gate(table, 2).matrix().real for table in itertools.permutations(range(4))]
    mean = sum(replicated(matrix, replicas) for matrix in matrices) / 24
    np.testing.assert_allclose(averaged_gate(2, replicas) @ np.eye(len(mean)), mean, atol=1e-14)
    # On one replica, two sites of 2 levels are one site of 4.
    states = np.array([partition_state(4, word) for word in partitions(replicas)])
    np.testing.assert_allclose(states.T @ weingarten_matrix(2, replicas) @ states, mean, atol=1e-12)


@pytest.mark.parametrize(("replicas", "roots"), [(3, 3), (4, 3), (8, 5)])
def test_phased_gate_is_the_mean_over_qubit_gates_and_phases(replicas, roots):
    # So many roots of unity average these few factors as the whole circle does.
    digits = np.indices((4,) * replicas).reshape(replicas, -1)
    charges = np.array([(-1) ** np.arange(replicas) @ (digits == n) for n in range(4)])
    angles = 2 * np.pi * np.arange(roots) / roots
    damping = np.exp(1j * charges[..., None] * angles).mean(axis=-1).prod(axis=0)
    vector = np.random.default_rng(0).normal(size=4**replicas)
    mean = np.zeros(4**replicas, dtype=complex)
    for table in itertools.permutations(range(4)):
        mean[np.ravel_multi_index(np.array(table)[digits], (4,) * replicas)] += damping * vector
    np.testing.assert_allclose(
        averaged_gate(2, replicas, phased=True) @ vector, mean / 24, atol=1e-13
    )


def test_averaged_gate_is_the_mean_of_all_qutrit_gates():
    tables = np.array(list(itertools.permutations(range(9))))
    gate = averaged_gate(3, 4)
    for word in partitions(4):
        digits = [{"a": 7, "b": 2, "c": 0, "d": 5}[letter] for letter in word]
        images = np.ravel_multi_index(tables[:, digits].T, (9,) * 4)
        start = np.arange(9**4) == np.ravel_multi_index(digits, (9,) * 4)
        mean = np.bincount(images, minlength=9**4) / len(tables)
        np.testing.assert_allclose(gate @ start.astype(float), mean, atol=1e-15)


def test_phased_qutrit_gates_leave_the_image_of_the_averaged_gate_alone():
    rng = np.random.default_rng(1)
    image = averaged_gate(3, 4, phased=True) @ rng.normal(size=(9**4, 5))
    assert np.linalg.matrix_rank(image) == 3
    for _ in range(3):
        u = rpc.Gate.random(3, seed=rng, phased=True).matrix()
        moved = replicated(u, 2) @ (replicated(u, 2) @ image.reshape(81, -1)).reshape(81, 81, 5)
        np.testing.assert_allclose(moved.reshape(image.shape), image, atol=1e-13)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: partitions(9), ValueError, "replicas must be in 1..8"),
        (lambda: partitions(4, balanced="no"), TypeError, "balanced"),
        (lambda: partition_state(2, 3), TypeError, "word"),
        (lambda: partition_state(2, ""), ValueError, "length of word"),
        (lambda: partition_state(10**6, "abcd"), rpc.TooLargeError, "overlap_matrix"),
        (lambda: averaged_gate(100, 4), rpc.TooLargeError, "weingarten_matrix"),
        (lambda: overlap_matrix(1, 4), ValueError, "q must"),
        (lambda: weingarten_matrix(2, 3, phased=True), ValueError, "even"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
