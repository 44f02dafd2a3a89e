"""A Toffoli gate from two-qutrit permutations, which no circuit of two-qubit ones can make."""

from __future__ import annotations

from rpc_plugin.model.circuit import Circuit
from rpc_plugin.model.gate import Gate


def qutrit_toffoli() -> Circuit:
    """Three two-qutrit gates that act on the levels 0 and 1 of three sites as a Toffoli gate.

    If site 0 holds 1, the first gate exchanges the levels 1 and 2 of site 1. So site 1 then holds
    2 just if both controls were 1. The second gate flips site 2 in that case, and the third
    undoes the first.

    Returns:
        A ``Circuit`` on three qutrits. Sites 0 and 1 are the controls, and site 2 is the target.

    >>> from rpc_plugin import evolve
    >>> evolve(qutrit_toffoli(), [[1, 1, 0], [1, 0, 0], [0, 1, 0]]).tolist()
    [[1, 1, 1], [1, 0, 0], [0, 1, 0]]
    """
    park = Gate([0, 1, 2, 3, 5, 4, 6, 7, 8], 3)
    flip = Gate([0, 1, 2, 3, 4, 5, 7, 6, 8], 3)
    return Circuit(3, 3, [(park, (0, 1)), (flip, (1, 2)), (park, (0, 1))])
