"""Ctrl-C reaches the caller, and the kernels stop too: each job here would run far longer."""

import signal
import sys
import threading

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.support.threads import spread


def exact(operator, steps):
    return rpc.exact_loe(rpc.brickwork(48, steps, 3, seed=1), operator, 23, range(24))


JOBS = {
    "evolve": lambda n: rpc.evolve(
        rpc.brickwork(8, 1000 * n, 17, seed=1), np.zeros((300_000 * n + 9, 8), np.uint8)
    ),
    "exact": lambda n: exact("clock", 2 + 7 * n),
    "dense samples": lambda n: rpc.sampled_average_loe(
        3, "parity", 2 + 40 * n, max_work=1 + 1e5 * n
    ),
    "sparse samples": lambda n: rpc.sampled_average_loe(
        3, "shift", 3 + 40 * n, max_work=1 + 1e5 * n
    ),
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs interval timers")
@pytest.mark.parametrize("job", JOBS)
def test_an_interrupt_stops_the_work(job):
    JOBS[job](0)
    rpc.evolve(rpc.brickwork(8, 1, 3), [0] * 8)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.4)
        with pytest.raises(KeyboardInterrupt):
            JOBS[job](1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    workers = [thread for thread in threading.enumerate() if thread.name.startswith("rpc-plugin")]
    for thread in workers:
        thread.join(10)
    assert not any(thread.is_alive() for thread in workers)


def test_a_failure_in_one_job_halts_the_others():
    halts = []

    def job(item, halt):
        halts.append(halt)
        return 1 / item

    assert spread(job, [1, 2, 4]) == [1, 0.5, 0.25]
    with pytest.raises(ZeroDivisionError):
        spread(job, [1, 0, 4])
    assert (halts[0].flag[0], halts[-1].flag[0]) == (0, 1)
