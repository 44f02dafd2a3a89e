import itertools
import math

import numpy as np
import pytest

import rpc_plugin as rpc


def members(gate):
    """The class, by writing out every renaming, with and without each reversal."""
    q, found = gate.q, set()
    rule = {divmod(n, q): divmod(image, q) for n, image in enumerate(gate.table.tolist())}
    for f, g in itertools.product(itertools.permutations(range(q)), repeat=2):
        pairs = [((f[a], g[b]), (g[c], f[d])) for (a, b), (c, d) in rule.items()]
        for mirror, time in itertools.product((1, -1), repeat=2):
            changed = sorted((x[::mirror], y[::mirror])[::time] for x, y in pairs)
            found.add(tuple(q * c + d for _, (c, d) in changed))
    return found


@pytest.mark.parametrize(("q", "count", "stride"), [(2, 8, 1), (3, 2988, 150)])
def test_the_classes_share_out_all_tables(q, count, stride):
    classes = rpc.gate_classes(q)
    assert len(classes) == count
    assert sum(each.size for each in classes) == math.factorial(q * q)
    for each in classes[::stride]:
        tables = sorted(members(each.gate))
        assert (len(tables), tables[0]) == (each.size, tuple(each.gate.table))
        rings = (
            rpc.brickwork(6, 1, q, gate=rpc.Gate(t, q)) for t in tables[:: len(tables) // 4 + 1]
        )
        times = [np.sort(rpc.return_times(ring).times) for ring in rings]
        assert all(np.array_equal(times[0], other) for other in times)


def test_larger_sites_are_refused():
    with pytest.raises(rpc.TooLargeError, match="q must be 2 or 3"):
        rpc.gate_classes(4)
