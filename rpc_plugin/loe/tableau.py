"""A qubit gate as a Stim tableau."""

from __future__ import annotations

import numpy as np
import stim

from rpc_plugin.model.adapters import as_gate
from rpc_plugin.model.clifford import NotCliffordError, Pauli, describe_gate, pauli_images


def stim_tableau(gate: object) -> stim.Tableau:
    """The tableau of a qubit Clifford gate U: ``x_output(k)`` is ``U·X_k·U†``, with its sign.

    Stim's qubit k is the gate's site k. The gate may be of any kind that ``is_clifford`` takes.

    Raises:
        ValueError: if the gate is not Clifford, or q is not 2.

    >>> from rpc_plugin import Gate
    >>> stim_tableau(Gate([0, 1, 3, 2], q=2)) == stim.Tableau.from_named_gate("CX")
    True
    """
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


def _pauli_string(pauli: Pauli) -> stim.PauliString:
    xs, zs = np.array(pauli.shifts, dtype=bool), np.array(pauli.clocks, dtype=bool)
    # XZ = −iY on each site that has both.
    sign = pauli.factor * (-1j) ** np.count_nonzero(xs & zs)
    return stim.PauliString.from_numpy(xs=xs, zs=zs, sign=round(sign.real))
