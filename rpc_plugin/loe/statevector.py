"""Exact LOE by evolving the operator densely, as a state on doubled sites. Any unitary will do."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.loe.reduction import Reduced
from rpc_plugin.model.circuit import Circuit, apply_gate, wiring_of
from rpc_plugin.model.other_gates import AnyGate, unchecked_dense_gate
from rpc_plugin.support.threads import Halt

_BLOCK_STATES = 32
"""Gates are multiplied together on up to this many states, so that few passes go over the state."""


def statevector_bytes(reduced: Reduced) -> int:
    """The peak memory: the state, and two copies while a gate acts."""
    return 48 * reduced.circuit.q ** (2 * reduced.circuit.n_sites)


def statevector_work(reduced: Reduced) -> int:
    """The work, in about nanoseconds."""
    circuit = reduced.circuit
    size = circuit.q ** (2 * circuit.n_sites)
    evolving = 50_000 * len(circuit) + 20 * size * len(_blocks(circuit))
    return evolving + size * circuit.q ** (2 * reduced.n_left) // 5


def _blocks(circuit: Circuit) -> list[tuple[list[int], list[int]]]:
    """The gates in groups on a few sites, as (sites, positions), in an order that keeps U.

    A gate joins the latest group that touches one of its sites, if the group stays small.
    """
    wiring = wiring_of(circuit)
    legs, latest = wiring.sites.tolist(), [-1] * circuit.n_sites
    blocks: list[tuple[list[int], list[int]]] = []
    for position, (start, stop) in enumerate(itertools.pairwise(wiring.starts.tolist())):
        sites = legs[start:stop]
        number = max(latest[site] for site in sites)
        if number < 0 or circuit.q ** len({*blocks[number][0], *sites}) > _BLOCK_STATES:
            number = len(blocks)
            blocks.append(([], []))
        held, positions = blocks[number]
        held += [site for site in sites if site not in held]
        positions.append(position)
        for site in sites:
            latest[site] = number
    return blocks


def _inverse_of_block(circuit: Circuit, sites: list[int], positions: list[int]) -> AnyGate:
    operations = [wiring_of(circuit)[position] for position in positions]
    if len(operations) == 1:
        return operations[0][0].inverse()
    size = circuit.q ** len(sites)
    tensor = np.eye(size, dtype=np.complex128).reshape((circuit.q,) * len(sites) + (size,))
    for gate, own in operations:
        apply_gate(tensor, gate, map(sites.index, own))
    return unchecked_dense_gate(tensor.reshape(size, size).conj().T, circuit.q)


def density_matrix(reduced: Reduced, halt: Halt) -> NDArray[np.complex128]:
    """The reduced density matrix of ``U†OU`` on the smaller side."""
    q, n, own = reduced.circuit.q, reduced.circuit.n_sites, reduced.operator_sites
    order = [*own, *(site for site in range(n) if site not in own)]
    placed = np.kron(reduced.operator, np.eye(q ** (n - len(own)))).reshape((q,) * (2 * n))
    state = np.moveaxis(placed, range(2 * n), [*order, *(n + site for site in order)])
    state = np.ascontiguousarray(state, dtype=np.complex128)
    del placed
    for sites, positions in reversed(_blocks(reduced.circuit)):
        halt.check()
        inverse = _inverse_of_block(reduced.circuit, sites, positions)
        apply_gate(state, inverse, sites)
        apply_gate(state, inverse, [n + s for s in sites], conjugate=True)
    left, right = q**reduced.n_left, q**reduced.n_right
    realigned = state.reshape(left, right, left, right).swapaxes(1, 2).reshape(left**2, right**2)
    del state
    density = realigned @ realigned.conj().T
    density /= density.trace().real
    return density
