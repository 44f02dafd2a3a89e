"""Circuits of qubit gates for a permutation gate: its definition, and one with few CX."""

from rpc_plugin.qiskit.synthesis.classical import synthesize
from rpc_plugin.qiskit.synthesis.rotations import synthesize_few_cx

__all__ = ["synthesize", "synthesize_few_cx"]
