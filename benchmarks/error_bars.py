"""How often the samplers' error bars cover the truth, over many seeds. Prints the manual's table.

python benchmarks/error_bars.py [SEEDS]
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.loe.test_error_bars import EDGES, REGIMES, judge
from tests.loe.test_gate_sets import RARE


def main(seeds: int = 1000) -> None:
    print("| Regime | Samples | Two errors cover | The bound holds | Bias, in error bars |")
    print("| --- | --- | --- | --- | --- |")
    for name, regime in (REGIMES | EDGES | RARE).items():
        sample, truth = regime()
        results = [sample(seed=seed) for seed in range(seeds)]
        covered, bias, _ = judge(results, truth)
        bounded = np.mean([result.purity_upper_bound >= truth for result in results])
        grids = int(np.median([result.samples for result in results]))
        cells = name, f"{grids:,}", f"{covered:.1%}", f"{bounded:.1%}", f"{bias / seeds**0.5:+.2f}"
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
