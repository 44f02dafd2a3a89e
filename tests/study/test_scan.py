"""``scan``: its table, its file, and what it survives."""

import collections
import functools
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import rpc_plugin as rpc
from rpc_plugin.study import StudyWarning
from rpc_plugin.support.limits import usable_cores

SAMPLE = Path(__file__).with_name("scan-1.jsonl")


@pytest.fixture
def scan(tmp_path):
    """On threads, which start sooner than processes."""
    with ThreadPoolExecutor(2) as pool:
        yield functools.partial(rpc.scan, out=tmp_path / "scan.jsonl", executor=pool)


def circuit_of(seed):
    return rpc.brickwork(8, 2, 2, gates="haar", seed=seed, periodic=False)


def series_of(seed, order):
    return rpc.loe_series(circuit_of(seed), "Z", 3, range(4), order=order)


def test_the_frame_is_that_of_the_series_with_the_parameters(tmp_path):
    out, grid = tmp_path / "a.jsonl", {"seed": np.arange(2), "order": [1, math.inf]}
    table = rpc.scan(series_of, grid, out=out)
    frames = [
        series_of(seed, order).to_pandas().assign(seed=seed, order=order)
        for seed in (0, 1)
        for order in (1, math.inf)
    ]
    for found in table.to_pandas(), rpc.read_scan(out).to_pandas():
        assert list(found)[:4] == ["seed", "order", "steps", "entropy"]
        pd.testing.assert_frame_equal(found, pd.concat(frames, ignore_index=True)[list(found)])
    assert repr(table).split()[:3] == ["seed", "order", "steps"]
    for line in out.read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)


def test_every_kind_of_result(scan):
    circuit = rpc.brickwork(6, 1, 3, seed=1)
    results = {
        "profile": rpc.correlation(circuit, "shift", 2),
        "single": rpc.loe(circuit, "shift", 2, range(3)),
        "fit": series_of(1, 1).fit(),
        "levels": rpc.level_spacings(circuit_of(1)),
        "returns": rpc.return_times(circuit),
        "report": rpc.diagnose(54, max_work=0.01, seed=1),
    }
    frame = scan(lambda site: results | {"gap": np.float32(0.5)}, {"site": "left"}).to_pandas()
    parts = dict(list(frame.groupby("name")))
    assert (set(frame.site), set(frame.gap)) == ({"left"}, {0.5})
    assert np.array_equal(parts["profile"].value, results["profile"].values.ravel())
    assert list(parts["profile"].site_result) == [*range(6)] * 2
    assert parts["single"].entropy.item() == results["single"].entropy()
    assert parts["fit"].velocity.item() == results["fit"].velocity
    assert parts["levels"].ratio.item() == results["levels"].ratio
    assert parts["returns"]["mean"].item() == results["returns"].mean
    assert parts["report"].report.item() == results["report"].as_dict()


def test_only_new_and_failed_points_run_again(scan):
    def function(x):
        calls.append(x)
        return 1 / (x - broken)

    calls, broken = [], 0.2
    with pytest.warns(StudyWarning) as caught:
        table = scan(function, {"x": [0.1, 0.2, 0.3, 1, 1.0]})
    assert "1 of 4 points failed. {'x': 0.2} raised ZeroDivisionError" in str(caught[-1].message)
    assert ([point.parameters for point in table.failed], len(calls)) == ([{"x": 0.2}], 4)
    calls, broken = [], 9
    with pytest.warns(StudyWarning, match="has changed"):
        table = scan(function, {"x": np.arange(1, 5) * 0.1})
    assert (sorted(calls), len(table), table.failed) == ([0.2, 0.4], 4, [])
    with pytest.warns(StudyWarning, match="has changed"):
        assert len(scan(lambda x: 0, {"x": 1})) == 1


@pytest.mark.parametrize(
    "change",
    [
        "STEPS = 3",
        "OPTIONS = {'region': [range(3)]}",
        "FIELDS = np.array([0.5, 0.25])",
        "def build(x): return 2 * x",
        "def build(x, n=STEPS + 1): return x * n",
        "function = functools.partial(run, name='X')",
    ],
)
def test_a_change_to_what_the_function_uses_is_warned_of(scan, change):
    cells = """
import functools, numpy as np
STEPS, FIELDS, unused = 2, np.array([0.5, 0.5]), 1
OPTIONS = {"region": [range(2)]}
def build(x, n=STEPS): return OPTIONS and x * n
def run(x, name): return sum(build(x) * FIELDS[0] for _ in range(2) for _ in range(STEPS))
function = functools.partial(run, name="Z")
"""
    notebook = {}
    for typed in cells, cells + "unused = 2":
        exec(typed, notebook)
        assert scan(notebook["function"], {"x": 1})[0].columns == {"value": [4]}
    exec(change, notebook)
    with pytest.warns(StudyWarning, match="something it uses, has changed"):
        scan(notebook["function"], {"x": 1})


@pytest.mark.filterwarnings("error")
def test_a_file_remembers_that_two_functions_filled_it(scan, tmp_path):
    scan(functools.partial(pow, exp=2), {"base": 3})
    cube = functools.partial(scan, functools.partial(pow, exp=3))
    with pytest.warns(StudyWarning, match="has changed"):
        cube({"base": 3})
    assert len(rpc.read_scan(tmp_path / "scan.jsonl")) == 1
    for bases in [3, 4, 5], [6]:
        with pytest.warns(StudyWarning, match="has changed"):
            cube({"base": bases})
    with pytest.warns(StudyWarning, match="different functions"):
        assert list(rpc.read_scan(tmp_path / "scan.jsonl").to_pandas().value) == [9, 64, 125, 216]
    assert (tmp_path / "scan.jsonl").read_text().count("format") == 2


def test_shards_share_the_points_out_whatever_the_grid(scan, tmp_path):
    def run(count):
        return [
            len(scan(double, {"x": range(count)}, shard=(k, 3), out=tmp_path / f"{k}.jsonl"))
            for k in (1, 2, 3)
        ]

    def double(x):
        calls.append(x)
        return 2 * x

    calls = collections.deque()  # A list would count as a changed value.
    assert sum(run(20)) == 20
    assert min(run(40)) > 5
    assert sorted(calls) == list(range(40))
    table = rpc.read_scan([tmp_path / "*.jsonl", tmp_path / "1.jsonl"])
    assert list(table.to_pandas().value) == list(range(0, 80, 2))


def test_a_file_that_is_cut_anywhere_is_continued(scan, tmp_path):
    square, out = functools.partial(scan, lambda x: x * x, {"x": range(2)}), tmp_path / "scan.jsonl"
    square()
    whole = out.read_bytes()
    for size in [*range(0, 40, 3), *range(len(whole) - 170, len(whole), 5), len(whole) - 1]:
        out.write_bytes(whole[:size])
        square()
        assert sorted(out.read_bytes().splitlines()) == sorted(whole.splitlines())


def test_the_first_format_opens_also_as_an_editor_saves_it(tmp_path):
    saved = b"\xef\xbb\xbf" + SAMPLE.read_bytes().replace(b"\n", b"\r\n\r\n").rstrip()
    (tmp_path / "saved.jsonl").write_bytes(saved)
    for path in SAMPLE, tmp_path / "saved.jsonl":
        with pytest.warns(StudyWarning, match="1 of 3 points failed"):
            frame = rpc.read_scan(path).to_pandas()
        assert list(frame.h) == [0.5, 0.5, math.inf, math.inf]
        assert list(frame.steps) == [1, 2, 1, 2]
        assert frame.phase[0] == 1j
        assert frame.entropy[1] == pytest.approx(series_of(1, 0.5)[1].entropy())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my notes", "no scan file"),
        (b'{"format": "other"}\n', "no scan file"),
        (SAMPLE.read_text().encode("utf-16"), "in UTF-8"),
        (SAMPLE.read_bytes().replace(b'"version": 1', b'"version": 9'), "upgrade"),
        (SAMPLE.read_bytes().replace(b'"notes"', b'"notes', 1), "line 2 of .* is damaged"),
        (SAMPLE.read_bytes().replace(b"[1, 2]", b"[1]", 1), "line . of .* is damaged"),
        (SAMPLE.read_bytes().replace(b"\n", b"\r"), "line 1 of .* is damaged"),
    ],
    ids=range(7),
)
def test_a_damaged_or_foreign_file_is_refused_and_kept(scan, tmp_path, content, message):
    (out := tmp_path / "scan.jsonl").write_bytes(content)
    for call in functools.partial(scan, lambda x: x, {"x": 1}), lambda: rpc.read_scan(out):
        with pytest.raises(ValueError, match=message):
            call()
    assert out.read_bytes() == content


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("function", "grid", "message"),
    [
        (lambda x: x, {"x": [[1, 2]]}, "numbers or text"),
        (lambda x: x, {"x": [math.nan]}, "numbers or text"),
        (lambda x: x, {"x": []}, "1 to 100000 values"),
        (lambda x: x, {"x": 1, "y": 1}, "unexpected keyword argument 'y'"),
        (lambda x: x, [1, 2], "a dict"),
        (lambda x: LOCK, {"x": 1}, "cannot be sent to a worker"),
    ],
)
def test_bad_arguments_touch_no_file(tmp_path, function, grid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.scan(function, grid, out=tmp_path / "a.jsonl")
    assert not list(tmp_path.iterdir())


def test_each_worker_keeps_to_one_core(scan, tmp_path):
    with ProcessPoolExecutor(1) as pool:
        for k, run in enumerate([scan, functools.partial(scan, executor=pool)]):
            table = run(lambda x: usable_cores(), {"x": 1}, out=tmp_path / f"{k}.jsonl")
            assert table[0].columns == {"value": [1]}


SCRIPT = """
import signal, time, rpc_plugin as rpc
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell ignores it.
def slow(x):
    time.sleep(0.05)
    return x * x
rpc.scan(slow, {"x": range(100)}, out="scan.jsonl")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it sends signals")
def test_kills_lose_nothing_and_leave_no_process(tmp_path):
    (tmp_path / "job.py").write_text(SCRIPT)
    out, kept = tmp_path / "scan.jsonl", b""
    for number in signal.SIGKILL, signal.SIGINT, signal.SIGTERM, None:
        with (errors := tmp_path / f"{number}.txt").open("w") as stderr:
            job = subprocess.Popen([sys.executable, "job.py"], cwd=tmp_path, stderr=stderr)
        while not out.exists() or out.stat().st_size < len(kept) + 600:
            assert job.poll() is None
            time.sleep(0.01)
        children = psutil.Process(job.pid).children()
        if number:
            job.send_signal(number)
        assert job.wait(60) == -(number or 0)
        left = psutil.wait_procs(children, 5)[1]
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
        assert out.read_bytes().startswith(kept)
        assert errors.read_text().count("Traceback") == (number == signal.SIGINT)
        kept = out.read_bytes().rpartition(b"\n")[0]
    assert len(out.read_text().splitlines()) == 101
    assert list(rpc.read_scan(out).to_pandas().value) == [x * x for x in range(100)]


def test_a_stopped_scan_leaves_no_job_waiting_in_a_users_executor(tmp_path):
    def stop(text, done, total):
        raise KeyboardInterrupt

    released, calls = threading.Event(), []
    with ThreadPoolExecutor(1) as pool:
        options = {"out": tmp_path / "scan.jsonl", "executor": pool, "progress": stop}
        with pytest.raises(KeyboardInterrupt):
            rpc.scan(lambda x: calls.append(x) or released.wait(60), {"x": range(9)}, **options)
        released.set()
    assert len(calls) <= 1


@pytest.mark.slow
def test_a_dask_cluster_may_lose_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")

    def dying(x):
        if x == 5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return x

    marker, out = tmp_path / "died", tmp_path / "scan.jsonl"
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        table = rpc.scan(dying, {"x": range(20)}, out=out, scheduler=cluster.scheduler_address)
    assert marker.exists()
    assert list(table.to_pandas().value) == list(range(20))
    assert len(out.read_text().splitlines()) == 21
