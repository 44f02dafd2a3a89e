"""The steps of the large-q expansion in arXiv:2508.10890. Partitions are numbered from 1."""

import functools
import itertools

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.theory import (
    overlap_matrix,
    partitions,
    phi_coefficients,
    psi_coefficients,
    weingarten_matrix,
)

SUBSPACES = [(2, 9, 10, 11, 15), (4, 9, 13, 14, 15), (7, 11, 12, 14, 15), (5, 10, 12, 13, 15)]
FLAT = 14


def gate(q):
    """``[i, k, j]``: the coefficient of Π_j Π_j in the averaged gate's image of Π_i Π_k."""
    overlap = overlap_matrix(q, 4)
    return (overlap[:, None] * overlap) @ weingarten_matrix(q, 4)


def inside(subspace, layers):
    return functools.reduce(np.multiply.outer, [np.isin(range(1, 16), subspace)] * layers)


def on_each_axis(matrix, state):
    for _ in range(state.ndim):
        state = np.tensordot(state, matrix, (0, 0))
    return state


@functools.cache
def walls(left, middle, right):
    """The coefficients B, by the paper's recursion."""
    if min(left, middle, right) < 0:
        return 0
    if left + middle + right == 1:
        return 1
    return (
        walls(left - 1, middle + 1, right - 1)
        + walls(left, middle - 1, right)
        + walls(left - 1, middle, right)
        + walls(left, middle, right - 1)
    )


@pytest.mark.parametrize("q", [2, 4, 10, 10**6])
def test_coefficients_of_psi_1(q):
    numerators = {1: -2 * q, 15: 3} | dict.fromkeys([3, 6, 8], q * q - 2)
    numerators |= dict.fromkeys([2, 4, 5, 7], 2) | dict.fromkeys(range(9, 15), -q)
    # The paper's denominator has q + 2 in place of q + 1.
    expected = [numerators[j] / ((q - 1) * (q + 1) * (q * q - 3)) for j in range(1, 16)]
    np.testing.assert_allclose(psi_coefficients(q, "parity", 1), expected, rtol=1e-11)


@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_recursion_for_the_coefficients_of_phi(layers):
    expected = np.zeros((15,) * layers)
    for left, middle in itertools.product(range(layers + 1), repeat=2):
        if (right := layers - left - middle) >= 0:
            expected[(2,) * left + (0,) * middle + (5,) * right] = walls(left, middle, right)
    for q in 10**4, 10**6:
        found = phi_coefficients(q, layers) * float(q) ** layers
        assert np.abs(found - expected).max() < 500 / q


def test_each_subspace_is_where_one_replica_is_flat():
    for replica, subspace in enumerate(SUBSPACES):
        alone = [j for j, w in enumerate(partitions(4), 1) if w.count(w[replica]) == 1]
        assert tuple(alone) == subspace


@pytest.mark.parametrize("q", [2, 3, 10])
@pytest.mark.parametrize("subspace", SUBSPACES)
def test_property_1_a_layer_keeps_each_subspace(q, subspace):
    # A layer adds a flat site at each end: here it takes 2 sites to 4.
    pairs, tensor = inside(subspace, 2), gate(q)
    state = np.random.default_rng(0).normal(size=(15, 15)) * pairs
    image = np.einsum("ik,ia,kb->ab", state, tensor[FLAT], tensor[:, FLAT])
    assert np.abs(image[~pairs]).max() < 1e-12 < 1e-3 < np.abs(image[pairs]).max()
    assert np.abs(tensor[pairs][:, ~inside(subspace, 1)]).max() < 1e-12


@pytest.mark.parametrize(("q", "operator"), [(3, "parity"), (4, "parity"), (5, "clock")])
@pytest.mark.parametrize("layers", [1, 2, 3])
def test_property_2_psi_is_orthogonal_to_the_subspaces(q, operator, layers):
    overlap = overlap_matrix(q, 4)
    # Each gate's two sites may be in different partitions.
    pairs = overlap[:, :, None] * overlap[:, None, :]
    state = psi_coefficients(q, operator, layers)
    for subspace in SUBSPACES:
        found = on_each_axis(pairs[:, inside(subspace, 2)], state)
        assert np.abs(found).max() < 1e-10 * np.abs(state).max()


def test_property_2_needs_a_traceless_operator():
    state = psi_coefficients(3, np.diag([1, 0, 0]), 1)
    assert state @ overlap_matrix(3, 4)[FLAT] ** 2 == pytest.approx(1 / 9)


@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_psi_outside_the_subspaces_falls_as_q_to_the_minus_2n(layers):
    outside = ~np.any([inside(subspace, layers) for subspace in SUBSPACES], axis=0)
    coarse, fine = (
        psi_coefficients(q, "parity", layers) * float(q) ** (2 * layers) for q in (10**4, 10**6)
    )
    assert np.linalg.norm(fine[outside]) > 1
    assert np.linalg.norm(coarse[outside]) == pytest.approx(np.linalg.norm(fine[outside]), rel=0.01)
    assert np.abs(fine[~outside]).max() < 1e-3
    assert [fine[(j - 1,) * layers] for j in (3, 6, 8)] == pytest.approx([1, 1, 1], rel=1e-3)


def test_leading_terms_of_psi_have_the_18_arrangements_of_domains():
    allowed = set()
    for pairing, u, v in (3, 9, 12), (6, 10, 14), (8, 11, 13):
        middles = [(x, pairing, y) for x in (u, v) for y in (u, v)] + [(u, 15, v), (v, 15, u)]
        for middle in middles:
            for domains in itertools.combinations_with_replacement(range(5), 4):
                allowed.add(tuple((15, *middle, 15)[k] for k in domains))
    leading = np.argwhere(np.abs(psi_coefficients(10**6, "parity", 4)) * 1e48 > 0.01) + 1
    assert len(leading) > 100
    assert set(map(tuple, leading.tolist())) <= allowed


@pytest.mark.parametrize(
    ("start", "image"),
    [
        (3, {3, 9, 12}),
        (6, {6, 10, 14}),
        (8, {8, 11, 13}),
        (2, {2, 9, 10, 11}),
        (4, {4, 9, 13, 14}),
        (5, {5, 10, 12, 13}),
        (7, {7, 11, 12, 14}),  # The paper has 10 in place of 12, which would leave the subspace.
    ],
)
def test_leading_image_of_a_partition_beside_a_flat_site(start, image):
    q = 10**4
    expected = np.isin(range(1, 16), [*image, 15])
    np.testing.assert_allclose(q * gate(q)[start - 1, FLAT], expected, atol=1e-3)


@pytest.mark.parametrize("q", [3, 50])
def test_purity_is_the_overlap_of_phi_and_psi(q):
    g = overlap_matrix(q, 4)
    phi, psi = phi_coefficients(q, 2), psi_coefficients(q, "parity", 3)
    overlap = np.einsum("ij,abc,a,ia,ib,jb,jc,c", phi, psi, g[2], g, g, g, g, g[5])
    assert q**6 * overlap == pytest.approx(rpc.exact_average_loe(q, "parity", 3).purity, rel=1e-9)


def test_bad_arguments():
    with pytest.raises(ValueError, match="diagonal"):
        psi_coefficients(3, "shift", 1)
    with pytest.raises(ValueError, match=r"layers must be in 1\.\.6"):
        phi_coefficients(3, 0)
