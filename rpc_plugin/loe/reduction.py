"""Cut a circuit down to the gates and sites that matter to an operator's entanglement."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.loe.light_cone import light_cone, mark_entangling
from rpc_plugin.model.circuit import Circuit, from_wiring, place_of, wiring_of
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.problem import Problem
from rpc_plugin.model.wiring import Wiring, select_legs
from rpc_plugin.support.threads import Halt, in_background

_GATE_WORK = 0.5
"""Work for each gate of the circuit. Most lie outside the light cone, and even if none does, a
circuit that counts as quick takes under a second."""


@dataclass(frozen=True, eq=False)
class Reduced:
    """A problem with the same spectrum, on sites renumbered so that the smaller side comes first.

    ``positions`` and ``sites`` give each gate's and each site's number in the ``whole`` circuit.
    """

    circuit: Circuit
    operator: NDArray[np.complex128]
    site: int
    n_left: int
    positions: NDArray[np.int64]
    sites: NDArray[np.int32]
    whole: Circuit

    @property
    def n_right(self) -> int:
        """The number of sites on the larger side."""
        return self.circuit.n_sites - self.n_left

    @property
    def is_product(self) -> bool:
        """Whether no gate is left, so that the purity is exactly 1."""
        return len(self.circuit) == 0

    def origin(self, position: int) -> str:
        """A gate's place in the user's circuit, for an error message."""
        return place_of(self.whole, int(self.positions[position]))


def reduce(problem: Problem) -> Reduced:
    """Drop the gates outside the light cone, the local changes of basis, and the idle sites."""
    if (problem.operator == problem.operator[0, 0] * np.eye(problem.circuit.q)).all():
        problem = problem.upto(0)  # The identity commutes with every gate.
    return in_background(functools.partial(_reduce, problem), _GATE_WORK * len(problem.circuit))


def cone_of(
    circuit: Circuit, site: int, halt: Halt, *, diagonal: bool = False, controls: bool = True
) -> NDArray[np.int64]:
    """The positions of the gates in the light cone of an operator on ``site``.

    Without ``controls``, no two gates that share a site are taken to commute. The cone then also
    holds that of each of the circuit's prefixes.
    """
    wiring = wiring_of(circuit)
    cone = light_cone(
        wiring.starts,
        wiring.sites,
        wiring.conserved if controls else np.zeros(len(wiring.sites), dtype=bool),
        wiring.visits,
        wiring.visit_starts,
        site,
        np.zeros(circuit.n_sites, dtype=np.uint8),
        diagonal,
        halt.flag,
    )
    halt.check()
    return cone


def _reduce(problem: Problem, halt: Halt) -> Reduced:
    whole, operator_site = wiring_of(problem.circuit), np.int32(problem.site)
    cone = cone_of(problem.circuit, problem.site, halt, diagonal=is_diagonal(problem.operator))
    starts, legs = select_legs(whole.starts, cone)
    reached, local = np.unique(np.append(whole.sites[legs], operator_site), return_inverse=True)
    inside = np.array([site in problem.region for site in reached.tolist()])
    support, kept = np.zeros(len(reached), dtype=np.uint8), np.zeros(len(cone), dtype=bool)
    mark_entangling(
        starts, local[:-1].astype(np.int32), whole.conserved[legs], inside, support, kept
    )

    halt.check()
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
    return Reduced(
        circuit, problem.operator, site, len(left), cone[kept], reached[used], problem.circuit
    )
