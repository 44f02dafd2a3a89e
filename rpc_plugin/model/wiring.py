"""A circuit's gates and sites as flat arrays, so that millions of gates need no Python objects.

An *operation* is a gate on its sites. A *leg* is one site of one operation, so a circuit of N
two-site gates has 2N legs, which ``Wiring.sites`` lists in time order.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import AnyGate, Gate, conserved_digits

INDEX_BYTES = 48
"""Peak bytes for each leg, while a circuit's index is built."""

_CHUNK_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class GateBank:
    """Many two-site gates, one a row. A ``Gate`` is made only for a row that is asked for."""

    q: int
    tables: NDArray[np.integer[Any]]
    phases: NDArray[np.float64] | None

    def __len__(self) -> int:
        return len(self.tables)

    def __getitem__(self, row: int) -> Gate:
        return Gate(self.tables[row], self.q, None if self.phases is None else self.phases[row])

    def conserved(self) -> NDArray[np.bool_]:
        """For each row and each of its two sites, whether the gate never changes that digit."""
        q, kept = self.q, np.ones((len(self), 2), dtype=bool)
        for start in range(0, len(self), _CHUNK_ROWS):
            # Almost every random gate is ruled out by the first few entries of its table.
            rows = np.arange(start, min(start + _CHUNK_ROWS, len(self)))
            for n in range(q * q):
                images = self.tables[rows, n]
                kept[rows] &= np.stack([images // q == n // q, images % q == n % q], axis=1)
                rows = rows[kept[rows, 0] | kept[rows, 1]]
                if not len(rows):
                    break
        return kept


@dataclass(frozen=True, eq=False)
class Wiring:
    """The operations in time order, with an index from each site to the operations on it.

    Operation k applies ``gates[gate_ids[k]]`` to ``sites[starts[k]:starts[k + 1]]``. For each leg,
    ``conserved`` says whether the gate never changes that digit, as with a control. The operations
    on site s are ``visits[visit_starts[s]:visit_starts[s + 1]]``, in time order. ``gates`` and
    ``visits`` may reach past the last operation, since a prefix shares them with the whole circuit.
    """

    gates: Sequence[AnyGate] | GateBank
    gate_ids: NDArray[np.int64]
    starts: NDArray[np.int64]
    sites: NDArray[np.int32]
    conserved: NDArray[np.bool_]
    visits: NDArray[np.int64]
    visit_starts: NDArray[np.int64]

    @classmethod
    def build(
        cls,
        n_sites: int,
        gates: Sequence[AnyGate] | GateBank,
        gate_ids: NDArray[np.int64],
        widths: NDArray[np.int64],
        sites: NDArray[np.integer[Any]],
        conserved: NDArray[np.bool_] | None = None,
    ) -> Wiring:
        """Index operations that are already checked. Operation k has ``widths[k]`` sites."""
        if conserved is None:
            conserved = _conserved_legs(gates, gate_ids)
        visits = np.repeat(np.arange(len(widths)), widths)[np.argsort(sites, kind="stable")]
        visit_starts = offsets(np.bincount(sites, minlength=n_sites))
        return cls(
            gates,
            gate_ids,
            offsets(widths),
            sites.astype(np.int32),
            conserved,
            visits,
            visit_starts,
        )

    @classmethod
    def of(cls, n_sites: int, operations: Sequence[Sequence[Any]]) -> Wiring:
        """Index checked operations, each a tuple that starts with a gate and its sites."""
        # Gates are told apart by identity: hashing their tables would cost more than it saves.
        gates = {id(operation[0]): operation[0] for operation in operations}
        numbers = {key: number for number, key in enumerate(gates)}
        return cls.build(
            n_sites,
            tuple(gates.values()),
            np.array([numbers[id(operation[0])] for operation in operations], dtype=np.int64),
            np.array([len(operation[1]) for operation in operations], dtype=np.int64),
            np.array([site for operation in operations for site in operation[1]], dtype=np.int32),
        )

    @classmethod
    def repeating(
        cls,
        n_sites: int,
        gates: Sequence[AnyGate] | GateBank,
        gate_ids: NDArray[np.int64],
        widths: NDArray[np.int64],
        sites: NDArray[np.integer[Any]],
        steps: int,
        conserved: NDArray[np.bool_] | None = None,
    ) -> Wiring:
        """The wiring of one step repeated ``steps`` times, as ``build`` would give it.

        ``widths`` and ``sites`` are those of one step, and the other arrays those of all. Only one
        step is sorted, which saves time.
        """
        count, legs = len(widths), sites.astype(np.int32)
        first_visits = np.repeat(np.arange(count), widths)[np.argsort(legs, kind="stable")]
        degrees = np.bincount(legs, minlength=n_sites)
        starts = offsets(degrees)
        visits = np.empty(steps * len(legs), dtype=np.int64)
        # Neighbouring sites with equally many visits are filled at once. A chain has few such runs.
        edges = [0, *(1 + np.flatnonzero(np.diff(degrees))), n_sites]
        for low, high in itertools.pairwise(edges):
            stretch = visits[steps * starts[low] : steps * starts[high]]
            first = first_visits[starts[low] : starts[high]].reshape(high - low, 1, degrees[low])
            later = count * np.arange(steps)[:, None]
            np.add(first, later, out=stretch.reshape(high - low, steps, degrees[low]))
        return cls(
            gates,
            gate_ids,
            offsets(np.tile(widths, steps)),
            np.tile(legs, steps),
            _conserved_legs(gates, gate_ids) if conserved is None else conserved,
            visits,
            steps * starts,
        )

    def __len__(self) -> int:
        return len(self.gate_ids)

    def __getitem__(self, position: int) -> tuple[AnyGate, tuple[int, ...]]:
        sites = self.sites[self.starts[position] : self.starts[position + 1]]
        return self.gates[self.gate_ids[position]], tuple(sites.tolist())

    def prefix(self, length: int) -> Wiring:
        """The first ``length`` operations, with no copy."""
        return replace(
            self,
            gate_ids=self.gate_ids[:length],
            starts=self.starts[: length + 1],
            sites=self.sites[: self.starts[length]],
            conserved=self.conserved[: self.starts[length]],
        )


def select_legs(
    starts: NDArray[np.int64], positions: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The ``starts`` of the operations at ``positions`` alone, and the old index of their legs."""
    widths = starts[positions + 1] - starts[positions]
    new_starts = offsets(widths)
    return new_starts, np.arange(new_starts[-1]) + np.repeat(
        starts[positions] - new_starts[:-1], widths
    )


def offsets(lengths: Sequence[int] | NDArray[np.int64]) -> NDArray[np.int64]:
    """Where each run of these lengths starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def _conserved_legs(
    gates: Sequence[AnyGate] | GateBank, gate_ids: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """For each leg of the operations, whether its gate never changes that digit."""
    if isinstance(gates, GateBank):
        return gates.conserved().take(gate_ids, axis=0).ravel()
    flags = np.array([kept for gate in gates for kept in conserved_digits(gate)], dtype=bool)
    if len(gates) == 1:
        return np.tile(flags, len(gate_ids))
    return flags[select_legs(offsets([gate.n_sites for gate in gates]), gate_ids)[1]]


def joined_wiring(n_sites: int, first: Wiring, second: Wiring) -> Wiring:
    """The operations of ``first``, and then those of ``second``."""
    if not len(first) or not len(second):
        return first if len(first) else second
    gates, gate_ids = _pooled_gates(first, second)
    return Wiring.build(
        n_sites,
        gates,
        gate_ids,
        np.concatenate([np.diff(first.starts), np.diff(second.starts)]),
        np.concatenate([first.sites, second.sites]),
        np.concatenate([first.conserved, second.conserved]),
    )


def _pooled_gates(
    one: Wiring, two: Wiring
) -> tuple[Sequence[AnyGate] | GateBank, NDArray[np.int64]]:
    """The gates that are in use, and each operation's place among them."""
    first, second = one.gates, two.gates
    if first is second:
        return first, np.concatenate([one.gate_ids, two.gate_ids])
    early, early_ids = np.unique(one.gate_ids, return_inverse=True)
    late, late_ids = np.unique(two.gate_ids, return_inverse=True)
    gate_ids = np.concatenate([early_ids, len(early) + late_ids]).astype(np.int64)
    if not (isinstance(first, GateBank) and isinstance(second, GateBank)):
        return (*(first[k] for k in early), *(second[k] for k in late)), gate_ids
    tables, phases = np.concatenate([first.tables[early], second.tables[late]]), None
    if first.phases is not None or second.phases is not None:
        phases = np.concatenate([_phases(first, early), _phases(second, late)])
    return GateBank(first.q, tables, phases), gate_ids


def _phases(bank: GateBank, rows: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.zeros((len(rows), bank.q**2)) if bank.phases is None else bank.phases[rows]
