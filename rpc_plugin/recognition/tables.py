"""The tables that recognition makes: each built once, on no more sites than it needs."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import AnyGate

_MAX_MERGED = 2**8
_ROUNDING = 1e-12


class Placed(NamedTuple):
    """A gate on sites, or with no gate something that no gate on those sites may pass.

    ``source`` is the number of the given operation that it stands for, and ``made`` says that
    it is not that operation itself.
    """

    gate: AnyGate | None
    sites: tuple[int, ...]
    source: int
    made: bool = False


class Trimmed(NamedTuple):
    """A table on some legs, and a global phase. There is no gate if nothing else is left."""

    gate: Gate | None
    legs: tuple[int, ...]
    angle: float


def fingerprint(entries: NDArray[np.complex128]) -> bytes:
    """A key that entries share only if they agree to twelve digits."""
    parts = np.ascontiguousarray(entries).view(np.float64)
    return np.rint(parts / _ROUNDING).astype(np.int64).tobytes()


def global_angle(total: float) -> float:
    """A sum of angles in (−π, π], and zero if it is that but for rounding."""
    angle = math.remainder(total, 2 * math.pi)
    return angle if abs(angle) > _ROUNDING else 0.0


class Tables:
    """Makes and merges tables for one q. Equal ones are one object."""

    def __init__(self, q: int) -> None:
        self.q = q
        self._gates: dict[tuple[bytes, bytes], tuple[Gate | None, tuple[int, ...]]] = {}
        self._whole: dict[tuple[bytes, bytes], Gate] = {}
        # These two hold the gates of their keys, which keeps the ids from being reused.
        self._trimmed: dict[int, tuple[Trimmed, Gate]] = {}
        self._products: dict[Hashable, tuple[Gate, float, object]] = {}

    def trimmed(self, table: NDArray[Any], phases: NDArray[np.float64], width: int) -> Trimmed:
        """The table less its global phase and the sites on which it does nothing."""
        factors = np.exp(1j * (phases - phases[0]))
        key = table.astype(np.int64).tobytes(), fingerprint(factors)
        if key not in self._gates:
            self._gates[key] = self._without_idle_legs(table, factors, width)
        return Trimmed(*self._gates[key], float(phases[0]))

    def _without_idle_legs(
        self, table: NDArray[Any], factors: NDArray[np.complex128], width: int
    ) -> tuple[Gate | None, tuple[int, ...]]:
        q, legs = self.q, []
        for leg in reversed(range(width)):
            images, values = table.reshape(q**leg, q, -1), factors.reshape(q**leg, q, -1)
            low = images.shape[2]
            if (
                (images // low % q == np.arange(q)[:, None]).all()
                and (np.diff(images, axis=1) == low).all()
                and np.abs(values - values[:, :1]).max() < _ROUNDING
            ):
                first = images[:, 0].ravel()
                table, factors = first // (low * q) * low + first % low, values[:, 0].ravel()
            else:
                legs.append(leg)
        if not legs:
            return None, ()
        angles = np.angle(factors)
        eighths = np.rint(angles * 4 / np.pi) * np.pi / 4
        angles = np.where(np.abs(angles - eighths) < _ROUNDING, eighths, angles)
        return Gate(table, q, angles), tuple(reversed(legs))

    def merged(self, operations: Iterable[Placed]) -> tuple[list[Placed], float]:
        """The operations with the pieces of each Toffoli in one table again, and a global phase.

        Two tables merge if they follow each other, the sites of one are among the other's, and
        one of them was made here.
        """
        slots: list[Placed] = []
        last: dict[int, int] = {}
        angles: list[float] = []
        for operation in operations:
            sites = operation.sites
            before = [last.get(site, -1) for site in sites]
            slot = before[0] if before and before.count(before[0]) == len(sites) else -1
            if slot >= 0 and _may_merge(slots[slot], operation):
                slots[slot] = self._product(slots[slot], operation, slots[slot].sites, angles)
                continue
            for slot in dict.fromkeys(before):
                covered = slot >= 0 and before.count(slot) == len(slots[slot].sites)
                if covered and _may_merge(slots[slot], operation):
                    operation = self._product(slots[slot], operation, sites, angles)
                    slots[slot] = _NOTHING
            last.update(dict.fromkeys(sites, len(slots)))
            slots.append(operation)
        result = []
        for operation in slots:
            if operation.made and isinstance(operation.gate, Gate):
                gate, legs, angle = self._retrimmed(operation.gate)
                angles.append(angle)
                if gate is not None:
                    sites = tuple([operation.sites[leg] for leg in legs])
                    result.append(Placed(gate, sites, operation.source, True))
            elif operation is not _NOTHING:
                result.append(operation)
        return result, math.fsum(angles)

    def _retrimmed(self, gate: Gate) -> Trimmed:
        if id(gate) not in self._trimmed:
            self._trimmed[id(gate)] = self.trimmed(gate.table, _phases(gate), gate.n_sites), gate
        return self._trimmed[id(gate)][0]

    def _product(
        self, first: Placed, second: Placed, sites: tuple[int, ...], angles: list[float]
    ) -> Placed:
        """The two as one table on ``sites``. Its global phase is added to ``angles``."""
        legs = [tuple([sites.index(site) for site in part.sites]) for part in (first, second)]
        key = id(first.gate), id(second.gate), *legs
        if key not in self._products:
            shape = (self.q,) * len(sites)
            digits, phases = np.indices(shape).reshape(len(sites), -1), 0.0
            for gate, where in zip((first.gate, second.gate), map(list, legs), strict=True):
                assert isinstance(gate, Gate)
                inputs = np.ravel_multi_index(tuple(digits[where]), shape[: len(where)])
                digits[where] = np.unravel_index(gate.table[inputs], shape[: len(where)])
                phases = phases + _phases(gate)[inputs]
            table, turns = np.ravel_multi_index(tuple(digits), shape), np.asarray(phases)
            factors = np.exp(1j * (turns - turns[0]))
            known = table.tobytes(), fingerprint(factors)
            if known not in self._whole:
                self._whole[known] = Gate(table, self.q, np.angle(factors))
            self._products[key] = self._whole[known], float(turns[0]), (first.gate, second.gate)
        gate, angle, _ = self._products[key]
        angles.append(angle)
        return Placed(gate, sites, first.source, True)


_NOTHING = Placed(None, (), -1)


def _phases(gate: Gate) -> NDArray[np.float64]:
    return np.zeros(gate.table.size) if gate.phases is None else gate.phases


def _may_merge(first: Placed, second: Placed) -> bool:
    return (
        (first.made or second.made)
        and isinstance(first.gate, Gate)
        and isinstance(second.gate, Gate)
        and first.gate.table.size <= _MAX_MERGED >= second.gate.table.size
    )
