"""A stored task keeps its circuits and its shards, and no circuit has two results."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.study.store.reader import read_files
from rpc_plugin.study.store.rows import Row
from tests.study.made_up import block_of, task_of, write

RELEASED = Path(__file__).with_name("format-1-shard.csv")
"""Shard 2/3 of ``sweep`` to 200 circuits, as version 0.1 wrote it."""

VALUES = np.random.default_rng(1).lognormal(size=8)


def sweep(out, max_circuits, **options):
    operators = {"shift": "shift", "own": np.diag([1, 0.3, -1j])}
    options |= {"n_sites": [None, 6], "offset": -1, "phased": True, "seed": 5, "progress": False}
    return rpc.collect(3, operators, [0, 6], out=out, max_circuits=max_circuits, **options)


def test_a_released_shard_is_drawn_again_circuit_for_circuit(tmp_path):
    again = sweep(tmp_path / "again.csv", 200, shard="2/3")
    both = rpc.summary([RELEASED, tmp_path / "again.csv"])
    for new, old, pooled in zip(again, rpc.summary(RELEASED), both, strict=True):
        assert new.circuits == old.circuits == pooled.circuits
        assert new.purity == pytest.approx(old.purity, rel=1e-9)


def test_a_released_shard_goes_on_beside_new_ones(tmp_path):
    shutil.copy(RELEASED, tmp_path / "shard-2.csv")
    for shard in 1, 2, 3:
        sweep(tmp_path / f"shard-{shard}.csv", 400, shard=(shard, 3))
    assert sum(row.block.tally.samples for row in read_files(tmp_path / "shard-*")) == 4 * 400
    whole = sweep(tmp_path / "whole.csv", 400)
    pooled = rpc.summary(tmp_path / "shard-*")
    assert [p.purity for p in pooled] == pytest.approx([p.purity for p in whole], rel=1e-9)


def file_of(path, values, nodes, side=8):
    task = task_of(3, "shift", 4)
    return write(path, [Row(task, 1, block_of(values, *node, side)) for node in nodes])


@pytest.mark.parametrize("nodes", [[(0, 8)], [(0, 4), (4, 2), (6, 2)]], ids=["same", "parts"])
def test_rows_that_disagree_are_named(tmp_path, nodes):
    first = file_of(tmp_path / "a.csv", VALUES, [(0, 8)])
    rounded = file_of(tmp_path / "rounded.csv", VALUES * (1 + 1e-12), nodes)
    assert rpc.summary([first, rounded])[0].circuits == 8
    other = file_of(tmp_path / "b.csv", VALUES * 0.999, nodes)
    before = first.read_bytes()
    for call in lambda: rpc.summary([first, other]), lambda: rpc.merge(other, out=first):
        with pytest.raises(ValueError, match=r"a.csv, line 2, and .*b.csv, line [24]"):
            call()
    assert first.read_bytes() == before


def test_of_two_grids_on_the_same_circuits_the_larger_counts(tmp_path):
    small = file_of(tmp_path / "a.csv", VALUES, [(0, 8)])
    large = file_of(tmp_path / "b.csv", 1.1 * VALUES, [(0, 8)], side=16)
    assert rpc.summary([small, large]) == rpc.summary(large)
