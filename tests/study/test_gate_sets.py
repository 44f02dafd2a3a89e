"""Sweeps over gate sets, and format 2 beside format 1."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rpc_plugin as rpc
from rpc_plugin.study import StudyWarning
from tests.quantities.loe.test_gate_sets import PAIR, true_mean

FIRST, SECOND = (Path(__file__).with_name(f"format-{number}.csv") for number in (1, 2))
SWAP = np.eye(9).reshape(3, 3, 9).swapaxes(0, 1).reshape(9, 9)


def sweep(out, max_circuits=96, **options):
    """With the defaults, this wrote the sample of format 2."""
    options = {"repeat": [None, "step"], "seed": 1, "progress": False, **options}
    gates = {"pair": PAIR, "any": None, "kept": "conserving", "dual": "dual-unitary"}
    operators = {"shift": "shift", "swap": SWAP}
    return rpc.collect(
        3, operators, [0, 2], out=out, gates=gates, max_circuits=max_circuits, **options
    )


def test_a_sweep_agrees_with_the_sum_over_circuits(tmp_path):
    options = {"offset": [-1, 1], "repeat": [None, "gate"], "seed": 1, "progress": False}
    points = rpc.collect(3, "shift", 2, out=tmp_path / "run.csv", gates=PAIR, **options)
    assert points == rpc.summary(tmp_path / "run.csv")
    assert len(points) == len(rpc.fit(tmp_path / "run.csv")) == 4
    for p in points:
        assert p.stderr <= 0.02 * p.purity
        assert abs(p.purity - true_mean(PAIR, "shift", 2, p.offset, p.repeat)) < 3.5 * p.stderr


def test_sets_are_told_apart_by_their_gates(tmp_path):
    options = {"out": tmp_path / "run.csv", "max_circuits": 8, "seed": 1, "progress": False}
    conserving = rpc.GateSet.conserving
    for gates in (
        list(PAIR),
        [list(PAIR), rpc.GateSet(PAIR, [7, 7]), "conserving", conserving(3), None],
        {"own": PAIR, "mine": conserving(3), "one": next(iter(PAIR))},
        conserving(3, [1, 0, 0]),
    ):
        rpc.collect(3, "shift", 1, gates=gates, **options)
    labels = [p.gates[:-13] or p.gates for p in rpc.summary(options["out"])]
    assert labels == ["uniform", "conserving", "conserving", "mine", "one", "own", "own"]
    with pytest.raises(ValueError, match="a label of gates"):
        rpc.collect(3, "shift", 1, gates={"=1+1": PAIR}, **options)


def test_format_2_stays_readable_and_goes_on(tmp_path):
    stored, frame = rpc.summary(SECOND), pd.read_csv(SECOND)
    assert len(stored) == 32
    assert sum(p.circuits for p in stored) == frame.circuits.sum() == 16 * 96
    assert {round(p.purity, 6) for p in stored if not p.steps} == {1, 0.111111}
    # Of 96 circuits that repeat a step, none need hold the gate that never entangles.
    assert all(p.stderr > 1 / 96 for p in stored if p.steps and p.repeat and p.gates == "uniform")
    shutil.copy(SECOND, tmp_path / "run.csv")
    assert sweep(tmp_path / "run.csv") == stored
    longer, direct = sweep(tmp_path / "run.csv", 128), sweep(tmp_path / "direct.csv", 128)
    assert [p.purity for p in longer] == pytest.approx([p.purity for p in direct], rel=1e-9)
    for shard in 1, 2:
        sweep(tmp_path / f"shard-{shard}.csv", 128, shard=(shard, 2))
    assert rpc.summary(tmp_path / "shard-*") == direct


def test_format_2_has_the_errors_that_the_manual_gives():
    frame = pd.read_csv(SECOND)
    task = ["q", "operator", "steps", "offset", "phased", "n_sites", "gates", "repeat"]
    expected = []
    for _, rows in frame[frame.circuits > 0].groupby(task):
        n = rows.circuits.sum()
        mean = (rows.purity * rows.circuits).sum() / n
        variance = (rows.scatter + rows.circuits * (rows.purity - mean) ** 2).sum() / (n - 1)
        step = max(rows.granule.max() ** 2, mean**2 - 25 * variance) ** 0.5
        if {*rows.gates, *rows.repeat} != {"uniform", "never"}:
            x = rows.granule.max() / 3
            tail = min(25 * np.clip(np.log(x / mean) / np.log(n), 0, 1) ** 2 * x, 1)
            step = max(step, tail)
            repeated, odds = rows.repeat.iloc[0] == "step", rows.odds.max()
            p = odds ** (-0.5 if repeated and rows.gates.iloc[0].startswith("pair") else -1.0)
            k = sum(n * p**k >= 8 for k in range(1, 5))
            if k < (3 if repeated else 4):
                step = max(step, min(9 * x, 1.5), 1.5 * (k == 0), repeated * min(3 / 2**k, 1.5))
        expected.append((1 + 3 * n / (n - 1) ** 2) * (variance / n + 2 * (step / n) ** 2) ** 0.5)
    found = [point.stderr for point in rpc.summary(SECOND) if point.circuits]
    assert sorted(found) == pytest.approx(sorted(expected), rel=1e-9)


def test_a_sweep_and_a_single_call_allow_for_the_same_tail(tmp_path):
    options = {"gates": "dual-unitary", "seed": 1}
    (point,) = rpc.collect(3, "parity", 9, out=tmp_path / "run.csv", max_circuits=2048, **options)
    alone = rpc.sampled_average_loe(3, "parity", 9, max_samples=2048, **options)
    assert (point.purity, point.stderr) == pytest.approx((alone.purity, alone.stderr), rel=1e-9)
    assert point.stderr > 1.5 * 2**0.5 * pd.read_csv(tmp_path / "run.csv").granule.max() / 2048


def test_format_1_merges_with_format_2(tmp_path):
    both = rpc.summary([FIRST, SECOND])
    assert set(both) == {*rpc.summary(FIRST), *rpc.summary(SECOND)}
    assert rpc.merge([FIRST, SECOND], out=tmp_path / "new.csv") == both
    assert set(pd.read_csv(tmp_path / "new.csv").format) == {2}
    old = Path(shutil.copy(FIRST, tmp_path / "old.csv"))
    assert rpc.merge(SECOND, out=old) == both == rpc.summary(old)
    assert old.read_bytes().startswith(FIRST.read_bytes())


def test_a_format_1_file_keeps_its_format_until_a_task_needs_more(tmp_path):
    old = Path(shutil.copy(FIRST, tmp_path / "old.csv"))
    options = {"out": old, "max_circuits": 128, "progress": False}
    rpc.collect(3, "parity", 2, **options)
    assert set(pd.read_csv(old).format) == {1}
    before = old.read_bytes()
    points = rpc.collect(3, "parity", 2, gates=[None, "conserving"], **options)
    after = old.read_bytes()
    for cut in range(len(before) + 1, len(after), 37):  # A crash may tear the new header too.
        old.write_bytes(after[:cut])
        with pytest.warns(StudyWarning) if b"\n" not in after[cut - 1 : cut + 1] else np.errstate():
            assert rpc.collect(3, "parity", 2, gates=[None, "conserving"], **options) == points
