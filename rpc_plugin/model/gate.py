"""The gates: permutations with phases, dense unitaries, and either of those under controls.

A ``Gate`` is stored as a *table*, which lists the image of each basis state. It is what the
automaton runs. A ``DenseGate`` is any unitary matrix. A ``ControlledGate`` applies one of the two
where its control sites hold chosen digits. All three are immutable, and compare by value.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed, frozen
from rpc_plugin.support.limits import TooLargeError, count_states, require_memory

MAX_TABLE = 2**24
"""The most entries of a gate's table."""


class Immutable:
    """A value whose attributes are set once, by its constructor."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; cannot set {name!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; cannot delete {name!r}")

    def _key(self) -> Hashable:
        """What two values of one class must share to be equal."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, type(self)) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())


def count_sites(name: str, size: int, q: int) -> int:
    """The k with ``q**k == size``."""
    sites = 1
    while q**sites < size:
        sites += 1
    if q**sites != size:
        raise ValueError(f"{name} must be a power of q = {q} ({q}, {q**2}, ...); got {size}")
    return sites


def require_matrix(size: int) -> None:
    """Refuse a dense complex matrix that does not fit in memory."""
    require_memory("the dense matrix", 16 * size**2, "use fewer sites")


def _require_table(size: int) -> None:
    if size > MAX_TABLE:
        raise TooLargeError(
            f"table may have at most {MAX_TABLE} entries; got {arguments.shown(size)}. "
            "Use ControlledGate for gates with many controls"
        )


def _permutation(values: ArrayLike, q: int) -> NDArray[np.int64]:
    if hasattr(values, "__len__") and not np.isscalar(values):
        _require_table(np.size(values) if isinstance(values, np.ndarray) else len(values))  # type: ignore[arg-type]
    table = arguments.numeric_array("table", values)
    if table.ndim != 1:
        raise ValueError(f"table must be a flat sequence; got shape {table.shape}")
    count_sites("the length of table", table.size, q)
    table = arguments.index_array("table", table, table.size).astype(np.int64)
    counts = np.bincount(table, minlength=table.size)
    if counts.max() > 1:
        times = "twice" if counts.max() == 2 else f"{counts.max()} times"
        raise ValueError(
            f"table must hold each of 0..{table.size - 1} once; "
            f"{counts.argmax()} appears {times} and {counts.argmin()} never"
        )
    return frozen(table)


class Gate(Immutable):
    """The gate ``|n⟩ → exp(i·phases[n]) |table[n]⟩`` on k sites of q levels.

    The first site is the most significant digit: on two sites, ``n = q·n1 + n2``. The table and
    the phases are copied. Phases that are all zero are stored as ``None``.

    Args:
        table: the image of each of the ``q**k`` basis states.
        q: the number of levels of a site.
        phases: an angle in radians for each basis state, or ``None`` for no phases.

    >>> cnot = Gate([0, 1, 3, 2], q=2)
    >>> cnot.n_sites, cnot @ cnot
    (2, Gate([0, 1, 2, 3], q=2))
    """

    table: NDArray[np.int64]
    q: int
    phases: NDArray[np.float64] | None
    n_sites: int

    def __init__(self, table: ArrayLike, q: int, phases: ArrayLike | None = None) -> None:
        q = arguments.dimension(q)
        table = _permutation(table, q)
        angles = None
        if phases is not None:
            # Adding zero turns -0.0 into 0.0, so that equal gates have equal bytes.
            angles = arguments.numeric_array("phases", phases).astype(np.float64) + 0.0
            if angles.shape != table.shape:
                raise ValueError(
                    f"phases must have one entry for each of the table's {table.size}; "
                    f"got shape {angles.shape}"
                )
            angles = frozen(angles) if angles.any() else None
        self._set(table=table, q=q, phases=angles, n_sites=count_sites("table", table.size, q))

    @classmethod
    def random(cls, q: int, *, seed: Seed = None, phased: bool = False, n_sites: int = 2) -> Gate:
        """A uniformly random permutation gate.

        Args:
            q: the number of levels of a site.
            seed: an integer, a NumPy generator, or None for a fresh gate.
            phased: whether each entry gets a phase that is uniform on the circle.
            n_sites: the number of sites that the gate acts on.

        >>> Gate.random(3, seed=1) == Gate.random(3, seed=1)
        True
        """
        size = arguments.dimension(q) ** arguments.integer("n_sites", n_sites, 1, 24)
        _require_table(size)
        rng = np.random.default_rng(arguments.resolve_seed(seed))
        table = rng.permutation(size)
        phases = rng.uniform(0, 2 * np.pi, size) if arguments.flag("phased", phased) else None
        return cls(table, q, phases)

    def inverse(self) -> Gate:
        """The gate that undoes this one, phases included."""
        table = np.argsort(self.table)
        return Gate(table, self.q, None if self.phases is None else -self.phases[table])

    def matrix(self) -> NDArray[np.complex128]:
        """The unitary, with ``matrix[table[n], n] = exp(i·phases[n])``."""
        size = self.table.size
        require_matrix(size)
        matrix = np.zeros((size, size), dtype=np.complex128)
        matrix[self.table, np.arange(size)] = np.exp(1j * angles_of(self))
        return matrix

    @functools.cached_property
    def _conserved(self) -> tuple[bool, ...]:
        """For each site, whether the gate never changes its digit."""
        kept = []
        for site in range(self.n_sites):
            # With the site's digit on the middle axis, each image must have that digit too.
            images = self.table.astype(np.int32).reshape(self.q**site, self.q, -1)
            digits = images // images.shape[2] % self.q
            kept.append(bool((digits == np.arange(self.q)[:, None]).all()))
        return tuple(kept)

    def __matmul__(self, earlier: Gate) -> Gate:
        """The product as matrices: ``later @ earlier``."""
        if not isinstance(earlier, Gate):
            return NotImplemented
        if (earlier.q, earlier.n_sites) != (self.q, self.n_sites):
            raise ValueError(
                f"gates to compose must match; got q = {self.q} on {self.n_sites} sites "
                f"and q = {earlier.q} on {earlier.n_sites} sites"
            )
        phases = angles_of(earlier) + angles_of(self)[earlier.table]
        return Gate(self.table[earlier.table], self.q, phases)

    def __pow__(self, exponent: int) -> Gate:
        """An integer power, by repeated squaring."""
        exponent = arguments.integer("exponent", exponent)
        square = self if exponent >= 0 else self.inverse()
        result = Gate(np.arange(self.table.size), self.q)
        for bit in reversed(f"{abs(exponent):b}"):
            if bit == "1":
                result = square @ result
            square = square @ square
            # Angles that doubled without bound would lose their digits.
            square = Gate(square.table, self.q, np.fmod(angles_of(square), 2 * np.pi))
        return result

    def _key(self) -> tuple[int, bytes, bytes]:
        return self.q, self.table.tobytes(), b"" if self.phases is None else self.phases.tobytes()

    def __reduce__(self) -> tuple[Any, ...]:
        return Gate, (self.table, self.q, self.phases)

    def __repr__(self) -> str:
        phases = "" if self.phases is None else f", phases={self.phases.tolist()}"
        return f"Gate({self.table.tolist()}, q={self.q}{phases})"


def angles_of(gate: Gate) -> NDArray[np.float64]:
    """The gate's phases, with zeros in place of ``None``."""
    return np.zeros(gate.table.size) if gate.phases is None else gate.phases


def wrapped_angles(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """The same phases within ±2π, since a huge angle would round away a small one added to it."""
    huge = np.abs(angles) > 2 * np.pi
    return np.where(huge, np.angle(np.exp(1j * angles)), angles) if huge.any() else angles


def with_phases(bare: Gate, angles: NDArray[np.float64]) -> Gate:
    """``Gate(bare.table, bare.q, angles)`` for a gate ``bare`` that has no phases.

    The table is shared and not checked again, which matters when many gates differ only in phases.
    """
    if angles.shape != bare.table.shape or not math.isfinite(angles.sum()):
        return Gate(bare.table, bare.q, angles)  # The constructor raises the error.
    if not np.count_nonzero(angles):
        return bare
    gate = object.__new__(Gate)
    gate._set(table=bare.table, q=bare.q, phases=frozen(angles + 0.0), n_sites=bare.n_sites)
    return gate


@functools.cache
def swap_gate(q: int) -> Gate:
    """The gate that exchanges two sites."""
    return Gate(np.arange(q * q).reshape(q, q).T.ravel(), q)


DOUBLE_TOLERANCE = 1e-9
"""The error that angles rounded to ten digits can leave in an entry of a gate's matrix."""

SINGLE_TOLERANCE = 1e-6
"""The error allowed in an entry of a matrix in single precision."""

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

    The statevector and matrix product methods take any such gate. The methods for permutation
    circuits, such as sampling and ``evolve``, take it only if it has one non-zero entry in each
    column, or if other gates undo its superpositions. Otherwise they raise an error that gives its
    ``name``.

    Args:
        matrix: a q^k × q^k unitary. It is copied, and may be in single precision.
        q: the number of levels of a site.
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

    def _key(self) -> Hashable:
        return self.q, self._matrix.tobytes()

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(DenseGate, name=self.name), (self._matrix, self.q)

    def __repr__(self) -> str:
        return f"DenseGate({self._matrix.tolist()}, q={self.q}, name={self.name!r})"


def unchecked_dense_gate(
    matrix: NDArray[np.complex128], q: int, name: str = "product"
) -> DenseGate:
    """A dense gate that is not tested for being unitary.

    It is for a product of checked gates, whose rounding errors may add up to more than the test
    allows, and for a matrix that is unitary by construction.
    """
    gate = object.__new__(DenseGate)
    gate._set(q=q, n_sites=count_sites("matrix", len(matrix), q), name=name, _matrix=matrix)
    return gate


def permutation_of(matrix: NDArray[Any], tolerance: float) -> NDArray[np.intp] | None:
    """The row of each column's non-zero entry, if every row and column has exactly one.

    An entry no larger than ``tolerance`` counts as zero. Any other matrix gives ``None``.
    """
    nonzero = np.abs(matrix) > tolerance
    if np.count_nonzero(nonzero) != len(matrix):
        return None
    return nonzero.argmax(axis=0) if (nonzero.any(axis=0) & nonzero.any(axis=1)).all() else None


def table_gate(matrix: NDArray[Any], q: int) -> Gate | None:
    """The unitary as a ``Gate`` if it is a permutation with phases, and otherwise ``None``.

    Entries up to ``tolerance_of(matrix)`` count as zero.
    """
    tolerance = tolerance_of(matrix)
    if (table := permutation_of(matrix, tolerance)) is None:
        return None
    phases = np.angle(matrix[table, np.arange(len(matrix))].astype(np.complex128))
    # A matrix that is visibly rounded has rounded phases too. Any other keeps its smallest.
    if tolerance == SINGLE_TOLERANCE or np.count_nonzero(np.abs(matrix) > _ROUNDING) > len(matrix):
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

    def _key(self) -> Hashable:
        return self.gate, self.controls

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


def with_controls(target: AnyGate, controls: Collection[int | Iterable[int]]) -> AnyGate:
    """The inverse of ``split_controls``: ``target`` under the controls, or alone if it has none."""
    return ControlledGate(target, controls) if controls else target


def classical_form(gate: AnyGate) -> Gate | ControlledGate | None:
    """The gate as the automaton runs it, or ``None`` if it makes superpositions."""
    if isinstance(gate, Gate):
        return gate
    controls, target = split_controls(gate)
    table = target if isinstance(target, Gate) else table_gate(target.matrix(), gate.q)
    return ControlledGate(table, controls) if controls and table is not None else table
