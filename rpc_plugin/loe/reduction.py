"""Cut a circuit down to the gates and sites that matter to an operator's entanglement."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.light_cone import light_cone, mark_entangling
from rpc_plugin.model.circuit import Circuit, from_wiring, place_of, step_ends_of, wiring_of
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.problem import Problem
from rpc_plugin.model.wiring import Wiring, select_legs
from rpc_plugin.recognition.circuits import (
    Prefixes,
    circuit_of,
    has_dense_gate,
    operations_of,
    simplified,
)
from rpc_plugin.recognition.tables import Placed
from rpc_plugin.support.threads import Halt, in_background

_GATE_WORK = 0.5
"""Work for each gate of the circuit. Most lie outside the light cone, and even if none does, a
circuit that counts as quick takes under a second."""


@dataclass(frozen=True, eq=False)
class Reduced:
    """A problem with the same spectrum, on sites renumbered so that the smaller side comes first.

    ``positions`` and ``sites`` give each gate's and each site's number in the ``whole`` circuit.
    """

    circuit: Circuit
    operator: NDArray[np.complex128]
    operator_sites: tuple[int, ...]
    n_left: int
    positions: NDArray[np.int64]
    sites: NDArray[np.int32]
    whole: Circuit

    @property
    def n_right(self) -> int:
        """The number of sites on the larger side."""
        return self.circuit.n_sites - self.n_left

    @property
    def is_product(self) -> bool:
        """Whether no gate is left and the operator is on one side, so that the purity is 1."""
        return self.n_left == 0

    def is_same(self, other: Reduced) -> bool:
        """Whether the two are one problem, as they often are for neighbouring steps."""
        placed = (self.operator_sites, self.n_left) == (other.operator_sites, other.n_left)
        return (
            placed
            and np.array_equal(self.operator, other.operator)
            and self.circuit == other.circuit
        )

    def origin(self, position: int) -> str:
        """A gate's place in the user's circuit, for an error message."""
        return place_of(self.whole, int(self.positions[position]))


def reduce(problem: Problem) -> Reduced:
    """``reduce_as_written``, with tables in place of the dense gates wherever they are found."""
    return Reducer(problem).upto(problem.circuit.n_steps)


class Reducer:
    """Reduces a problem after any number of steps. The circuit is recognised once for them all."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def upto(self, steps: int, written: Reduced | None = None) -> Reduced:
        """The first steps, reduced. Dense gates stay if the operator meets their superpositions.

        ``written`` is ``reduce_as_written`` of those steps, if the caller has it.
        """
        written = written or reduce_as_written(self.problem.upto(steps))
        if not has_dense_gate(written.circuit):
            return written
        if steps == self.problem.circuit.n_steps:
            return self._last
        # Rewriting costs a pass for each step, so it is tried only where the last step needs it.
        return self._recognised(steps, written, self._is_open[-1] and self.ends_classical)

    @functools.cached_property
    def ends_classical(self) -> bool:
        """Whether the automaton can run the last step."""
        return not has_dense_gate(self._last.circuit)

    @functools.cached_property
    def closed_steps(self) -> list[int]:
        """Steps that the automaton is sure to run, as the operator's site is inside no Toffoli."""
        if not has_dense_gate(self.problem.circuit):
            return list(range(1, self.problem.circuit.n_steps + 1))
        return (1 + np.flatnonzero(~self._is_open)).tolist()

    @functools.cached_property
    def _last(self) -> Reduced:
        written = reduce_as_written(self.problem)
        if not has_dense_gate(written.circuit):
            return written
        return self._recognised(self.problem.circuit.n_steps, written, True)

    @functools.cached_property
    def _prefixes(self) -> Prefixes:
        circuit = self.problem.circuit
        return Prefixes(operations_of(circuit, _around_cone(self.problem)), circuit.q)

    @functools.cached_property
    def _is_open(self) -> NDArray[np.bool_]:
        ends, sites = step_ends_of(self.problem.circuit), self.problem.sites
        columns = [self._prefixes.is_open(ends, range(site, site + 1)) for site in sites]
        return np.hstack(columns).sum(axis=1) > 0

    def _recognised(self, steps: int, written: Reduced, rewrite: bool) -> Reduced:
        problem = self.problem.upto(steps)
        if not self._is_open[steps - 1]:
            return _reduce_instead(problem, self._prefixes.merged(len(problem.circuit)))
        if not rewrite:
            return written
        # The superposition may yet be a change of basis on one side, or commute with the operator.
        cone = cone_of(
            problem.circuit, problem.sites, Halt(), diagonal=is_diagonal(problem.operator)
        )
        operations = simplified(operations_of(problem.circuit, cone.tolist()), problem.circuit.q)
        found = _reduce_instead(problem, operations)
        smaller = found.circuit.n_sites <= written.circuit.n_sites
        return found if smaller or not has_dense_gate(found.circuit) else written


def _around_cone(problem: Problem) -> list[int]:
    """The gates that lead to the operator's site, and those that follow among the same sites.

    The second kind cancel in ``U†OU``, but complete the Toffolis that the first begin.
    """
    wiring = wiring_of(problem.circuit)
    cone = cone_of(problem.circuit, problem.sites, Halt(), controls=False)
    reached = wiring.sites[select_legs(wiring.starts, cone)[1]]
    legs = np.flatnonzero(np.isin(wiring.sites, reached))
    touching = np.unique(np.searchsorted(wiring.starts, legs, side="right") - 1)
    going, following = set(reached.tolist()), []
    for position in np.setdiff1d(touching, cone).tolist():
        sites = wiring.sites[wiring.starts[position] : wiring.starts[position + 1]].tolist()
        if going.issuperset(sites):
            following.append(position)
        else:
            going.difference_update(sites)
    return sorted([*cone.tolist(), *following])


def _reduce_instead(problem: Problem, operations: list[Placed]) -> Reduced:
    """Reduce operations that do to the operator what the problem's circuit does."""
    reduced = reduce_as_written(replace(problem, circuit=circuit_of(operations, problem.circuit)))
    sources = np.array([operation.source for operation in operations], dtype=np.int64)
    return replace(reduced, positions=sources[reduced.positions], whole=problem.circuit)


def reduce_as_written(problem: Problem) -> Reduced:
    """Drop the gates outside the light cone, the local changes of basis, and the idle sites."""
    if (problem.operator == problem.operator[0, 0] * np.eye(len(problem.operator))).all():
        problem = replace(problem.upto(0), region=())  # The identity is a product, always.
    return in_background(functools.partial(_reduce, problem), _GATE_WORK * len(problem.circuit))


def cone_of(
    circuit: Circuit,
    sites: tuple[int, ...],
    halt: Halt,
    *,
    diagonal: bool = False,
    controls: bool = True,
) -> NDArray[np.int64]:
    """The positions of the gates in the light cone of an operator on ``sites``.

    Without ``controls``, no two gates that share a site are taken to commute. The cone then also
    holds that of each of the circuit's prefixes.
    """
    wiring = wiring_of(circuit)
    cone = light_cone(
        wiring.starts,
        wiring.sites,
        wiring.conserved if controls else np.zeros(len(wiring.sites), dtype=bool),
        wiring.visits,
        wiring.visit_starts,
        np.array(sites, dtype=np.int64),
        np.zeros(circuit.n_sites, dtype=np.uint8),
        diagonal,
        halt.flag,
    )
    halt.check()
    return cone


def _reduce(problem: Problem, halt: Halt) -> Reduced:
    whole, width = wiring_of(problem.circuit), len(problem.sites)
    cone = cone_of(problem.circuit, problem.sites, halt, diagonal=is_diagonal(problem.operator))
    starts, legs = select_legs(whole.starts, cone)
    reached, places = np.unique(np.append(whole.sites[legs], problem.sites), return_inverse=True)
    local, own = places[:-width].astype(np.int32), places[-width:]
    inside = np.array([site in problem.region for site in reached.tolist()])
    support, kept = np.zeros(len(reached), dtype=np.uint8), np.zeros(len(cone), dtype=bool)
    mark_entangling(starts, local, whole.conserved[legs], inside, support, kept)

    halt.check()
    support[own] = 1
    sides = (np.flatnonzero((support > 0) & (inside == side)) for side in (True, False))
    left, right = sorted(sides, key=len)
    used = np.concatenate([left, right])
    number = np.zeros(len(reached), dtype=np.int32)
    number[used] = np.arange(len(used))
    starts, kept_legs = select_legs(starts, np.flatnonzero(kept))
    wiring = Wiring.build(
        len(used),
        whole.gates,
        whole.gate_ids[cone[kept]],
        np.diff(starts),
        number[local[kept_legs]],
        whole.conserved[legs[kept_legs]],
    )
    circuit = from_wiring(len(used), problem.circuit.q, wiring, np.array([len(wiring)]))
    return Reduced(
        circuit=circuit,
        operator=problem.operator,
        operator_sites=tuple(number[own].tolist()),
        n_left=len(left),
        positions=cone[kept],
        sites=reached[used].astype(np.int32),
        whole=problem.circuit,
    )
