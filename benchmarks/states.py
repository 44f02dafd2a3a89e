"""The entanglement of states: its speed, and with --errors how often its error bars cover.

python benchmarks/speed.py states
python benchmarks/states.py --errors [SEEDS]
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from report import Row, require

import rpc_plugin as rpc

sys.path.insert(0, str(Path(__file__).parents[1]))

SECONDS, STEPS, REL_ERROR = 30, 16, 0.03


def rows() -> Iterator[Row]:
    circuit = rpc.brickwork(4 * STEPS, STEPS, 3, seed=1, phased=True, periodic=False)
    state = np.exp(2j * np.pi * np.random.default_rng(1).random((4 * STEPS, 3)))
    options = {"rel_error": REL_ERROR, "seed": 1, "progress": False}
    rpc.average_state_entanglement(3, [1, 1, 1], 2, phased=True)  # Compiles the kernels.
    jobs = {
        "one circuit": lambda: rpc.state_entanglement(circuit, state, range(2 * STEPS), **options),
        "the ensemble": lambda: rpc.average_state_entanglement(
            3, [1, 1, 1], STEPS, phased=True, **options
        ),
    }
    for name, job in jobs.items():
        start, cpu_start = time.perf_counter(), time.process_time()
        result = job()
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
        require(result.converged and result.purity < 1e-5, f"a purity below 1e-5 for {name}")
        found = f"{result.purity:.3g} ± {result.stderr / result.purity:.1%}"
        yield Row(
            f"a state with random phases, {name}, {STEPS} steps: purity {found}",
            f"{seconds:.3g} s, {cpu:.3g} s of CPU",
            f"limit {SECONDS} s",
            seconds / SECONDS,
            1,
            True,
        )


def check_errors(seeds: int) -> bool:
    from tests.quantities.states.test_error_bars import REGIMES, judge

    print("| Regime | Two errors cover | The bound holds | Bias, in error bars |")
    print("| --- | --- | --- | --- |")
    honest = True
    for name, regime in REGIMES.items():
        sample, truth = regime()
        results = [sample(seed=seed) for seed in range(seeds)]
        covered = judge(results, truth)[0]
        bounded = np.mean([result.purity_upper_bound >= truth for result in results])
        bias = np.mean([r.purity - truth for r in results]) / np.mean([r.stderr for r in results])
        print(f"| {name} | {covered:.1%} | {bounded:.1%} | {bias:+.2f} |", flush=True)
        honest &= covered >= 0.9
    return honest


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--errors", type=int, nargs="?", const=200, metavar="SEEDS", required=True)
    sys.exit(not check_errors(parser.parse_args().errors))
