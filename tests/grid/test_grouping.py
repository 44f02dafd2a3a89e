import numpy as np
import pytest

from rpc_plugin.grid.sparse import group_keys, new_grouper, sort_by


@pytest.mark.parametrize("keep_single", [False, True])
@pytest.mark.parametrize("stamp", [1, 2**31 - 400])
def test_groups_are_those_of_numpy_unique(keep_single, stamp):
    rng, grouper = np.random.default_rng(0), new_grouper(300)
    grouper = grouper._replace(slots=grouper.slots[:32], shift=59)  # So that many keys collide.
    grouper.stamp[0] = stamp
    for size in (300, 0, 1, 65, 299):
        keys = rng.choice(rng.integers(2**64, size=200, dtype=np.uint64), size)
        found, free = group_keys(grouper, keys, keep_single, 7)
        _, expected, counts = np.unique(keys, return_inverse=True, return_counts=True)
        members = np.sort(grouper.members[:found])
        np.testing.assert_array_equal(members, np.flatnonzero(counts[expected] > 1 - keep_single))
        numbers = grouper.numbers[members]
        assert set(numbers) == set(range(7, free))
        np.testing.assert_array_equal(
            numbers[:, None] == numbers, keys[members, None] == keys[members]
        )


def test_the_order_is_that_of_a_stable_sort():
    entries = np.random.default_rng(0).integers(9, size=(100, 5), dtype=np.int32)
    order, starts = np.zeros(100, np.int32), np.zeros(12, np.int32)
    sort_by(entries, 2, order, starts)
    np.testing.assert_array_equal(order, np.argsort(entries[:, 2], kind="stable"))
    np.testing.assert_array_equal(starts[:11], np.searchsorted(entries[order, 2], range(11)))
