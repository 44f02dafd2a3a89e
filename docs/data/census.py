"""Diagnose one gate of each class of two-qutrit tables, and count and draw the results.

python docs/data/census.py [--compute] [--table FILE]

Without ``--compute`` it reads the stored table. With it, it first adds the classes that the table
lacks, so a run that was stopped continues. Name a new file to compute everything again.
"""

from __future__ import annotations

import argparse
import csv
import multiprocessing
import os
import signal
import sys
from pathlib import Path

from tqdm import tqdm

import rpc_plugin as rpc
from rpc_plugin.support.limits import usable_cores

HERE = Path(__file__).parent
MAX_WORK, SEED, RING = 0.4, 1, 12
CURVES = "clock_left", "clock_right", "shift_left", "shift_right"
COLUMNS = (
    *("table", "size", "clifford", "dual_unitary", "charges", "charges_3_1", "clock_overlaps"),
    *("return_time", "left_front", "right_front", "clock", "shift", *CURVES),
)


def name_of(gate: rpc.Gate) -> str:
    return "".join(map(str, gate.table))


def row_of(each: tuple[rpc.Gate, int]) -> list[object]:
    """A curve is written as ``steps:entropy:error`` for each point, with spaces between."""
    gate, size = each
    report = rpc.diagnose(gate, max_work=MAX_WORK, seed=SEED)
    fronts = [f"{front.velocity:z.2f}" for front in report.fronts or ()] or ["", ""]
    curves = [
        " ".join(
            f"{t}:{point.entropy():.3f}:{point.entropy_stderr:.3f}"
            for t, point in zip(curve.steps, curve, strict=True)
        )
        for curve in report.curves.values()
    ]
    return [
        *(name_of(gate), size, int(report.is_clifford), int(report.is_dual_unitary)),
        len(report.charges),
        sum(charge.width <= 3 and charge.period == 1 for charge in report.charges),
        int(report.overlaps_charge["clock"]),
        f"{rpc.return_times(rpc.brickwork(RING, 1, 3, gate=gate)).mean:.6g}",
        *(*fronts, *report.growth.values(), *curves),
    ]


def stored(path: Path) -> list[dict[str, str]]:
    """The table's rows. A last line that was cut short is left out."""
    text = path.read_text() if path.exists() else ""
    return list(csv.DictReader(text.split("\n")[:-1]))


def compute(path: Path, classes: list) -> None:
    """Each process diagnoses whole gates on one core. Every finished row is saved at once."""
    content = path.read_bytes() if path.exists() else b""
    header = ",".join(COLUMNS).encode() + b"\n"
    if not header.startswith(content[: len(header)]):
        sys.exit(f"{path} is not a table of this census")
    done = {row["table"] for row in stored(path)}
    missing = [(each.gate, each.size) for each in classes if name_of(each.gate) not in done]
    context, workers = multiprocessing.get_context("spawn"), usable_cores()
    os.environ.update(RPC_PLUGIN_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    ignoring_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with path.open("a", newline="") as file, context.Pool(workers, *ignoring_ctrl_c) as pool:
        file.truncate(content.rfind(b"\n") + 1)
        file.write("" if b"\n" in content else header.decode())
        for row in tqdm(pool.imap(row_of, missing), total=len(classes), initial=len(done)):
            csv.writer(file, lineterminator="\n").writerow(row)
            file.flush()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compute", action="store_true", help="add the missing classes first")
    parser.add_argument("--table", type=Path, default=HERE / "census.csv", metavar="FILE")
    options = parser.parse_args()
    if options.compute:
        try:
            compute(options.table, rpc.gate_classes(3))
        except KeyboardInterrupt:
            sys.exit(f"Stopped. {options.table} has the finished rows; run again to continue.")


if __name__ == "__main__":
    main()
