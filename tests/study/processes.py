"""Real runs of the command, for tests that kill things."""

import contextlib
import subprocess
import sys
import time

import rpc_plugin as rpc

CIRCUITS = 5000

SWEEP = ["--q", "3", "--operator", "parity", "shift", "--steps", "4", "--seed", "1"]


def collect(out, max_circuits=CIRCUITS, **options):
    """The same sweep as ``command``, in this process."""
    options = {"seed": 1, "progress": False, "max_circuits": max_circuits, **options}
    return rpc.collect(3, ["parity", "shift"], 4, out=out, **options)


def command(out, *more, circuits=10**12):
    """By default it runs until it is stopped."""
    options = [*SWEEP, "--max-circuits", str(circuits), "--out", str(out), *more]
    return [sys.executable, "-m", "rpc_plugin", "collect", *options]


@contextlib.contextmanager
def running(arguments, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(arguments, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def lines_in(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_for_new_rows(path, process):
    before = max(lines_in(path), 1)
    wait_for(lambda: lines_in(path) > before or process.poll() is not None)
