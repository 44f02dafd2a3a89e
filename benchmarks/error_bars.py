"""How often the samplers' error bars cover the truth, over many seeds. Prints the manual's tables.

python benchmarks/error_bars.py [SEEDS]         the real samplers, regime by regime
python benchmarks/error_bars.py grid [SEEDS]    sets of two gates, against the sum over all circuits
"""

from __future__ import annotations

import itertools
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.quantities.loe.test_error_bars import EDGES, REGIMES, judge
from tests.quantities.loe.test_gate_sets import RARE
from tests.quantities.loe.test_rare_gates import bounded, covered, resampled

SIZES = {
    None: [(2, 2), (3, 2), (3, 3), (5, 2), (8, 2), (16, 2)],
    "step": [(2, 3), (3, 4), (4, 3), (8, 3), (16, 2)],
    "gate": [(3, 4), (16, 2)],
}
"""The values of q and the steps, for each ``repeat``."""

PAIRS = [(rare, "random") for rare in ("identity", "swap", "controlled", "other")]
WEIGHTS = [0.001, 0.005, 0.015, 0.05, 0.2, 0.5, 0.99]


def grid(seeds: int = 300) -> None:
    print("| `repeat` | Cells | Two errors cover, at least | The bound holds, at least | Worst |")
    print("| --- | --- | --- | --- | --- |")
    failed = 0
    for repeat, sizes in SIZES.items():
        covers, bounds = [], []
        for (q, steps), names, operator, weight, rel_error in itertools.product(
            sizes, PAIRS, ["clock", "shift"], WEIGHTS, [0.1, 0.02]
        ):
            cell = q, names, operator, steps, repeat, weight, rel_error
            runs, unconverged, truth = resampled(*cell, seeds)
            covers.append((covered([run for run in runs if run.converged], truth), str(cell)))
            bounds.append(min(bounded(found, truth) for found in (runs, unconverged) if found))
        failed += sum(not cover >= 0.9 for cover, _ in covers)
        cover, worst = min(covers)
        print(f"| {repeat} | {len(covers)} | {cover:.1%} | {min(bounds):.1%} | {worst} |")
    sys.exit(f"{failed} cells are below 90%" if failed else 0)


def main(seeds: int = 1000) -> None:
    print("| Regime | Samples | Two errors cover | The bound holds | Bias, in error bars |")
    print("| --- | --- | --- | --- | --- |")
    for name, regime in (REGIMES | EDGES | RARE).items():
        sample, truth = regime()
        results = [sample(seed=seed) for seed in range(seeds)]
        cover, bias, _ = judge(results, truth)
        bound = bounded(results, truth)
        grids = int(np.median([result.samples for result in results]))
        cells = name, f"{grids:,}", f"{cover:.1%}", f"{bound:.1%}", f"{bias / seeds**0.5:+.2f}"
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    (grid if "grid" in sys.argv else main)(*(int(word) for word in sys.argv[1:] if word != "grid"))
