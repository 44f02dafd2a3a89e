"""The ensemble of random brickworks, as numbered samples that any worker can draw."""

from __future__ import annotations

import functools
import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import pair_arrays
from rpc_plugin.automaton.streams import stream_key
from rpc_plugin.grid import sizing
from rpc_plugin.grid.estimator import Sampler, grid_memory, shape_of
from rpc_plugin.grid.experiment import Experiment
from rpc_plugin.grid.fusion import rectangle_pairs
from rpc_plugin.loe.reduction import reduce
from rpc_plugin.model.brickwork import MAX_STEPS, brickwork, rectangle_shape
from rpc_plugin.model.circuit import wiring_of
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix
from rpc_plugin.model.problem import pose
from rpc_plugin.sampling.tally import Tally
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import TooLargeError, require_memory
from rpc_plugin.support.threads import Halt

MAX_GATES = 10**6

_MAX_CIRCUIT_WORK = 30e9
_DENSE_NOISE, _SPARSE_NOISE = 0.37, 0.5
"""The scatter of the purity between circuits is about this share of its mean."""


class Ensemble:
    """One task: the mean purity over random brickworks, on an infinite chain or on a ring."""

    def __init__(
        self,
        q: int,
        operator: OperatorLike,
        steps: int,
        offset: int = 0,
        phased: bool = False,
        n_sites: int | None = None,
    ) -> None:
        self.q = arguments.dimension(q)
        self.operator = operator_matrix(operator, self.q)
        self.steps = arguments.integer("steps", steps, 0, MAX_STEPS)
        self.offset = arguments.integer("offset", offset)
        self.phased = arguments.flag("phased", phased)
        self.n_sites = None if n_sites is None else arguments.integer("n_sites", n_sites, 2)
        self._ring, self._offset = self.n_sites, self.offset
        if self.n_sites is not None:
            if self.n_sites % 2:
                raise ValueError(f"n_sites of a ring must be even; got {self.n_sites}")
            # The ring has two cuts, half a turn apart. Count the offset from the nearer one.
            half = self.n_sites // 2
            self._offset = (self.offset + half // 2) % half - half // 2
            if half > 4 * self.steps + 2:
                self._ring = None  # The light cone cannot reach the other.
        self._rectangle = rectangle_shape(self.steps, self._offset)
        self.is_product = self.steps == 0 or min(self._rectangle) <= 0
        gates = self._ring * self.steps if self._ring else self._rectangle[0] * self._rectangle[1]
        if not self.is_product:
            if gates > MAX_GATES:
                raise TooLargeError(
                    f"a sampled circuit may have {MAX_GATES} gates that matter; "
                    f"steps = {self.steps} gives {gates}"
                )
            require_memory("one circuit", 50 * gates * self.q**2, "use fewer steps")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "experiment"}

    @functools.cached_property
    def experiment(self) -> Experiment:
        """The gates that matter, with tables that each sample draws anew."""
        rounded = np.round(self.operator, 9) + 0.0
        digest = hashlib.sha256(rounded.astype("<c16").tobytes()).hexdigest()
        label = f"{self.q} {digest} {self.steps} {self.offset} {self.phased} {self.n_sites}"
        pairs: NDArray[np.integer]
        if self._ring is None:
            # A mirror image has the same average, so the shorter side can come first.
            left, right = sorted(self._rectangle)
            pairs, site = rectangle_pairs(left, right), left - 1
        else:
            # Swaps stand in for the random gates. The last one on site 1 joins it to site 2.
            ring = brickwork(self._ring, self.steps, 2, gate=Gate([0, 2, 1, 3], 2))
            region = (1 + self._offset - np.arange(self._ring // 2)) % self._ring
            reduced = reduce(pose(ring, "shift", 1, region))
            pairs, site = wiring_of(reduced.circuit).sites.reshape(-1, 2), reduced.site
            left, right = reduced.n_left, reduced.n_right
        gates = pair_arrays(self.q, pairs, self.phased and not is_diagonal(self.operator))
        return Experiment(
            gates, left, right, self.operator, site, label, True, rectangle=self._ring is None
        )

    def choose_side(
        self,
        max_memory: float | None = None,
        halt: Halt | None = None,
        max_work: float = _MAX_CIRCUIT_WORK,
    ) -> int:
        """The side of the grid whose own noise is about the scatter between circuits.

        That gives the smallest error for the work. It is a function of the task and the limits.
        """
        noise = _DENSE_NOISE if self.experiment.diagonal else _SPARSE_NOISE
        return sizing.choose_side(self.experiment, noise, max_work, max_memory, halt)

    def work(self, side: int) -> float:
        """An estimate of one circuit's work, in about nanoseconds."""
        return self.experiment.expected_work(shape_of(self.experiment, side))

    def sampler(self, side: int, max_memory: float | None = None) -> Sampler:
        """The sampler on grids of this side."""
        shape = shape_of(self.experiment, arguments.integer("side", side, 2, 2**20))
        return Sampler(self.experiment, shape, grid_memory(max_memory))

    def sample(
        self,
        side: int,
        seed: int,
        start: int,
        stop: int,
        halt: Halt | None = None,
        max_memory: float | None = None,
    ) -> Tally:
        """The circuits ``start..stop-1`` of a seed, on the calling thread."""
        sampler = self.sampler(side, max_memory)
        require_memory(f"a grid of side {side}", sampler.bytes, "use a smaller grid")
        key = stream_key(seed, self.experiment.label)
        return sampler.tally(key, range(start, stop), halt or Halt())[0]
