"""A qubit gate as a Stim tableau. Stim may be missing: it has no wheel for Linux on ARM."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rpc_plugin.model.adapters import as_gate
from rpc_plugin.model.clifford import NotCliffordError, Pauli, describe_gate, pauli_images
from rpc_plugin.model.gate import Gate
from rpc_plugin.support.installation import require_extra

if TYPE_CHECKING:
    import stim


def stim_tableau(gate: object) -> stim.Tableau:
    """The tableau of a qubit Clifford gate U: ``x_output(k)`` is ``U·X_k·U†``, with its sign.

    Args:
        gate: a gate of any kind that ``is_clifford`` takes.

    Returns:
        A ``stim.Tableau``, whose qubit k is the gate's site k.

    Raises:
        ValueError: if the gate is not Clifford, or q is not 2.
        ModuleNotFoundError: if Stim is not installed, as on Linux on ARM by default.

    >>> import stim
    >>> stim_tableau(Gate([0, 1, 3, 2], q=2)) == stim.Tableau.from_named_gate("CX")
    True
    """
    require_extra("stim", "stim")
    import stim

    gate = as_gate(gate)
    if gate.q != 2:
        raise NotCliffordError(f"gate must act on qubits to have a Stim tableau; got q = {gate.q}")
    images = pauli_images(gate)
    if images is None:
        raise NotCliffordError(f"gate must be Clifford; {describe_gate(gate)} is not")
    tableau = stim.Tableau(gate.n_sites)
    if images.places:
        backwards = stim.Tableau.from_conjugated_generators(
            xs=[_pauli_string(pauli) for pauli in images.of_shifts],
            zs=[_pauli_string(pauli) for pauli in images.of_clocks],
        )
        tableau.append(backwards.inverse(), images.places)
    return tableau


def tableau_outputs(tableau: stim.Tableau) -> list[str]:
    """The images of each qubit's X and then of each qubit's Z, as text with qubit 0 first."""
    qubits = range(len(tableau))
    outputs = [*map(tableau.x_output, qubits), *map(tableau.z_output, qubits)]
    return [str(output).replace("_", "I") for output in outputs]


def pauli_outputs(gate: Gate) -> list[str] | None:
    """The images of each X and Z, as Stim finds them from the matrix, or None if not Clifford.

    This does not use the package's own Clifford test, so the ``clifford`` command can compare them.

    >>> pauli_outputs(Gate([0, 1, 3, 2], q=2))
    ['+XX', '+IX', '+ZI', '+ZZ']
    """
    import stim

    matrix = gate.matrix()
    try:
        tableau = stim.Tableau.from_unitary_matrix(matrix, endian="big")
    except ValueError:
        return None
    # Stim rounds to a nearby Clifford gate: it takes a phase of 0.3 for the identity.
    rounded = tableau.to_unitary_matrix(endian="big")
    overlap = np.vdot(rounded, matrix) / len(matrix)
    return tableau_outputs(tableau) if np.allclose(overlap * rounded, matrix, atol=1e-6) else None


def _pauli_string(pauli: Pauli) -> stim.PauliString:
    import stim

    xs, zs = np.array(pauli.shifts, dtype=bool), np.array(pauli.clocks, dtype=bool)
    # XZ = −iY on each site that has both.
    sign = pauli.factor * (-1j) ** np.count_nonzero(xs & zs)
    return stim.PauliString.from_numpy(xs=xs, zs=zs, sign=round(sign.real))
