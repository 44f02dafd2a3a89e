"""Permutation gates, conversion and the automaton simulator for Cirq."""

from rpc_plugin.cirq.gate import QuditPermutationGate

__all__ = ["QuditPermutationGate"]
