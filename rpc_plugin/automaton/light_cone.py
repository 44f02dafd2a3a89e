"""Find the gates that matter to the entanglement of an operator or a state.

Both stages use one rule: two operators commute if, on every site that they share, neither
changes the digit. So gates that share only controls, as in Rule 54, do not chain together.
"""

from __future__ import annotations

import heapq

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import halted
from rpc_plugin.support.compiling import kernel, lean_kernel

# What a product of gates does on a site.
_ABSENT, _READS, _CHANGES = 0, 1, 2


@lean_kernel
def _commutes(
    support: NDArray[np.uint8], sites: NDArray[np.int32], conserved: NDArray[np.bool_]
) -> bool:
    for leg in range(len(sites)):
        if support[sites[leg]] > (_READS if conserved[leg] else _ABSENT):
            return False
    return True


@lean_kernel
def _include(
    support: NDArray[np.uint8], sites: NDArray[np.int32], conserved: NDArray[np.bool_]
) -> None:
    for leg in range(len(sites)):
        support[sites[leg]] = max(support[sites[leg]], _READS if conserved[leg] else _CHANGES)


@lean_kernel
def _previous(
    visits: NDArray[np.int64], visit_starts: NDArray[np.int64], site: int, position: int
) -> int:
    """The last operation on ``site`` before ``position``, or −1."""
    low, high = visit_starts[site], visit_starts[site + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if visits[middle] < position else (low, middle)
    return visits[low - 1] if low > visit_starts[site] else -1


@kernel
def light_cone(
    starts: NDArray[np.int64],
    sites: NDArray[np.int32],
    conserved: NDArray[np.bool_],
    visits: NDArray[np.int64],
    visit_starts: NDArray[np.int64],
    operator_sites: NDArray[np.int64],
    support: NDArray[np.uint8],
    diagonal: bool,
    halt: NDArray[np.uint8],
) -> NDArray[np.int64]:
    """The positions of the operations that do not cancel in ``U†OU``, in time order.

    The arrays are a ``Wiring``'s, and ``support`` is zero for each site. The walk goes back from
    the last gate, and looks only at gates that touch the cone.
    """
    position = len(starts) - 1
    pending, kept = [1], [position]
    for site in operator_sites:
        support[site] = _READS if diagonal else _CHANGES
        heapq.heappush(pending, -_previous(visits, visit_starts, site, position))
    while len(pending) and pending[0] <= 0 and not halted(halt):
        latest = -heapq.heappop(pending)
        if latest == position:
            continue
        position = latest
        legs = slice(starts[position], starts[position + 1])
        if not _commutes(support, sites[legs], conserved[legs]):
            _include(support, sites[legs], conserved[legs])
            kept.append(position)
        for touched in sites[legs]:
            if support[touched] != _ABSENT:
                heapq.heappush(pending, -_previous(visits, visit_starts, touched, position))
    return np.array(kept[:0:-1])


@lean_kernel
def mark_entangling(
    starts: NDArray[np.int64],
    sites: NDArray[np.int32],
    conserved: NDArray[np.bool_],
    inside: NDArray[np.bool_],
    support: NDArray[np.uint8],
    kept: NDArray[np.bool_],
) -> None:
    """Mark the operations that are no mere change of basis on one side of the cut.

    ``inside`` says for each site whether it is in the region, and ``support`` is zero.
    """
    for position in range(len(kept)):
        legs = slice(starts[position], starts[position + 1])
        kept[position] = not _commutes(support, sites[legs], conserved[legs])
        for site in sites[legs]:
            kept[position] |= inside[site] != inside[sites[legs.start]]
        if kept[position]:
            _include(support, sites[legs], conserved[legs])
