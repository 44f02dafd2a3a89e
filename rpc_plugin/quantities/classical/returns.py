"""How often a classical circuit must be applied before a configuration comes back."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse.csgraph
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.automaton.evolve import evolve, transpose
from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.automaton.machine import Program, assemble, new_wires, run
from rpc_plugin.automaton.tiles import (
    LANES,
    add,
    aligned_zeros,
    blend,
    filled,
    halted,
    load,
    store_matches,
    trailing_zeros,
)
from rpc_plugin.grid.error_model import far_tail_factor
from rpc_plugin.model.adapters import CircuitLike, as_circuit
from rpc_plugin.model.circuit import Circuit, wiring_of
from rpc_plugin.recognition.circuits import classical_circuit
from rpc_plugin.sampling.tally import standard_error
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed, frozen
from rpc_plugin.support.compiling import lean_kernel
from rpc_plugin.support.formatting import with_error
from rpc_plugin.support.limits import require_memory, usable_cores
from rpc_plugin.support.progress import Progress, reporting
from rpc_plugin.support.threads import Halt, split, spread

MAX_STATES, _SAMPLES = 2**23, 1024
"""The most configurations whose orbits are all followed, and how many are drawn otherwise."""

_STATE_WORK, _LEAST_LANES = 400, 256
"""About the nanoseconds that following all orbits takes for each state, and the fewest
configurations that are charged for, since a vector register runs that many at once."""

_ROUND_WORK = 5e8
"""The most nanoseconds between two reports of progress."""

_SITES_AT_ONCE = 8
"""Configurations are compared with their starts this many sites at a time.

Usually every configuration differs within the first few sites, and the others can be skipped.
"""


@dataclass(frozen=True, eq=False, repr=False)
class ReturnTimes:
    """The return time of each of some configurations.

    Attributes:
        times: for each configuration, how often the circuit was applied until it came back. If all
            were followed, they are in the order of the number that their digits spell.
        returned: for each, whether it did come back. If not, its return time is above ``times``.
        mean: the mean of ``times``. It is only a lower bound unless the result is ``resolved``.
        stderr: the standard error of ``mean``, or 0 if every configuration was followed. It allows
            for orbits that are several times longer than the longest one met, but for no more.
        seed: the seed that repeats this result.
    """

    times: NDArray[np.int64]
    returned: NDArray[np.bool_]
    mean: float
    stderr: float
    seed: int

    @property
    def resolved(self) -> bool:
        """Whether every configuration came back, so that ``mean`` is a value and no bound."""
        return bool(self.returned.all())

    def __str__(self) -> str:
        if not self.resolved:
            return f"> {math.floor(self.mean)}"
        return with_error(self.mean, self.stderr) + " (exact)" * (not self.stderr)

    def __repr__(self) -> str:
        away = "" if self.resolved else f", {np.count_nonzero(~self.returned)} of them not back"
        return f"<ReturnTimes: mean {self}, {len(self.times)} configurations{away}>"


def return_times(
    circuit: CircuitLike,
    configurations: int | ArrayLike | None = None,
    *,
    seed: Seed = None,
    max_work: float = 10,
    progress: bool | Progress = True,
) -> ReturnTimes:
    """How many times a permutation circuit must be applied before a configuration comes back.

    For the return time in steps, pass a circuit of one step. In a chaotic model the mean is a fair
    share of all ``q^n_sites`` configurations, and each conserved charge makes it shorter.

    Args:
        circuit: a ``Circuit``, or a Qiskit or Cirq circuit. Taken as a whole, it must send each
            basis state to one basis state. Its phases play no part.
        configurations: how many uniformly random configurations to follow, or an array of digits
            with one configuration in each row. The error bar treats those rows as a random sample.
            By default all configurations are followed if there are at most 2²³ and the budget
            allows it. Otherwise 1,024 are drawn.
        seed: an integer or a NumPy generator, which makes the result repeatable. By default a fresh
            seed is drawn.
        max_work: the computing budget, in roughly seconds of one core. Work is counted and not
            timed.
        progress: whether a long call shows a progress bar. You can also pass a function, which is
            called with ``(text, done, total)``.

    Returns:
        A ``ReturnTimes``, with ``times``, ``returned``, ``mean`` and ``stderr``. If an orbit
        outlasts the budget, ``resolved`` is false, and the mean is only a lower bound.

    >>> from rpc_plugin import rule54
    >>> return_times(rule54(12, 1))
    <ReturnTimes: mean 37.7041 (exact), 4096 configurations>
    """
    budget, seed = 1e9 * arguments.positive("max_work", max_work), arguments.resolve_seed(seed)
    circuit = as_circuit(circuit)
    q, n_sites = circuit.q, circuit.n_sites
    with reporting(progress) as report:
        circuit = classical_circuit(circuit)
        work = _work_of(circuit)
        if configurations is None and q ** min(n_sites, 64) <= min(
            MAX_STATES, max(budget / (_STATE_WORK + work), _SAMPLES)
        ):
            times = _all_return_times(circuit)
            returned = np.ones(len(times), dtype=bool)
            return ReturnTimes(frozen(times), frozen(returned), float(times.mean()), 0.0, seed)
        starts = _starts(circuit, _SAMPLES if configurations is None else configurations, seed)
        times, returned = _followed(circuit, starts, budget, report)
    mean, count = float(times.mean()), len(times)
    outlier = far_tail_factor(count, mean, times.max()) * times.max()
    stderr = standard_error(count, count * times.var(), outlier) if count > 1 else math.inf
    return ReturnTimes(frozen(times), frozen(returned), mean, float(stderr), seed)


def _work_of(circuit: Circuit) -> float:
    """About the nanoseconds to apply the circuit to one configuration, and to compare it."""
    widths = np.diff(wiring_of(circuit).starts)
    entries = float(circuit.q) ** np.minimum(widths, 9)
    per_leg = np.where(entries <= 256, 0.01 * np.ceil(entries / 16) * (widths - 1), 1)
    return float(per_leg @ widths) + 0.02 * circuit.n_sites + 0.1


def _all_return_times(circuit: Circuit) -> NDArray[np.int64]:
    """The length of the orbit through each configuration."""
    shape, count = (circuit.q,) * circuit.n_sites, circuit.q**circuit.n_sites
    require_memory("following every orbit", count * (4 * circuit.n_sites + 60), "pass a number")
    images = evolve(circuit, np.indices(shape, np.uint8).reshape(circuit.n_sites, -1).T)
    following = np.zeros(count, dtype=np.int32)
    for digits in images.T:
        following = following * circuit.q + digits
    links = np.ones(count), following, np.arange(count + 1)
    graph = scipy.sparse.csr_matrix(links, (count, count))
    orbits = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    return np.bincount(orbits)[orbits]


def _starts(circuit: Circuit, given: Any, seed: int) -> NDArray[np.uint8]:
    """The user's configurations, or so many random ones."""
    if np.ndim(given) == 0:
        shape = arguments.integer("configurations", given, 1), circuit.n_sites
        require_memory("these configurations", shape[0] * (4 * shape[1] + 50), "use fewer")
        return np.random.default_rng(seed).integers(circuit.q, size=shape, dtype=np.uint8)
    digits = arguments.index_array("configurations", given, circuit.q)
    if digits.ndim > 2 or digits.shape[-1] != circuit.n_sites or not digits.size:
        raise ValueError(
            f"configurations must have a row of {circuit.n_sites} digits for each; "
            f"got shape {digits.shape}"
        )
    return digits.astype(np.uint8, order="C").reshape(-1, circuit.n_sites)


def _followed(
    circuit: Circuit, starts: NDArray[np.uint8], budget: float, report: Progress
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The times, and which are returns. Each round goes on with the configurations still away."""
    require_memory("running these sites", 2 * usable_cores() * LANES * circuit.n_sites)
    program = assemble(gate_arrays(circuit, phases=False), circuit.n_sites)
    times, away = np.zeros(len(starts), dtype=np.int64), np.arange(len(starts))
    states, negated, done, spent, each = starts.copy(), -starts, 0, 0.0, _work_of(circuit)
    while len(away):
        work = max(len(away), _LEAST_LANES) * each
        count = int(min(max(done, 1024), max(_ROUND_WORK / work, 1), (budget - spent) / work))
        if done and count < 1:
            break
        count, found = max(count, 1), np.zeros(len(away), dtype=np.int64)
        job = functools.partial(_follow_tiles, program, states, negated, count, found)
        spread(job, split(-(-len(away) // LANES), usable_cores()), work=count * work)
        times[away], left = done + np.where(found, found, count), found == 0
        away, states, negated = away[left], states[left], negated[left]
        done, spent = done + count, spent + count * work
        report(f"{len(away)} configurations not back after {done}", spent, budget)
    return times, ~np.isin(np.arange(len(starts)), away)


def _follow_tiles(
    program: Program,
    states: NDArray[np.uint8],
    negated: NDArray[np.uint8],
    count: int,
    found: NDArray[np.int64],
    tiles: range,
    halt: Halt,
) -> None:
    """Advance the numbered tiles of ``states`` by up to ``count`` applications of the circuit."""
    n_sites, matches = states.shape[1], aligned_zeros(LANES // 8).view(np.uint64)
    wires, goals = new_wires(n_sites), new_wires(n_sites)
    for tile in tiles:
        lanes = slice(tile * LANES, (tile + 1) * LANES)
        size, goals[0] = len(found[lanes]), 1  # No digit plus 1 is 0, so idle lanes never match.
        wires[:n_sites] = 0
        transpose(states[lanes], wires, size, n_sites)
        transpose(negated[lanes], goals, size, n_sites)
        _follow(program, wires, goals[:n_sites], matches, count, found[lanes], halt.flag)
        transpose(wires, states[lanes], n_sites, size)


@lean_kernel
def _follow(
    program: Program,
    wires: NDArray[np.uint8],
    negated: NDArray[np.uint8],
    matches: NDArray[np.uint64],
    count: int,
    found: NDArray[np.int64],
    halt: NDArray[np.uint8],
) -> None:
    """Set ``found`` to the first time at which each lane of ``wires + negated`` is 0 throughout."""
    away = len(found)
    for time in range(1, count + 1):
        if away == 0 or halted(halt):
            return
        run(program, wires)
        differs = filled(0)
        for first in range(0, len(negated), _SITES_AT_ONCE):
            for site in range(first, min(first + _SITES_AT_ONCE, len(negated))):
                difference = add(load(wires, site * LANES), load(negated, site * LANES))
                differs = blend(difference, filled(255), differs)
            store_matches(matches, 0, differs, 0)
            bits = np.uint64(0)
            for word in range(len(matches)):
                bits |= matches[word]
            if not bits:
                break
        for word in range(len(matches)):
            bits = matches[word]
            while bits:
                lane = 64 * word + trailing_zeros(bits)
                bits &= bits - np.uint64(1)
                if lane < len(found) and found[lane] == 0:
                    found[lane], away = time, away - 1
