"""Permutation gates, conversion and the automaton backend for Qiskit."""

from rpc_plugin.qiskit.gate import QuditPermutationGate

__all__ = ["QuditPermutationGate"]
