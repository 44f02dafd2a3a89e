"""Time the exact average, measure its memory, and print the table of the manual.

python benchmarks/exact_average.py [--long]

It fails if a case misses its limit. Each case runs in a process of its own.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from typing import NamedTuple

from report import apart, peak_gib

import rpc_plugin as rpc


class Case(NamedTuple):
    q: int
    operator: str
    steps: int
    offset: int = 0
    phased: bool = False
    max_seconds: float = math.inf
    max_gib: float = math.inf


QUICK = [
    Case(3, "parity", 5),
    Case(10**6, "parity", 5),
    Case(3, "parity", 6, max_seconds=60, max_gib=4),
    Case(10**6, "parity", 6, max_seconds=60, max_gib=4),
    Case(2, "shift", 3, phased=True),
    Case(2, "shift", 4, phased=True),
    Case(3, "shift", 3, phased=True),
    Case(10**6, "shift", 3, phased=True),
    Case(3, "shift", 2),
    Case(3, "shift", 2, offset=1),
    Case(10**6, "shift", 2),
]
LONG = [
    Case(3, "parity", 7, max_gib=18),
    Case(10**6, "parity", 7, max_gib=18),
    Case(3, "shift", 4, phased=True),
    Case(10**6, "shift", 2, offset=1),
]


def measure(case: Case) -> tuple[float, float, float, float]:
    """The purity, the seconds on the clock and of CPU, and the process's peak GiB."""
    average = rpc.exact_average_loe
    start, cpu = time.perf_counter(), time.process_time()
    result = average(case.q, case.operator, case.steps, offset=case.offset, phased=case.phased)
    peak = peak_gib()
    return result.purity, time.perf_counter() - start, time.process_time() - cpu, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true", help="add the cases that take minutes")
    cases = QUICK + LONG * parser.parse_args().long
    print("| q | Operator | Phases | Steps | Offset | Mean purity | Seconds | CPU seconds | GiB |")
    print("| --- " * 9 + "|")
    missed = []
    for case in cases:
        purity, seconds, cpu, gib = apart(measure, case)
        print(
            f"| {case.q:,} | `{case.operator}` | {'yes' if case.phased else 'no'} | {case.steps} "
            f"| {case.offset} | {purity:.9g} | {seconds:.1f} | {cpu:.1f} | {gib:.2f} |",
            flush=True,
        )
        if seconds > case.max_seconds or gib > case.max_gib:
            missed.append(case)
    if missed:
        sys.exit(f"over the limit: {missed}")


if __name__ == "__main__":
    main()
