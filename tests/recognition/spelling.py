"""Classical circuits, each beside its spelling in Clifford+T."""

import numpy as np

import rpc_plugin as rpc

H = rpc.DenseGate(np.array([[1, 1], [1, -1]]) / 2**0.5, 2, name="H")
cx = rpc.Gate([0, 1, 3, 2], 2)
ccx = rpc.Gate([0, 1, 2, 3, 4, 5, 7, 6], 2)
swap = rpc.Gate([0, 2, 1, 3], 2)
T = rpc.Gate([0, 1], 2, [0, np.pi / 4])
T_DAGGER = T.inverse()


def rx(angle):
    cos, sin = np.cos(angle / 2), -1j * np.sin(angle / 2)
    return rpc.DenseGate([[cos, sin], [sin, cos]], 2, name="rx")


def toffoli(a, b, c):
    """Fifteen gates."""
    core = [(cx, (b, c)), (T_DAGGER, (c,)), (cx, (a, c)), (T, (c,))] * 2
    controlled_s = [(T, (b,)), (cx, (a, b)), (T, (a,)), (T_DAGGER, (b,)), (cx, (a, b))]
    return [(H, (c,)), *core, (H, (c,)), *controlled_s]


def spelled_toffolis(rng, n_sites, count, *, swaps=False):
    """The spelled operations, and the plain ones."""
    spelled, plain = [], []
    for _ in range(count):
        a, b, c = rng.choice(n_sites, 3, replace=False).tolist()
        spelled += toffoli(a, b, c)
        plain.append((ccx, (a, b, c)))
        if swaps:
            a, b = rng.choice(n_sites, 2, replace=False).tolist()
            spelled += [(cx, (a, b)), (cx, (b, a)), (cx, (a, b))]
            plain.append((swap, (a, b)))
    return spelled, plain
