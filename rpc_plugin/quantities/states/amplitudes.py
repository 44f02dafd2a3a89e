"""A product state ψ, and the amplitudes of ``U|ψ⟩`` under a classical circuit U.

If ``U|s⟩ = exp(iφ)|z⟩``, then ``⟨z|U|ψ⟩ = exp(iφ) Π_k ψ_k(s_k)``. So an amplitude is found by
running the configuration z backwards, and reading the product state there.

Amplitudes are kept as logarithms, so that the product over sites is a sum: an amplitude is
``exp(−depth − i·angle)`` times the largest modulus. The kernels handle ``LANES`` configurations at
once, one in each *lane* of the vector registers.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays, invert_tables, reversed_arrays
from rpc_plugin.automaton.phased import (
    PHASE_BITS,
    PhasedProgram,
    Summands,
    add_tiles,
    fill_phased,
    move_sums,
    new_summands,
    phased_program,
    run_phased,
    set_table,
    shuffle_sizes,
)
from rpc_plugin.automaton.streams import GatePool, new_pool
from rpc_plugin.automaton.tiles import LANES, padded_sizes
from rpc_plugin.grid.layout import Layout, Shape
from rpc_plugin.grid.loops import draw_gates
from rpc_plugin.model.gate_set import gate_set
from rpc_plugin.support import arguments
from rpc_plugin.support.compiling import lean_kernel

_ROUNDING = 1e-13
"""Amplitudes that differ by no more than this count as equal."""

_MOST_MOMENT = 8.0
"""The largest mean of |M|⁸ at which a state counts as flat.

M is an amplitude, scaled so that the mean of |M|² is 1. The sampler averages products of four of
them, so the mean of |M|⁸ bounds their variance.
"""


def product_state(state: ArrayLike, q: int, rows: int, meaning: str) -> NDArray[np.complex128]:
    """A user's state as ``rows`` normalised rows. ``meaning`` says in an error what they are."""
    given = arguments.numeric_array("state", state, "biufc").astype(np.complex128)
    if given.shape not in ((q,), (rows, q)):
        raise ValueError(
            f"state must be a product state: {q} amplitudes that every site shares, or an array "
            f"of shape ({rows}, {q}) with {meaning}; got shape {given.shape}"
        )
    parts = np.ascontiguousarray(given).view(np.float64)
    largest = np.abs(parts).max(axis=-1, keepdims=True)
    if not largest.all():
        where = f"row {largest.argmin()}" if given.ndim == 2 else "it"
        raise ValueError(f"state must have an amplitude that is not zero; {where} has none")
    scaled = (parts / largest).view(np.complex128)  # So that no square overflows or vanishes.
    return np.broadcast_to(scaled / np.linalg.norm(scaled, axis=-1, keepdims=True), (rows, q))


def stays_a_product(state: NDArray[np.complex128], phased: bool) -> bool:
    """Whether every permutation circuit leaves this state a product state.

    That holds for a basis state, and for the uniform superposition if the gates have no phases.
    """
    if (np.count_nonzero(np.abs(state) > _ROUNDING, axis=1) == 1).all():
        return True
    return not phased and bool((np.abs(state - state[:, :1]) <= _ROUNDING).all())


def is_flat(state: NDArray[np.complex128]) -> bool:
    """Whether the amplitudes are so alike in size that configurations can be drawn uniformly."""
    moments = np.mean((state.shape[1] * np.abs(state) ** 2) ** 4, axis=1)
    return bool(np.log(moments).sum() <= np.log(_MOST_MOMENT))


ANGLE, DEPTH = range(2)
"""The two rows of the array ``logs``, which holds the logarithm of each lane's amplitude."""

_UNUSED_POOL = new_pool(gate_set(None, 2), False)
"""A kernel's argument must have one type, so a fixed circuit passes this and never reads it."""

_ZERO_DEPTH, _DEPTH_PERIOD, _DEPTH_BITS = 1000.0, 1024.0, 44
"""The depth of a zero amplitude, and the range and bits of a site's depth in fixed point.

Zero is taken as exp(−1000), which is below every double.
"""


@dataclass(frozen=True, eq=False, kw_only=True)
class StateLayout(Layout):
    """The gates in the cut's past, and the product state that they start from."""

    state: NDArray[np.complex128]

    def shape_of(self, side: int) -> Shape:
        """A grid of about ``side**2`` inputs, which from side 256 on has more columns than rows.

        The noise depends only on the number of entries, while ``M M†`` costs rows × entries.
        """
        shape = super().shape_of(side)
        if shape.complete or side < 256:
            return shape
        columns = 512 * math.ceil(side / 256)
        return Shape(round(side**2 / columns), columns)

    @functools.cached_property
    def phase_bits(self) -> int:
        """The number of bits to which the gates' phases are kept.

        If each gate has its own uniformly random phases, each ``exp(iφ)`` enters the purity with a
        power from −2 to 2. The 16th roots of unity have the same moments, so 4 bits give the same
        mean at an eighth of the cost. The swap test, for states that are not flat, needs every bit
        to tell phases that cancel identically from those that cancel by chance.
        """
        drawn = self.drawn
        fresh = drawn and drawn.pool.random_phases and len(set(drawn.slots)) == len(drawn.slots)
        return 4 if fresh and is_flat(self.state) else PHASE_BITS

    @property
    def amplitude_work(self) -> float:
        """About the nanoseconds that one amplitude takes."""
        gates = self.gates
        sizes = shuffle_sizes(gates)[gates.gate_ids]
        look_ups = np.diff(gates.starts) + self.phase_bits / 4 * bool(len(gates.phases))
        running = np.where(sizes, 0.008 * np.sqrt(sizes / 16) * look_ups, np.diff(gates.starts))
        return 2 + float(running.sum()) + 0.1 * len(self.state) * math.sqrt(1 + gates.q // 16)

    @property
    def table_bytes(self) -> int:
        """The memory of a run in either direction, the same on every processor."""
        gates, sizes = self.gates, shuffle_sizes(self.gates)
        sites = len(self.state) * (40 * max(gates.q, 8) + 2048)
        return (
            16 * int(sizes.sum()) + 24 * len(gates.tables) + 64 * len(gates.sites) + sites + 2**17
        )


class Amplitudes(NamedTuple):
    """One thread's arrays for computing amplitudes: the inverse circuit and the product state.

    ``pool`` and ``slots`` say how random gates are drawn, as in ``RandomGates``. Site k contributes
    to the angle and the depth by looking up its digit in table number ``site_tables[k]`` of
    ``site_angles`` and of ``site_depths``.
    """

    gates: GateArrays
    random_gates: bool
    pool: GatePool
    slots: NDArray[np.int64]
    backward: PhasedProgram
    site_angles: Summands
    site_depths: Summands
    site_tables: NDArray[np.int64]


def new_amplitudes(layout: StateLayout) -> Amplitudes:
    """Allocate and fill one thread's ``Amplitudes``."""
    gates, drawn = layout.gates, layout.drawn
    if drawn:
        gates = gates._replace(tables=gates.tables.copy(), phases=gates.phases.copy())
    rows, site_tables = np.unique(layout.state, axis=0, return_inverse=True)
    sizes = padded_sizes(np.full(len(rows), gates.q))
    angles = new_summands(sizes, 2 * np.pi, PHASE_BITS)
    depths = new_summands(sizes, _DEPTH_PERIOD, _DEPTH_BITS)
    with np.errstate(divide="ignore"):
        logs = np.log(np.abs(rows))
    for table, (row, log) in enumerate(zip(rows, logs, strict=True)):
        set_table(angles, table, -np.angle(row))
        set_table(depths, table, np.minimum(log.max() - log, _ZERO_DEPTH))
    return Amplitudes(
        gates=gates,
        random_gates=drawn is not None,
        pool=drawn.pool if drawn else _UNUSED_POOL,
        slots=drawn.slots if drawn else np.zeros(0, dtype=np.int64),
        backward=phased_program(reversed_arrays(gates), layout.phase_bits),
        site_angles=angles,
        site_depths=depths,
        site_tables=site_tables.ravel().astype(np.int64),
    )


@lean_kernel
def draw_circuit(source: Amplitudes, stream: np.uint64) -> None:
    """Draw the gates anew, if they are random."""
    if source.random_gates:
        draw_gates(source.gates, source.pool, source.slots, stream)
        invert_tables(source.gates, source.backward.gates)
        fill_phased(source.backward)


@lean_kernel
def add_state(source: Amplitudes, wires: NDArray[np.uint8], logs: NDArray[np.float64]) -> None:
    """Add the angle and the depth that each lane has in the product state to ``logs``."""
    add_tiles(source.site_angles, wires, source.site_tables)
    move_sums(source.site_angles, logs[ANGLE])
    add_tiles(source.site_depths, wires, source.site_tables)
    move_sums(source.site_depths, logs[DEPTH])


@lean_kernel
def add_evolved(source: Amplitudes, wires: NDArray[np.uint8], logs: NDArray[np.float64]) -> None:
    """Add each lane's angle and depth in ``U|ψ⟩`` to ``logs``. This runs ``wires`` backwards."""
    run_phased(source.backward, wires, logs[ANGLE])
    add_state(source, wires, logs)


@lean_kernel
def turn_to_phases(logs: NDArray[np.float64], phases: NDArray[np.float64]) -> None:
    """Write the cosine and the sine of each lane's angle, to 1e-13.

    The library's functions take one number at a time. This runs in vectors: a Taylor series for a
    quarter of the angle, and then two doublings.
    """
    angles, cosines, sines = logs[ANGLE], phases[0], phases[1]
    for lane in range(LANES):
        turns = angles[lane] * (0.5 / np.pi)
        x = (turns - np.rint(turns)) * (np.pi / 2)
        cosine = sine = 1.0
        for n in range(14, 0, -2):
            cosine = 1 - cosine * x * x * (1 / (n * (n - 1)))
            sine = 1 - sine * x * x * (1 / (n * (n + 1)))
        sine *= x
        cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
        cosines[lane], sines[lane] = 1 - 2 * sine * sine, 2 * sine * cosine
