"""The two building blocks of synthesis: flips for permutations, and walks for phases.

A *flip* negates one bit, depending on a function of the others. Any permutation of n bits is a
product of 2n − 1 flips. To find them, choose a bit, and call two states partners if their inputs
differ in that bit alone, or their outputs do. Partners link up in paths and even cycles, so the
states can be coloured 0 and 1 with partners unlike. A flip at the start and a flip at the end each
write the colour into the bit, and the permutation left between them keeps that bit. Then take the
next bit. The last bit needs only one flip.

A *parity* is the exclusive or of some bits, written as their mask s. Any real function of the bits
x is a sum ``Σ w[s]·(−1)^(s·x)``, so a diagonal gate is one RZ for each parity. A CX on to a qubit
adds its control to the parity that the qubit holds. A *walk* is an order in which one qubit visits
the parities, and it takes as many CX as the Hamming distances along it add up to.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

States = TypeVar("States", int, NDArray[np.int64])

_COLOURINGS = 16
"""The most colourings that the search tries for one bit."""


class Flip(NamedTuple):
    """Negate bit ``target`` where f(x) = 1, x being the number that the other bits spell.

    The truth table is packed into an integer: f(x) is bit x of ``truth``. Only the x whose bits are
    set in ``care`` ever occur, and ``truth`` is zero elsewhere.
    """

    target: int
    truth: int
    care: int


class _Partial(NamedTuple):
    """A search under way: the flips at the start and at the end, and what is left between.

    The permutation that is left sends ``inputs[k]`` to ``outputs[k]``, and changes only
    ``bits_left``.
    """

    cost: int
    inputs: Sequence[int]
    outputs: Sequence[int]
    first: tuple[Flip, ...]
    last: tuple[Flip, ...]
    bits_left: tuple[int, ...]


def other_bits(n_bits: int, target: int) -> list[int]:
    """The bits that a flip of ``target`` reads, in the order of its truth table."""
    return [bit for bit in range(n_bits) if bit != target]


def without_bit(state: States, bit: int) -> States:
    """The state's index in the truth table of a flip of ``bit``."""
    return state >> (bit + 1) << bit | state & ((1 << bit) - 1)


def plain_flips(inputs: Sequence[int], outputs: Sequence[int], n_bits: int) -> list[Flip]:
    """Flips, in time order, that send ``inputs`` to ``outputs``. No search is made."""
    partial = _Partial(0, inputs, outputs, (), (), tuple(range(n_bits)))
    for bit in range(n_bits):
        colours, _ = _colour(partial, bit)
        partial = _settle(partial, bit, colours, lambda flip: 0)
    return _in_time_order(partial)


def cheap_flips(
    inputs: Sequence[int],
    outputs: Sequence[int],
    n_bits: int,
    price: Callable[[Flip], int],
    beam: int,
) -> list[list[Flip]]:
    """Up to ``beam`` lists of flips that send ``inputs`` to ``outputs``, the cheapest first.

    A beam search chooses the order of the bits and the colours. It is deterministic.
    """
    best = [_Partial(0, inputs, outputs, (), (), tuple(range(n_bits)))]
    for _ in range(n_bits):
        found = (
            _settle(partial, bit, colours, price)
            for partial in best
            for bit in partial.bits_left
            for colours in _colourings(partial, bit)
        )
        best = sorted(found, key=lambda partial: partial.cost)[:beam]
    return [_in_time_order(partial) for partial in best]


def _in_time_order(partial: _Partial) -> list[Flip]:
    return [flip for flip in (*partial.first, *reversed(partial.last)) if flip.truth]


def _colour(partial: _Partial, bit: int) -> tuple[list[int], list[list[int]]]:
    """The colouring that flips the fewest states, and its chains of linked partners.

    The two colours may be exchanged within any chain, which gives the other valid colourings.
    """
    ends = partial.inputs, partial.outputs
    holders = [{state: k for k, state in enumerate(end)} for end in ends]
    colours = [-1] * len(partial.inputs)
    chains = []
    for start, state in enumerate(partial.inputs):
        if colours[start] >= 0:
            continue
        colours[start] = state >> bit & 1
        chain = [start]
        for k in chain:
            for end, holder in zip(ends, holders, strict=True):
                partner = holder.get(end[k] ^ 1 << bit)
                if partner is not None and colours[partner] < 0:
                    colours[partner] = 1 - colours[k]
                    chain.append(partner)
        if sum(end[k] >> bit & 1 != colours[k] for end in ends for k in chain) > len(chain):
            for k in chain:
                colours[k] ^= 1
        chains.append(chain)
    return colours, chains


def _colourings(partial: _Partial, bit: int) -> Iterator[list[int]]:
    colours, chains = _colour(partial, bit)
    yield colours
    if len(partial.bits_left) == 1:
        return
    # Negating every colour only moves an X gate, so one chain stays as it is.
    free = chains[1:]
    if 2 ** len(free) <= _COLOURINGS:
        choices = np.arange(1, 2 ** len(free))[:, None] >> np.arange(len(free)) & 1
    else:
        choices = np.random.default_rng(0).integers(2, size=(_COLOURINGS - 1, len(free)))
    for choice in choices.tolist():
        changed = colours.copy()
        for chain, negated in zip(free, choice, strict=True):
            for k in chain:
                changed[k] ^= negated
        yield changed


def _settle(
    partial: _Partial, bit: int, colours: list[int], price: Callable[[Flip], int]
) -> _Partial:
    """Add the two flips that write ``colours`` into ``bit``, after which that bit is done."""
    first, inputs = _write(partial.inputs, bit, colours)
    last, outputs = _write(partial.outputs, bit, colours)
    return _Partial(
        partial.cost + price(first) + price(last),
        inputs,
        outputs,
        (*partial.first, first),
        (*partial.last, last),
        tuple(other for other in partial.bits_left if other != bit),
    )


def _write(states: Sequence[int], bit: int, colours: list[int]) -> tuple[Flip, list[int]]:
    """The flip that writes each state's colour into ``bit``, and the states after it."""
    truth = care = 0
    written = []
    for state, colour in zip(states, colours, strict=True):
        place = 1 << without_bit(state, bit)
        care |= place
        if state >> bit & 1 != colour:
            truth |= place
            state ^= 1 << bit
        written.append(state)
    return Flip(bit, truth, care), written


ROUNDING = 1e-13
"""Angles below this are rounding errors, and get no gate."""

_MOST_TO_SEARCH = 128
_MOST_FOR_EVERY_START = 8


def _on_each_bit(values: NDArray[Any], matrix: list[list[float]]) -> NDArray[np.float64]:
    """Apply a 2 × 2 matrix along each bit of the index of ``values``."""
    step = np.array(matrix)
    for _ in range(len(values).bit_length() - 1):
        values = (step @ values.reshape(-1, 2).T).ravel()
    return values


def monomials(values: NDArray[Any]) -> NDArray[np.float64]:
    """The c with ``values[x] = Σ c[m]`` over the m whose bits all lie in x."""
    return _on_each_bit(values, [[1, 0], [-1, 1]])


def from_monomials(coefficients: NDArray[Any]) -> NDArray[np.float64]:
    """The inverse of ``monomials``."""
    return _on_each_bit(coefficients, [[1, 0], [1, 1]])


def walsh(values: NDArray[Any]) -> NDArray[np.float64]:
    """The w with ``values[x] = Σ w[s]·(−1)^(s·x)``."""
    return _on_each_bit(values, [[0.5, 0.5], [0.5, -0.5]])


def wrapped(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """The same angles between −π and π, with rounding errors set to zero."""
    angles = np.angle(np.exp(1j * angles))
    return np.where(np.abs(angles) < ROUNDING, 0.0, angles)


def set_bits(mask: int) -> list[int]:
    """The positions of the ones in ``mask``."""
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def walk_length(walk: Iterable[int]) -> int:
    """The CX gates that it takes to go along these parities."""
    return sum((a ^ b).bit_count() for a, b in itertools.pairwise(walk))


def short_walk(parities: Iterable[int], *, closed: bool) -> list[int]:
    """The parities in an order that takes few CX. A closed walk starts and ends at 0."""
    stops = sorted({*parities, 0} if closed else parities, key=_gray_rank)
    walks = [stops]
    if walk_length(stops) >= len(stops) and len(stops) <= _MOST_TO_SEARCH:
        every_start = not closed and len(stops) <= _MOST_FOR_EVERY_START
        walks += [_nearest_first(stops, start) for start in (stops if every_start else stops[:1])]
    return min(([*walk, 0] if closed else walk for walk in walks), key=walk_length)


def _gray_rank(parity: int) -> int:
    rank = 0
    while parity:
        rank ^= parity
        parity >>= 1
    return rank


def _nearest_first(stops: list[int], start: int) -> list[int]:
    walk, left = [start], [stop for stop in stops if stop != start]
    while left:
        distances = [(stop ^ walk[-1]).bit_count() for stop in left]
        walk.append(left.pop(distances.index(min(distances))))
    return walk


def append_walk(
    circuit: QuantumCircuit,
    target: int,
    controls: Sequence[int],
    walk: Sequence[int],
    angles: Iterable[float],
) -> None:
    """Apply ``RZ(angles[k])`` to the target while it is offset by ``walk[k] ^ walk[0]``."""
    held = walk[0]
    for parity, angle in zip(walk, angles, strict=True):
        for bit in set_bits(held ^ parity):
            circuit.cx(controls[bit], target)
        held = parity
        if angle:
            circuit.rz(angle, target)


def append_diagonal(
    circuit: QuantumCircuit, phases: NDArray[np.float64], used: NDArray[np.bool_] | bool = True
) -> None:
    """Apply ``|x⟩ → exp(i·phases[x]) |x⟩`` with CX and RZ gates, at most 2ⁿ − 2 CX.

    States outside ``used`` get whatever phase is cheapest. Clearing a bit of a used state must
    give a used state, as it does for codewords.
    """
    # Whole turns are dropped monomial by monomial, so that they cost no gate.
    weights = walsh(from_monomials(wrapped(monomials(wrapped(phases))) * used))
    circuit.global_phase += weights[0]
    for target in range(circuit.num_qubits):
        angles = -2 * weights[1 << target : 2 << target]
        angles[np.abs(angles) < ROUNDING] = 0
        walk = short_walk(np.flatnonzero(angles).tolist(), closed=True)
        append_walk(circuit, target, range(target), walk, [*angles[walk[:-1]].tolist(), 0.0])
