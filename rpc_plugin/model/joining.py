"""One circuit's operations after another's, with no Python object made for a brickwork's gates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.other_gates import AnyGate
from rpc_plugin.model.wiring import GateBank, Wiring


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
