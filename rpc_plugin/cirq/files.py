"""Read Cirq's JSON format, and register our gate and our result with ``cirq.read_json``."""

from __future__ import annotations

import cirq

from rpc_plugin.cirq.gate import JSON_NAMESPACE, QuditPermutationGate
from rpc_plugin.cirq.results import QuditResult

_TYPES = {f"{JSON_NAMESPACE}.{kind.__name__}": kind for kind in (QuditPermutationGate, QuditResult)}


def json_resolver(cirq_type: str) -> type | None:
    """Our class for a ``cirq_type`` in a JSON file. It is among ``cirq.DEFAULT_RESOLVERS``.

    Args:
        cirq_type: the name under which an object was stored.

    Returns:
        The class, or ``None`` if the name is not ours.

    >>> gate = QuditPermutationGate([1, 2, 0], q=3)
    >>> cirq.read_json(json_text=cirq.to_json(gate), resolvers=[json_resolver]) == gate
    True
    """
    return _TYPES.get(cirq_type)


cirq.DEFAULT_RESOLVERS.append(json_resolver)


def load_json(text: str) -> cirq.AbstractCircuit:
    """The circuit that ``cirq.to_json`` wrote, alone or as a list of one."""
    found = cirq.read_json(json_text=text)
    if isinstance(found, list) and len(found) == 1:
        (found,) = found
    if not isinstance(found, cirq.AbstractCircuit):
        raise ValueError(f"it holds a {type(found).__name__}, not one circuit")
    return found
