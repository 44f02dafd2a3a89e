"""The common form of Qiskit's and Cirq's instructions: lists of pieces.

A *piece* is one action on some sites: a gate, a global phase, a measurement, a reset, or a branch
on measured outcomes. Translating an instruction into pieces is called *lowering* it. A CX is one
piece, and a *composite*, such as an adder that is defined by a circuit, is many. For example, a
controlled composite is lowered by lowering its body and passing the pieces to ``controlled``, so no
large matrix is ever built.

This module defines the pieces, and moves, controls, inverts and repeats lists of them. It also
compares two lists by their effect on one random state (``phase_between``), and replaces stretches
whose superpositions cancel by tables (``recognised``).
"""

from __future__ import annotations

import cmath
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.model.circuit import Circuit, apply_gate
from rpc_plugin.model.gate import (
    SINGLE_TOLERANCE,
    AnyGate,
    ControlledGate,
    DenseGate,
    Gate,
    split_controls,
    swap_gate,
    table_gate,
    with_controls,
    with_phases,
)
from rpc_plugin.recognition.circuits import Placed, rewritten
from rpc_plugin.support.limits import count_states, require_memory

_EXACT = 1e-12
_IDLE = Gate([0, 1], 2)
_PIECE_BYTES = 600
"""The memory allowed for one piece, from the list that holds it to the finished circuit."""


@dataclass(frozen=True)
class Phase:
    """A global phase, on no site. It matters once the composite that holds it is controlled."""

    angle: float


class Event:
    """An action that is not unitary."""


@dataclass(frozen=True)
class Measure(Event):
    """A measurement of one site. ``slot`` is where the framework stores the outcome.

    ``detail`` is whatever else the framework needs to read that outcome.
    """

    slot: Hashable
    detail: Any = None


@dataclass(frozen=True)
class Reset(Event):
    """A reset of one site to 0."""


class Outcome(NamedTuple):
    """A measurement, and the row of a batch of shots that holds its digit."""

    row: int
    measure: Measure


class Test(NamedTuple):
    """A branch's condition, as a function of measured digits.

    ``choose`` takes the digit in each of ``rows``, and gives the number of the body to run, or
    ``None``.
    """

    rows: Sequence[int]
    choose: Callable[[Mapping[int, int]], int | None]


@dataclass(frozen=True, eq=False)
class Branch(Event):
    """Pieces that depend on measured outcomes: at most one of the ``bodies`` runs.

    ``slots`` are the clbits or keys that the condition reads. ``test`` takes the outcomes stored so
    far in each, and returns the ``Test`` to run. A body counts the branch's sites from 0.
    """

    slots: tuple[Hashable, ...]
    test: Callable[[Sequence[Sequence[Outcome]]], Test]
    bodies: tuple[Sequence[Piece], ...]


class Piece(NamedTuple):
    """An action on sites. ``position`` is that of the user's instruction it came from."""

    action: AnyGate | Phase | Event
    sites: tuple[int, ...]
    position: int = 0


def from_matrix(matrix: NDArray[Any], q: int, name: str) -> Gate | DenseGate:
    """A unitary as a table if it is classical, and as a dense gate otherwise."""
    if len(matrix) == 2 and not matrix[0, 1] and not matrix[1, 0]:
        # A compiled circuit is mostly rotations about Z, and their angles may all differ.
        sizes, angles = zip(*map(cmath.polar, matrix.diagonal().tolist()), strict=True)
        if all(abs(size - 1) < _EXACT for size in sizes):
            return with_phases(_IDLE, np.array([a * (abs(a) > _EXACT) for a in angles]))
    try:
        dense = DenseGate(matrix, q, name=name)
    except ValueError:
        # A product or a power of single-precision matrices has their error in double's digits.
        matrix = matrix.astype(np.complex64)
        dense = DenseGate(matrix, q, name=name)
    spreads = np.abs(matrix[:, 0]).max() < 0.99
    return dense if spreads else table_gate(matrix, q) or dense


def padded_gate(
    table: NDArray[Any], phases: ArrayLike | None, words: NDArray[Any], size: int, q: int
) -> Gate:
    """A permutation embedded among ``size`` basis states, where its state n is ``words[n]``.

    This is how a gate on qudits acts on the qubits that hold them. It fixes the other states.
    """
    padded, angles = np.arange(size), np.zeros(size)
    padded[words], angles[words] = words[table], 0 if phases is None else phases
    return Gate(padded, q, angles)


def padded_matrix(matrix: NDArray[Any], words: NDArray[Any], size: int) -> NDArray[np.complex128]:
    """A unitary embedded among ``size`` basis states, as ``padded_gate`` embeds a permutation."""
    padded = np.eye(size, dtype=np.complex128)
    padded[np.ix_(words, words)] = matrix
    return padded


def is_dense(action: object) -> bool:
    """Whether the action makes superpositions.

    The type is enough to tell, because ``from_matrix`` turns every other matrix into a table.
    """
    return isinstance(action.gate if isinstance(action, ControlledGate) else action, DenseGate)


def is_event(piece: Piece) -> bool:
    """Whether the piece is not unitary, as a measurement, a reset or a branch is not."""
    return isinstance(piece.action, Event)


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
            result.append(Piece(with_controls(kick, controls[:-1]), first))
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
    phases = [piece.action for piece in pieces if isinstance(piece.action, Phase)]
    gates = [piece for piece in pieces if not isinstance(piece.action, Phase)]
    if len(gates) == 1 and isinstance(gates[0].action, Gate):
        turns = [Piece(replace(phase, angle=phase.angle * exponent), ()) for phase in phases]
        return [gates[0]._replace(action=gates[0].action ** exponent), *turns]
    return repeated(pieces if exponent >= 0 else inverted(pieces), abs(exponent))


def require_room(count: int) -> None:
    """Refuse nested definitions that unfold into more pieces than memory holds."""
    require_memory("unfolding the definitions", _PIECE_BYTES * count, "use a shorter circuit")


def require_dense(size: int) -> None:
    """Refuse to read a gate from a matrix that does not fit, with its copies, in memory."""
    advice = "give the gate as a circuit of smaller ones"
    require_memory("reading this gate from its matrix", 64 * size**2, advice)


def _unitary(action: object) -> AnyGate:
    if not isinstance(action, AnyGate):
        raise ValueError("a measurement, a reset or a condition is not a unitary gate")
    return action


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


def product_matrix(pieces: Iterable[Piece], n_sites: int, q: int) -> NDArray[np.complex128]:
    """The matrix of unitary pieces on a few sites."""
    require_dense(count_states(q, n_sites))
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


def phase_between(
    hint: Sequence[Piece], truth: Sequence[Piece], n_sites: int, q: int
) -> float | None:
    """The angle with ``truth = exp(i·angle)·hint``, or ``None`` if they differ by more.

    Both lists are applied to one fixed state with random phases. Pieces that are not unitary give
    ``None``.
    """
    hinted, true = _image(hint, n_sites, q), _image(truth, n_sites, q)
    if hinted is None or true is None:
        return None
    angle = float(np.angle(np.vdot(hinted, true)))
    return angle if np.abs(true - np.exp(1j * angle) * hinted).max() < SINGLE_TOLERANCE else None


def moved_states(pieces: Sequence[Piece], n_sites: int, q: int) -> NDArray[np.bool_]:
    """For each basis state, whether the pieces change it.

    A state counts as unchanged if it only gains the same phase as the last basis state.
    """
    probe, image = _probe(n_sites, q), _image(pieces, n_sites, q)
    factors = np.ones(probe.shape) if image is None else image / probe
    return np.abs(factors - factors.flat[-1]) > SINGLE_TOLERANCE


def is_whole_turn(angle: float | None) -> bool:
    """Whether the angle is a multiple of 2π, within single precision. ``None`` is not."""
    return angle is not None and abs(np.exp(1j * angle) - 1) < SINGLE_TOLERANCE


@functools.lru_cache(maxsize=16)
def _probe(n_sites: int, q: int) -> NDArray[np.complex128]:
    return np.exp(1j * np.random.default_rng(n_sites).uniform(0, 2 * np.pi, (q,) * n_sites))


def _image(pieces: Sequence[Piece], n_sites: int, q: int) -> NDArray[np.complex128] | None:
    state = np.array(_probe(n_sites, q))
    for action, sites, _ in pieces:
        if isinstance(action, Phase):
            state *= np.exp(1j * action.angle)
        elif isinstance(action, AnyGate):
            apply_gate(state, action, sites)
        else:
            return None
    return state


def recognised(pieces: Sequence[Piece], q: int, *, whole_gate: bool = False) -> list[Piece]:
    """Pieces with the same effect, in which each classical stretch of dense gates is tables.

    Whatever is not a gate is kept, and no gate on its sites passes it. Gates on one site that stay
    dense may be multiplied together, under the name and position of one of them. ``whole_gate``
    says that the pieces define one gate, so that they may well be a single long superposition.
    """
    if not any(is_dense(piece.action) for piece in pieces):
        return list(pieces)
    given = [
        Placed(piece.action if isinstance(piece.action, AnyGate) else None, piece.sites, number)
        for number, piece in enumerate(pieces)
    ]
    operations, angle = rewritten(given, q, forwards_first=whole_gate, patient=whole_gate)
    result = [
        pieces[source]._replace(action=gate, sites=sites) if made and gate else pieces[source]
        for gate, sites, source, made in operations
    ]
    return [Piece(Phase(angle), ()), *result] if angle else result


def recognised_composite(pieces: Sequence[Piece], q: int, name: str) -> list[Piece]:
    """The pieces of the composite ``name``, as tables wherever a whole run of gates is classical.

    Each run between events is taken alone. A branch depends on measurements of other sites, which
    only the order of the pieces records, so no gate may move past any event.
    """
    return [
        piece
        for are_events, run in itertools.groupby(pieces, is_event)
        for piece in (run if are_events else _tables_or_named(list(run), q, name))
    ]


def _tables_or_named(pieces: Sequence[Piece], q: int, name: str) -> list[Piece]:
    """The gates as tables if all become tables, and else unchanged but for their names."""
    classical = recognised(pieces, q, whole_gate=True)
    if not any(is_dense(piece.action) for piece in classical):
        return classical
    return [
        piece._replace(action=_named_within(piece.action, name))
        if isinstance(piece.action, AnyGate)
        else piece
        for piece in pieces
    ]


def _named_within(gate: AnyGate, composite: str) -> AnyGate:
    """The gate with the composite's name added to its own. Only dense gates have names."""
    controls, target = split_controls(gate)
    if isinstance(target, Gate):
        return gate
    dense = DenseGate(target.matrix(), gate.q, name=f"{target.name} in {composite}")
    return with_controls(dense, controls)
