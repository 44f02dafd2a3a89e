"""Permutation gates, conversion and the automaton simulator for Cirq.

Importing this package teaches ``cirq.read_json`` its types.
"""

from rpc_plugin.support.installation import require_extra

require_extra("cirq", extra="cirq")

from rpc_plugin.cirq.convert import from_cirq, to_cirq  # noqa: E402
from rpc_plugin.cirq.files import json_resolver  # noqa: E402
from rpc_plugin.cirq.gate import QuditPermutationGate  # noqa: E402
from rpc_plugin.cirq.simulator import AutomatonSimulator  # noqa: E402

__all__ = ["AutomatonSimulator", "QuditPermutationGate", "from_cirq", "json_resolver", "to_cirq"]
