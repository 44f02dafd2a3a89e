"""The tables that recognition makes: each built once, on no more sites than it needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import Gate, with_phases
from rpc_plugin.model.other_gates import AnyGate

ROUNDING = 1e-12


class Placed(NamedTuple):
    """A gate on sites, or with no gate something that no gate on those sites may pass.

    ``source`` is the number of the given operation that it stands for, and ``made`` says that
    it is not that operation itself.
    """

    gate: AnyGate | None
    sites: tuple[int, ...]
    source: int
    made: bool = False


def following_each(operations: Sequence[Placed]) -> list[list[int]]:
    """For each operation, the number of the next one on each of its sites, or −1."""
    following = []
    due: dict[int, int] = {}
    for number in reversed(range(len(operations))):
        sites = operations[number].sites
        following.append([due.get(site, -1) for site in sites])
        due.update(dict.fromkeys(sites, number))
    return following[::-1]


class Trimmed(NamedTuple):
    """A table on some legs, and a global phase. There is no gate if nothing else is left."""

    gate: Gate | None
    legs: tuple[int, ...]
    angle: float


def rounded_key(entries: NDArray[np.complex128]) -> bytes:
    """A key that entries share only if they agree to twelve digits."""
    parts = np.ascontiguousarray(entries).view(np.float64)
    return np.rint(parts / ROUNDING).astype(np.int64).tobytes()


def global_angle(total: float) -> float:
    """A sum of angles in (−π, π], and zero if it is that but for rounding."""
    angle = math.remainder(total, 2 * math.pi)
    return angle if abs(angle) > ROUNDING else 0.0


class Tables:
    """Makes tables for one q. Equal ones are one object."""

    def __init__(self, q: int) -> None:
        self.q = q
        self._gates: dict[tuple[bytes, bytes], tuple[Gate | None, tuple[int, ...]]] = {}
        self._bare: dict[bytes, Gate] = {}
        self._idle: dict[bytes, list[bool]] = {}

    def gate(self, table: NDArray[Any], angles: NDArray[np.float64]) -> Gate:
        """``Gate(table, q, angles)``. Each table is checked once, though all the angles differ."""
        if (key := table.tobytes()) not in self._bare:
            self._bare[key] = Gate(table, self.q)
        return with_phases(self._bare[key], angles)

    def trimmed(self, table: NDArray[Any], phases: NDArray[np.float64], width: int) -> Trimmed:
        """The table less its global phase and the sites on which it does nothing."""
        factors = np.exp(1j * (phases - phases[0]))
        table = table.astype(np.int64)
        key = table.tobytes(), rounded_key(factors)
        if key not in self._gates:
            self._gates[key] = self._without_idle_legs(table, factors, width)
        return Trimmed(*self._gates[key], float(phases[0]))

    def _without_idle_legs(
        self, table: NDArray[Any], factors: NDArray[np.complex128], width: int
    ) -> tuple[Gate | None, tuple[int, ...]]:
        q, legs = self.q, []
        for leg, kept in reversed(list(enumerate(self._passed_on(table, width)))):
            values = factors.reshape(q**leg, q, -1)
            if kept and np.abs(values - values[:, :1]).max() < ROUNDING:
                low = values.shape[2]
                first = table.reshape(values.shape)[:, 0].ravel()
                table, factors = first // (low * q) * low + first % low, values[:, 0].ravel()
            else:
                legs.append(leg)
        if not legs:
            return None, ()
        angles = np.angle(factors)
        eighths = np.rint(angles * 4 / np.pi) * np.pi / 4
        angles = np.where(np.abs(angles - eighths) < ROUNDING, eighths, angles)
        return self.gate(table, angles), tuple(reversed(legs))

    def _passed_on(self, table: NDArray[Any], width: int) -> list[bool]:
        """For each leg, whether the table neither changes nor reads its digit."""
        if (key := table.tobytes()) not in self._idle:
            q = self.q
            self._idle[key] = [
                (images // images.shape[2] % q == np.arange(q)[:, None]).all()
                and (np.diff(images, axis=1) == images.shape[2]).all()
                for images in (table.reshape(q**leg, q, -1) for leg in range(width))
            ]
        return self._idle[key]
