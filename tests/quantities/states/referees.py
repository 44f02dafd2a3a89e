"""Slow, obvious purities of states. They use no product algorithm."""

import itertools

import numpy as np

from tests.reference import full_unitary


def random_state(rng, n_sites, q):
    return rng.normal(size=(n_sites, q)) + 1j * rng.normal(size=(n_sites, q))


def random_phases(rng, n_sites, q):
    return np.exp(2j * np.pi * rng.random((n_sites, q)))


def state_vector(rows):
    """Site 0 is the most significant digit."""
    vector = np.ones(1)
    for row in rows:
        vector = np.kron(vector, row / np.linalg.norm(row))
    return vector


def schmidt_weights(vector, q, region):
    n_sites = round(np.log(len(vector)) / np.log(q))
    moved = np.moveaxis(vector.reshape((q,) * n_sites), list(region), range(len(region)))
    return np.linalg.svd(moved.reshape(q ** len(region), -1), compute_uv=False) ** 2


def brute_weights(circuit, rows, region):
    return schmidt_weights(full_unitary(circuit) @ state_vector(rows), circuit.q, region)


def listed_mean_purity(gates, weights, rows, steps, repeat):
    """The mean over every brickwork of the listed gates, cut in the middle of the chain."""
    n_sites, q = np.shape(rows)
    bonds = [layer + 2 * k for layer in range(2 * steps) for k in range(2 * steps - layer)]
    assert n_sites == 4 * steps
    slots = {None: range(len(bonds)), "step": bonds, "gate": [0] * len(bonds)}[repeat]
    matrices, chances, total = [g.matrix() for g in gates], np.divide(weights, sum(weights)), 0
    for choice in itertools.product(range(len(gates)), repeat=max(slots) + 1):
        vector = state_vector(rows)
        for bond, slot in zip(bonds, slots, strict=True):
            vector = (matrices[choice[slot]] @ vector.reshape(q**bond, q * q, -1)).ravel()
        weights = schmidt_weights(vector, q, range(2 * steps))
        total += chances[list(choice)].prod() * np.sum(weights**2)
    return total


def uniform_mean_purity(state, steps, phased):
    """The exact mean over uniform gates.

    On the four copies ψ, ψ*, ψ, ψ*, the mean gate projects on the vectors that tie some copies
    together. Each is a product over the two sites. Phases leave only those that tie ψ to ψ*.
    """
    q, state = len(state), np.divide(state, np.linalg.norm(state))
    straight, crossed = (0, 0, 2, 2), (0, 1, 1, 0)
    ties = [straight, crossed, (0, 0, 0, 0)]
    if not phased:
        found = {tuple(map(labels.index, labels)) for labels in np.ndindex(4, 4, 4, 4)}
        ties += sorted(found - set(ties))

    def vectors(d):
        digits = np.indices((d,) * 4).reshape(4, -1)
        return np.array([(digits == digits[list(tie)]).all(axis=0) for tie in ties], dtype=float)

    one, two = (vectors(d) @ vectors(d).T for d in (q, q * q))
    mean_gate = np.einsum("cd,da,db->cab", np.linalg.inv(two), one, one)
    ends, size = np.eye(len(ties)), len(ties)
    weights = np.ones(())
    for layer in range(2 * steps):
        # Each axis is a gate of the layer above. The outer sites still hold the two pairings.
        weights = np.multiply.outer(np.multiply.outer(ends[0], weights), ends[1])
        for k in range(layer + 1):
            grouped = weights.reshape(size**k, size, size, -1)
            weights = np.einsum("cab,iabj->icbj", mean_gate, grouped)
        weights = weights.reshape((size,) * (layer + 2)).sum(axis=-1)
    on_a_site = vectors(q) @ state_vector([state, state.conj()] * 2)
    for _ in range(weights.ndim):
        weights = weights @ on_a_site**2
    return float(weights.real)
