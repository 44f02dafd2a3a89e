"""Build a ``Circuit`` from a framework's pieces, which must amount to a unitary.

Final measurements are dropped, and so are resets before a site's first gate. Any other measurement,
reset or branch is refused.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from rpc_plugin.model.circuit import MAX_SITES, Circuit, from_wiring
from rpc_plugin.model.gate import AnyGate
from rpc_plugin.model.wiring import Wiring
from rpc_plugin.simulation.composite import Branch, Measure, Phase, Piece, Reset, phase_gate
from rpc_plugin.support import arguments

_NOT_UNITARY = {
    Reset: "a reset of",
    Measure: "a mid-circuit measurement of",
    Branch: "control flow that depends on measurement outcomes, on",
}


def without_final_measurements(pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces, less each measurement that no later gate follows on its site or depends on."""
    used: set[int] = set()
    read: set[Hashable] = set()
    kept = []
    for piece in reversed(pieces):
        action = piece.action
        if isinstance(action, Branch):
            read.update(_slots_read(action))
        if not isinstance(action, Measure) or piece.sites[0] in used or action.slot in read:
            used.update(piece.sites)
            kept.append(piece)
    return kept[::-1]


def _slots_read(branch: Branch) -> Iterator[Hashable]:
    yield from branch.slots
    for body in branch.bodies:
        for piece in body:
            if isinstance(piece.action, Branch):
                yield from _slots_read(piece.action)


def without_leading_resets(pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces, less each reset that is first on its site and so only sets the input."""
    used: set[int] = set()
    kept = []
    for piece in pieces:
        if not isinstance(piece.action, Reset) or piece.sites[0] in used:
            used.update(piece.sites)
            kept.append(piece)
    return kept


def reset_sites(pieces: Sequence[Piece]) -> list[int]:
    """The sites on which there is a reset."""
    return [piece.sites[0] for piece in pieces if isinstance(piece.action, Reset)]


def unitary_circuit(
    n_sites: int,
    q: int,
    pieces: Sequence[Piece],
    step_of: Mapping[int, int],
    n_steps: int,
    unit: str,
    names: Sequence[str] = (),
    resets: Sequence[int] = (),
) -> Circuit:
    """The pieces as a circuit of ``n_steps`` steps, with the global phase as a first gate.

    Args:
        n_sites, q: the circuit's size and the levels of a site.
        pieces: gates and global phases. Anything else is refused.
        step_of: the step of each ``piece.position``.
        n_steps: the number of steps, of which some may be empty.
        unit: what a position counts, for error messages: "instruction" or "moment".
        names: the name of the instruction at each position, if there are any.
        resets: the sites that are reset before their first gate.
    """
    n_sites = arguments.integer("the number of sites", n_sites, 1, MAX_SITES)
    _require_unitary(pieces, unit)
    steps: list[list[Piece]] = [[] for _ in range(n_steps)]
    angle = 0.0
    for piece in pieces:
        if isinstance(piece.action, Phase):
            angle += piece.action.angle
        elif isinstance(piece.action, AnyGate) and len(set(piece.sites)) != piece.action.n_sites:
            raise ValueError(
                f"{unit} {piece.position} must act on distinct sites; got {piece.sites}"
            )
        else:
            steps[step_of[piece.position]].append(piece)
    if angle % (2 * np.pi):
        # Ahead of every gate, the phase is a local change of basis that costs the LOE nothing.
        steps = steps or [[]]
        steps[0].insert(0, Piece(phase_gate(angle, q, range(q)), (0,)))
    ordered = [piece for step in steps for piece in step]
    wiring = Wiring.of(n_sites, ordered)
    ends = np.cumsum([len(step) for step in steps], dtype=np.int64)
    positions = (piece.position for piece in ordered)
    sources = [f"{unit} {k} ({names[k]})" if k < len(names) else f"{unit} {k}" for k in positions]
    return from_wiring(
        n_sites, q, wiring, ends, sources, [site for site in resets if site < n_sites]
    )


def _require_unitary(pieces: Sequence[Piece], unit: str) -> None:
    events = [piece for piece in pieces if type(piece.action) in _NOT_UNITARY]
    if events:
        # A measurement that is kept only for a later condition is not the cause.
        action, sites, position = min(events, key=lambda p: not isinstance(p.action, Branch))
        where = f"site {sites[0]}" if sites else "no site"
        raise ValueError(
            f"the circuit must be unitary, apart from leading resets and final measurements; "
            f"{unit} {position} holds {_NOT_UNITARY[type(action)]} {where}"
        )
