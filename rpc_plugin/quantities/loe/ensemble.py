"""Find which gates of a random brickwork matter to an operator's entanglement.

Their *places* in space and time are the same for every circuit of the ensemble. On the infinite
chain they form a rectangle of a × b gates, standing on a corner: its bottom gate lies across the
cut, and its top gate holds the operator. At offset 0, a = b = steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import pair_arrays
from rpc_plugin.grid.fusion import rectangle_pairs
from rpc_plugin.grid.layout import OperatorLayout, RandomGates
from rpc_plugin.grid.sizing import require_gates
from rpc_plugin.model.brickwork import brickwork, rectangle_shape
from rpc_plugin.model.circuit import wiring_of
from rpc_plugin.model.gate import swap_gate
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.model.task import AverageProblem, Task, count_draws
from rpc_plugin.quantities.reduction import reduce_as_written


class Places(NamedTuple):
    """The gates that matter, on ``n_left + n_right`` sites, in time order.

    ``pairs`` holds the left and the right site of each gate. The operator acts after the last one.
    ``bonds`` numbers each gate's bond of the chain, so that a repeated step can reuse its gates.
    """

    n_left: int
    n_right: int
    pairs: NDArray[np.int64]
    bonds: NDArray[np.int64]


def _nearest_cut(task: Task) -> tuple[int | None, int]:
    """The ring's length, and the offset from the nearer of its two cuts.

    The length is None for a chain, and for a ring so long that it gives the same result.
    """
    if task.n_sites is None:
        return None, task.offset
    # The ring has two cuts, half a turn apart. Count the offset from the nearer one.
    half = task.n_sites // 2
    offset = (task.offset + half // 2) % half - half // 2
    return task.n_sites if half <= 4 * task.steps + 2 else None, offset


def purity_without_gates(problem: AverageProblem) -> float | None:
    """The exact purity if no gate matters, and otherwise None.

    It is 1, unless a two-site operator lies across the cut at time 0. An ensemble that is too large
    to sample is refused.
    """
    task, q = problem.task, problem.task.q
    ring, offset = _nearest_cut(task)
    a, b = rectangle_shape(task.steps, offset)
    if task.steps == offset == 0 and len(problem.operator) > q:
        realigned = problem.operator.reshape(q, q, q, q).swapaxes(1, 2).reshape(q * q, -1)
        weights = np.linalg.svd(realigned, compute_uv=False) ** 2
        return round(float(weights @ weights / weights.sum() ** 2), 14)
    if task.steps == 0 or min(a, b) <= 0:
        return 1.0
    require_gates(problem.ensemble, ring * task.steps if ring else a * b)
    return None


def places_of(task: Task) -> Places:
    """The places of the gates that matter. The task must have at least one."""
    ring, offset = _nearest_cut(task)
    if ring is None:
        left, right = rectangle_shape(task.steps, offset)
        rows, columns = np.indices((left, right)).reshape(2, -1)
        bonds = left - 1 - rows + columns
        pairs = np.stack([bonds, bonds + 1], axis=1)
    else:
        # Swaps stand in for the random gates. The last one on site 1 joins it to site 2.
        swaps = brickwork(ring, task.steps, 2, gate=swap_gate(2))
        reduced = reduce_as_written(
            checked_problem(swaps, "shift", 1, (1 + offset - np.arange(ring // 2)) % ring)
        )
        left, right, bonds = reduced.n_left, reduced.n_right, reduced.positions % ring
        pairs = wiring_of(reduced.circuit).sites.reshape(-1, 2).astype(np.int64)
    return Places(left, right, pairs, bonds)


def ensemble_layout(problem: AverageProblem) -> OperatorLayout:
    """The gates that matter, with tables that each sample draws anew."""
    task = problem.task
    left, right, pairs, bonds = places_of(task)
    rectangle, mirrored = _nearest_cut(task)[0] is None, left > right
    outputs = tuple(pairs[-1].tolist())
    if rectangle:
        # Follow the diagonal wires, which takes a SWAP after each gate. The shorter side comes
        # first: where that is the right one, the SWAP comes before the gate instead.
        if mirrored:
            left, right, bonds = right, left, bonds.reshape(left, right).T.ravel()
        pairs, outputs = rectangle_pairs(left, right), (left - 1, left + right - 1)
        # A uniform gate absorbs a SWAP, so there either output will do.
        outputs = outputs if mirrored or problem.is_uniform else outputs[::-1]
    swaps = {"swap_inputs": rectangle and mirrored, "swap_outputs": rectangle and not mirrored}
    drawn = RandomGates.of(problem.ensemble, bonds, problem.is_uniform, count_draws(task), **swaps)
    gates = pair_arrays(task.q, pairs, problem.has_phases)
    sites = outputs[: 1 + (len(problem.operator) > task.q)]
    parts = gates, left, right, problem.stream_name, drawn, rectangle
    return OperatorLayout(*parts, operator=problem.operator, sites=sites)
