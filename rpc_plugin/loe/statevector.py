"""Exact LOE by evolving the operator densely, as a state on doubled sites. Any unitary will do."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.loe.reduction import Reduced
from rpc_plugin.model.circuit import apply_gate
from rpc_plugin.support.threads import Halt


def statevector_bytes(reduced: Reduced) -> int:
    """The peak memory: the state, and two copies while a gate acts."""
    return 48 * reduced.circuit.q ** (2 * reduced.circuit.n_sites)


def statevector_work(reduced: Reduced) -> int:
    """The work, in about nanoseconds."""
    size = reduced.circuit.q ** (2 * reduced.circuit.n_sites)
    gates = len(reduced.circuit) * (100_000 + 20 * size)
    return gates + size * reduced.circuit.q ** (2 * reduced.n_left) // 5


def density_matrix(reduced: Reduced, halt: Halt) -> NDArray[np.complex128]:
    """The reduced density matrix of ``U†OU`` on the smaller side."""
    q, n, own = reduced.circuit.q, reduced.circuit.n_sites, reduced.operator_sites
    order = [*own, *(site for site in range(n) if site not in own)]
    placed = np.kron(reduced.operator, np.eye(q ** (n - len(own)))).reshape((q,) * (2 * n))
    state = np.moveaxis(placed, range(2 * n), [*order, *(n + site for site in order)])
    state = np.ascontiguousarray(state, dtype=np.complex128)
    del placed
    for gate, sites in reversed(list(reduced.circuit)):
        halt.check()
        inverse = gate.inverse()
        apply_gate(state, inverse, sites)
        apply_gate(state, inverse, [n + s for s in sites], conjugate=True)
    left, right = q**reduced.n_left, q**reduced.n_right
    realigned = state.reshape(left, right, left, right).swapaxes(1, 2).reshape(left**2, right**2)
    del state
    density = realigned @ realigned.conj().T
    density /= density.trace().real
    return density
