"""How long exact LOE will take, so that it is chosen only while it is quick.

The work is counted and not timed, so every machine chooses alike. It is in nanoseconds of one core
with AVX2, which runs the grid of all inputs several times slower than one with AVX-512.
"""

from __future__ import annotations

import math

import numpy as np

from rpc_plugin.grid.dense import FEW_VALUES
from rpc_plugin.grid.echo import count_branches
from rpc_plugin.loe.reduction import Reduced
from rpc_plugin.loe.statevector import statevector_work
from rpc_plugin.model.circuit import wiring_of
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.other_gates import split_controls
from rpc_plugin.model.wiring import GateBank
from rpc_plugin.recognition.circuits import has_dense_gate

_MAX_BITS = 64
_MAX_SHUFFLE = 256
_CACHED_ENTRIES = 2**20


def exact_work(reduced: Reduced) -> float:
    """The work of ``exact_loe`` by the method that it would choose."""
    if not len(reduced.circuit):
        return 0.0
    q, n_sites = reduced.circuit.q, reduced.circuit.n_sites
    if n_sites * math.log2(q) > _MAX_BITS:
        return math.inf
    if has_dense_gate(reduced.circuit):
        return statevector_work(reduced)
    rows, columns = q**reduced.n_left, q**reduced.n_right
    running, phasing = _work_of_an_input(reduced)
    if is_diagonal(reduced.operator):
        n_values = len(np.unique(reduced.operator.diagonal()))
        passes = (n_values - 1) ** 2 if n_values <= FEW_VALUES else 80
        each = running + 3 + passes * (0.2 + rows / 600)
    else:
        # An entry meets many others if the operator has a diagonal part, and often for qubits.
        crowded = q == 2 or reduced.operator.diagonal().any()
        partners = rows / 2 if crowded else math.sqrt(rows)
        branches = count_branches(reduced.operator)
        sorting = 250 * max(1.0, math.sqrt(rows * columns * branches / _CACHED_ENTRIES))
        each = running + branches * (running + phasing + sorting + partners)
    return rows * columns * each + 8 * (rows + columns) * n_sites


def _work_of_an_input(reduced: Reduced) -> tuple[float, float]:
    """To run one input through the gates, and to add up its phases."""
    wiring, q = wiring_of(reduced.circuit), reduced.circuit.q
    if isinstance(wiring.gates, GateBank):
        sizes, phased = np.full(len(wiring), q * q), wiring.gates.phases is not None
    else:
        used, kinds = np.unique(wiring.gate_ids, return_inverse=True)
        targets = [split_controls(wiring.gates[number])[1] for number in used]
        sizes = np.array([q**target.n_sites for target in targets])[kinds]
        phased = any(not isinstance(gate, Gate) or gate.phases is not None for gate in targets)
    widths = np.diff(wiring.starts)
    # A shuffle takes 16 entries at a time, and gates on two sites are chained.
    shuffling = np.where(widths == 2, 0.02, 0.045) * np.ceil(sizes / 16) ** 0.5
    for_a_leg = np.where(sizes <= _MAX_SHUFFLE, shuffling, 2)
    return float(for_a_leg @ widths), 8.0 * len(wiring.sites) * phased
