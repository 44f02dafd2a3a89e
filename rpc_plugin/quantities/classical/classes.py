"""Sort the two-site permutation gates into classes whose brickworks are equivalent."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse.csgraph
from numpy.typing import NDArray

from rpc_plugin.model.gate import Gate, swap_gate
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import TooLargeError


@dataclass(frozen=True)
class GateClass:
    """Gates whose brickworks differ only by names of levels, reflection and time reversal.

    Attributes:
        gate: the member whose table comes first in dictionary order.
        size: the number of members.
    """

    gate: Gate
    size: int


def gate_classes(q: int) -> list[GateClass]:
    """The classes of the (q²)! two-site permutation gates, as gates of a brickwork.

    Two gates are in one class if one becomes the other by reflection, by time reversal, or by
    renaming the levels of the even sites and those of the odd sites. All members have the same
    numbers of conserved charges, and the same return times. Time reversal may change the LOE.

    Args:
        q: the number of levels of a site, 2 or 3.

    Returns:
        A list in the dictionary order of the tables. Each item has a ``gate`` and a ``size``.

    >>> [each.size for each in gate_classes(2)]
    [2, 8, 1, 4, 2, 2, 4, 1]
    """
    if (q := arguments.dimension(q)) > 3:
        raise TooLargeError(f"q must be 2 or 3, as q = 4 already has 2e13 tables; got {q}")
    tables = np.array(list(itertools.permutations(range(q * q))), dtype=np.int8)
    swap, same = swap_gate(q).table, np.arange(q)
    images = [swap[tables[:, swap]], np.argsort(tables, axis=1)]
    for renamed in np.roll(same, 1), np.array([1, 0, *same[2:]]):  # These generate all renamings.
        images += [_renamed(tables, renamed, same), _renamed(tables, same, renamed)]
    places = (q * q) ** np.arange(q * q)[::-1]
    targets = np.stack([np.searchsorted(tables @ places, image @ places) for image in images], 1)
    links = np.ones(targets.size), targets.ravel(), len(images) * np.arange(len(tables) + 1)
    graph = scipy.sparse.csr_matrix(links, (len(tables), len(tables)))
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    _, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    return [GateClass(Gate(tables[firsts[k]], q), int(sizes[k])) for k in np.argsort(firsts)]


def _renamed(tables: NDArray[Any], left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """The tables with new names for the levels of the left input and of the right one.

    A left output is the next gate's right input, so the outputs take the names crosswise.
    """
    inputs, outputs = ((len(a) * a[:, None] + b).ravel() for a, b in ((left, right), (right, left)))
    return outputs[tables[:, np.argsort(inputs)]]
