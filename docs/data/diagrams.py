"""Draw the manual's diagrams, in this folder.

python docs/data/diagrams.py
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

import rpc_plugin as rpc
from rpc_plugin.plotting.curves import BLUE, COLOURS, GREEN, RED
from rpc_plugin.plotting.files import save_figure

HERE = Path(__file__).parent
ORANGE = COLOURS[2]
PALE_BLUE, PALE_ORANGE, PALE_GREEN = (
    tuple(0.65 + 0.35 * part for part in to_rgba(colour)) for colour in (BLUE, ORANGE, GREEN)
)
HALVES = list(itertools.product(range(3), repeat=2))
ROWS, COLUMNS = {"x": 2, "x'": 7}, {"y": 2, "y'": 6}
"""The two left halves and the two right halves of the four copies, as places in ``HALVES``."""

Brick = tuple[int, int]
"""A gate's layer and its left site."""


def bare(axes: Axes, x: tuple[float, float], y: tuple[float, float]) -> Axes:
    axes.set(xlim=x, ylim=y, aspect="equal")
    axes.set_axis_off()
    return axes


def label(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    axes.text(x, y, text, **{"ha": "center", "va": "center", "zorder": 5, **style})


def box(axes: Axes, x: float, y: float, width: float, height: float, colour: Any) -> None:
    corner = x - width / 2, y - height / 2
    axes.add_patch(Rectangle(corner, width, height, fc=colour, ec="0.35", lw=0.8, zorder=3))


def arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": "0.3"})


def operator(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, "o", color=RED, markersize=19, zorder=4)
    label(axes, x, y, "$O$", color="white")


def bricks(n_sites: int, steps: int) -> list[Brick]:
    """The gates of the package's own brickwork, in time order."""
    circuit = rpc.brickwork(n_sites, steps, 3, periodic=False, seed=1)
    return [(2 * t + x % 2, x) for t in range(steps) for _, (x, _) in circuit.step(t)]


def light_cone(gates: Iterable[Brick], site: int) -> list[Brick]:
    """Walk back from the operator, and keep the gates that touch the sites it has reached."""
    reached, kept = {site}, []
    for layer, x in sorted(gates, reverse=True):
        if reached & {x, x + 1}:
            reached |= {x, x + 1}
            kept.append((layer, x))
    return kept


def entangling(gates: Iterable[Brick], cut: int) -> list[Brick]:
    """Walk forwards, and keep the gates that cross the cut or follow a gate that is kept."""
    reached, kept = set[int](), []
    for layer, x in sorted(gates):
        if x + 1 == cut or reached & {x, x + 1}:
            reached |= {x, x + 1}
            kept.append((layer, x))
    return kept


def draw_brickwork(n_sites: int = 16, steps: int = 3, site: int = 7) -> Figure:
    figure, top, cut = Figure(figsize=(8, 4.8), layout="constrained"), 2 * steps, site + 1
    axes = bare(figure.subplots(), (-2.4, n_sites + 1), (-2.3, top + 0.8))
    gates = bricks(n_sites, steps)
    cone = light_cone(gates, site)
    colours = dict.fromkeys(cone, PALE_BLUE) | dict.fromkeys(entangling(cone, cut), BLUE)
    for x in range(n_sites):
        axes.plot([x, x], [-0.8, top - 0.2], color="0.6", linewidth=1)
        label(axes, x, -1.1, str(x), fontsize="small", color="0.3")
    for layer, x in gates:
        box(axes, x + 0.5, layer, 1.5, 0.55, colours.get((layer, x), "white"))
    operator(axes, site, top)
    axes.plot([cut - 0.5] * 2, [-2.2, 0.6], "--", color=RED, linewidth=2)
    label(axes, cut - 0.3, -2, "cut", color=RED, ha="left")
    label(axes, (cut - 1) / 2, -1.8, "the region")
    label(axes, (cut + n_sites - 1) / 2, -1.8, "the other sites")
    label(axes, -0.6, -1.1, "site", ha="right", fontsize="small", color="0.3")
    arrow(axes, (-1.2, -0.3), (-1.2, top - 0.3))
    label(axes, -1.7, steps - 0.5, "time", rotation=90)
    for t in range(steps):
        axes.plot([n_sites - 0.4] * 2, [2 * t - 0.3, 2 * t + 1.3], color="0.3", linewidth=1)
        label(axes, n_sites - 0.2, 2 * t + 0.5, f"step {t + 1}", ha="left", fontsize="small")
    meanings = {
        "white": "outside the light cone: cancels in $U^\\dagger O U$",
        PALE_BLUE: "in the light cone, but only a change of basis on one side of the cut",
        BLUE: f"the gates that matter: a tilted rectangle of {steps} × {steps}",
    }
    keys = [Patch(fc=colour, ec="0.35", label=text) for colour, text in meanings.items()]
    figure.legend(handles=keys, loc="outside lower center", frameon=False)
    return figure


def final_digits() -> np.ndarray:
    """The digit that ends on site 1, for every left half and right half of four qutrits."""
    circuit = rpc.brickwork(4, 2, 3, periodic=False, seed=1)
    return rpc.evolve(circuit, [x + y for x in HALVES for y in HALVES])[:, 1].reshape(9, 9)


def draw_four_copies() -> Figure:
    figure, digits = Figure(figsize=(8, 3.9), layout="constrained"), final_digits()
    axes = bare(figure.subplots(), (-1.2, 22), (-2.2, 8.6))
    for k, (x, y) in enumerate([("x", "y"), ("x'", "y"), ("x'", "y'"), ("x", "y'")]):
        left, row, column = 6 * k, ROWS[x], COLUMNS[y]
        for place, digit in enumerate(HALVES[row] + HALVES[column]):
            is_primed = "'" in (x, y)[place // 2]
            colour = [[PALE_BLUE, BLUE], [PALE_ORANGE, ORANGE]][place // 2][is_primed]
            axes.plot([left + place] * 2, [0, 4.7 if place == 1 else 4], color="0.6", linewidth=1)
            box(axes, left + place, 0, 1, 1, colour)
            label(axes, left + place, 0, str(digit), color="white" if colour == BLUE else "black")
        axes.plot([left + 1.5] * 2, [-1.6, 1.1], "--", color=RED, zorder=4)
        label(axes, left + 0.5, -1.2, f"${x}$", fontsize="large")
        label(axes, left + 2.5, -1.2, f"${y}$", fontsize="large")
        box(axes, left + 1.5, 2.4, 4, 2, "0.93")
        label(axes, left + 1.5, 2.4, "circuit $U$")
        box(axes, left + 1, 4.7, 1, 1, "0.75" if digits[row, column] == 1 else "white")
        label(axes, left + 1, 4.7, str(digits[row, column]))
        arrow(axes, (left + 1, 5.3), (left + 1, 6.3))
        value = r"-\sqrt{2}" if digits[row, column] == 1 else r"1/\sqrt{2}"
        label(axes, left + 1.3, 6.9, f"$M({x}, {y}) = {value}$")
        label(axes, left + 4.3, 6.9, "×" * (k < 3), fontsize="large")
    label(axes, 0.2, 4.8, "final\ndigit", ha="right", fontsize="small")
    label(axes, 10.5, 8.2, "The purity is the mean of this product over random $x, x', y, y'$")
    return figure


def draw_grid() -> Figure:
    figure, digits = Figure(figsize=(6.4, 4.9), layout="constrained"), final_digits()
    axes = bare(figure.subplots(), (-2.6, 11.6), (9.4, -2))
    for (row, column), digit in np.ndenumerate(digits):
        box(axes, column, row, 1, 1, "0.75" if digit == 1 else "white")
        label(axes, column, row, str(digit))
    for k, (first, second) in enumerate(HALVES):
        label(axes, -1, k, f"{first}{second}", color=BLUE)
        label(axes, k, -0.9, f"{first}{second}", color="#9A6A00")
    label(axes, -2, 4, "input left of the cut", rotation=90, color=BLUE)
    label(axes, 4, -1.7, "input right of the cut", color="#9A6A00")
    for name, row in ROWS.items():
        label(axes, 8.7, row, f"← ${name}$", ha="left", fontsize="large")
    for name, column in COLUMNS.items():
        label(axes, column, 9.1, f"${name}$", fontsize="large")
    (low, high), (left, right) = ROWS.values(), COLUMNS.values()
    corners = [left, right, right, left, left], [low, low, high, high, low]
    axes.plot(*corners, color=RED, linewidth=7, alpha=0.3, zorder=4)
    axes.plot(*corners, "o", mec=RED, mfc="none", markersize=23, mew=2.5, zorder=4)
    label(axes, 8.8, 4.5, "one rectangle:\nfour copies", color=RED, ha="left")
    return figure


def draw_straight_wall(axes: Axes, side: int, size: int = 4) -> None:
    """The averaged gates, with the wall along the lower left edge (side −1) or the right (+1)."""
    inputs = {-1: BLUE, 1: ORANGE}
    for i, j in itertools.product(range(size), repeat=2):
        x, y = j - i, i + j
        for way, is_input in (-1, j == 0), (1, i == 0):
            axes.plot([x - 0.6 * way, x + 0.6 * way], [y + 0.6, y - 0.6], color="0.6", linewidth=1)
            if is_input:
                axes.plot([x, x + 0.9 * way], [y, y - 0.9], color="0.6", linewidth=1)
                axes.plot(x + 0.9 * way, y - 0.9, "s", color=inputs[way], markersize=8)
        axes.plot(x, y, "o", color=inputs[-side], mec="0.2", markersize=12, zorder=3)
    end = size - 0.5
    axes.plot([0, 0, side * (end + 0.5)], [-1.5, -1, end - 0.5], color="black", linewidth=2.5)
    operator(axes, -0.85, 2 * size - 1.15)
    label(axes, -3.3, -0.3, "aabb", color=BLUE, family="monospace")
    label(axes, 3.3, -0.3, "abba", color="#9A6A00", family="monospace")
    axes.set_title(f"Large $q$: the wall goes {'left' if side < 0 else 'right'}", size="medium")


def draw_free_walls(axes: Axes) -> None:
    """A sketch of two walls that wander from the cut to the operator's left front."""
    heights, wiggle = np.linspace(-1, 3, 9), np.array([0, 5, 4, 8, 4, 7, 3, 5, 0]) / 10
    middle = np.linspace(0, -2.2, 9)
    outer, inner = middle - 0.6 * wiggle[::-1], middle + wiggle
    axes.fill([0, -4.4, 4.4], [7, -1, -1], color=PALE_ORANGE)
    axes.fill([*outer, -4.4], [*heights, -1], color=PALE_BLUE)
    axes.fill_betweenx(heights, outer, inner, color=PALE_GREEN)
    axes.plot([-4.4, 0, 4.4], [-1, 7, -1], ":", color=RED)
    for wall in outer, inner:
        axes.plot([0, *wall], [-1.5, *heights], color="black", linewidth=1.8)
    operator(axes, 0, 7.1)
    label(axes, -2.6, -0.3, "aabb", family="monospace")
    label(axes, 2.2, -0.3, "abba", family="monospace")
    label(axes, 1, 2.2, "aaaa", family="monospace")
    arrow(axes, (0.2, 1.9), (-1.1, 1))
    label(axes, -2.1, 4.6, "front", color=RED, rotation=61)
    label(axes, 2.1, 4.6, "front", color=RED, rotation=-61)
    axes.set_title("Small $q$: two walls wander (a sketch)", size="medium")


def draw_domain_walls() -> Figure:
    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    panels = [bare(axes, (-4.6, 4.6), (-2.4, 7.9)) for axes in figure.subplots(1, 3)]
    draw_straight_wall(panels[0], -1)
    draw_straight_wall(panels[1], 1)
    draw_free_walls(panels[2])
    for axes in panels:
        label(axes, 0, -2, "cut", color=RED)
    return figure


def main() -> None:
    save_figure(draw_brickwork(), HERE / "brickwork.png")
    save_figure(draw_four_copies(), HERE / "four-copies.png")
    save_figure(draw_grid(), HERE / "grid.png")
    save_figure(draw_domain_walls(), HERE / "domain-walls.png")


if __name__ == "__main__":
    main()
