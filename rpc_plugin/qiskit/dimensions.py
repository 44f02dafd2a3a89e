"""Work out q, the levels of a site, for a circuit that Qiskit holds on qubits.

Four qubits may be four sites of q = 2, or two of q = 3 or q = 4. Our permutation gate states its q,
and leaves traces in the gates that Qiskit derives from it. Failing those, a gate may look *padded*
for some q: it fixes every state in which a site holds q or more, and moves most of the others.
``from_qiskit`` lists the rules in order.
"""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import library

from rpc_plugin.qiskit.encoding import qubits_per_site
from rpc_plugin.qiskit.gate import NAME
from rpc_plugin.qiskit.hints import MAX_PROBED
from rpc_plugin.simulation.composite import Piece, moved_states, phase_between, phase_gate
from rpc_plugin.support import arguments

METADATA_KEY = "qudit_dimension"
"""Where ``to_qiskit`` notes a q above 2."""

_LABEL = re.compile(rf"{NAME}\(q=(\d{{1,3}})\)")
_HOW = "with from_qiskit(circuit, q), or --q for a file"


class DimensionWarning(UserWarning):
    """A circuit does not record its q, and the one taken may be wrong."""


class Dimensions:
    """Collects the evidence for q while a circuit is lowered. ``known`` has each stated q."""

    def __init__(self) -> None:
        self.known: set[int] = set()
        # For each matrix made from one of our gates, the q that it looks padded for.
        self._derived: dict[tuple[str, int | None], None] = {}
        self._padded: set[int] = set()
        self._composites: list[tuple[str, list[Piece], int]] = []

    def notice(self, operation: Any) -> None:
        """Note what an operation shows of q.

        A gate that Qiskit derives from ours keeps our name, and either the params or a label.
        """
        if isinstance(operation, library.UnitaryGate):
            label = operation.label or ""
            if stated := _LABEL.match(label):
                self.known.add(int(stated[1]))
            elif NAME in label and operation.num_qubits > 1:
                self._derived[label, _padded_for(operation.params[0])] = None
            elif q := _padded_for(operation.params[0]):
                self._padded.add(q)
        elif NAME in operation.name and (q := q_of_params(operation.params)):
            self.known.add(q)

    def notice_parts(self, name: str, pieces: list[Piece], n_qubits: int) -> None:
        """Keep a composite's pieces, to test later whether it looks padded.

        OpenQASM spells a matrix or a controlled composite out in gates, so only its effect can show
        q.
        """
        if 4 <= n_qubits <= MAX_PROBED:
            self._composites.append((name, pieces, n_qubits))

    def settle(self, q: int | None) -> int:
        """The q of the sites: the one given, if the gates agree, or else theirs."""
        listed = " and ".join(map(str, sorted(self.known)))
        if q is not None:
            q = arguments.dimension(q)
            if self.known and q not in self.known:
                raise ValueError(f"q must be that of the circuit's gates, {listed}; got {q}")
            return q
        if len(self.known) > 1:
            raise ValueError(f"the circuit's gates must share one q; got q = {listed}")
        if self.known:
            return min(self.known)
        if self._derived:
            return self._inferred()
        if self._padded:
            warn_of_qubits(f"a matrix in the circuit looks padded for q = {min(self._padded)}")
            return 2
        for name, pieces, n_qubits in self._composites:
            if q := _spelled_for(pieces, n_qubits):
                warn_of_qubits(f"gate {arguments.shown(name)} looks padded for q = {q}")
                break
        return 2

    def _inferred(self) -> int:
        label, q = next(iter(self._derived))
        lost = f"{arguments.shown(label)} is a permutation gate that has become a matrix"
        if q is None or any(other != q for _, other in self._derived):
            raise ValueError(f"q cannot be known: {lost}. State q {_HOW}")
        _warn(f"{lost}. It leaves the unused codewords of q = {q} alone, so that q is taken")
        return q


def noted_dimension(qc: QuantumCircuit) -> int | None:
    """The q that ``to_qiskit`` left in the metadata."""
    q = qc.metadata.get(METADATA_KEY)
    return q if type(q) is int and 2 < q <= arguments.MAX_Q else None


def warn_of_qubits(doubt: str, advice: str = f"State q {_HOW}") -> None:
    """Say that the qubits themselves are taken as the sites, in spite of ``doubt``."""
    _warn(f"{doubt}. Each qubit is taken as a site, q = 2", advice)


def _warn(text: str, advice: str = f"State q {_HOW}") -> None:
    warnings.warn(f"{text}. {advice}", DimensionWarning, stacklevel=4)


def q_of_params(params: Any) -> int | None:
    """The q of ``[q, *table, *phases]``, if the params have that form."""
    if len(params) < 3 or not isinstance(params[0], int | float):
        return None
    q, count = params[0], len(params) - 1
    if q not in range(2, arguments.MAX_Q + 1):
        return None
    fits = any(count in (q**k, 2 * q**k) for k in range(1, count.bit_length()))
    return int(q) if fits else None


def _padded_for(matrix: NDArray[Any]) -> int | None:
    """The q for which a matrix on two sites fixes every unused codeword and moves most others."""
    width, odd = divmod(len(matrix).bit_length() - 1, 2)
    if odd or width < 2 or abs(matrix[-1, -1]) < 1 - 1e-9:
        return None
    # OpenQASM drops the global phase, and the last state is unused for every such q.
    return _moved_for(np.abs(np.diag(matrix) - matrix[-1, -1]) > 1e-9, width)


def _spelled_for(pieces: list[Piece], n_qubits: int) -> int | None:
    """The q for which a composite looks padded on its last two sites, which follow any controls.

    A true qubit gate can look padded too, as two steps of the cellular automaton rule 201 do. So
    each qubit of those sites must also be changed by the composite.
    """

    def changes(qubit: int) -> bool:
        z = Piece(phase_gate(1.0, 2, [1]), (qubit,))
        return phase_between([z, *pieces], [*pieces, z], n_qubits, 2) is None

    moved = moved_states(pieces, n_qubits, 2).T
    for width in range(2, n_qubits // 2 + 1):
        q = _moved_for(moved.reshape(4**width, -1).max(axis=1), width)
        if q and all(map(changes, range(n_qubits - 2 * width, n_qubits))):
            return q
    return None


def _moved_for(moved: NDArray[np.bool_], width: int) -> int | None:
    """The least q that holds every moved state of two sites, if the gate looks padded for it."""
    q = 1 + int(np.max(np.divmod(np.flatnonzero(moved), 2**width), initial=0))
    padded = 2 < q < 2**width and qubits_per_site(q) == width
    return q if padded and 2 * moved.sum() > q * q else None
