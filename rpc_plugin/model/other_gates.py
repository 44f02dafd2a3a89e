"""The gates that are not one table: dense unitaries and controlled gates."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.model.gate import Gate, Immutable, count_sites, require_matrix
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import count_states

DOUBLE_TOLERANCE = 1e-9
"""What angles that are rounded to ten digits can leave in an entry of a gate's matrix."""

SINGLE_TOLERANCE = 1e-6
"""The same for a matrix in single precision."""

_ROUNDING = 1e-12
_ROUND_ANGLE = np.pi / 1024


def tolerance_of(matrix: NDArray[Any]) -> float:
    """How large an entry of this unitary may be and still count as a rounded zero.

    Single precision is told from the entries, since frameworks and files widen the type. Entries
    such as 1 and ½ are the same in any precision, and so are no sign of it.

    >>> hadamard = np.array([[1, 1], [1, -1]]) / 2**0.5
    >>> tolerance_of(hadamard), tolerance_of(hadamard.astype(np.complex64).astype(complex))
    (1e-09, 1e-06)
    """
    parts = np.stack([matrix.real, matrix.imag]).clip(-2, 2)
    single = (parts.astype(np.float32) == parts).all() and (256 * parts % 1).any()
    return SINGLE_TOLERANCE if single else DOUBLE_TOLERANCE


class DenseGate(Immutable):
    """Any unitary on k sites, with the first site as the most significant digit.

    Exact LOE takes it. The automaton refuses it, by its ``name``, unless it has one non-zero
    entry in each column or other gates undo its superpositions.

    Args:
        matrix: a q^k × q^k unitary. It is copied, and may be in single precision.
        q: the levels of a site.
        name: what diagrams and errors call the gate.

    >>> hadamard = DenseGate(np.array([[1, 1], [1, -1]]) / 2**0.5, q=2, name="H")
    >>> hadamard.n_sites
    1
    """

    q: int
    n_sites: int
    name: str
    _matrix: NDArray[np.complex128]

    def __init__(self, matrix: ArrayLike, q: int, *, name: str = "unitary") -> None:
        q = arguments.dimension(q)
        array = arguments.numeric_array("matrix", matrix, "biufc").astype(np.complex128) + 0.0
        if array.ndim != 2 or array.shape[0] != array.shape[1]:
            raise ValueError(f"matrix must be square; got shape {array.shape}")
        n_sites = count_sites("the size of matrix", len(array), q)
        error = np.abs(array.conj().T @ array - np.eye(len(array))).max()
        if not error <= 10 * tolerance_of(array):
            raise ValueError(f"matrix must be unitary; U†U is off the identity by {error:.2g}")
        self._set(q=q, n_sites=n_sites, name=str(name), _matrix=arguments.frozen(array))

    def matrix(self) -> NDArray[np.complex128]:
        """A copy of the unitary."""
        return self._matrix.copy()

    def inverse(self) -> DenseGate:
        """The adjoint."""
        return DenseGate(self._matrix.conj().T, self.q, name=f"inverse of {self.name}")

    @functools.cached_property
    def _conserved(self) -> tuple[bool, ...]:
        rows, columns = np.nonzero(self._matrix)
        weights = self.q ** np.arange(self.n_sites - 1, -1, -1)
        return tuple(not ((rows // w - columns // w) % self.q).any() for w in weights)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, DenseGate):
            return NotImplemented
        return self.q == other.q and np.array_equal(self._matrix, other._matrix)

    def __hash__(self) -> int:
        return hash((self.q, self._matrix.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(DenseGate, name=self.name), (self._matrix, self.q)

    def __repr__(self) -> str:
        return f"DenseGate({self._matrix.tolist()}, q={self.q}, name={self.name!r})"


def unchecked_dense_gate(matrix: NDArray[np.complex128], q: int) -> DenseGate:
    """A product of checked gates, whose rounding errors may add up to more than is allowed."""
    gate = object.__new__(DenseGate)
    gate._set(q=q, n_sites=count_sites("matrix", len(matrix), q), name="product", _matrix=matrix)
    return gate


def table_gate(matrix: NDArray[Any], q: int) -> Gate | None:
    """The unitary as a table, if up to ``tolerance_of`` it has one non-zero entry a column."""
    sizes, tolerance = np.abs(matrix), tolerance_of(matrix)
    if ((sizes > tolerance).sum(axis=0) != 1).any():
        return None
    table = sizes.argmax(axis=0)
    phases = np.angle(matrix[table, np.arange(len(matrix))].astype(np.complex128))
    # A matrix that is visibly rounded has rounded phases too. Any other keeps its smallest.
    if tolerance == SINGLE_TOLERANCE or np.count_nonzero(sizes > _ROUNDING) > len(matrix):
        nearest = np.rint(phases / _ROUND_ANGLE) * _ROUND_ANGLE
        phases = np.where(np.abs(phases - nearest) < tolerance, nearest, phases)
    return Gate(table, q, np.where(np.abs(phases) < _ROUNDING, 0.0, phases))


class ControlledGate(Immutable):
    """``gate``, applied only where every control site holds one of its chosen digits.

    In a circuit the control sites come first. No table over the controls is built.

    Args:
        gate: the gate that is controlled.
        controls: one item for each control site: a digit, or a collection of digits.

    >>> toffoli = ControlledGate(Gate([1, 0], q=2), controls=[1, 1])
    >>> toffoli.n_sites, toffoli.controls
    (3, ((1,), (1,)))
    """

    gate: Gate | DenseGate
    controls: tuple[tuple[int, ...], ...]
    q: int
    n_sites: int

    def __init__(self, gate: AnyGate, controls: Iterable[int | Iterable[int]]) -> None:
        if not isinstance(gate, AnyGate):
            raise TypeError(f"gate must be a Gate or a DenseGate; got {arguments.shown(gate)}")
        if not isinstance(controls, Iterable):
            raise TypeError(f"controls must list a digit a site; got {arguments.shown(controls)}")
        chosen = tuple(_control_digits(item, gate.q) for item in controls)
        if not chosen:
            raise ValueError("controls must list at least one control; got none")
        n_sites = len(chosen) + gate.n_sites
        inner, target = split_controls(gate)
        self._set(gate=target, controls=chosen + inner, q=gate.q, n_sites=n_sites)

    def inverse(self) -> ControlledGate:
        """The inverse gate under the same controls."""
        return ControlledGate(self.gate.inverse(), self.controls)

    def matrix(self) -> NDArray[np.complex128]:
        """The unitary on the controls and the targets together."""
        require_matrix(2 * count_states(self.q, self.n_sites))
        masks = [np.isin(np.arange(self.q), digits) for digits in self.controls]
        active = functools.reduce(np.kron, masks)
        target = self.gate.matrix()
        return np.kron(np.diag(active), target) + np.kron(np.diag(~active), np.eye(len(target)))

    @property
    def _conserved(self) -> tuple[bool, ...]:
        return (True,) * len(self.controls) + self.gate._conserved

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ControlledGate):
            return NotImplemented
        return (self.gate, self.controls) == (other.gate, other.controls)

    def __hash__(self) -> int:
        return hash((self.gate, self.controls))

    def __repr__(self) -> str:
        return f"ControlledGate({self.gate!r}, controls={self.controls})"


def _control_digits(item: int | Iterable[int], q: int) -> tuple[int, ...]:
    values = item if isinstance(item, Iterable) else [item]
    digits = {arguments.integer("a control digit", value, 0, q - 1) for value in values}
    if not digits:
        raise ValueError("each control must have at least one digit; got an empty collection")
    return tuple(sorted(digits))


AnyGate = Gate | ControlledGate | DenseGate


def conserved_digits(gate: AnyGate) -> tuple[bool, ...]:
    """For each of the gate's sites, whether it is a control: the gate never changes its digit."""
    return gate._conserved


def split_controls(gate: AnyGate) -> tuple[tuple[tuple[int, ...], ...], Gate | DenseGate]:
    """The gate's controls, which may be none, and what they control."""
    return (gate.controls, gate.gate) if isinstance(gate, ControlledGate) else ((), gate)


def classical_form(gate: AnyGate) -> Gate | ControlledGate | None:
    """The gate as the automaton runs it, or ``None`` if it makes superpositions."""
    if isinstance(gate, Gate):
        return gate
    controls, target = split_controls(gate)
    table = target if isinstance(target, Gate) else table_gate(target.matrix(), gate.q)
    return ControlledGate(table, controls) if controls and table is not None else table
