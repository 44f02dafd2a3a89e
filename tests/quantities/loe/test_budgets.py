"""A limit binds the whole call. The clock here is made up, so that nothing is timed."""

import itertools
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import threadpoolctl

import rpc_plugin as rpc
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.quantities.loe import exact
from rpc_plugin.quantities.reduction import Reducer
from rpc_plugin.recognition.circuits import Prefixes
from rpc_plugin.support.budget import Budget
from tests.fermions import xyz_gate
from tests.qiskit.models import ising
from tests.recognition.spelling import toffoli


@pytest.fixture
def clock(monkeypatch):
    """A list whose one item is the seconds that every budget has left."""
    left = [1e6]
    monkeypatch.setattr(Budget, "seconds_left", property(lambda _: left[0]))
    return left


@pytest.mark.parametrize(
    "call",
    [
        lambda **k: rpc.loe_series(rpc.brickwork(16, 6, 3, seed=1), "shift", 7, range(8), **k),
        lambda **k: rpc.average_loe_series(3, "shift", 6, method="sampled", **k),
    ],
)
def test_a_series_shares_its_time_and_keeps_what_it_found(call, clock):
    def progress(text, done, total):
        clock[0] = -1 if text == "step 4 of 6" else clock[0]

    with pytest.warns(UserWarning, match="3 of 6 steps .* first at 4: .*raise max_seconds"):
        series = call(max_seconds=1e6, seed=1, progress=progress)
    assert [result is None for result in series] == [False] * 3 + [True] * 3
    assert "raise max_seconds" in repr(series)


def test_the_time_binds_reading_the_search_and_exact_methods(clock):
    ladder = rpc.Circuit(9, 2, [op for k in range(7) for op in toffoli(k, k + 1, k + 2)])
    clock[0] = -1
    with pytest.raises(rpc.TooLargeError, match="before reading the circuit"):
        rpc.loe(ising(6, 2, 0.3), "Z", 3, range(3), max_seconds=1)
    with pytest.raises(rpc.TooLargeError, match="before the search for compiled Toffolis"):
        rpc.sampled_loe(ladder, "Z", 8, range(4), max_seconds=1)
    clock[0] = 1e-9
    with pytest.raises(rpc.TooLargeError, match="max_seconds"):
        rpc.state_entanglement(ising(8, 4, 0.3), [1, 0], range(4), method="exact", max_seconds=1)
    question = rpc.brickwork(8, 2, 3, seed=1), "shift", 3, range(4)
    with pytest.warns(UserWarning, match="max_seconds"):
        assert rpc.loe_series(*question, method="grid", max_seconds=1) == [None, None]


def test_a_trotter_circuit_is_not_searched_for_toffolis(monkeypatch):
    searched, search = [], Prefixes.__init__
    monkeypatch.setattr(Prefixes, "__init__", lambda *a: searched.append(len(a[1])) or search(*a))
    circuit = rpc.qiskit.from_qiskit(ising(60, 1, 0.01)) * 200
    reducer = Reducer(checked_problem(circuit, "Z", 30, range(30)))
    assert not reducer.ends_classical
    assert all(len(reducer.upto(t).circuit) for t in (2, 3, 50, 199))
    assert sum(searched) < 500


def test_early_classical_steps_are_found_before_a_quantum_end():
    ladder = [op for k in range(0, 38, 2) for op in toffoli(k, k + 1, k + 2)]
    circuit = rpc.Circuit.from_steps(39, 2, [ladder]) + rpc.qiskit.from_qiskit(ising(39, 20, 0.5))
    (first,) = rpc.loe_series(circuit, "Z", 20, range(19), steps=1, seed=1)
    assert first.method in ("grid", "sampled")


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_long_series_stays_within_its_memory():
    circuit, limits = rpc.qiskit.from_qiskit(ising(20, 1, 0.004)) * 1000, {"max_work": 0.05}
    rpc.loe(circuit.upto(2), "Z", 10, range(10), method="mpo")
    with pytest.warns(UserWarning, match="of 1000 steps have no value"):
        series, peak = peak_bytes(
            lambda: rpc.loe_series(circuit, "Z", 10, range(10), method="mpo", **limits)
        )
    assert series[5].converged
    assert peak < 2e7


def test_swaps_count_as_work_before_they_are_planned():
    rng, gate = np.random.default_rng(0), xyz_gate(0.1, 0.2, 0.3)
    pairs = itertools.chain(*(rng.permutation(1000).reshape(-1, 2).tolist() for _ in range(14)))
    circuit = rpc.Circuit(1000, 2, [(gate, pair) for pair in pairs])
    with pytest.raises(rpc.TooLargeError, match=r"a matrix product under \d+ gates takes about"):
        rpc.loe(circuit, "Z", 25, range(500), method="mpo", max_work=10)


def test_the_limit_on_threads_binds_blas(monkeypatch):
    def threads():  # Aer brings a BLAS of its own, which we never call.
        pools = threadpoolctl.threadpool_info()
        return {p["num_threads"] for p in pools if "libscipy_openblas" in p["filepath"]}

    def spy(*given):
        seen.extend(threads())
        return density_matrix(*given)

    seen, density_matrix = [], exact._density_matrix
    monkeypatch.setattr(exact, "_density_matrix", spy)
    monkeypatch.setattr(exact, "_SMALL_STATE", 0)
    monkeypatch.setenv("RPC_PLUGIN_THREADS", "1")
    with threadpoolctl.threadpool_limits(2, "blas"):
        rpc.exact_loe(ising(6, 3, 0.3), "Z", 3, range(3), method="statevector")
        after = threads()
    assert (set(seen), after) == ({1}, {2})


STUCK = """
import os, signal, threading
from rpc_plugin.support.threads import in_background
signal.signal(signal.SIGINT, signal.default_int_handler)
in_background(lambda halt: os.kill(os.getpid(), signal.SIGINT) or threading.Event().wait())
"""


@pytest.mark.skipif(os.name == "nt", reason="there os.kill ends a process outright")
def test_ctrl_c_ends_a_script_whose_thread_cannot_be_halted():
    done = subprocess.run(
        [sys.executable, "-c", STUCK], capture_output=True, timeout=60, check=False
    )
    assert b"KeyboardInterrupt" in done.stderr
