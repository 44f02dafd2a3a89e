"""The permutations of one or two qubits as X and CX gates, with the fewest CX."""

from __future__ import annotations

from rpc_plugin.model.gate import Gate
from rpc_plugin.support.arguments import shown

# Every such permutation is n → L·n ⊕ c. The six invertible L, by their images of 01 and 10, are
# the alternating words in the two CX gates. No shorter word gives the same L.
_LINEAR: dict[tuple[int, ...], tuple[tuple[int, int], ...]] = {
    (0b01, 0b10): (),
    (0b01, 0b11): ((0, 1),),
    (0b11, 0b10): ((1, 0),),
    (0b11, 0b01): ((0, 1), (1, 0)),
    (0b10, 0b11): ((1, 0), (0, 1)),
    (0b10, 0b01): ((0, 1), (1, 0), (0, 1)),
}


def fewest_cx(gate: Gate) -> tuple[tuple[int, ...], ...]:
    """The gate's table, without its phases, as moves in time order.

    ``(control, target)`` is a CX and ``(site,)`` is an X. Every CX comes before every X.

    >>> fewest_cx(Gate([1, 0, 2, 3], q=2))
    ((0, 1), (1,))
    """
    if gate.q != 2 or gate.n_sites > 2:
        raise ValueError(f"gate must act on one or two qubits; got {shown(gate)}")
    offset, *images = gate.table.tolist()
    linear = _LINEAR[images[0] ^ offset, images[1] ^ offset] if gate.n_sites == 2 else ()
    flipped = [site for site in range(gate.n_sites) if offset >> (gate.n_sites - 1 - site) & 1]
    return (*linear, *((site,) for site in flipped))
