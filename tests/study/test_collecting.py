import functools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import rpc_plugin as rpc
from rpc_plugin.grid.estimator import GridEstimator
from rpc_plugin.study import StudyWarning, plots


def collect(out, q=3, operator=("parity", "shift"), steps=(1, 3), **options):
    return rpc.collect(q, operator, steps, out=out, **{"seed": 1, "progress": False, **options})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run.csv"


def test_a_sweep_agrees_with_the_exact_averages(out):
    points = collect(out, [2, 3], steps=[0, 1, 2], offset=[0, 1], phased=[False, True])
    assert len(points) == 48
    assert points == rpc.summary(out)
    pulls = []
    for p in points:
        exact = rpc.exact_average_loe(p.q, p.operator, p.steps, offset=p.offset, phased=p.phased)
        assert p.stderr <= 0.02 * p.purity
        if exact.purity > 1 - 1e-9:
            assert p.purity == pytest.approx(1, abs=4 * p.stderr)
        else:
            pulls.append((p.purity - exact.purity) / p.stderr)
    assert np.abs(pulls).max() < 4
    assert abs(np.mean(pulls)) < 3 / len(pulls) ** 0.5


def test_a_ring_saturates_and_the_infinite_chain_does_not(out):
    ring, chain = collect(out, operator="parity", steps=8, n_sites=[None, 4], rel_error=0.05)
    assert (ring.n_sites, chain.n_sites) == (4, None)
    assert ring.purity > 1 / 9 > 5 * chain.purity


def test_workers_shards_and_executors_give_the_same_bits(tmp_path):
    expected = collect(tmp_path / "a.csv", max_circuits=700, workers=1)
    assert {p.circuits for p in expected} == {700}
    assert collect(tmp_path / "b.csv", max_circuits=700) == expected
    with ThreadPoolExecutor(5) as pool:
        assert collect(tmp_path / "c.csv", max_circuits=700, executor=pool) == expected
        assert pool.submit(int).result() == 0
    for first in 0, 1:
        for k in range(first, first + 3):
            collect(tmp_path / f"from{first}-{k}.csv", max_circuits=700, shard=f"{k}/3")
        assert rpc.summary(tmp_path / f"from{first}-*.csv") == expected
    assert rpc.summary(tmp_path / "*.csv") == expected


def test_a_larger_budget_extends_a_run_and_the_same_one_adds_nothing(out, tmp_path):
    collect(out, max_circuits=100)
    short = tmp_path / "short.csv"
    short.write_bytes(out.read_bytes())
    collect(out, max_circuits=100, seed=None)
    assert out.read_bytes() == short.read_bytes()
    extended = collect(out, max_circuits=300, seed=None)
    assert out.read_bytes().startswith(short.read_bytes())
    assert pd.read_csv(out).circuits.sum() == 4 * 300
    direct = collect(tmp_path / "direct.csv", max_circuits=300)
    for found in extended, rpc.summary([short, tmp_path / "direct.csv", out]):
        assert np.allclose(
            [(p.circuits, p.purity, p.stderr) for p in found],
            [(p.circuits, p.purity, p.stderr) for p in direct],
            rtol=1e-13,
            atol=0,
        )


def test_a_tighter_target_extends_a_run_without_a_seed(out):
    run = functools.partial(collect, out, steps=(5, 6), seed=None)
    loose = run(rel_error=0.05)
    assert run(rel_error=0.05) == loose
    for before, after in zip(loose, run(rel_error=0.005), strict=True):
        assert after.circuits > before.circuits
        assert after.stderr <= 0.01 * after.purity
        assert after.seeds == before.seeds


def test_seeds_add_up(out, tmp_path):
    first = collect(out, max_circuits=200)
    second = collect(tmp_path / "other.csv", max_circuits=200, seed=2**70)
    both = collect(out, max_circuits=200, seed=2**70)
    assert both == rpc.summary([out, tmp_path / "other.csv"])
    for a, b, pooled in zip(first, second, both, strict=True):
        assert a.purity != b.purity
        assert (pooled.circuits, pooled.purity) == (400, pytest.approx((a.purity + b.purity) / 2))


def test_matrices_are_told_apart_by_their_entries(out):
    projector = np.diag([1.0, 0, 0])
    (first,) = collect(out, operator={"own": projector}, steps=1, max_circuits=64)
    assert collect(out, operator={"own": 3 * projector}, steps=1, max_circuits=64) == [first]
    collect(out, operator={"own": np.diag([1, -1, 0])}, steps=1, max_circuits=64)
    collect(out, operator=projector.tolist(), steps=1, max_circuits=64)
    collect(out, operator=["shift", projector], steps=1, max_circuits=64)
    labels = [p.operator.split("-")[0] for p in rpc.summary(out)]
    assert labels == ["matrix", "own", "own", "shift"]
    assert len(rpc.fit(out, operator="own")) == 2


def test_a_budget_that_ends_a_task_is_reported(out):
    with pytest.warns(StudyWarning, match="4 of 4 tasks used up their budget"):
        collect(out, rel_error=1e-4, max_circuits=10)
    lines = []
    with pytest.warns(StudyWarning, match="4 of 4 tasks are unfinished"):
        points = collect(out, rel_error=1e-6, max_seconds=0.8, progress=lambda *a: lines.append(a))
    assert points == rpc.summary(out)
    assert lines[0][0].startswith("4 of 4 tasks left")


@pytest.mark.parametrize("allowed", [1, 2])
def test_one_task_takes_every_allowed_core_and_no_more(out, monkeypatch, allowed):
    monkeypatch.setattr("rpc_plugin.sampling.runner.usable_cores", lambda: allowed)
    sample, threads, together = GridEstimator.estimates, set(), threading.Barrier(allowed)

    def watched(*args, **options):
        if threading.get_ident() not in threads:
            threads.add(threading.get_ident())
            together.wait(30)
        return sample(*args, **options)

    monkeypatch.setattr(GridEstimator, "estimates", watched)
    collect(out, operator="parity", steps=2, max_circuits=2000, workers=8)
    assert len(threads) == allowed


def test_grids_that_do_not_fit_in_memory_together_take_turns(out, monkeypatch):
    monkeypatch.setattr("rpc_plugin.sampling.runner.usable_memory", lambda: 1000)
    sample, turn = GridEstimator.estimates, threading.Lock()

    def alone(*args, **options):
        assert turn.acquire(blocking=False)
        tally = sample(*args, **options)
        turn.release()
        return tally

    monkeypatch.setattr(GridEstimator, "estimates", alone)
    with ThreadPoolExecutor(4) as pool:
        assert collect(out, steps=4, max_circuits=2000, executor=pool)[0].circuits == 2000


def test_it_runs_outside_the_main_thread(out):
    with ThreadPoolExecutor(1) as pool:
        assert len(pool.submit(collect, out, max_circuits=10).result()) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": [3, 1]}, "q must be in"),
        ({"steps": []}, "steps must hold"),
        ({"steps": range(10**12)}, "steps must hold"),
        ({"operator": ["shift", "X"]}, "for qubits"),
        ({"operator": {"=cmd()": np.eye(3)}}, "a label of operator"),
        ({"phased": "no"}, "phased must be"),
        ({"n_sites": 7}, "n_sites"),
        ({"rel_error": 2}, "rel_error must be below 1"),
        ({"max_circuits": 0}, "max_circuits"),
        ({"max_seconds": float("nan")}, "max_seconds"),
        ({"shard": "4/3"}, "K of shard"),
        ({"shard": "1"}, "shard must be K/N"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_arguments_make_no_file(out, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        collect(out, **options)
    assert not out.exists()


def test_figure_2_has_its_curves_and_inset(out, monkeypatch):
    monkeypatch.setattr(plots, "LAST_STEPS", {2: 4, 3: 4, 16: 2})
    figure = plots.figure2(out=out, seed=1, rel_error=0.05, progress=False)
    (main,) = figure.axes
    assert [bars.get_label().split(":")[0] for bars in main.containers] == [
        "q = 3, parity",
        "q = 3, shift",
        "q = 3, shift, phased",
    ]
    parity, shift, phased = (bars[0].get_ydata() for bars in main.child_axes[0].containers)
    # Qubits entangle only with phases, and at large q the velocities approach 1/2 and 1.
    assert (parity[0], shift[0]) == pytest.approx((0, 0), abs=0.02)
    assert phased[0] > 0.1
    assert 0.4 < parity[2] < 0.55
    assert 0.8 < shift[2] < 1.05


def test_the_paper_s_velocities_at_q_3(out):
    collect(out, steps=[1, 4, 7, 10, 13, 16, 18], rel_error=0.1)
    parity, shift = rpc.fit(out)
    assert (parity.velocity, shift.velocity) == pytest.approx((0.25, 0.5), abs=0.03)


class StopError(Exception):
    pass


@pytest.mark.parametrize("workers", [1, 2])
def test_a_cheap_task_is_finished_before_hard_ones_choose_their_grids(
    tmp_path, constant_reports, workers
):
    def stop_once_one_is_done(text, done, total):
        if text.startswith("2 of 3"):
            raise StopError

    options = {"out": tmp_path / "run.csv", "seed": 1, "workers": workers}
    with pytest.raises(StopError):
        rpc.collect(3, "parity", [64, 48, 4], **options, progress=stop_once_one_is_done)
    (point,) = rpc.summary(options["out"])
    assert (point.steps, point.stderr <= 0.02 * point.purity) == (4, True)


def test_a_task_that_has_not_started_is_listed(tmp_path):
    with pytest.warns(StudyWarning, match="with a larger max_seconds"):
        points = rpc.collect(3, "parity", [0, 48], out=tmp_path / "run.csv", max_seconds=1e-9)
    assert [(p.steps, p.circuits, p.resolved) for p in points] == [(0, 0, True), (48, 0, False)]
    assert np.isnan(points[1].purity)
    assert "not started" in repr(points)


def test_a_short_run_takes_a_small_grid_and_a_long_one_replaces_it(tmp_path, monkeypatch):
    def collect(out, circuits, **options):
        return rpc.collect(3, "parity", 22, out=out, seed=1, max_circuits=circuits, **options)

    monkeypatch.setattr("rpc_plugin.study.collecting._TIME_SHARE", 1e7)  # As if it had 40 ms.
    file = tmp_path / "run.csv"
    for circuits in 4, 8:
        assert collect(file, circuits, max_seconds=1000)[0].circuits == circuits
    assert len(pd.read_csv(file).side.unique()) == 1
    assert collect(file, 16) == collect(tmp_path / "direct.csv", 16) == rpc.summary(file)
    assert len(pd.read_csv(file).side.unique()) == 2
