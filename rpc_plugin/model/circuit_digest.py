"""A digest of a question about a circuit, from which its random streams are made.

Two different questions thus get independent samples from one seed. Any change to the digest changes
the samples that a seed gives.
"""

from __future__ import annotations

import hashlib
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.model.circuit import Circuit, wiring_of
from rpc_plugin.model.gate import AnyGate, Gate, split_controls
from rpc_plugin.model.wiring import GateBank

_CHUNK_ENTRIES = 2**20


def circuit_digest(circuit: Circuit, *more: ArrayLike) -> str:
    """A digest of the gates and their sites, and of the arrays ``more``.

    Equal gates give the same digest whether they are stored in a list or in a ``GateBank``. Phases
    and matrices are rounded first, so that their last digits almost never matter.
    """
    wiring = wiring_of(circuit)
    digest = hashlib.sha256(wiring.sites.tobytes())
    if isinstance(bank := wiring.gates, GateBank):
        rows = max(1, _CHUNK_ENTRIES // bank.q**2)
        for start in range(0, len(wiring), rows):
            ids = wiring.gate_ids[start : start + rows]
            phases = None if bank.phases is None else bank.phases.take(ids, axis=0)
            digest.update(_table_words(bank.tables.take(ids, axis=0), phases).data)
    else:
        used = np.flatnonzero(np.bincount(wiring.gate_ids))
        words = np.zeros(len(wiring.gates), dtype=np.uint32)
        words[used] = [_gate_word(wiring.gates[number]) for number in used.tolist()]
        digest.update(words[wiring.gate_ids].data)
    for numbers in more:
        digest.update(_rounded(numbers))
    return digest.hexdigest()


def _rounded(numbers: ArrayLike) -> bytes:
    return (np.round(np.asarray(numbers, dtype=np.complex128), 6) + 0j).tobytes()


def _table_words(tables: NDArray[Any], phases: NDArray[np.float64] | None) -> NDArray[np.uint32]:
    """A 32-bit hash of each table, which lies along the last axis, and of its phases.

    A phase enters through a sine, so that whole turns do not count, and a phase of zero adds
    nothing.
    """
    entries = tables.astype(np.uint32)
    if phases is not None:
        entries += np.rint(1e4 * (np.sin(phases + 1) - np.sin(1)) + 2**15).astype(np.uint32) - 2**15
    weights = np.full(tables.shape[-1], 0x9E3779B1, dtype=np.uint32).cumprod(dtype=np.uint32)
    return np.einsum("...n,n->...", entries, weights)


def _gate_word(gate: AnyGate) -> int:
    controls, target = split_controls(gate)
    if isinstance(target, Gate):
        word = int(_table_words(target.table, target.phases))
    else:
        word = zlib.crc32(_rounded(target.matrix()))
    return zlib.crc32(repr(controls).encode(), word) if controls else word
