"""Profiles as sums over every configuration, and over every circuit."""

import itertools

import numpy as np

import rpc_plugin as rpc


def placed(matrix, site, n_sites):
    q = len(matrix)
    return np.kron(np.kron(np.eye(q**site), matrix), np.eye(q ** (n_sites - site - 1)))


def every_state(q, n_sites):
    return np.array(list(itertools.product(range(q), repeat=n_sites)))


def profiles_of(histories, q, site, operator):
    """From ``histories[t, state, site]``, for the states in the order of ``every_state``."""
    entries = rpc.operator_matrix(operator, q).diagonal()
    n_sites = histories.shape[2]
    shifted = (histories[0] + (np.arange(n_sites) == site)) % q
    partners = histories[:, np.ravel_multi_index(shifted.T, (q,) * n_sites)]
    products = entries[histories].conj() * entries[histories[0, :, [site]].T]
    return {
        "damage": (histories != partners).mean(1),
        "OTOC": (np.abs(entries[histories] - entries[partners]) ** 2).mean(1) / 2,
        "correlation": products.mean(1) - abs(entries.mean()) ** 2,
    }


def circuit_profiles(circuit, site, operator="parity"):
    states = every_state(circuit.q, circuit.n_sites)
    histories = [rpc.evolve(circuit.upto(t), states) for t in range(circuit.n_steps + 1)]
    return profiles_of(np.array(histories), circuit.q, site, operator)


def ring_profiles(gates, repeat, n_sites, steps, site, operator):
    """The weighted sum over every brickwork on a ring. No gate is left out."""
    q, tables = gates.q, [gate.table for gate in gates]
    lefts = [*range(0, n_sites, 2), *range(1, n_sites, 2)]
    drawn = {None: n_sites * steps, "step": n_sites, "gate": 1}[repeat]
    totals = {}
    for choice in itertools.product(range(len(tables)), repeat=drawn):
        states, rows = every_state(q, n_sites), itertools.cycle(choice)
        histories = [states.copy()]
        for _ in range(steps):
            for x in lefts:
                y = (x + 1) % n_sites
                images = tables[next(rows)][q * states[:, x] + states[:, y]]
                states[:, x], states[:, y] = np.divmod(images, q)
            histories.append(states.copy())
        weight = gates.weights[list(choice)].prod()
        for name, values in profiles_of(np.array(histories), q, site, operator).items():
            totals[name] = totals.get(name, 0) + weight * values
    return totals


def assert_agrees(profile, exact, error=0.01):
    """Within the error bars, which are below ``error`` of the largest value."""
    assert profile.values.shape == exact.shape
    assert np.all(np.abs(profile.values - exact) <= 4.5 * profile.stderr + 1e-10)
    assert profile.stderr.max() < error * np.abs(exact).max()
