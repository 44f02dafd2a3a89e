"""What a framework's instruction becomes: a list of pieces, each an action on some sites."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import Circuit, from_wiring, step_ends_of, wiring_of
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import (
    AnyGate,
    ControlledGate,
    DenseGate,
    table_gate,
)
from rpc_plugin.support.limits import require_memory

_PIECE_BYTES = 600
"""What one piece costs, from the list that holds it to the finished circuit."""


@dataclass(frozen=True)
class Phase:
    """A global phase, on no site. It matters once the composite that holds it is controlled."""

    angle: float


@dataclass(frozen=True)
class Measure:
    """A measurement of one site. ``slot`` is where the framework stores the outcome."""

    slot: Hashable


@dataclass(frozen=True)
class Reset:
    """A reset of one site to 0."""


class Piece(NamedTuple):
    """An action on sites. ``position`` is that of the user's instruction it came from."""

    action: AnyGate | Phase | Measure | Reset
    sites: tuple[int, ...]
    position: int = 0


def from_matrix(matrix: NDArray[Any], q: int, name: str) -> Gate | DenseGate:
    """A unitary as a table if it is classical, and as a dense gate otherwise."""
    dense = DenseGate(matrix, q, name=name)
    return table_gate(matrix, q) or dense


def is_dense(action: object) -> bool:
    """Whether the action makes superpositions. ``from_matrix`` has made tables of the others."""
    return isinstance(action.gate if isinstance(action, ControlledGate) else action, DenseGate)


def placed(pieces: Iterable[Piece], sites: Sequence[int], position: int = 0) -> list[Piece]:
    """The pieces with site k moved to ``sites[k]``."""
    return [Piece(p.action, tuple([sites[k] for k in p.sites]), position) for p in pieces]


def phase_gate(angle: float, q: int, digits: Iterable[int]) -> Gate:
    """The one-site gate that multiplies those digits by ``exp(i·angle)``."""
    return Gate(range(q), q, angle * np.isin(range(q), list(digits)))


def controlled(pieces: Iterable[Piece], controls: Sequence[Sequence[int]], q: int) -> list[Piece]:
    """Unitary pieces under controls. The control sites come first, and the others move up."""
    if not controls:
        return list(pieces)
    first = tuple(range(len(controls)))
    result = []
    for action, sites, _ in pieces:
        if isinstance(action, Phase):
            kick = phase_gate(action.angle, q, controls[-1])
            result.append(Piece(ControlledGate(kick, controls[:-1]) if first[1:] else kick, first))
        else:
            moved = tuple(len(first) + site for site in sites)
            result.append(Piece(ControlledGate(_unitary(action), controls), first + moved))
    return result


def inverted(pieces: Sequence[Piece]) -> list[Piece]:
    """The unitary pieces that undo these."""
    return [
        Piece(Phase(-a.angle) if isinstance(a, Phase) else _unitary(a).inverse(), sites)
        for a, sites, _ in reversed(pieces)
    ]


def repeated(pieces: Sequence[Piece], times: int) -> list[Piece]:
    """The pieces, ``times`` times over."""
    require_repeats(len(pieces) * times)
    return list(pieces) * times


def require_repeats(count: int) -> None:
    """Refuse to unroll a loop into more pieces than memory holds."""
    require_memory("unrolling this loop", _PIECE_BYTES * count, "use fewer repetitions")


def power(pieces: Sequence[Piece], exponent: int) -> list[Piece]:
    """An integer power of unitary pieces."""
    if len(pieces) == 1 and isinstance(pieces[0].action, Gate):
        return [pieces[0]._replace(action=pieces[0].action ** exponent)]
    return repeated(pieces if exponent >= 0 else inverted(pieces), abs(exponent))


def _unitary(action: object) -> AnyGate:
    if not isinstance(action, AnyGate):
        raise ValueError("a measurement or a reset is not a unitary gate")
    return action


@functools.cache
def swap_gate(q: int) -> Gate:
    """The gate that exchanges two sites."""
    return Gate(np.arange(q * q).reshape(q, q).T.ravel(), q)


def wire_swaps(sources: Sequence[int], q: int) -> list[Piece]:
    """Swaps after which site k holds what site ``sources[k]`` held."""
    holds, place = list(range(len(sources))), list(range(len(sources)))
    pieces = []
    for site, source in enumerate(sources):
        other = place[source]
        if other != site:
            pieces.append(Piece(swap_gate(q), (site, other)))
            holds[other] = holds[site]
            place[holds[other]] = other
    return pieces


def without_final_measurements(pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces, less each measurement that only measurements follow on its site."""
    used: set[int] = set()
    kept = []
    for piece in reversed(pieces):
        if not isinstance(piece.action, Measure) or piece.sites[0] in used:
            used.update(piece.sites)
            kept.append(piece)
    return kept[::-1]


def unitary_circuit(
    n_sites: int,
    q: int,
    pieces: Sequence[Piece],
    step_of: Mapping[int, int],
    n_steps: int,
    unit: str,
    names: Sequence[str] = (),
) -> Circuit:
    """A circuit in which a piece goes to the step ``step_of[piece.position]``.

    ``unit`` is the framework's word for what a position counts, and ``names`` its name for what
    stands at each.
    """
    steps: list[list[Piece]] = [[] for _ in range(n_steps)]
    angle = 0.0
    for piece in pieces:
        if isinstance(piece.action, Phase):
            angle += piece.action.angle
        elif isinstance(piece.action, AnyGate):
            steps[step_of[piece.position]].append(piece)
        else:
            what = "a reset" if isinstance(piece.action, Reset) else "a mid-circuit measurement"
            raise ValueError(
                f"the circuit must be unitary, apart from final measurements; "
                f"{unit} {piece.position} holds {what} of site {piece.sites[0]}"
            )
    if angle % (2 * np.pi):
        # Ahead of every gate, the phase is a local change of basis that costs the LOE nothing.
        steps = steps or [[]]
        steps[0].insert(0, Piece(phase_gate(angle, q, range(q)), (0,)))
    operations = ([(_unitary(action), sites) for action, sites, _ in step] for step in steps)
    circuit = Circuit.from_steps(n_sites, q, operations)
    positions = (piece.position for step in steps for piece in step)
    sources = [f"{unit} {k} ({names[k]})" if k < len(names) else f"{unit} {k}" for k in positions]
    return from_wiring(n_sites, q, wiring_of(circuit), step_ends_of(circuit), sources)


def product_matrix(pieces: Iterable[Piece], n_sites: int, q: int) -> NDArray[np.complex128]:
    """The matrix of unitary pieces on a few sites."""
    pieces = list(pieces)
    angle = sum(piece.action.angle for piece in pieces if isinstance(piece.action, Phase))
    gates = [(_unitary(a), sites) for a, sites, _ in pieces if not isinstance(a, Phase)]
    return np.exp(1j * angle) * Circuit(n_sites, q, gates).matrix()


def one_gate(pieces: Sequence[Piece], n_sites: int, q: int, name: str) -> AnyGate:
    """Unitary pieces as a single gate on all the sites."""
    if not n_sites:
        raise ValueError(f"gate must act on at least one site; {name} acts on none")
    if len(pieces) == 1 and pieces[0].sites == tuple(range(n_sites)):
        return _unitary(pieces[0].action)
    return from_matrix(product_matrix(pieces, n_sites, q), q, name)
