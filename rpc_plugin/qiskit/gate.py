"""The permutation gate as a Qiskit gate, on the qubits that hold its sites in binary."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import circuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from rpc_plugin.model.gate import Gate
from rpc_plugin.qiskit.encoding import encoded_matrix, qubits_per_site
from rpc_plugin.support.arguments import Seed, shown

NAME = "qudit_permutation"
"""One name for every instance: synthesis plugins and targets look gates up by it."""


class QuditPermutationGate(circuit.Gate):
    """The gate ``|n⟩ → exp(i·phases[n]) |table[n]⟩`` on k sites of q levels, in binary.

    The table is that of ``rpc_plugin.Gate``: the first site is the most significant digit. The
    gate takes ``w = ceil(log2 q)`` qubits for each site, the first site's first, least significant
    bit first. It leaves alone every basis state in which a site holds a number of q or more.
    ``params`` is ``[q, *table, *phases]``, and ``gate`` is the same gate as an ``rpc_plugin.Gate``.

    Its name is ``qudit_permutation``. A drawing lists ``params``, so is wide for large q. A whole
    power is a ``QuditPermutationGate``, and a fractional one a ``UnitaryGate``.

    Args:
        table: the image of each of the ``q**k`` basis states. It is copied.
        q: the number of levels of a site.
        phases: an angle in radians for each basis state, or ``None`` for no phases.
        label: the name that drawings show.

    >>> from qiskit.quantum_info import Statevector
    >>> shift = QuditPermutationGate([1, 2, 0], q=3)
    >>> shift.num_qubits, Statevector.from_label("01").evolve(shift).probabilities().tolist()
    (2, [0.0, 0.0, 1.0, 0.0])
    """

    def __init__(
        self,
        table: ArrayLike,
        q: int,
        phases: ArrayLike | None = None,
        *,
        label: str | None = None,
    ) -> None:
        self._hold(Gate(table, q, phases), label)

    def _hold(self, gate: Gate, label: str | None) -> None:
        self._gate, self._gate_params = gate, _flat_params(gate)
        width = qubits_per_site(gate.q) * gate.n_sites
        super().__init__(NAME, width, self._gate_params, label=label)

    @classmethod
    def random(
        cls, q: int, *, seed: Seed = None, phased: bool = False, n_sites: int = 2
    ) -> QuditPermutationGate:
        """The gate that ``rpc_plugin.Gate.random`` draws from the same arguments.

        Args:
            q: the number of levels of a site.
            seed: an integer or a NumPy generator; by default a fresh one.
            phased: also draw a uniform phase for each basis state.
            n_sites: the number of sites.

        Returns:
            A gate whose table is uniform over the permutations of the ``q**n_sites`` states.
        """
        return wrap(Gate.random(q, seed=seed, phased=phased, n_sites=n_sites))

    @property
    def gate(self) -> Gate:
        """The same gate as an ``rpc_plugin.Gate``."""
        # Qiskit lets anyone rewrite params, and they are what a file stores.
        if self.params != self._gate_params:
            self._gate = gate_from_params(self.params, self.num_qubits)
            self._gate_params = list(self.params)
            self._definition = None
        return self._gate

    def _define(self) -> None:
        from rpc_plugin.qiskit.synthesis import synthesize

        self.definition = synthesize(self.gate)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("the matrix is built on request, so it cannot be had without a copy")
        return np.asarray(encoded_matrix(self.gate), dtype=dtype)

    def inverse(self, annotated: bool = False) -> QuditPermutationGate:
        """The inverse.

        Args:
            annotated: ignored, since the inverse has a table of its own.

        Returns:
            A ``QuditPermutationGate``.
        """
        return wrap(self.gate.inverse())

    def power(self, exponent: float, annotated: bool = False) -> circuit.Operation:
        """The gate raised to a power.

        Args:
            exponent: any real number.
            annotated: leave a fractional power as an ``AnnotatedOperation``, with no matrix built.

        Returns:
            A ``QuditPermutationGate`` for a whole exponent, and otherwise Qiskit's matrix power.
        """
        if isinstance(exponent, numbers.Real) and exponent % 1 == 0:
            return wrap(self.gate ** int(exponent))
        root = super().power(exponent, annotated=annotated)
        if not annotated:
            # A matrix has no params, so only its label can keep q.
            root.label = f"{NAME}(q={self.gate.q})^{exponent}"
        return root

    def reverse_ops(self) -> QuditPermutationGate:
        """Return a copy, since a reversed definition would no longer match the table."""
        return self.copy()

    def __eq__(self, other: object) -> bool:
        # Qiskit's own comparison would synthesise both definitions.
        return isinstance(other, QuditPermutationGate) and self.gate == other.gate

    def __repr__(self) -> str:
        return f"QuditPermutation{self.gate!r}"


def wrap(gate: Gate) -> QuditPermutationGate:
    """The Qiskit gate for one of ours, whose table needs no second check."""
    wrapped = object.__new__(QuditPermutationGate)
    wrapped._hold(gate, None)
    return wrapped


def _flat_params(gate: Gate) -> list[float]:
    # An array in params would break QPY and both OpenQASM exporters.
    return [gate.q, *gate.table.tolist(), *([] if gate.phases is None else gate.phases.tolist())]


def gate_from_params(params: Sequence[Any], num_qubits: int) -> Gate:
    """The gate that ``[q, *table, *phases]`` stands for. Files give the integers as floats."""
    try:
        q, *values = map(float, params)
        if not q.is_integer():
            raise ValueError(f"q must be an integer; got {q}")
        n_sites, spare = divmod(num_qubits, qubits_per_site(int(q)))
        size = int(q) ** n_sites
        if spare or len(values) not in (size, 2 * size):
            raise ValueError(f"{len(values)} entries do not fit {num_qubits} qubits of q = {q:g}")
        return Gate(values[:size], int(q), values[size:] or None)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"the params of {NAME} must be [q, *table, *phases]; got {shown(params)}: {error}"
        ) from None


def pauli_outputs(gate: Gate) -> list[str] | None:
    """The tableau that Qiskit finds for a qubit gate U, or ``None`` if Qiskit refuses the gate.

    It lists ``U·P·U†`` for each site's X and then each site's Z. ``rpc-plugin clifford`` uses it as
    an independent check.

    >>> pauli_outputs(Gate([0, 1, 3, 2], q=2))
    ['+XX', '+IX', '+ZI', '+ZZ']
    """
    try:
        labels = Clifford(wrap(gate)).to_labels(mode="B")
    except QiskitError:
        return None
    # Qiskit writes qubit 0 last.
    return [label[0] + label[:0:-1] for label in labels]
