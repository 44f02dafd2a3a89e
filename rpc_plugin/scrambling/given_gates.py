"""Run every sample through the same gates, on the vector machine."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays
from rpc_plugin.automaton.machine import Program, run
from rpc_plugin.automaton.tiles import halted
from rpc_plugin.scrambling.batch import Batch
from rpc_plugin.scrambling.totals import ScoreTable, add_scores
from rpc_plugin.support.compiling import lean_kernel


@lean_kernel
def given_step(
    program: Program,
    batch: Batch,
    table: ScoreTable,
    cone: NDArray[np.bool_],
    totals: NDArray[np.int64],
    halt: NDArray[np.uint8],
) -> None:
    """Run every sample through the program, and then add its scores to ``totals``."""
    for tile in range(len(batch.tiles)):
        if halted(halt):
            return
        run(program, batch.tiles[tile])
        add_scores(batch, tile, table, cone, totals)


@lean_kernel
def extend_cone(gates: GateArrays, conserved: NDArray[np.bool_], cone: NDArray[np.bool_]) -> None:
    """Mark the sites whose digits can come to depend on those of the sites already marked.

    A leg whose digit is ``conserved``, such as a control, learns nothing from the others.
    """
    for position in range(len(gates.gate_ids)):
        legs = range(gates.starts[position], gates.starts[position + 1])
        touched = False
        for leg in legs:
            touched |= cone[gates.sites[leg]]
        for leg in legs:
            cone[gates.sites[leg]] |= touched and not conserved[leg]
