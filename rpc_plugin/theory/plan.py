"""The order in which the rectangle is contracted, and what that costs.

The sweep goes layer by layer and keeps one spin for each gate of the layer, so that its state
never has more axes than the rectangle's short side::

        ●           closed by the operator
      ●   ●         an end that shrinks closes an output
    ●   ●   ●
      ●   ●         an end that grows takes in an input
        ●
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

DENSE_SPINS = 15
"""Up to this many spins, the moves are dense matrices."""

_MOVE_NANOSECONDS = 3e4


class Move(NamedTuple):
    """Apply the named maps in turn, to the axes that start at ``axis``.

    ``left`` and ``right`` join a leg and an input into a spin. ``close`` turns a spin into a leg,
    by closing its other output. ``split`` turns a spin into two legs and ``merge`` does the
    reverse. ``cross`` turns (leg, spin) into (spin, leg): it splits the spin, and merges the
    nearer half with the leg.
    """

    maps: tuple[str, ...]
    axis: int


def signature(move: Move, legs: int, spins: int) -> tuple[int, tuple[int, ...]]:
    """How many axes a move takes, and the axes that it leaves in their place."""
    last = move.maps[-1]
    made = {"close": (legs,), "split": (legs, legs), "cross": (spins, legs)}.get(last, (spins,))
    return (2 if last in ("merge", "cross") else 1), made


def moves(left: int, right: int, layers: int) -> Iterator[Move]:
    """The moves from the first gate's spin to the spins of the last of so many layers.

    ``left ≤ right`` count the inputs on each side. An end gate's input waits for the next move on
    its axis, because a leg may be much smaller than a spin.
    """
    width = 1
    waiting: dict[int, tuple[str, ...]] = {}
    for layer in range(1, layers):
        grows, shrinks = layer < left, layer >= right
        first = waiting.pop(0, ())
        last = waiting.pop(width - 1, ())
        yield Move((*first, "split" if grows else "close"), 0)
        if grows:
            width += 1
            waiting[0] = ("left",)
        if shrinks:
            yield Move((*last, "close"), width - 1)
        for axis in range(grows, width - 1 - shrinks):
            if last and axis == width - 2:
                yield Move(last, width - 1)
            yield Move(("cross",), axis)
        if shrinks:
            width -= 1
            yield Move(("merge",), width - 1)
        else:
            waiting[width - 1] = ("right",)
    for axis, maps in waiting.items():
        yield Move(maps, axis)


def sweep_cost(short: int, long: int, legs: int, spins: int) -> tuple[float, float]:
    """About the nanoseconds and the bytes that a rectangle of ``short`` × ``long`` gates takes."""
    if long > short + 2:
        (before, _), (work, size) = (sweep_cost(short, short + k, legs, spins) for k in (1, 2))
        return work + (work - before) * (long - short - 2), size
    shape: tuple[int, ...] = (spins,)
    work, peak = 100.0 * legs**2, 0
    for move in moves(short, long, short + long - 1):
        taken, made = signature(move, legs, spins)
        entries = math.prod(shape)
        shape = (*shape[: move.axis], *made, *shape[move.axis + taken :])
        peak = max(peak, entries + math.prod(shape))
        work += _MOVE_NANOSECONDS + 5 * (entries + math.prod(shape))
        if spins > DENSE_SPINS and move.maps == ("cross",):
            # A leg is refined by some 2·sqrt(spins) spins at most, on average.
            work += 6 * entries * legs / math.sqrt(spins)
    return work, 8 * peak + 80 * legs**2
