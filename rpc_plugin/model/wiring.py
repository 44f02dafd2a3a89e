"""A circuit's gates and sites as flat arrays, so that millions of gates need no Python objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import Gate
from rpc_plugin.model.other_gates import AnyGate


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


@dataclass(frozen=True, eq=False)
class Wiring:
    """Operation k applies ``gates[gate_ids[k]]`` to ``sites[starts[k]:starts[k + 1]]``.

    ``visits[visit_starts[s]:visit_starts[s + 1]]`` lists, in time order, the operations on site s.
    ``gates`` and ``visits`` may reach past the last operation, since a prefix shares them.
    """

    gates: Sequence[AnyGate] | GateBank
    gate_ids: NDArray[np.int64]
    starts: NDArray[np.int64]
    sites: NDArray[np.int32]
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
    ) -> Wiring:
        """Index operations that are already checked. Operation k has ``widths[k]`` sites."""
        starts = np.concatenate([[0], np.cumsum(widths)]).astype(np.int64)
        visits = np.repeat(np.arange(len(widths)), widths)[np.argsort(sites, kind="stable")]
        visit_starts = np.concatenate([[0], np.cumsum(np.bincount(sites, minlength=n_sites))])
        return cls(gates, gate_ids, starts, sites.astype(np.int32), visits, visit_starts)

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
        )

    def previous(self, site: int, position: int) -> int:
        """The last operation on ``site`` before ``position``, or -1."""
        visits = self.visits[self.visit_starts[site] : self.visit_starts[site + 1]]
        earlier = visits.searchsorted(position)
        return int(visits[earlier - 1]) if earlier else -1
