"""One reduced circuit, laid out for the grid."""

from __future__ import annotations

from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.grid.layout import Layout
from rpc_plugin.loe.reduction import Reduced
from rpc_plugin.model.fingerprint import fingerprint
from rpc_plugin.model.operators import is_diagonal


def circuit_layout(reduced: Reduced, *, labelled: bool = False) -> Layout:
    """The layout of one circuit. It refuses gates that make superpositions.

    Sampling needs it ``labelled``, so that each question has streams of its own.
    """
    phases = not is_diagonal(reduced.operator)  # They cancel around a diagonal operator.
    gates = gate_arrays(reduced.circuit, phases=phases, origin=reduced.origin)
    sites = reduced.operator_sites
    question = reduced.circuit, reduced.operator, sites, reduced.n_left
    label = f"LOE of {fingerprint(*question)}" if labelled else ""
    return Layout(gates, reduced.n_left, reduced.n_right, reduced.operator, sites, label)
