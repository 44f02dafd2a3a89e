"""A circuit as arrays that kernels can read, and the scalar kernel that runs any gate."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import Circuit, place_of, wiring_of
from rpc_plugin.model.gate import Gate, classical_form, split_controls, wrapped_angles
from rpc_plugin.model.wiring import GateBank, offsets, select_legs
from rpc_plugin.recognition.circuits import not_classical
from rpc_plugin.support.compiling import lean_kernel
from rpc_plugin.support.limits import require_memory


class GateArrays(NamedTuple):
    """A permutation circuit as flat arrays, since a kernel cannot read Python objects.

    A gate maps ``|n⟩ → exp(i·phases[n]) |table[n]⟩``, where n is the number that the digits of its
    sites spell in base q, the first site being the most significant. An *operation* is one use of a
    gate on given sites. A controlled gate lists its control sites first, and its table covers only
    the others.

    Attributes:
        starts, sites: operation k acts on ``sites[starts[k]:starts[k + 1]]``.
        gate_ids: the gate g of each operation. A gate that is used again is stored once.
        table_starts: where gate g starts in ``tables``, and in ``phases``.
        tables, phases: those of all gates, end to end. ``phases`` is empty if no gate has any.
        control_starts: gate g has the rows ``control_starts[g]:control_starts[g + 1]`` of
            ``controls``.
        controls: a row of q flags for each control site, with 1 at the digits that let the gate
            act.
    """

    q: int
    starts: NDArray[np.int64]
    sites: NDArray[np.int32]
    gate_ids: NDArray[np.int64]
    table_starts: NDArray[np.int64]
    tables: NDArray[np.int32]
    phases: NDArray[np.float64]
    control_starts: NDArray[np.int64]
    controls: NDArray[np.uint8]


def pair_arrays(q: int, pairs: NDArray[np.integer], phased: bool) -> GateArrays:
    """A circuit with a separate two-site gate on each row of ``pairs``.

    Every gate starts as the identity, and the sampler then draws its table in place.
    """
    count = len(pairs)
    tables = np.tile(np.arange(q * q, dtype=np.int32), (count, 1))
    return _two_site_arrays(q, pairs, np.arange(count), tables, np.zeros(tables.size * phased))


def _two_site_arrays(
    q: int, sites: NDArray[Any], gate_ids: NDArray[Any], tables: NDArray[Any], phases: NDArray[Any]
) -> GateArrays:
    """A circuit of two-site gates with no controls. ``tables`` has a row for each gate."""
    return GateArrays(
        q,
        2 * np.arange(len(gate_ids) + 1, dtype=np.int64),
        sites.astype(np.int32).ravel(),
        gate_ids.astype(np.int64),
        q * q * np.arange(len(tables) + 1, dtype=np.int64),
        tables.astype(np.int32, copy=False).ravel(),
        phases.ravel(),
        np.zeros(len(tables) + 1, dtype=np.int64),
        np.zeros((0, q), dtype=np.uint8),
    )


def gate_arrays(
    circuit: Circuit,
    part: range | None = None,
    *,
    phases: bool = True,
    origin: Callable[[int], str] | None = None,
) -> GateArrays:
    """The arrays of a circuit whose gates are all permutations, with or without phases.

    Args:
        circuit: the circuit. Any other gate in ``part`` raises ``NotClassicalError``.
        part: the numbers of the operations to take. By default it is all of them.
        phases: whether to keep the gates' phases.
        origin: turns an operation's number into the words that locate it in that error.
    """
    wiring, q = wiring_of(circuit), circuit.q
    part = range(len(wiring)) if part is None else part
    ids = wiring.gate_ids[part.start : part.stop]
    starts = wiring.starts[part.start : part.stop + 1]
    sites = wiring.sites[starts[0] : starts[-1]]
    if isinstance(wiring.gates, GateBank):
        return _bank_arrays(wiring.gates, ids, sites, phases)

    used, gate_ids = np.unique(ids, return_inverse=True)
    forms = [classical_form(wiring.gates[number]) for number in used]
    if not all(forms):
        raise not_classical(circuit, origin or functools.partial(place_of, circuit))
    parts = [split_controls(form) for form in forms if form is not None]
    targets = [target for _, target in parts if isinstance(target, Gate)]
    chosen = [digits for controls, _ in parts for digits in controls]
    controls = np.zeros((len(chosen), q), dtype=np.uint8)
    for row, digits in enumerate(chosen):
        controls[row, list(digits)] = 1
    angles = np.zeros(0)
    if phases and any(gate.phases is not None for gate in targets):
        angles = np.concatenate(
            [np.zeros(g.table.size) if g.phases is None else g.phases for g in targets]
        )
        angles = wrapped_angles(angles)
    return GateArrays(
        q,
        starts - starts[0],
        sites.astype(np.int32),
        gate_ids.astype(np.int64),
        offsets([gate.table.size for gate in targets]),
        np.concatenate([np.zeros(0, np.int32), *(gate.table for gate in targets)], dtype=np.int32),
        angles,
        offsets([len(controls) for controls, _ in parts]),
        controls,
    )


def _bank_arrays(
    bank: GateBank, rows: NDArray[np.int64], sites: NDArray[np.int32], phases: bool
) -> GateArrays:
    """Operation k applies ``bank[rows[k]]``. A row that comes again is stored once."""
    gate_ids = np.arange(len(rows), dtype=np.int64)
    if (rows[1:] <= rows[:-1]).any():
        rows, gate_ids = np.unique(rows, return_inverse=True)
    entry_bytes = 6 + 8 * (phases and bank.phases is not None)
    require_memory("running these gates", entry_bytes * len(rows) * bank.q**2, "use fewer steps")
    angles = bank.phases[rows] if phases and bank.phases is not None else np.zeros(0)
    return _two_site_arrays(bank.q, sites, gate_ids, bank.tables[rows], angles)


def reversed_arrays(gates: GateArrays) -> GateArrays:
    """The inverse circuit. After a change to ``gates``, ``invert_tables`` brings it up to date."""
    starts, legs = select_legs(gates.starts, np.arange(len(gates.gate_ids))[::-1])
    inverse = gates._replace(
        starts=starts,
        sites=gates.sites[legs],
        gate_ids=gates.gate_ids[::-1].copy(),
        tables=np.empty_like(gates.tables),
        phases=np.empty_like(gates.phases),
    )
    invert_tables(gates, inverse)
    return inverse


@lean_kernel
def invert_tables(gates: GateArrays, inverse: GateArrays) -> None:
    """Write the inverse of each table of ``gates``, with its phases, into ``inverse``."""
    for gate in range(len(gates.table_starts) - 1):
        span = slice(gates.table_starts[gate], gates.table_starts[gate + 1])
        table, undone = gates.tables[span], inverse.tables[span]
        for n in range(len(table)):
            undone[np.uint32(table[n])] = n
        if len(gates.phases):
            phases, negated = gates.phases[span], inverse.phases[span]
            for n in range(len(table)):
                negated[np.uint32(table[n])] = -phases[n]


@lean_kernel
def apply_scalar(
    gates: GateArrays,
    position: int,
    wires: NDArray[np.uint8],
    lanes: int,
    angles: NDArray[np.float64],
) -> None:
    """Apply operation number ``position`` to ``wires[site, :lanes]``, one lane at a time.

    This takes a gate of any size, unlike the shuffles. Unless ``angles`` is empty, the phase that
    each lane meets is added to it.
    """
    q, gate = gates.q, gates.gate_ids[position]
    sites = gates.sites[gates.starts[position] : gates.starts[position + 1]]
    controls = gates.controls[gates.control_starts[gate] : gates.control_starts[gate + 1]]
    table = gates.tables[gates.table_starts[gate] :]
    phases = gates.phases[gates.table_starts[gate] :]
    phased = len(angles) > 0 and len(gates.phases) > 0
    # (n · reciprocal) >> 32 is n // q for every n below 2**24, and much quicker.
    reciprocal = 2**32 // q + 1
    if len(sites) == 2 and len(controls) == 0:
        first, second = wires[sites[0]], wires[sites[1]]
        for lane in range(lanes):
            index = np.uint64(first[lane] * q + second[lane])
            if phased:
                angles[lane] += phases[index]
            image = table[index]
            high = image * reciprocal >> 32
            first[lane], second[lane] = high, image - high * q
        return
    for lane in range(lanes):
        active = True
        for leg in range(len(controls)):
            active = active and controls[leg, wires[sites[leg], lane]] != 0
        if not active:
            continue
        n = 0
        for leg in range(len(controls), len(sites)):
            n = n * q + wires[sites[leg], lane]
        if phased:
            angles[lane] += phases[n]
        n = table[n]
        for leg in range(len(sites) - 1, len(controls) - 1, -1):
            high = n * reciprocal >> 32
            wires[sites[leg], lane], n = n - high * q, high


@lean_kernel
def run_scalar(
    gates: GateArrays, wires: NDArray[np.uint8], lanes: int, angles: NDArray[np.float64]
) -> None:
    """Apply every operation, as ``apply_scalar`` does."""
    for position in range(len(gates.gate_ids)):
        apply_scalar(gates, position, wires, lanes, angles)
