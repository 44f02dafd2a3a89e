"""How far in time each method gets within 10 minutes and 8 GiB. Each case has its own process."""

from __future__ import annotations

import time
from collections.abc import Iterator

from report import Row, apart, peak_gib, require

import rpc_plugin as rpc

SECONDS, GIB = 600, 8
CASES = [
    ("ensemble", "parity", 35),
    ("ensemble", "shift", 30),
    ("exact", "parity", 9),
    ("exact", "shift", 7),
]


def run(kind: str, operator: str, steps: int) -> tuple[str, float, float]:
    start = time.perf_counter()
    if kind == "exact":
        half = 2 * steps + 2
        circuit = rpc.brickwork(2 * half, steps, 3, seed=1, periodic=False)
        found = f"{rpc.exact_loe(circuit, operator, half - 1, range(half)).purity:.4g}"
    else:
        result = rpc.sampled_average_loe(
            3, operator, steps, rel_error=0.1, max_work=2 * SECONDS, seed=1
        )
        require(result.converged, f"an error of 10% for {operator}")
        found = f"{result.purity:.3g} ± {result.stderr / result.purity:.0%}"
    return found, time.perf_counter() - start, peak_gib()


def rows() -> Iterator[Row]:
    for kind, operator, steps in CASES:
        found, seconds, gib = apart(run, kind, operator, steps)
        work = f"{kind}, `{operator}`, {steps} steps: purity {found}"
        yield Row(
            work,
            f"{seconds:.3g} s, {gib:.2g} GiB",
            f"limit {SECONDS} s, {GIB} GiB",
            max(seconds / SECONDS, gib / GIB),
            1,
            True,
        )
