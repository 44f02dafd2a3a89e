"""The purity of any state: draw two configurations from it, and swap their halves.

Let Ψ be the evolved state, and x and y the digits on the two sides of the cut. Draw (x, y) and
(x', y') from |Ψ|². The purity is the mean of ``r = Ψ(x, y') Ψ(x', y) / (Ψ(x, y) Ψ(x', y'))``, which
has a long tail. But the swapped pair has the ratio 1/r and is |r|² times as likely. Averaging the
two terms with those weights makes the purity the mean of

    2 Re r / (1 + |r|²) = cos(arg r) / cosh(ln |r|),

which lies between −1 and 1. So no pair that is too rare to be drawn can matter much.

If the gates have random phases, those that r collects add up to an angle θ. Either they cancel
identically and θ = 0, or θ is uniform and the term is pure noise. So only the terms with θ near 0
or π are kept. Noise lands near both equally often and with opposite signs, so the mean is
unchanged. The variance falls from about 1 to about the purity itself.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.phased import PhasedProgram, fill_phased, phased_program, run_phased
from rpc_plugin.automaton.streams import random_word, stream_of
from rpc_plugin.automaton.tiles import LANES, aligned_zeros, halted, load, store
from rpc_plugin.grid.estimator import Estimator, Loop
from rpc_plugin.grid.loops import PURITY
from rpc_plugin.quantities.states.amplitudes import (
    ANGLE,
    DEPTH,
    Amplitudes,
    StateLayout,
    add_state,
    draw_circuit,
    new_amplitudes,
    turn_to_phases,
)
from rpc_plugin.support.compiling import lean_kernel

PAIRS = 512
"""The pairs in one sample.

They fill the vector registers of any processor evenly, and take longer than drawing a circuit.
"""


class Swaps(NamedTuple):
    """One thread's arrays for ``LANES`` pairs of configurations at a time.

    ``bounds`` holds each site's cumulative probabilities times 2^63, so a digit is drawn by
    counting the bounds that a random 63-bit word reaches. ``gate_angles`` holds each pair's θ. A
    term is kept if θ is within ``window`` of 0 or π, which allows for rounding. If the gates'
    phases are not random, ``window`` is 0 and every term is kept.
    """

    forward: PhasedProgram
    n_left: int
    bounds: NDArray[np.int64]
    words: NDArray[np.int64]
    wires: NDArray[np.uint8]
    logs: NDArray[np.float64]
    phases: NDArray[np.float64]
    gate_angles: NDArray[np.float64]
    window: float


class SwapEstimator(Estimator):
    """Each sample is ``PAIRS`` independent pairs."""

    layout: StateLayout

    def __init__(self, layout: StateLayout) -> None:
        super().__init__(layout)
        self.outlier_size = 2 / PAIRS  # Each pair's term lies between −1 and 1.
        drawing = len(layout.state) * (2 + layout.gates.q / 4)
        self.work = PAIRS * (10 + drawing + 4 * layout.amplitude_work)
        self.work += 20 * len(layout.gates.tables) * bool(layout.drawn)
        self.bytes = self.least_bytes = self.least_bytes + 2 * layout.table_bytes

    def new_loop(self) -> Loop:
        source, state = new_amplitudes(self.layout), self.layout.state
        chances = (np.abs(state) ** 2).cumsum(axis=1)
        bounds = (chances[:, :-1] / chances[:, -1:] * 2**63).astype(np.uint64)
        window = min(1e-8 + 1e-14 * len(source.gates.gate_ids) ** 2, 1.0)
        swaps = Swaps(
            forward=phased_program(source.gates, self.layout.phase_bits),
            n_left=self.layout.n_left,
            bounds=np.minimum(bounds, np.uint64(2**63 - 1)).astype(np.int64, order="C"),
            words=np.zeros(LANES, dtype=np.int64),
            wires=aligned_zeros(2, len(state), LANES),
            logs=np.zeros((2, LANES)),
            phases=np.zeros((2, LANES)),
            gate_angles=np.zeros(LANES),
            window=window if self.layout.drawn and source.pool.random_phases else 0.0,
        )
        return functools.partial(sample_swaps, source, swaps)


@lean_kernel
def _draw_tile(swaps: Swaps, stream: np.uint64, first: int, wires: NDArray[np.uint8]) -> None:
    """Draw the configurations from number ``first`` on, with their chances in the product state."""
    words = swaps.words
    for site in range(len(wires)):
        digits = wires[site]
        for lane in range(LANES):
            words[lane] = random_word(stream, site * PAIRS + first + lane) >> np.uint64(1)
            digits[lane] = 0
        for bound in swaps.bounds[site]:
            for lane in range(LANES):
                digits[lane] += words[lane] >= bound


@lean_kernel
def _sum_terms(swaps: Swaps) -> float:
    """The sum of ``cos(arg r) / cosh(ln |r|)`` over the current pairs whose terms are kept."""
    logs, total = swaps.logs, 0.0
    for lane in range(LANES):
        logs[ANGLE, lane] += swaps.gate_angles[lane]
    turn_to_phases(logs, swaps.phases)
    for lane in range(LANES):
        half_turns = swaps.gate_angles[lane] / np.pi
        if not swaps.window or abs(half_turns - np.rint(half_turns)) * np.pi < swaps.window:
            size = math.exp(-abs(logs[DEPTH, lane]))
            total += swaps.phases[0, lane] * 2 * size / (1 + size * size)
    return total


@lean_kernel
def sample_swaps(
    source: Amplitudes,
    swaps: Swaps,
    key: NDArray[np.uint64],
    start: int,
    records: NDArray[np.float64],
    halt: NDArray[np.uint8],
) -> None:
    """Write an estimate of the purity into each row of ``records``, from sample ``start`` on."""
    wires, logs, gate_angles = swaps.wires, swaps.logs, swaps.gate_angles
    for n in range(len(records)):
        stream, total = stream_of(key, start + n), 0.0
        draw_circuit(source, stream)
        if source.random_gates:
            fill_phased(swaps.forward)
        for first in range(0, PAIRS, LANES):
            if halted(halt):
                return
            logs[:], gate_angles[:] = 0.0, 0.0
            for copy in range(2):
                _draw_tile(swaps, random_word(stream, 2 + copy), first, wires[copy])
                add_state(source, wires[copy], logs)
            for lane in range(LANES):  # These two amplitudes are the denominator of r.
                logs[ANGLE, lane], logs[DEPTH, lane] = -logs[ANGLE, lane], -logs[DEPTH, lane]
            for copy in range(2):
                run_phased(swaps.forward, wires[copy], gate_angles)
            for site in range(swaps.n_left):
                half = load(wires[0], site * LANES)
                store(wires[0], site * LANES, load(wires[1], site * LANES))
                store(wires[1], site * LANES, half)
            for copy in range(2):
                run_phased(source.backward, wires[copy], gate_angles)
                add_state(source, wires[copy], logs)
            total += _sum_terms(swaps)
        records[n, PURITY] = total / PAIRS
