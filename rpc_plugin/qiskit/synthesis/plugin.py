"""The high-level synthesis plugins that ``transpile`` finds by entry point."""

from __future__ import annotations

import functools
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from rpc_plugin.model.gate import Gate
from rpc_plugin.qiskit.gate import gate_from_params
from rpc_plugin.qiskit.synthesis.classical import synthesize
from rpc_plugin.qiskit.synthesis.rotations import SEARCHED_QUBITS, synthesize_few_cx
from rpc_plugin.support import arguments

# A Floquet circuit repeats its gates, and the search is the slow part.
_remembered = functools.lru_cache(maxsize=1024)(synthesize_few_cx)


class _Synthesis(HighLevelSynthesisPlugin):
    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        """The circuit, or ``None`` for someone else's gate that shares our name."""
        try:
            # QPY and OpenQASM give back a plain gate, which has our params and not our class.
            gate = gate_from_params(high_level_object.params, high_level_object.num_qubits)
        except ValueError:
            return None
        free = arguments.flag("code_space_only", options.get("code_space_only", False))
        return self._circuit(gate, target, free)

    def _circuit(self, gate: Gate, target: Any, code_space_only: bool) -> QuantumCircuit:
        raise NotImplementedError


class ClassicalSynthesis(_Synthesis):
    """The method ``classical``: the gate's definition."""

    def _circuit(self, gate: Gate, target: Any, code_space_only: bool) -> QuantumCircuit:
        return synthesize(gate)


class FewCXSynthesis(_Synthesis):
    """The method ``few_cx``. Its option ``code_space_only`` is that of ``synthesize_few_cx``."""

    def _circuit(self, gate: Gate, target: Any, code_space_only: bool) -> QuantumCircuit:
        if gate.table.size > 2**SEARCHED_QUBITS:
            return synthesize_few_cx(gate, code_space_only=code_space_only)
        return _remembered(gate, code_space_only=code_space_only).copy()


class DefaultSynthesis(FewCXSynthesis):
    """The method ``default``: ``few_cx``, unless the target runs the definition's Toffolis."""

    def _circuit(self, gate: Gate, target: Any, code_space_only: bool) -> QuantumCircuit:
        if target is not None and "ccx" in target:
            definition = synthesize(gate)
            if all(name in target for name in definition.count_ops()):
                return definition
        return super()._circuit(gate, target, code_space_only)
