"""Time the scrambling profiles, check their closed forms, and print the tables of the manual.

python benchmarks/scrambling.py
"""

from __future__ import annotations

import time

import numpy as np

import rpc_plugin as rpc

STEPS = 2000
SITES = 4000


def print_times() -> None:
    circuit = rpc.brickwork(SITES, STEPS, 3, seed=1)
    calls = {
        "damage_spreading": lambda t: rpc.damage_spreading(circuit.upto(t), SITES // 2, seed=1),
        "otoc": lambda t: rpc.otoc(circuit.upto(t), "parity", SITES // 2, seed=1),
        "average_damage_spreading": lambda t: rpc.average_damage_spreading(
            3, t, n_sites=SITES, seed=1
        ),
        "average_otoc": lambda t: rpc.average_otoc(3, "parity", t, n_sites=SITES, seed=1),
    }
    print("| Function | Seconds | CPU seconds |\n| --- | --- | --- |")
    for name, call in calls.items():
        call(1)  # Compile.
        start, cpu = time.perf_counter(), time.process_time()
        call(STEPS)
        print(f"| `{name}` | {time.perf_counter() - start:.1f} | {time.process_time() - cpu:.1f} |")


def print_closed_forms() -> None:
    print("\n| q | Sites a layer | (q − 1)/(q + 1) | Density | (q − 1)/q |\n" + "| --- " * 5 + "|")
    for q in 2, 3, 4:
        runs = []
        for seed in range(16):
            profile = rpc.average_damage_spreading(q, 400, samples=512, seed=100 * q + seed)
            widths = profile.values.sum(axis=1) * q / (q - 1)
            density = profile.values[-1, profile.site - 100 : profile.site + 100].mean()
            runs.append([(widths[400] - widths[100]) / (4 * 300), density])
        errors = np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs))
        velocity, density = map("{:.4f} ± {:.4f}".format, np.mean(runs, axis=0), errors)
        print(f"| {q} | {velocity} | {(q - 1) / (q + 1):.4f} | {density} | {(q - 1) / q:.4f} |")


if __name__ == "__main__":
    print_times()
    print_closed_forms()
