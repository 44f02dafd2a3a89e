"""Cut a circuit down to the gates and sites that matter to a state's entanglement.

Those are the cut's past light cone. A gate on one side that can be moved to the end of the circuit
changes no Schmidt value. At the start it does, since it changes the state.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.light_cone import mark_entangling
from rpc_plugin.model.circuit import Circuit, from_wiring, place_of, resets_of, wiring_of
from rpc_plugin.model.wiring import Wiring, select_legs
from rpc_plugin.recognition.circuits import circuit_of, has_dense_gate, operations_of, simplified
from rpc_plugin.support.limits import require_memory


@dataclass(frozen=True, eq=False)
class PastCone:
    """A state and a circuit with the same spectrum, on sites of which the smaller side comes first.

    ``positions`` gives each gate's number in the ``whole`` circuit.
    """

    circuit: Circuit
    state: NDArray[np.complex128]
    n_left: int
    positions: NDArray[np.int64]
    whole: Circuit

    @property
    def n_right(self) -> int:
        """The number of sites on the larger side."""
        return self.circuit.n_sites - self.n_left

    def origin(self, position: int) -> str:
        """A gate's place in the user's circuit, for an error message."""
        return place_of(self.whole, int(self.positions[position]))


def _cone_of(wiring: Wiring, inside: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The positions of the gates that matter. It is an operator's rule, with time reversed."""
    kept = np.zeros(len(wiring), dtype=bool)
    mark_entangling(
        wiring.starts[-1] - wiring.starts[::-1],
        wiring.sites[::-1].copy(),
        wiring.conserved[::-1].copy(),
        inside,
        np.zeros(len(inside), dtype=np.uint8),
        kept,
    )
    return np.flatnonzero(kept[::-1])


def _opening(wiring: Wiring, cone: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which gates of the cone act on one site, before any that joins it to another."""
    starts, legs = select_legs(wiring.starts, cone)
    widths, sites = np.diff(starts), wiring.sites[legs]
    joining, joined_at = np.repeat(widths > 1, widths), np.full(sites.max(initial=0) + 1, len(legs))
    np.minimum.at(joined_at, sites[joining], np.flatnonzero(joining))
    return starts[:-1] < joined_at[sites[starts[:-1]]]


def past_cone(
    circuit: Circuit, state: NDArray[np.complex128], inside: NDArray[np.bool_]
) -> PastCone:
    """The cone of the cut between ``inside`` and the rest. Opening gates join the state."""
    whole, resets = wiring_of(circuit), resets_of(circuit)
    cone = _cone_of(whole, inside)
    opening = _opening(whole, cone)
    kept = cone[~opening]
    starts, legs = select_legs(whole.starts, kept)
    reached = np.unique(whole.sites[legs])
    left, right = sorted((reached[inside[reached]], reached[~inside[reached]]), key=len)
    used, number = np.concatenate([left, right]), np.zeros(circuit.n_sites, dtype=np.int32)
    number[used] = np.arange(len(used))
    require_memory("the state of the sites that matter", 64 * len(used) * circuit.q, "use fewer")
    start = state[used]
    start[np.isin(used, resets)] = np.eye(circuit.q)[0]
    for position in cone[opening].tolist():
        gate, (site,) = whole[position]
        start[number[site]] = gate.matrix() @ start[number[site]]
    start /= np.linalg.norm(start, axis=1, keepdims=True)  # A gate may be in single precision.
    wiring = Wiring.build(
        len(used),
        whole.gates,
        whole.gate_ids[kept],
        np.diff(starts),
        number[whole.sites[legs]],
        whole.conserved[legs],
    )
    reduced = from_wiring(len(used), circuit.q, wiring, np.array([len(wiring)]))
    return PastCone(reduced, start, len(left), kept, circuit)


def recognised_cone(
    written: PastCone, state: NDArray[np.complex128], inside: NDArray[np.bool_]
) -> PastCone:
    """The cone with tables in place of its dense gates. Failing that, the smallest that is found.

    The cone's edge may pass through a compiled Toffoli, which only later gates complete. But later
    gates may also hide it in superpositions, so it is tried both with them and without.
    """
    whole, cones = written.whole, [written]
    for positions in (range(len(whole)), _cone_of(wiring_of(whole), inside).tolist()):
        operations = simplified(operations_of(whole, positions), whole.q)
        sources = np.array([operation.source for operation in operations], dtype=np.int64)
        found = past_cone(circuit_of(operations, whole), state, inside)
        cones.append(replace(found, positions=sources[found.positions], whole=whole))
        if not has_dense_gate(found.circuit):
            return cones[-1]
    return min(cones, key=lambda cone: (cone.circuit.n_sites, len(cone.circuit)))
