"""Cut a circuit down to the gates that matter to an operator's entanglement.

Both stages use one rule: two operators commute if, on every site that they share, neither
changes the digit. So gates that share only controls, as in Rule 54, do not chain together.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import Circuit, Operation, wiring_of
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.other_gates import conserved_digits
from rpc_plugin.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Reduced:
    """A problem with the same spectrum, on sites renumbered so that the region comes first.

    ``origins`` gives each gate's position and sites in the user's circuit, for error messages.
    """

    circuit: Circuit
    operator: NDArray[np.complex128]
    site: int
    n_left: int
    origins: tuple[tuple[int, tuple[int, ...]], ...]

    @property
    def n_right(self) -> int:
        """The number of sites outside the region."""
        return self.circuit.n_sites - self.n_left

    @property
    def is_product(self) -> bool:
        """Whether no gate is left, so that the purity is exactly 1."""
        return len(self.circuit) == 0


class _Support:
    """The sites that a product of gates acts on, and whether it may change each one's digit."""

    def __init__(self) -> None:
        self.changes: dict[int, bool] = {}

    def commutes_with(self, sites: Iterable[int], conserved: Iterable[bool]) -> bool:
        return all(
            site not in self.changes or (kept and not self.changes[site])
            for site, kept in zip(sites, conserved, strict=True)
        )

    def include(self, sites: Iterable[int], conserved: Iterable[bool]) -> None:
        for site, kept in zip(sites, conserved, strict=True):
            self.changes[site] = self.changes.get(site, False) or not kept


def light_cone(circuit: Circuit, site: int, diagonal: bool) -> dict[int, Operation]:
    """The operations that do not cancel in ``U†OU``, by position and in time order.

    The walk goes back from the last gate, and looks only at gates that touch the cone.
    """
    wiring = wiring_of(circuit)
    support = _Support()
    support.include([site], [diagonal])
    kept = {}
    pending = [-wiring.previous(site, len(wiring))]
    position = len(wiring)
    while pending and pending[0] <= 0:
        if position == -pending[0]:
            heapq.heappop(pending)
            continue
        position = -heapq.heappop(pending)
        gate, sites = wiring[position]
        conserved = conserved_digits(gate)
        if not support.commutes_with(sites, conserved):
            support.include(sites, conserved)
            kept[position] = gate, sites
        for touched in sites:
            if touched in support.changes:
                heapq.heappush(pending, -wiring.previous(touched, position))
    return dict(reversed(kept.items()))


def reduce(problem: Problem) -> Reduced:
    """Drop the gates outside the light cone, the local changes of basis, and the idle sites."""
    cone = light_cone(problem.circuit, problem.site, is_diagonal(problem.operator))
    earlier = _Support()
    kept = {}
    for position, (gate, sites) in cone.items():
        conserved = conserved_digits(gate)
        crosses = len({site in problem.region for site in sites}) == 2
        if crosses or not earlier.commutes_with(sites, conserved):
            earlier.include(sites, conserved)
            kept[position] = gate, sites
    used = sorted({problem.site, *earlier.changes}, key=lambda s: (s not in problem.region, s))
    number = {site: index for index, site in enumerate(used)}
    operations = [(gate, [number[site] for site in sites]) for gate, sites in kept.values()]
    return Reduced(
        Circuit(len(used), problem.circuit.q, operations),
        problem.operator,
        number[problem.site],
        sum(site in problem.region for site in used),
        tuple((position, sites) for position, (_, sites) in kept.items()),
    )


def rectangle_shape(steps: int, offset: int) -> tuple[int, int]:
    """The a × b gates that a long brickwork reduces to. Either may be 0 or less: no gate is left.

    >>> rectangle_shape(3, 0), rectangle_shape(3, 1), rectangle_shape(3, -2)
    ((3, 3), (4, 3), (2, 4))
    """
    return steps - (-offset // 2), steps - offset // 2
