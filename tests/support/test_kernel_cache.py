"""Kernels are compiled once, and later processes load them from disk."""

import json
import subprocess
import sys

JOBS = """
import json
import numba
from numba.core import event
import rpc_plugin as rpc

with event.install_recorder("numba:compile") as recorder:
    for phased in False, True:
        circuit = rpc.brickwork(40, 8, 3, seed=1, phased=phased)
        rpc.evolve(circuit, [[0] * 40], return_phases=phased)
        for operator in "parity", "clock", "shift":
            rpc.exact_loe(circuit.upto(2), operator, 19, range(20)).spectrum
            rpc.sampled_loe(circuit, operator, 19, range(20), seed=1, max_samples=4)
            for steps in 1, 8:
                rpc.sampled_average_loe(3, operator, steps, phased=phased, seed=1, max_samples=4)
    rpc.exact_average_loe(3, "parity", 2)
    rpc.damage_spreading(circuit, 19, samples=64, seed=1)
    rpc.average_otoc(3, "parity", 2, samples=64, seed=1)

    @numba.njit
    def never_cached():
        return 1

    never_cached()
print(json.dumps([e.data["dispatcher"].py_func.__name__ for _, e in recorder.buffer if e.is_start]))
"""


def compiled_by_a_new_process(folder):
    command = [sys.executable, "-c", JOBS]
    return json.loads(
        subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout
    )


def test_a_second_process_compiles_nothing(tmp_path):
    compiled_by_a_new_process(tmp_path)
    # The one function without a cache shows that the recorder works.
    assert compiled_by_a_new_process(tmp_path) == ["never_cached"]
