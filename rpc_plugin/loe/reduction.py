"""Cut a circuit down to the gates and sites that matter to an operator's entanglement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.light_cone import light_cone, mark_entangling
from rpc_plugin.model.circuit import Circuit, from_wiring, wiring_of
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.problem import Problem
from rpc_plugin.model.wiring import Wiring, select_legs


@dataclass(frozen=True, eq=False)
class Reduced:
    """A problem with the same spectrum, on sites renumbered so that the smaller side comes first.

    ``positions`` and ``sites`` give each gate's and each site's number in the user's circuit.
    """

    circuit: Circuit
    operator: NDArray[np.complex128]
    site: int
    n_left: int
    positions: NDArray[np.int64]
    sites: NDArray[np.int32]

    @property
    def n_right(self) -> int:
        """The number of sites on the larger side."""
        return self.circuit.n_sites - self.n_left

    @property
    def is_product(self) -> bool:
        """Whether no gate is left, so that the purity is exactly 1."""
        return len(self.circuit) == 0

    def origin(self, position: int) -> tuple[int, tuple[int, ...]]:
        """A gate's position and sites in the user's circuit."""
        sites = self.sites[list(wiring_of(self.circuit)[position][1])]
        return int(self.positions[position]), tuple(sites.tolist())


def reduce(problem: Problem) -> Reduced:
    """Drop the gates outside the light cone, the local changes of basis, and the idle sites."""
    whole, operator_site = wiring_of(problem.circuit), np.int32(problem.site)
    cone = light_cone(
        whole.starts,
        whole.sites,
        whole.conserved,
        whole.visits,
        whole.visit_starts,
        problem.site,
        np.zeros(problem.circuit.n_sites, dtype=np.uint8),
        is_diagonal(problem.operator),
    )
    starts, legs = select_legs(whole.starts, cone)
    reached, local = np.unique(np.append(whole.sites[legs], operator_site), return_inverse=True)
    inside = np.array([site in problem.region for site in reached.tolist()])
    support, kept = np.zeros(len(reached), dtype=np.uint8), np.zeros(len(cone), dtype=bool)
    mark_entangling(
        starts, local[:-1].astype(np.int32), whole.conserved[legs], inside, support, kept
    )

    support[local[-1]] = 1
    sides = (np.flatnonzero((support > 0) & (inside == side)) for side in (True, False))
    left, right = sorted(sides, key=len)
    used = np.concatenate([left, right])
    number = np.zeros(len(reached), dtype=np.int32)
    number[used] = np.arange(len(used))
    starts, kept_legs = select_legs(starts, np.flatnonzero(kept))
    wiring = Wiring.build(
        len(used),
        whole.gates,
        whole.gate_ids[cone[kept]],
        np.diff(starts),
        number[local[kept_legs]],
        whole.conserved[legs[kept_legs]],
    )
    circuit = from_wiring(len(used), problem.circuit.q, wiring, np.array([len(wiring)]))
    site = int(number[local[-1]])
    return Reduced(circuit, problem.operator, site, len(left), cone[kept], reached[used])
