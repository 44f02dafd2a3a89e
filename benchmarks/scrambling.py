"""Time the profiles, check their closed forms, and print the tables of the manual.

python benchmarks/scrambling.py

``python benchmarks/speed.py correlation`` sets ``correlation`` beside ``otoc``.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator

import numpy as np
from report import Row

import rpc_plugin as rpc

STEPS = 2000
SITES = 4000


def cpu_seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def rows() -> Iterator[Row]:
    """With Z, and with the qutrit clock, the OTOC is at its quickest: it only counts damage."""
    for q, operator in (2, "Z"), (3, "parity"), (3, "clock"):
        circuit = rpc.brickwork(SITES, STEPS, q, seed=1)
        jobs = [
            functools.partial(function, circuit, operator, SITES // 2, seed=1, progress=False)
            for function in (rpc.correlation, rpc.otoc)
        ]
        # They take turns, so that a change in the load falls on both.
        ours, peer = np.min([[cpu_seconds(job) for job in jobs] for _ in range(3)], axis=0)
        yield Row(
            f"`correlation` of {operator}, q = {q}, {SITES:,} sites, {STEPS:,} steps",
            f"{ours:.1f} CPU s",
            f"`otoc`: {peer:.1f} CPU s",
            ours / peer,
            target=1,
            at_most=True,
        )


def print_ensemble_times() -> None:
    print(
        '| `gates` | `average_otoc` | `repeat="step"` | `repeat="gate"` | `average_correlation` |'
    )
    print("| --- " * 5 + "|")
    for gates in "uniform", "conserving", "dual-unitary":
        options = {"n_sites": 1000, "gates": gates, "seed": 1, "progress": False}
        calls = [
            functools.partial(rpc.average_otoc, repeat=repeat) for repeat in (None, "step", "gate")
        ]
        cells = [gates]
        for call in *calls, rpc.average_correlation:
            call(3, "parity", 1, **options)  # Compile.
            job = functools.partial(call, 3, "parity", 500, **options)
            cells.append(f"{min(cpu_seconds(job) for _ in range(2)):.1f}")
        print(f"| {' | '.join(cells)} |", flush=True)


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


def print_fronts() -> None:
    print(
        "\n| q | Steps | Samples | Mean miss | Mean error | Within two errors |\n"
        + "| --- " * 6
        + "|"
    )
    for q in 2, 3, 5:
        for steps, samples in (20, 1024), (60, 256), (100, 1024), (150, 4096):
            profiles = (
                rpc.average_damage_spreading(q, steps, samples=samples, seed=seed, progress=False)
                for seed in range(100, 120)
            )
            speeds, errors, _ = np.abs([front for p in profiles for front in p.fronts()]).T
            misses = speeds - 2 * (q - 1) / (q + 1)
            covered = np.mean(abs(misses) < 2 * errors)
            cells = f"{misses.mean():.3f} | {errors.mean():.3f} | {covered:.0%}"
            print(f"| {q} | {steps} | {samples} | {cells} |", flush=True)


if __name__ == "__main__":
    print_ensemble_times()
    print_closed_forms()
    print_fronts()
