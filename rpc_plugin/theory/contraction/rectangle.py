"""The states between the rows of a rectangle, improved by sweeping down and up."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpc_plugin.theory.contraction.chains import Chain
from rpc_plugin.theory.contraction.network import Array, Network
from rpc_plugin.theory.contraction.rows import Absorber


class Reading(NamedTuple):
    """What a downward sweep finds for each width from 1 on, without the flat part of the purity.

    Attributes:
        purities: that of the rectangle of this width.
        squares: that of the square of this width.
        asymmetries: the relative difference of the two rectangles that lack one row or one column
            of that square. They are mirror images, so the true value is 0.
    """

    purities: Array
    squares: Array
    asymmetries: Array


class Rectangle:
    """A rectangle with ``excess`` more rows than columns, which can grow.

    The *top* state has absorbed the rows above it, starting from the operator, and the *low* state
    those below it, starting from the cut. Each is truncated against the other from the sweep
    before, and then takes its place, so only one of the two is stored.

    The top state after a rows, closed by ``left`` on b legs and ``right`` on the rest, is the
    a × b rectangle. The low state is a sum of such closures, each weighted by its inverse purity,
    so that the truncation serves them all alike. They are the rectangle itself, with
    ``every_width`` the smaller ones too, and the square of each. The cut's wall can run to either
    front of the operator. In a square both ways weigh the same, so neither is dropped unseen.
    """

    def __init__(
        self, network: Network, excess: int, every_width: bool, spend: Callable[[float], None]
    ) -> None:
        self._network, self._excess, self._every_width = network, excess, every_width
        rng = np.random.default_rng(0)
        self._down, self._up = (Absorber(network, down, rng, spend) for down in (True, False))
        self._states: list[Chain] = []
        self._sizes: list[int] = []
        self.width = 0

    def memory(self, row_copies: float) -> float:
        """The bytes of the states, of so many copies of the largest one, and of a site's work."""
        workspace = max(self._down.workspace, self._up.workspace)
        return sum(self._sizes) + row_copies * max(self._sizes, default=0) + workspace

    @property
    def largest_bond(self) -> int:
        """The most states on any bond."""
        return max(len(bond) for state in self._states for bond in state.labels)

    def grow(self, width: int) -> None:
        """Extend the low states to a larger rectangle, as a guess for the next downward sweep."""
        network, old, self.width = self._network, self.width, width
        square = [state.widened(network, network.right, width) for state in self._states[:old]]
        added = [Chain.product(network, self._closure(k + 1)) for k in range(old, width)]
        rest = [state.widened(network, network.left, width) for state in self._states[old:]]
        self._states = square + added + (rest or added[-1:] * self._excess)
        self._sizes = [state.nbytes for state in self._states]

    def sweep_down(self, cutoff: float) -> Reading:
        """Replace each low state by a top state."""
        network = self._network
        top = Chain.product(network, [network.operator] + [network.flat] * (self.width - 1))
        reading = Reading(*np.zeros((3, self.width)))
        for rows, low in enumerate(self._states, 1):
            above, top = top, self._down.absorb(top, low, self._shared(cutoff, rows))
            self._store(rows, top)
            if self._is_read(width := rows - self._excess):
                reading.purities[width - 1] = top.overlap(self._closure(width))
            if self._is_read(rows):
                reading.squares[rows - 1] = top.overlap(self._closure(rows))
                if rows > 1:
                    tall = top.overlap(self._closure(rows - 1))
                    wide = above.overlap(self._closure(rows))
                    reading.asymmetries[rows - 1] = abs(tall - wide) / (abs(tall) + abs(wide) or 1)
        return reading

    def sweep_up(self, cutoff: float, reading: Reading) -> None:
        """Replace each top state by a low state."""
        # Purities fall with the width, so a stray small reading need set no huge weight.
        purities, squares = (
            np.maximum.accumulate(np.abs(values[::-1]))[::-1]
            for values in (reading.purities, reading.squares)
        )
        low = Chain.product(self._network, self._closure(self.width))
        self._store(len(self._states), low)
        for rows in range(len(self._states) - 1, 0, -1):
            low = self._up.absorb(low, self._states[rows - 1], self._shared(cutoff, rows + 1))
            for width, sizes in {rows: squares, rows - self._excess: purities}.items():
                if self._is_read(width):
                    closure = Chain.product(self._network, self._closure(width))
                    low = low.plus(closure, purities[-1] / sizes[width - 1])
            self._store(rows, low)

    def _is_read(self, width: int) -> bool:
        return width == self.width or (self._every_width and 1 <= width < self.width)

    def _closure(self, width: int) -> list[Array]:
        return [self._network.left] * width + [self._network.right] * (self.width - width)

    def _shared(self, cutoff: float, rows: int) -> float:
        """The cutoff as a fraction of the sum over the rectangles that have so many rows."""
        if not self._every_width:
            return cutoff
        return cutoff / min(self.width, len(self._states) - rows + 1)

    def _store(self, rows: int, state: Chain) -> None:
        self._states[rows - 1], self._sizes[rows - 1] = state, state.nbytes
