"""The sampler's inner loop against a scalar table loop, and against bare shuffles."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numba
import numpy as np
from report import Row, best_time, require
from scalar_peers import table_loop

from rpc_plugin.automaton import tiles
from rpc_plugin.grid.diagonal import fill_diagonal, new_diagonal
from rpc_plugin.grid.fusion import rectangle_pairs
from rpc_plugin.grid.layout import Shape
from rpc_plugin.grid.loops import draw_sample
from rpc_plugin.model.task import AverageProblem
from rpc_plugin.quantities.loe.ensemble import ensemble_layout
from rpc_plugin.support.threads import Halt

STEPS, SIDE = 20, 512
TARGETS = {"avx512vbmi": {3: 80, 5: 40, 8: 40}, "avx2": {3: 30, 5: 5, 8: 5}}


@numba.njit
def bare_shuffles(table: np.ndarray, wires: np.ndarray, count: int) -> None:
    """One-instruction look-ups, with no load, add or store between them."""
    tile = tiles.load(wires, 0)
    for _ in range(count):
        tile = tiles.look_up(table, 0, 16, tile)
    tiles.store(wires, 0, tile)


def rows() -> Iterator[Row]:
    name = tiles.SHUFFLE.name
    memory = tiles.aligned_zeros(2, tiles.LANES)
    bare = tiles.LANES * 10**5 / best_time(lambda: bare_shuffles(*memory, 10**5), 50)[0]
    for q in (3, 5, 8):
        layout = ensemble_layout(AverageProblem.checked(q, "parity", STEPS))
        space, operator = layout.workspace(Shape(SIDE, SIDE), fused=True)
        draw_sample(space, layout.sampler(space), np.uint64(2**63 + q))
        grid, group = space.grid, space.group
        dense = new_diagonal(grid, operator.diagonal(), space.operator_wires)
        arguments = dense, grid, space.forward, space.wires, (0, 1), Halt().flag
        ours = SIDE**2 * STEPS**2 / best_time(functools.partial(fill_diagonal, *arguments), 100)[0]

        # The peer takes the same gates and the grid's first row, which fits in its cache.
        wires = np.concatenate([np.repeat(grid.xs[:, :1], SIDE, axis=1), grid.ys[:, :SIDE]])
        half = len(grid.xs)
        inputs = np.array(
            [
                side[s // group] // q ** (s % group) % q
                for side in (wires[:half], wires[half:])
                for s in range(STEPS)
            ]
        )
        tables = np.divmod(space.gates.tables.reshape(-1, q * q).astype(np.uint8), np.uint8(q))

        def scalar(q: int = q, inputs: np.ndarray = inputs, tables: tuple = tables) -> np.ndarray:
            digits = inputs.copy()
            table_loop(*tables, rectangle_pairs(STEPS, STEPS), q, digits)
            return digits

        seconds, outputs = best_time(scalar, 300)
        peer = SIDE * STEPS**2 / seconds
        values = layout.operator.diagonal()[outputs[STEPS - 1]]
        require((values == dense.values[dense.classes[0, 0, :SIDE]]).all(), f"the gates at q = {q}")
        target = TARGETS.get(name, {}).get(q)
        yield Row(
            f"gates a second, q = {q}, {name}",
            f"{ours:.2g}",
            f"scalar loop {peer:.2g}",
            ours / peer,
            target,
        )
        if q == 3:
            rate = 2 * ours / group**2
            yield Row(
                f"look-ups a second in that loop, {name}",
                f"{rate:.2g}",
                f"bare shuffles {bare:.2g}",
                rate / bare,
            )
