import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpc_plugin.sampling.blocks import distinct, gaps, joined, total
from tests.study.made_up import block_of

VALUES = np.random.default_rng(1).lognormal(size=64)

nodes = st.integers(0, 5).flatmap(
    lambda level: st.integers(0, (64 >> level) - 1).map(lambda k: (k << level, 1 << level))
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(nodes, min_size=1, max_size=20), st.integers(0, 70))
def test_any_heap_of_blocks_counts_each_circuit_once(heap, stop):
    blocks = [block_of(VALUES, *node) for node in heap]
    held = sorted({n for start, size in heap for n in range(start, start + size)})
    tally = total(blocks)
    assert tally.samples == len(held)
    assert tally.mean == pytest.approx(VALUES[held].mean(), rel=1e-13)
    assert tally.scatter == pytest.approx(VALUES[held].var() * len(held), rel=1e-12, abs=1e-25)
    assert [n for block in distinct(blocks) for n in range(block.start, block.stop)] == held
    assert [n for gap in gaps(blocks, stop) for n in gap] == sorted(set(range(stop)) - set(held))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.permutations(range(13)), st.integers(0, 13))
def test_the_bits_do_not_depend_on_when_pieces_were_joined(order, cut):
    pieces = [block_of(VALUES, 4 * k, 4) for k in order]
    assert total(joined(pieces[:cut]) + joined(pieces[cut:])) == total(sorted(pieces))
    assert [block.tally.samples for block in joined(pieces)] == [32, 16, 4]
