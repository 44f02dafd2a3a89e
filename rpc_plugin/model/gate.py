"""The permutation gate."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed, frozen
from rpc_plugin.support.limits import TooLargeError, require_memory

MAX_TABLE = 2**24


class Immutable:
    """A value whose attributes are set once, by its constructor."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; cannot set {name!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; cannot delete {name!r}")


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
        q: the levels of a site.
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
            q: the levels of a site.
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
        matrix[self.table, np.arange(size)] = np.exp(1j * self._angles())
        return matrix

    def _angles(self) -> NDArray[np.float64]:
        return np.zeros(self.table.size) if self.phases is None else self.phases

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
        phases = earlier._angles() + self._angles()[earlier.table]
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
            square = Gate(square.table, self.q, np.fmod(square._angles(), 2 * np.pi))
        return result

    def _key(self) -> tuple[int, bytes, bytes]:
        return self.q, self.table.tobytes(), b"" if self.phases is None else self.phases.tobytes()

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Gate) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Gate, (self.table, self.q, self.phases)

    def __repr__(self) -> str:
        phases = "" if self.phases is None else f", phases={self.phases.tolist()}"
        return f"Gate({self.table.tolist()}, q={self.q}{phases})"


def with_phases(bare: Gate, angles: NDArray[np.float64]) -> Gate:
    """A gate with no phases, given these. Its table is shared, and not checked again."""
    if angles.shape != bare.table.shape or not math.isfinite(angles.sum()):
        return Gate(bare.table, bare.q, angles)  # This words the refusal.
    if not np.count_nonzero(angles):
        return bare
    gate = object.__new__(Gate)
    gate._set(table=bare.table, q=bare.q, phases=frozen(angles + 0.0), n_sites=bare.n_sites)
    return gate


@functools.cache
def swap_gate(q: int) -> Gate:
    """The gate that exchanges two sites."""
    return Gate(np.arange(q * q).reshape(q, q).T.ravel(), q)
