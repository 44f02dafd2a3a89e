"""Build the tables that recognition finds, and merge them into few.

The pass over a compiled Toffoli gives many small tables with phases. The kernels are quickest on
few tables with no phases. So ``Tables`` builds each on no more sites than it needs, and ``Merger``
multiplies neighbours together until the Toffoli is whole again and its phases have cancelled.

A *leg* is a position among a gate's own sites, counted from 0.
"""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import Operation
from rpc_plugin.model.gate import AnyGate, Gate, angles_of, with_phases, wrapped_angles

ROUNDING = 1e-12
"""Phases and matrix entries that differ by less than this count as equal."""


class Placed(NamedTuple):
    """A gate on its sites, with a note of where it came from.

    Attributes:
        gate: the gate, or ``None`` for a barrier, such as a measurement, that no gate may pass.
        sites: the sites that it acts on.
        source: the number of the caller's operation that it stands for.
        made: whether recognition built it. If not, it is the caller's operation unchanged.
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
    """A table on the legs where it acts, and its global phase. The identity has no gate."""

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
        """The table with its global phase taken out, and without the legs that it ignores."""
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


_MAX_MERGED = 2**8
"""The most entries of a table that is merged with its neighbours."""

_NOTHING = Placed(None, (), -1)


class Merger:
    """Multiplies neighbouring tables together, and moves their phases to where they cancel.

    Only tables that recognition has made are touched, and their neighbours. Each product is cached
    under the ids of its factors. The cached value holds those gates, so that their ids cannot be
    reused.
    """

    def __init__(self, tables: Tables) -> None:
        self._q, self._tables = tables.q, tables
        self._gates: dict[tuple[bytes, bytes], Gate] = {}
        self._products: dict[Hashable, tuple[Gate, float, object]] = {}
        self._splits: dict[Hashable, tuple[list[Trimmed], Gate]] = {}

    def merged(self, operations: Iterable[Placed]) -> tuple[list[Placed], float]:
        """Fewer operations, and the angle with ``given = exp(i·angle) · returned``."""
        angles: list[float] = []
        return self._phases_moved_on(self._joined(operations, angles), angles), math.fsum(angles)

    def _joined(self, operations: Iterable[Placed], angles: list[float]) -> list[Placed]:
        """Multiply two tables together if they are adjacent and one has all the other's sites.

        ``slots`` holds the result so far, and ``visits[site]`` the slots that act on a site, in
        time order.
        """
        slots: list[Placed] = []
        visits: dict[int, list[int]] = collections.defaultdict(lambda: [-1])
        for operation in operations:
            sites = operation.sites
            before = [visits[site][-1] for site in sites]
            slot = before[0] if before and before.count(before[0]) == len(sites) else -1
            if slot >= 0 and _may_join(slots[slot], operation):
                slots[slot] = self._product([slots[slot], operation], slots[slot], angles)
                continue
            while covered := [
                slot
                for slot in before
                if slot >= 0
                and before.count(slot) == len(slots[slot].sites)
                and _may_join(slots[slot], operation)
            ]:
                earlier, slots[covered[0]] = slots[covered[0]], _NOTHING
                operation = self._product([earlier, operation], operation, angles)
                for site in earlier.sites:
                    visits[site].pop()
                before = [visits[site][-1] for site in sites]
            for site in sites:
                visits[site].append(len(slots))
            slots.append(operation)
        return [operation for operation in slots if operation is not _NOTHING]

    def _phases_moved_on(self, operations: list[Placed], angles: list[float]) -> list[Placed]:
        """Split each table's phases off as diagonal gates, and multiply those into the next tables.

        A compiler moves phase gates across Toffolis, so the phases that cancel are often in the
        next table.
        """
        result: list[Placed] = []
        carried: dict[int, Placed] = {}
        for operation, following in zip(operations, following_each(operations), strict=True):
            arriving = [carried.pop(site) for site in operation.sites if site in carried]
            if not (_is_small(operation.gate) and (arriving or operation.made)):
                result += [*arriving, operation]
                continue
            whole, sites, source, _ = self._product([*arriving, operation], operation, angles)
            assert isinstance(whole, Gate)
            groups = tuple(
                [leg if k < 0 else following.index(k) for leg, k in enumerate(following)]
            )
            table, *leaving = self._split(whole, groups)
            for part in table, *leaving:
                angles.append(part.angle)
                if part.gate is not None:
                    placed = Placed(part.gate, tuple([sites[k] for k in part.legs]), source, True)
                    if part is table:
                        result.append(placed)
                    else:
                        carried[placed.sites[0]] = placed
        return [*result, *carried.values()]

    def _split(self, gate: Gate, groups: tuple[int, ...]) -> list[Trimmed]:
        """The gate as a table with no phases, then a diagonal gate on each group of legs.

        Legs are in one group if ``groups`` gives them the same number. If the phases are not a sum
        of one term for each group, the list holds only the gate itself.
        """
        key = id(gate), groups
        if key not in self._splits:
            shape, width = (self._q,) * gate.n_sites, gate.n_sites
            phases = wrapped_angles(angles_of(gate))
            after = phases[np.argsort(gate.table)].reshape(shape)
            cuts = ([slice(None if g == group else 1) for g in groups] for group in set(groups))
            parts = [np.broadcast_to(after[*cut] - after.flat[0], shape).ravel() for cut in cuts]
            rest = np.exp(1j * (after.ravel() - sum(parts)))
            leaving = []
            if np.abs(rest - rest[0]).max() < ROUNDING:
                phases = np.full(len(rest), after.flat[0])
                leaving = [self._tables.trimmed(np.arange(len(rest)), p, width) for p in parts]
            self._splits[key] = [self._tables.trimmed(gate.table, phases, width), *leaving], gate
        return self._splits[key][0]

    def _product(self, parts: Sequence[Placed], widest: Placed, angles: list[float]) -> Placed:
        """The parts as one table in the place of the widest. Its global phase joins ``angles``."""
        sites = widest.sites
        key = tuple([(id(p.gate), tuple([sites.index(site) for site in p.sites])) for p in parts])
        if key not in self._products:
            local = [(p.gate, legs) for p, (_, legs) in zip(parts, key, strict=True) if p.gate]
            table, phases = self._composed(local, len(sites))
            factors = np.exp(1j * (phases - phases[0]))
            if (known := (table.tobytes(), rounded_key(factors))) not in self._gates:
                self._gates[known] = self._tables.gate(table, np.angle(factors))
            self._products[key] = self._gates[known], float(phases[0]), local
        gate, angle, _ = self._products[key]
        angles.append(angle)
        return Placed(gate, sites, widest.source, True)

    def _composed(
        self, operations: Sequence[Operation], width: int
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The table and phases of operations on ``width`` legs, applied in turn."""
        table, phases = np.arange(size := self._q**width), np.zeros(size)
        for gate, legs in operations:
            assert isinstance(gate, Gate)
            rows, offsets = _rows(self._q, width, legs)
            inputs = rows[table]
            table += (offsets[gate.table] - offsets)[inputs]
            if gate.phases is not None:
                phases += wrapped_angles(gate.phases)[inputs]
        return table, phases


@functools.lru_cache(maxsize=4096)
def _rows(q: int, width: int, legs: tuple[int, ...]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Index arrays to apply a table on ``legs`` to the basis states of ``width`` legs.

    State n reads the table's row ``rows[n]``, and the digits of row r add ``offsets[r]`` to a
    state's number. The pair ``(rows, offsets)`` is returned.
    """
    digits = np.indices((q,) * width).reshape(width, -1)[list(legs)]
    weights = q ** (width - 1 - np.array(legs))
    shape = (q,) * len(legs)
    rows = np.asarray(np.ravel_multi_index(tuple(digits), shape))
    return rows, weights @ np.indices(shape).reshape(len(legs), -1)


def _is_small(gate: AnyGate | None) -> bool:
    return isinstance(gate, Gate) and gate.table.size <= _MAX_MERGED


def _may_join(first: Placed, second: Placed) -> bool:
    return (first.made or second.made) and _is_small(first.gate) and _is_small(second.gate)
