"""Circuits of qubit gates for a permutation gate: its definition, and one with few CX."""

from rpc_plugin.qiskit.synthesis.classical import synthesize

__all__ = ["synthesize"]
