"""Choose how to sample a state's purity, for one circuit or for an ensemble."""

from __future__ import annotations

from rpc_plugin.grid.sizing import Pilot, circuit_grid, ensemble_grid
from rpc_plugin.model.results import SampledLOE
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.sampling.runner import sample
from rpc_plugin.states.amplitude_grid import AmplitudeEstimator
from rpc_plugin.states.amplitudes import StateLayout
from rpc_plugin.states.product import is_flat
from rpc_plugin.states.swap_test import SwapEstimator
from rpc_plugin.support.limits import require_memory
from rpc_plugin.support.progress import Progress
from rpc_plugin.support.threads import serial_blas


def sampled_result(
    layout: StateLayout, budget: Budget, seed: int, progress: bool | Progress
) -> SampledLOE:
    """The purity, by grids of amplitudes if the state is flat and by swaps otherwise."""
    if not is_flat(layout.state):
        swaps = SwapEstimator(layout)
        require_memory("sampling this circuit", swaps.bytes, "raise max_memory", budget.memory)
        return sample(swaps, budget, seed, progress)
    pilot = Pilot(layout, budget.sample_work, budget.memory, estimator=AmplitudeEstimator)
    with serial_blas():  # The grids are already spread over the cores.
        grid = ensemble_grid(pilot) if layout.drawn else circuit_grid(pilot, budget.rel_error)
        return sample(grid, budget, seed, progress)
