"""Plain NumPy twins of the kernels."""

import numpy as np

import rpc_plugin as rpc


def evolve_twin(circuit, states):
    """The images and phases of a batch, one gate at a time."""
    states = np.array(states, dtype=np.int64)
    angles = np.zeros(len(states))
    for gate, sites in circuit:
        active = np.ones(len(states), dtype=bool)
        if isinstance(gate, rpc.ControlledGate):
            for site, chosen in zip(sites, gate.controls, strict=False):
                active &= np.isin(states[:, site], chosen)
            gate, sites = gate.gate, sites[len(gate.controls) :]
        shape = (circuit.q,) * len(sites)
        block = np.ix_(active, sites)
        index = np.ravel_multi_index(states[block].T, shape)
        states[block] = np.transpose(np.unravel_index(gate.table[index], shape))
        if gate.phases is not None:
            angles[active] += gate.phases[index]
    return states, angles


def grid_matrix_twin(circuit, operator, site, xs, ys):
    """M with the axes (i, x', j, y'), where x' and y' are numbered as they occur."""
    inputs = np.array([[*x, *y] for x in xs for y in ys])
    i, j = np.divmod(np.arange(len(inputs)), len(ys))
    outputs, forward = evolve_twin(circuit, inputs)
    found = []
    for target in range(circuit.q):
        changed = outputs.copy()
        changed[:, site] = target
        back, backward = evolve_twin(circuit.inverse(), changed)
        values = operator[target, outputs[:, site]] * np.exp(1j * (forward + backward))
        found += [(i[n], j[n], back[n], values[n]) for n in np.flatnonzero(values)]
    lefts, rights = ([{} for _ in side] for side in (xs, ys))
    places = [
        (
            i,
            lefts[i].setdefault(back[: len(xs[0])].tobytes(), len(lefts[i])),
            j,
            rights[j].setdefault(back[len(xs[0]) :].tobytes(), len(rights[j])),
        )
        for i, j, back, _ in found
    ]
    matrix = np.zeros((len(xs), max(map(len, lefts)), len(ys), max(map(len, rights))), complex)
    matrix[tuple(np.transpose(places))] = [value for *_, value in found]
    return matrix


def rectangles_twin(matrix):
    """The means of R and of |R|², term by term, over i ≠ k and j ≠ l."""

    def mean(matrix):
        m, _, n, _ = matrix.shape
        pairs = np.einsum("iajc,kbjc->ikjab", matrix, matrix.conj(), optimize=True)
        closed = np.einsum("ikjab,iklab->ikjl", pairs, pairs.conj(), optimize=True)
        return closed[~np.eye(m, dtype=bool)][:, ~np.eye(n, dtype=bool)].mean().real

    return mean(matrix), mean(np.abs(matrix) ** 2)
