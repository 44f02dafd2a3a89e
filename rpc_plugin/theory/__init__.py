"""The averaged circuit: partition states, exact averages and the large-q law."""

from rpc_plugin.theory.average import exact_average_loe
from rpc_plugin.theory.closed_forms import large_q_loe, large_q_velocity
from rpc_plugin.theory.exact_contraction import phi_coefficients, psi_coefficients
from rpc_plugin.theory.weingarten import (
    averaged_gate,
    overlap_matrix,
    partition_state,
    partitions,
    weingarten_matrix,
)

__all__ = [
    "averaged_gate",
    "exact_average_loe",
    "large_q_loe",
    "large_q_velocity",
    "overlap_matrix",
    "partition_state",
    "partitions",
    "phi_coefficients",
    "psi_coefficients",
    "weingarten_matrix",
]
