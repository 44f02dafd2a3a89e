"""One classical gate that is repeated in space and time: a brickwork's, or a three-site rule."""

from __future__ import annotations

from typing import Any

import numpy as np

from rpc_plugin.model.adapters import as_chain_gate
from rpc_plugin.model.brickwork import brickwork, rule_gate, staggered
from rpc_plugin.model.circuit import Circuit
from rpc_plugin.model.gate import Gate, classical_form, table_gate
from rpc_plugin.support.arguments import shown


def repeated_gate(given: Any) -> Gate:
    """The table of a two-site gate, of a three-site rule, or of a rule's Wolfram number."""
    is_number = isinstance(given, int | np.integer)
    if isinstance(given, list | tuple | np.ndarray):
        raise TypeError(f"gate must be a gate, such as Gate(table, q); got {shown(given)}")
    gate = rule_gate(given) if is_number else as_chain_gate(given, "gate")
    if gate.n_sites not in (2, 3):
        raise ValueError(f"gate must act on 2 sites, or be a rule on 3; got one on {gate.n_sites}")
    form = classical_form(rule_gate(gate) if gate.n_sites == 3 else gate)
    table = form if isinstance(form, Gate | None) else table_gate(form.matrix(), form.q)
    if table is None:
        raise ValueError(
            "gate must be a permutation of the basis states, with or without phases; "
            "for any other gate, use loe_series with order=1"
        )
    return table


def circuit_of_gate(gate: Gate, n_sites: int, steps: int, periodic: bool = True) -> Circuit:
    """The brickwork of a two-site gate, or the staggered circuit of a three-site rule."""
    if gate.n_sites == 2:
        return brickwork(n_sites, steps, gate.q, gate=gate, periodic=periodic)
    return staggered(n_sites, steps, gate, periodic=periodic)


def is_dual_unitary(gate: Gate) -> bool:
    """Whether a gate ``(a, b) → (c, d)`` is one to one sideways too, as ``(a, c) → (b, d)``.

    A three-site rule counts if, for each value of the middle site before and after, it pairs the
    left neighbours one to one with the right ones.
    """
    q = gate.q
    digits = np.indices((q,) * gate.n_sites).reshape(gate.n_sites, -1)
    outputs = digits[:, gate.table]
    sides = [digits[0], outputs[0]], [digits[-1], outputs[-1]]
    if gate.n_sites == 3:
        sides = [digits[0], digits[1], outputs[1]], [digits[2], digits[1], outputs[1]]
    return all(len(np.unique(side, axis=1).T) == len(gate.table) for side in sides)
