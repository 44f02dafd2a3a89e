"""Rows that release 417bb0e stored are drawn again, and continued, to the same numbers.

At 12 steps the grids are random and the gates are fused, as in the paper's Figure 2. The files in
``pinned/`` come from ``write_samples`` on that release. Never write them again: if a test here
fails, users' old and new rows for the same samples would be refused as conflicting.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.study.store.reader import read_files

FOLDER = Path(__file__).with_name("pinned")
NAMES = ["parity", "clock", "shift"]
BEGUN, CONTINUED, SHARDED = 3, 8, 160

TABLES = [[2, 5, 3, 1, 6, 7, 0, 4, 8], [0, 1, 4, 8, 2, 5, 6, 7, 3], [7, 0, 3, 5, 8, 1, 4, 2, 6]]
LISTED = rpc.GateSet([rpc.Gate(table, 3) for table in TABLES], weights=[5, 3, 2])
RARE = rpc.GateSet([rpc.Gate(range(9), 3), *LISTED], weights=[1, 500, 300, 199])
WITH_PHASES = [rpc.Gate(table, 3, phases=np.arange(9.0) ** 2) for table in TABLES]
SETS = {"any": None, "kept": "conserving", "dual": "dual-unitary", "listed": LISTED}

SWEEPS = {
    "uniform": {"q": 3, "operator": NAMES, "steps": [12, 17], "offset": [-3, 0, 2]},
    "phased": {"q": 3, "operator": "shift", "steps": 12, "offset": [-1, 4], "phased": True},
    "other-q": {"q": [2, 4], "operator": ["clock", "shift"], "steps": 9, "phased": [False, True]},
    "ring": {"q": 3, "operator": NAMES, "steps": 12, "offset": -1, "n_sites": 16},
    "two-sites": {"q": 3, "operator": {"pair": np.diag(np.arange(9) % 4)}, "steps": 11},
    "sets": {
        "q": 3,
        "operator": NAMES,
        "steps": 12,
        "offset": [-3, 2],
        "gates": SETS,
        "repeat": [None, "step", "gate"],
    },
    "rare": {"q": 3, "operator": NAMES, "steps": 12, "gates": RARE, "repeat": [None, "step"]},
    "own-phases": {"q": 3, "operator": "shift", "steps": 11, "gates": {"own": WITH_PHASES}},
}
SHARDS = {"q": 3, "operator": NAMES, "steps": 12, "offset": [-3, 2], "gates": [None, LISTED]}


def collect(sweep, out, circuits, **options):
    return rpc.collect(**sweep, out=out, max_circuits=circuits, seed=7, progress=False, **options)


def write_samples():
    for name, sweep in SWEEPS.items():
        collect(sweep, FOLDER / f"{name}-begun.csv", BEGUN)
        collect(sweep, FOLDER / f"{name}-continued.csv", CONTINUED)
    for shard in 1, 2:
        collect(SHARDS, FOLDER / f"shard-{shard}.csv", SHARDED, shard=(shard, 2))


def assert_same_samples(found, stored):
    """The same samples on the same grids, with the same mean and scatter."""

    def samples(file):
        rows = read_files(file)
        return {(r.task, r.block.side, n) for r in rows for n in range(r.block.start, r.block.stop)}

    assert samples(found) == samples(stored)
    # Reading both files at once refuses any two rows that disagree.
    together = rpc.summary([found, stored])
    for new, old, both in zip(rpc.summary(found), rpc.summary(stored), together, strict=True):
        assert new.circuits == old.circuits == both.circuits
        assert new.purity == pytest.approx(old.purity, rel=1e-9, abs=1e-18)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_stored_sweep_is_drawn_again(tmp_path, name):
    collect(SWEEPS[name], tmp_path / "run.csv", BEGUN)
    assert_same_samples(tmp_path / "run.csv", FOLDER / f"{name}-begun.csv")


@pytest.mark.parametrize("name", SWEEPS)
def test_a_stored_sweep_is_continued(tmp_path, name):
    shutil.copy(FOLDER / f"{name}-begun.csv", tmp_path / "run.csv")
    collect(SWEEPS[name], tmp_path / "run.csv", CONTINUED)
    assert_same_samples(tmp_path / "run.csv", FOLDER / f"{name}-continued.csv")


def test_a_new_shard_fills_the_gaps_of_a_stored_one(tmp_path):
    collect(SHARDS, tmp_path / "new.csv", SHARDED, shard=(2, 2))
    assert_same_samples(tmp_path / "new.csv", FOLDER / "shard-2.csv")
    pooled = rpc.summary([FOLDER / "shard-1.csv", tmp_path / "new.csv"])
    assert {point.circuits for point in pooled} == {SHARDED}


def test_a_stored_shard_is_continued(tmp_path):
    lines = (FOLDER / "shard-1.csv").read_text().splitlines(keepends=True)
    (tmp_path / "run.csv").write_text("".join(lines[: len(lines) * 3 // 4]))
    collect(SHARDS, tmp_path / "run.csv", SHARDED, shard=(1, 2))
    assert_same_samples(tmp_path / "run.csv", FOLDER / "shard-1.csv")
