"""Make the data and the figures of "Past the paper", in this folder.

python docs/data/late.py [--compute]

Without ``--compute`` it draws from the stored tables.
"""

from __future__ import annotations

import argparse
import csv
import itertools
import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rpc_plugin as rpc
from rpc_plugin.plotting.curves import BLUE, RED, error_bars
from rpc_plugin.plotting.files import save_figure
from rpc_plugin.plotting.results import growth_figure
from rpc_plugin.theory import large_q_velocity
from rpc_plugin.theory.closed_forms import purity_rate

HERE = Path(__file__).parent
CURVES = {
    (3, "parity"): 100,
    (4, "parity"): 40,
    (5, "parity"): 40,
    (6, "parity"): 40,
    (8, "parity"): 50,
    (2, "shift"): 60,
    (3, "shift"): 24,
    (2, "haar"): 74,
    (3, "haar"): 40,
    (4, "haar"): 40,
    (5, "haar"): 37,
}
"""The steps for each q and operator. The gates have phases, which ``parity`` does not feel.

``haar`` stands for ``shift`` under Haar gates.
"""
PAPER = {"parity": 0.25, "shift": 0.50}
PAPER_STEPS, SAMPLER_SPAN = 20, 5

Results = dict[tuple[int, str], rpc.EntanglementVelocity]


def compute() -> None:
    curves = [["q", "operator", "steps", "purity", "stderr", "converged", "bond"]]
    limits = [["q", "operator", "velocity", "stderr", "converged", "log_coefficient"]]
    for (q, operator), steps in CURVES.items():
        name, gates = ("shift", "haar") if operator == "haar" else (operator, "uniform")
        found = rpc.entanglement_velocity(q, name, phased=True, gates=gates, steps=steps)
        velocity = f"{found.velocity:.6f}", f"{found.stderr:.6f}"
        limits.append([q, operator, *velocity, found.converged, f"{found.log_coefficient:.2f}"])
        curves += [
            [q, operator, p.steps, f"{p.purity:.8e}", f"{p.stderr:.1e}", p.converged, p.bond]
            for p in found.series
        ]
    for name, rows in ("contracted.csv", curves), ("velocities.csv", limits):
        with (HERE / name).open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


def stored() -> Results:
    curves, limits = (
        list(csv.DictReader((HERE / name).read_text().splitlines()))
        for name in ("contracted.csv", "velocities.csv")
    )
    return {
        (int(limit["q"]), limit["operator"]): rpc.EntanglementVelocity(
            velocity=float(limit["velocity"]),
            stderr=float(limit["stderr"]),
            converged=limit["converged"] == "True",
            log_coefficient=float(limit["log_coefficient"]),
            q=int(limit["q"]),
            series=tuple(
                rpc.ContractedLOE(
                    purity=float(row["purity"]),
                    stderr=float(row["stderr"]),
                    converged=row["converged"] == "True",
                    steps=int(row["steps"]),
                    bond=int(row["bond"]),
                )
                for row in curves
                if (row["q"], row["operator"]) == (limit["q"], limit["operator"])
            ),
            method="extrapolation",
        )
        for limit in limits
    }


def early_fit(result: rpc.EntanglementVelocity) -> float:
    """The velocity of a straight line through the paper's steps."""
    entropies = [point.entropy() for point in result.series[:PAPER_STEPS]]
    return np.polyfit(range(PAPER_STEPS), entropies, 1)[0] / math.log(result.q**2)


def draw_growth(results: Results) -> Figure:
    figure, entropy_axes, slope_axes = growth_figure(results[3, "parity"], "q = 3, parity")
    points = {p.steps: p for p in rpc.summary(HERE / "late.csv") if p.operator == "parity"}
    style = {"color": "black", "marker": "o", "markersize": 3.5, "markerfacecolor": "none"}
    values = [(p.steps, p.entropy, p.entropy_stderr) for p in points.values()]
    error_bars(entropy_axes, values, "sampler", style)
    slopes = [
        (
            (early.steps + late.steps) / 2,
            (late.entropy - early.entropy) / (SAMPLER_SPAN * math.log(9)),
            math.hypot(early.entropy_stderr, late.entropy_stderr) / (SAMPLER_SPAN * math.log(9)),
        )
        for early, late in itertools.pairwise(p for t, p in points.items() if t % SAMPLER_SPAN == 0)
    ]
    error_bars(slope_axes, slopes, f"sampler, over {SAMPLER_SPAN} steps", style)
    label = f"the paper's fit to {PAPER_STEPS} steps, {PAPER['parity']}"
    slope_axes.axhline(PAPER["parity"], color="0.4", linestyle=":", label=label)
    entropy_axes.legend()
    slope_axes.legend()
    return figure


def draw_haar(axes: Axes, results: list[rpc.EntanglementVelocity]) -> None:
    late = [(result.q, result.velocity, result.stderr) for result in results]
    style = {"color": "black", "marker": "D", "markersize": 4, "capsize": 4}
    error_bars(axes, late, "Haar gates, extrapolated", style)
    levels = np.linspace(1.7, 8.5)
    walls = [purity_rate(q, 8, haar=True) / math.log(q**2) for q in levels]
    axes.plot(levels, walls, color="0.6", linewidth=1)


def draw_velocities(results: Results) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = ("parity", "parity", 4), ("shift", "shift: phased permutations, and Haar gates", 8)
    for axes, (operator, title, replicas) in zip(figure.subplots(1, 2), panels, strict=True):
        own = [result for (_, name), result in results.items() if name == operator]
        limit = large_q_velocity(operator)
        axes.axhline(limit, color="0.4", linestyle="--", label=f"large-q limit, {limit:g}")
        fits = [(result.q, early_fit(result), 0) for result in own]
        style = {"color": BLUE, "marker": "s", "markerfacecolor": "none"}
        error_bars(axes, fits, f"straight line through {PAPER_STEPS} steps", style)
        late = [(result.q, result.velocity, result.stderr) for result in own]
        style = {"color": RED, "marker": "o", "markersize": 4, "capsize": 4}
        error_bars(axes, late, "late time, extrapolated", style)
        levels = np.linspace(2.5, 8.5)
        walls = [purity_rate(q, replicas) / math.log(q**2) for q in levels]
        axes.plot(levels, walls, color="0.6", linewidth=1, label="free walls, a conjecture")
        if any(result.q == 2 for result in own):  # Qubits have half as many walls.
            axes.plot([1.7, 2.3], [purity_rate(2, 4) / math.log(4)] * 2, color="0.6", linewidth=1)
        if operator == "shift":
            draw_haar(axes, [result for (_, name), result in results.items() if name == "haar"])
        axes.set(title=title, xlabel="levels $q$", xlim=(1.5, 8.5), ylim=(0, 1.05 * limit))
        axes.set_ylabel(r"velocity $(dS_2/dt) \,/\, \ln q^2$")
        axes.legend(loc="lower right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compute", action="store_true", help="contract the curves first")
    if parser.parse_args().compute:
        compute()
    results = stored()
    save_figure(draw_growth(results), HERE / "late.png")
    save_figure(draw_velocities(results), HERE / "velocities.png")


if __name__ == "__main__":
    main()
