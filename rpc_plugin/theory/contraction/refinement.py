"""Grow the rectangle, lower the cutoff until the readings settle, and judge their error.

The states between the rows of a rectangle, improved by sweeping down and up.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from threadpoolctl import threadpool_limits

from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support.limits import usable_memory
from rpc_plugin.support.progress import Progress
from rpc_plugin.theory.contraction.network import Array, Network
from rpc_plugin.theory.contraction.rows import Absorber, Chain, bond_work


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


_GROWTH, _MOST_FALL = 1.42, 7.0
"""The most by which one stage raises the width, and lowers ``ln purity``. After a larger leap the
guess is so poor that one of two mirror contributions falls below the cutoff, and stays lost."""
_FIRST_CUTOFF, _LAST_CUTOFF = 1e-6, 1e-13
_LEAST_READINGS = 3


class Estimate(NamedTuple):
    """A purity and its error for each width from 1 on, and the bond that they took."""

    purities: Array
    errors: Array
    bond: int


class _OutOfBudgetError(Exception):
    """Ends a sweep in the middle."""


def target(budget: Budget) -> float:
    """The relative error to meet. Readings that differ by over 5% may still be a transient."""
    return min(budget.rel_error or math.inf, 0.05)


def least_cost(network: Network, width: int, excess: int) -> tuple[float, float]:
    """About the nanoseconds and the bytes up to the first value with an error."""
    bond = 8 + 2 * network.joins.shape[1]
    gates = [size * (size + excess) for size in _widths(network, width)]
    sites = 2 * sum(gates) + (2 * _LEAST_READINGS - 3) * gates[-1]
    return sites * bond_work(network, bond), gates[-1] * 8.0 * len(network.left) * bond**2


def refine(
    network: Network, width: int, excess: int, every_width: bool, budget: Budget, report: Progress
) -> list[Estimate]:
    """Sweep until every error meets its target, or the budget or the cutoffs end.

    Returns each estimate in turn. The first is empty, so there is always a last one.
    """
    meter = _Meter(network, budget, report, least_cost(network, width, excess)[0])
    rectangle = meter.rectangle = Rectangle(network, excess, every_width, meter.spend)
    estimates = [Estimate(np.full(width, math.nan), np.full(width, math.inf), 0)]
    wanted = slice(0 if every_width else -1, None)
    readings: list[Reading] = []
    rounding = 1e-9 + 1e-13 * network.q * width
    # The matrices are small, and one thread also makes the rounding repeatable.
    with (
        threadpool_limits(1, "blas"),
        np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"),
        contextlib.suppress(_OutOfBudgetError, FloatingPointError),
    ):
        for size, cutoff in _plan(network, width):
            if readings:
                rectangle.sweep_up(cutoff, readings[-1])
            if size > rectangle.width:
                rectangle.grow(size)
                readings = []
            meter.text = f"{size + excess} × {size} gates"
            readings.append(rectangle.sweep_down(cutoff))
            if size < width:
                continue
            purities = readings[-1].purities + network.flat_purity
            # What one bond drops is below the cutoff, but readings cannot show all that they drop.
            least = max(rounding, cutoff * (100 + width**2 / 2))
            sizes = np.abs(purities) + 1e-300
            relative = np.maximum(reading_errors(readings) / sizes, least)
            # Neighbouring steps err alike, but their readings seldom agree by the same chance.
            errors = sizes * (maximum_filter1d(relative, 3) if every_width else relative)
            estimates.append(Estimate(purities, errors, rectangle.largest_bond))
            if (errors[wanted] <= max(target(budget), rounding) * purities[wanted]).all():
                break
            meter.expect_more(errors[wanted], purities[wanted])
    return estimates


def reading_errors(readings: Sequence[Reading]) -> Array:
    """The error of the last of some readings, each taken at a tenth of the cutoff before.

    A reading is usually within half of its last change from the truth. That change can be small
    by chance, so parts of the two before count too. If the changes shrink slowly, the sum of
    their geometric series counts. So does the difference of two mirror images.
    """
    if len(readings) < _LEAST_READINGS:
        return np.full(len(readings[-1].purities), math.inf)
    older, old, new = (reading.purities for reading in readings[-3:])
    change, earlier = np.abs(new - old), np.abs(old - older)
    ratio = np.minimum(change, 0.8 * earlier) / np.where(earlier > 0, earlier, 1)
    terms = [
        change * np.maximum(1, ratio / (1 - ratio)),
        earlier / 4,
        3 * readings[-1].asymmetries * np.abs(new),
    ]
    # The first reading is still a guess, so its change says nothing about the later ones.
    if len(readings) > 4:
        terms.append(np.abs(older - readings[-4].purities) / 12)
    return np.max(terms, axis=0)


def _widths(network: Network, width: int) -> list[int]:
    """The sizes through which the rectangle grows."""
    leap = max(1, int(_MOST_FALL / network.rate))
    widths = [width]
    while widths[-1] > min(3, leap):
        widths.append(max(round(widths[-1] / _GROWTH), widths[-1] - leap))
    return widths[::-1]


def _plan(network: Network, width: int) -> list[tuple[int, float]]:
    """The width and the cutoff of each pair of sweeps."""
    # At very large q even a single step changes the weights by more than the usual cutoff spans.
    cutoff = min(_FIRST_CUTOFF, max(1e-10, 1e-3 * math.exp(-network.rate)))
    plan = [(size, cutoff) for size in _widths(network, width)]
    while cutoff > _LAST_CUTOFF / 2:
        plan.append((width, cutoff))
        cutoff /= 10
    return plan


class _Meter:
    """Counts the work, reports it, and ends a sweep that outruns the budget."""

    def __init__(self, network: Network, budget: Budget, report: Progress, planned: float) -> None:
        self._budget, self._report, self._planned = budget, report, planned
        self._memory = min(budget.memory or math.inf, usable_memory())
        partitions, legs = network.overlaps.shape
        # A row holds its two states in partitions, its environments and its new state.
        self._row_copies = 2 + 2 * partitions / legs
        self._spent = self._reported = self._at_last_reading = 0.0
        self._verdict = ""
        self.rectangle: Rectangle | None = None
        self.text = "starting"

    def spend(self, work: float) -> None:
        self._spent += work
        if self._spent > self._budget.work:
            raise _OutOfBudgetError
        if self._spent - self._reported < 5e6:
            return
        self._reported = self._spent
        held = self.rectangle.memory(self._row_copies) if self.rectangle else 0
        if time.monotonic() > self._budget.deadline or held > self._memory:
            raise _OutOfBudgetError
        total = min(max(self._planned, self._spent), self._budget.work)
        self._report(self.text + self._verdict, self._spent, total)

    def expect_more(self, errors: Array, purities: Array) -> None:
        """Revise the work in all, from how far the errors are from their target."""
        last_sweeps, self._at_last_reading = self._spent - self._at_last_reading, self._spent
        if np.isfinite(errors).all() and (purities > 0).all():
            worst = float((errors / purities).max())
            self._verdict = f", relative error {worst:.1e}"
            # Each further reading gains about a factor of 5, and costs a third more.
            more = math.ceil(math.log(worst / target(self._budget), 5))
            self._planned = self._spent + last_sweeps * sum(
                1.35**k for k in range(1, min(more, 8) + 1)
            )
