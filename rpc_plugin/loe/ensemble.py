"""The gates that matter in an ensemble of brickworks, and the grid that samples them best."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import pair_arrays
from rpc_plugin.grid.estimator import GridEstimator
from rpc_plugin.grid.fusion import rectangle_pairs
from rpc_plugin.grid.layout import Layout
from rpc_plugin.grid.sizing import Pilot
from rpc_plugin.loe.reduction import reduce
from rpc_plugin.model.brickwork import brickwork, rectangle_shape
from rpc_plugin.model.circuit import wiring_of
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.problem import pose
from rpc_plugin.model.task import Ensemble, Task
from rpc_plugin.support.limits import TooLargeError, require_memory

MAX_GATES = 10**6

_DENSE_SCATTER, _SPARSE_SCATTER = 0.37, 0.5
"""The purity scatters between uniform circuits by about this share of its mean."""


def _nearest_cut(task: Task) -> tuple[int | None, int]:
    """The ring's length, if the light cone can tell it from a chain, and the offset."""
    if task.n_sites is None:
        return None, task.offset
    # The ring has two cuts, half a turn apart. Count the offset from the nearer one.
    half = task.n_sites // 2
    offset = (task.offset + half // 2) % half - half // 2
    return task.n_sites if half <= 4 * task.steps + 2 else None, offset


def purity_without_gates(ensemble: Ensemble) -> float | None:
    """The purity if no gate matters. An ensemble that is too large to sample is refused."""
    task = ensemble.task
    ring, offset = _nearest_cut(task)
    a, b = rectangle_shape(task.steps, offset)
    if task.steps == 0 or min(a, b) <= 0:
        return 1.0
    if (gates := ring * task.steps if ring else a * b) > MAX_GATES:
        raise TooLargeError(
            f"a sampled circuit may have {MAX_GATES} gates that matter; "
            f"steps = {task.steps} gives {gates}"
        )
    require_memory("one circuit", 50 * gates * task.q**2, "use fewer steps")
    return None


def ensemble_layout(ensemble: Ensemble) -> Layout:
    """The gates that matter, with tables that each sample draws anew."""
    task, operator = ensemble.task, ensemble.operator
    ring, offset = _nearest_cut(task)
    pairs: NDArray[np.integer]
    if ring is None:
        # A mirror image has the same average, so the shorter side can come first.
        left, right = sorted(rectangle_shape(task.steps, offset))
        pairs, site = rectangle_pairs(left, right), left - 1
    else:
        # Swaps stand in for the random gates. The last one on site 1 joins it to site 2.
        swaps = brickwork(ring, task.steps, 2, gate=Gate([0, 2, 1, 3], 2))
        reduced = reduce(pose(swaps, "shift", 1, (1 + offset - np.arange(ring // 2)) % ring))
        pairs, site = wiring_of(reduced.circuit).sites.reshape(-1, 2), reduced.site
        left, right = reduced.n_left, reduced.n_right
    gates = pair_arrays(task.q, pairs, task.phased and not is_diagonal(operator))
    return Layout(
        gates, left, right, operator, site, ensemble.label, random_gates=True, rectangle=not ring
    )


def ensemble_grid(pilot: Pilot) -> GridEstimator:
    """The grid whose own noise is the scatter between circuits: the least error for the work."""
    return pilot.best(_DENSE_SCATTER if pilot.layout.diagonal else _SPARSE_SCATTER)
