"""The LOE of a qubit Clifford circuit after each of its T steps, in one pass over the gates.

The pass goes back from the last gate and carries all the steps' Pauli strings side by side, as
the bits of integers. Bit ``t - 1`` is the string of X after t steps, and bit ``T + t - 1`` that
of Z. Both start on the operator's site when the pass reaches the end of step t.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.loe.reduction import cone_of
from rpc_plugin.loe.stabilizer import PAULIS, gate_kinds, packed_images
from rpc_plugin.model.circuit import step_ends_of, wiring_of
from rpc_plugin.model.other_gates import AnyGate
from rpc_plugin.model.problem import Problem
from rpc_plugin.model.results import ExactLOE
from rpc_plugin.support.threads import in_background

_Rule = list[tuple[int, int, list[tuple[int, int]]]]
"""Each part that changes: its place, whether it is the Z part, and the parts it is the XOR of."""


def stabilizer_series(problem: Problem) -> list[ExactLOE | None]:
    """The result for each step, or ``None`` where the strings meet a gate that is not Clifford.

    A wider operator's strings have phases, which this pass does not follow.
    """
    steps = problem.circuit.n_steps
    if problem.circuit.q != 2 or len(problem.sites) > 1:
        return [None] * steps
    parts, intact = _evolved_parts(problem)
    # For each side, the steps whose strings of X, Z and XZ reach it.
    present, clashes = [[0, 0, 0], [0, 0, 0]], 0
    for site, (x, z) in parts.items():
        inside = site in problem.region
        for k, bits in enumerate((x | z, (x | z) >> steps, x ^ x >> steps | z ^ z >> steps)):
            present[inside][k] |= bits
        if inside:
            clashes ^= x & z >> steps ^ z & x >> steps
    result = functools.cache(functools.partial(_result_of_strings, problem.operator))
    return [
        result(tuple(not bits >> t & 1 for bits in present[not clashes >> t & 1]))
        if intact >> t & 1
        else None
        for t in range(steps)
    ]


def _result_of_strings(operator: NDArray[np.complex128], absent: Iterable[bool]) -> ExactLOE:
    """The result, given which of the strings of X, Z and XZ are absent from one side of the cut.

    That is the side on which they commute. Two strings coincide there if their product is absent.
    """
    products = [0, *(letter for letter, gone in enumerate(absent, 1) if gone)]
    groups: dict[int, float] = {}
    for letter, share in enumerate(np.abs(np.einsum("pij,ij->p", PAULIS, operator)) ** 2):
        part = min(letter ^ product for product in products)
        groups[part] = groups.get(part, 0.0) + share
    weights = np.array(list(groups.values())) / sum(groups.values())
    return ExactLOE(float(weights @ weights), "stabilizer", weights.copy)


def _evolved_parts(problem: Problem) -> tuple[dict[int, list[int]], int]:
    """The X and Z parts of the strings on each site, and the bits that met only Clifford gates."""
    circuit, (site,) = problem.circuit, problem.sites
    wiring, steps = wiring_of(circuit), circuit.n_steps
    cone = in_background(functools.partial(cone_of, circuit, (site,), controls=False), len(circuit))
    kinds = gate_kinds(wiring.gates, wiring.gate_ids[cone])[1]
    bounds = np.searchsorted(cone, [0, *step_ends_of(circuit)]).tolist()
    rules: dict[int, _Rule | None] = {}
    parts: dict[int, list[int]] = defaultdict(lambda: [0, 0])
    intact = 0
    for step in reversed(range(steps)):
        parts[site][0] |= 1 << step
        parts[site][1] |= 1 << steps + step
        intact |= (1 << steps | 1) << step
        span = slice(bounds[step], bounds[step + 1])
        positions = cone[span]
        columns = kinds[span], positions, wiring.starts[positions], wiring.starts[positions + 1]
        for kind, position, start, stop in np.stack(columns, axis=1)[::-1].tolist():
            if not intact:
                break
            legs = [parts[leg] for leg in wiring.sites[start:stop].tolist()]
            met = 0
            for x, z in legs:
                met |= x | z
            if not met & intact:
                continue
            if kind not in rules:
                rules[kind] = _rule(wiring[position][0])
            rule = rules[kind]
            if rule is None:
                intact &= ~(met | met >> steps | met << steps)
                continue
            before = [leg.copy() for leg in legs]
            for place, part, sources in rule:
                bits = 0
                for source, its_part in sources:
                    bits ^= before[source][its_part]
                legs[place][part] = bits
    return parts, intact


def _rule(gate: AnyGate) -> _Rule | None:
    rows = packed_images(gate)
    if rows is None:
        return None
    images = {(place, part): pair[part] for place, *pair in rows for part in (0, 1)}
    rule = [
        (*target, [source for source, image in images.items() if image >> bit & 1])
        for bit, target in enumerate(images)
    ]
    return [(place, part, sources) for place, part, sources in rule if sources != [(place, part)]]
