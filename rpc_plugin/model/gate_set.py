"""Gate sets: the distributions from which each gate of a brickwork is drawn.

A set is stored in one of two ways. A *listed* set holds its gates in a ``GateBank``, with their
weights. The uniform and the conserving sets are too large for that, so they hold a partition of the
q² states into *classes*, and consist of every permutation that keeps each state in its class.

A *dense* set makes superpositions, so no sampler can run it: the Haar measure, or a list of any
unitaries. Only ``gate_set`` makes one, for the callers that ask for it.
"""

from __future__ import annotations

import functools
import itertools
import math
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.model.adapters import as_chain_gate
from rpc_plugin.model.gate import (
    AnyGate,
    Gate,
    Immutable,
    angles_of,
    table_gate,
    unchecked_dense_gate,
    wrapped_angles,
)
from rpc_plugin.model.wiring import GateBank
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import frozen, shown
from rpc_plugin.support.limits import RefusalError, require_memory

SET_NAMES = ("uniform", "conserving", "dual-unitary", "haar")

GatesLike = Any
"""A ``GateSet``, a gate or a list of gates, one of ``SET_NAMES``, or None for uniform gates."""

_DRAWN_ENTRIES = 2**22
_GATE_BYTES = 600
"""What Python holds for a ``DenseGate``, beside the entries of its matrix."""


class GateSet(Immutable):
    """Two-site gates, each drawn with the chance ``weights[k] / sum(weights)``.

    Iterating gives the gates, and ``len`` counts them.

    Args:
        gates: two-site permutation gates of the same q, with or without phases. Each is a ``Gate``,
            or a gate of Qiskit or Cirq. One gate is enough.
        weights: the relative probability of each gate. By default they are equal. A gate of weight
            0 is left out.

    >>> swap, cnot = Gate([0, 2, 1, 3], q=2), Gate([0, 1, 3, 2], q=2)
    >>> GateSet([swap, cnot], weights=[3, 1]).weights.tolist()
    [0.75, 0.25]
    """

    q: int
    _name: str = ""
    _bank: GateBank | None = None
    _weights: NDArray[np.float64] | None = None
    _classes: NDArray[np.int64] | None = None
    _unitaries: tuple[AnyGate, ...] = ()

    def __init__(self, gates: Iterable[Any], weights: ArrayLike | None = None) -> None:
        listed = []
        for position, gate in enumerate(_two_site_gates(gates)):
            if not isinstance(gate, Gate):
                reason = f"gates must be permutations; gate {position} makes superpositions"
                raise RefusalError(reason, "quenched_average_loe takes a plain list of any gates")
            listed.append(gate)
        chances = _chances(np.ones(len(listed)) if weights is None else weights, len(listed))
        listed = [gate for gate, chance in zip(listed, chances, strict=True) if chance]
        tables = np.array([gate.table for gate in listed])
        phases = wrapped_angles(np.array([angles_of(gate) for gate in listed]))
        bank = GateBank(listed[0].q, frozen(tables), frozen(phases) if phases.any() else None)
        self._set(q=bank.q, _bank=bank, _weights=frozen(chances[chances > 0]))

    @classmethod
    def conserving(cls, q: int, charge: ArrayLike | None = None) -> GateSet:
        """Every permutation that keeps a charge, with equal weights.

        Args:
            q: the number of levels of a site.
            charge: the charge of each of the q levels. Every gate conserves its sum over the two
                sites. By default level s has charge s. You can instead give q² labels, one for each
                state ``q·left + right``, and the gates then permute only states of equal label.

        >>> len(GateSet.conserving(3)), len(GateSet.conserving(2, charge=[0, 1, 1, 0]))
        (24, 4)
        """
        q = arguments.dimension(q)
        values = np.arange(q) if charge is None else arguments.numeric_array("charge", charge)
        if values.shape == (q,):
            values = np.add.outer(*[values.astype(np.float64)] * 2)
        if values.shape not in ((q * q,), (q, q)):
            raise ValueError(f"charge must hold {q} or {q * q} numbers; got shape {values.shape}")
        # 0.1 + 0.2 is the same charge as 0.3.
        levels, classes = np.unique(values.ravel().astype(np.float64), return_inverse=True)
        classes = np.cumsum([0, *(np.diff(levels) > 1e-14 * np.abs(levels).max())])[classes]
        firsts = np.unique(classes, return_index=True)[1]
        return cls._family(
            q, "conserving" if charge is None else "", _classes=frozen(firsts[classes])
        )

    @classmethod
    def dual_unitary(cls, q: int) -> GateSet:
        """Every permutation that is also one in the direction of space, with equal weights.

        For ``(a, b) → (c, d)``, the map ``(a, c) → (b, d)`` is then one to one as well.

        Args:
            q: the number of levels of a site, 2 or 3.

        >>> len(GateSet.dual_unitary(2)), len(GateSet.dual_unitary(3))
        (12, 8784)
        """
        if (q := arguments.dimension(q)) > 3:
            raise ValueError(
                f"q must be 2 or 3, since above that the dual-unitary gates are too many to list; "
                f"got {q}. Pass a list of your own to GateSet"
            )
        bank = GateBank(q, _dual_unitary_tables(q), None)
        weights = frozen(np.full(len(bank), 1 / len(bank)))
        return cls._family(q, "dual-unitary", _bank=bank, _weights=weights)

    @classmethod
    def _family(cls, q: int, name: str, **parts: Any) -> GateSet:
        gates = object.__new__(cls)
        gates._set(q=q, _name=name, **parts)
        return gates

    @property
    def weights(self) -> NDArray[np.float64]:
        """The chance of each gate. They add up to 1."""
        if self._weights is None:
            return np.broadcast_to(1 / len(self), len(self))
        return self._weights

    def __len__(self) -> int:
        if (count := count_gates(self)) > sys.maxsize:
            raise OverflowError(f"len cannot count this set of 1e{math.log10(count):.0f} gates")
        return count

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Gate]:
        if (bank := self._bank) is not None:
            return (bank[row] for row in range(len(bank)))
        members = class_members(self)
        places = np.argsort(np.concatenate(members))
        return (Gate(np.array(images)[places], self.q) for images in _orders(members))

    def _key(self) -> bytes:
        return numbers_of(self).tobytes()

    def __repr__(self) -> str:
        if is_dense(self):
            return repr(self._name or list(self._unitaries))
        if self._name in SET_NAMES[1:]:
            return f"GateSet.{self._name.replace('-', '_')}({self.q})"
        if self._classes is not None:
            return f"GateSet.conserving({self.q}, charge={self._classes.tolist()})"
        return f"GateSet({list(self)}, weights={self.weights.tolist()})"


def gate_set(gates: GatesLike, q: int, dense: bool = False) -> GateSet:
    """A user's ``gates`` as a set on sites of q levels. It may be dense only if that is allowed."""
    if gates is None or isinstance(gates, str):
        name = arguments.choice("gates", "uniform" if gates is None else gates, SET_NAMES)
        if name == "uniform":
            return GateSet._family(q, name, _classes=np.broadcast_to(np.int64(0), q * q))
        if name != "haar":
            return GateSet.conserving(q) if name == "conserving" else GateSet.dual_unitary(q)
        found = GateSet._family(q, name)
    elif isinstance(gates, GateSet):
        found = gates
    else:
        listed = _two_site_gates(gates)
        if dense and not all(isinstance(gate, Gate) for gate in listed):
            weights = frozen(np.full(len(listed), 1 / len(listed)))
            found = GateSet._family(listed[0].q, "", _unitaries=tuple(listed), _weights=weights)
        else:
            found = GateSet(listed)
    if found.q != q:
        raise ValueError(f"gates must have q = {q}; got gates of q = {found.q}")
    if not dense:
        require_classical(found)
    return found


def is_dense(gates: GateSet) -> bool:
    """Whether some of the gates make superpositions."""
    return gates._name == "haar" or bool(gates._unitaries)


def require_classical(gates: GateSet) -> None:
    """Refuse a dense set, on behalf of a sampler."""
    if is_dense(gates):
        kind, averages = ("Haar", "average_loe or ") if gates._name else ("these", "")
        raise RefusalError(
            f"a sampler needs permutations, and {kind} gates make superpositions",
            f"for their LOE use {averages}quenched_average_loe",
        )


def check_phased(gates: GateSet, phased: bool) -> bool:
    """A user's ``phased``. Haar gates absorb random phases, and other unitaries take none."""
    if (phased := arguments.flag("phased", phased)) and gates._unitaries:
        raise ValueError("phased is for permutations; got gates that make superpositions")
    return phased


def count_listed(gates: GateSet) -> int:
    """The length of the set's list, or 0 if it has none."""
    return len(gates._bank or gates._unitaries)


def name_of(gates: GateSet) -> str:
    """The set's name among ``SET_NAMES``, or an empty string if it has none."""
    return gates._name


def bank_of(gates: GateSet) -> GateBank | None:
    """The gates of a listed set, or ``None`` for a set that is given by classes."""
    return gates._bank


def class_members(gates: GateSet) -> list[NDArray[np.int64]]:
    """The states in each class, for a set that is given by classes."""
    assert gates._classes is not None
    order = np.argsort(gates._classes, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(gates._classes[order])))


def count_gates(gates: GateSet) -> int:
    """The number of gates, which may be too large for ``len``."""
    return count_listed(gates) or math.prod(
        math.factorial(len(members)) for members in class_members(gates)
    )


def numbers_of(gates: GateSet) -> NDArray[np.float64]:
    """All that defines the set, in one array."""
    bank = gates._bank
    parts: list[Any] = [[gates.q, 0], gates._classes]
    if is_dense(gates):
        matrices = np.array([gate.matrix() for gate in gates._unitaries])
        parts = [[gates.q, -1], matrices.real, matrices.imag]
    if bank is not None:
        parts = [[gates.q, len(bank)], bank.tables, gates.weights]
        parts += [] if bank.phases is None else [bank.phases]
    return np.concatenate(parts, axis=None, dtype=np.float64)


def draw_unitaries(gates: GateSet, count: int, seed: int) -> list[AnyGate]:
    """Draw ``count`` independent gates of a dense set. A larger count has the same first gates.

    A Haar gate is the unitary factor of a complex Gaussian matrix in its QR decomposition, with the
    phases that make the diagonal of R positive.
    """
    rng, size = np.random.default_rng(seed), gates.q**2
    if listed := gates._unitaries:
        return [listed[k] for k in rng.integers(len(listed), size=count)]
    rows = max(1, _DRAWN_ENTRIES // (16 * size**2))  # Ctrl-C is seen between the chunks.
    needed = (count + 5 * rows) * (16 * size**2 + _GATE_BYTES)
    require_memory("drawing these Haar gates", needed, "use fewer sites or steps")
    drawn: list[AnyGate] = []
    for start in range(0, count, rows):
        gaussian = rng.standard_normal((min(rows, count - start), size, 2 * size))
        unitaries, triangles = np.linalg.qr(gaussian.view(np.complex128))
        unitaries *= np.exp(1j * np.angle(triangles.diagonal(axis1=1, axis2=2)))[:, None]
        drawn += [unchecked_dense_gate(matrix, gates.q, "Haar") for matrix in frozen(unitaries)]
    return drawn


def draw_bank(gates: GateSet, count: int, seed: int, phased: bool) -> GateBank:
    """Draw ``count`` independent gates, with uniform phases if ``phased``.

    For one seed, a larger ``count`` gives the same first tables, and ``phased`` changes no table.
    """
    q, bank = gates.q, gates._bank
    tables = np.empty((count, q * q), dtype=np.uint8 if q <= 16 else np.uint16)
    phases = np.empty(tables.shape) if phased or (bank and bank.phases is not None) else None
    table_rng, phase_rng = np.random.default_rng(seed).spawn(2)
    rows = _DRAWN_ENTRIES // (q * q)  # Ctrl-C is seen between the chunks.
    for start in range(0, count, rows):
        chunk = tables[start : start + rows]
        if bank is not None:
            chosen = table_rng.choice(len(bank), len(chunk), p=gates.weights)
            chunk[...] = bank.tables[chosen]
            if phases is not None and bank.phases is not None:
                phases[start : start + rows] = bank.phases[chosen]
        elif gates._name == "uniform":
            chunk[...] = np.arange(q * q)
            table_rng.permuted(chunk, axis=1, out=chunk)
        else:
            keys = table_rng.random(chunk.shape)
            for members in class_members(gates):
                chunk[:, members] = members[keys[:, members].argsort(axis=1)]
        if phases is not None and phased:
            phases[start : start + rows] = phase_rng.uniform(0, 2 * np.pi, chunk.shape)
    return GateBank(q, tables, phases)


def _two_site_gates(gates: Any) -> list[AnyGate]:
    """A user's gate or list of gates, with every permutation among them as a ``Gate``."""
    listed: list[AnyGate] = []
    given = gates if isinstance(gates, Iterable) and not isinstance(gates, str) else [gates]
    for position, item in enumerate(given):
        gate = as_chain_gate(item, f"gate {position}")
        if gate.n_sites != 2:
            raise ValueError(f"gates must act on 2 sites; gate {position} acts on {gate.n_sites}")
        listed.append(gate if isinstance(gate, Gate) else table_gate(gate.matrix(), gate.q) or gate)
    if not listed:
        raise ValueError("gates must hold at least one gate; got none")
    if len(levels := {gate.q for gate in listed}) > 1:
        raise ValueError(f"gates must share one q; got q = {shown(sorted(levels))}")
    return listed


def _chances(weights: ArrayLike, count: int) -> NDArray[np.float64]:
    values = arguments.numeric_array("weights", weights).astype(np.float64)
    if values.shape != (count,):
        raise ValueError(
            f"weights must have one entry for each of {count} gates; got {shown(weights)}"
        )
    if values.min() < 0 or not values.any():
        raise ValueError(f"weights must be at least 0, and not all 0; got {shown(weights)}")
    values /= values.max()
    return values / values.sum()


def _orders(classes: list[NDArray[np.int64]]) -> Iterator[tuple[int, ...]]:
    """``itertools.product`` of each class's permutations, without first listing them all."""
    stack: list[tuple[tuple[int, ...], Iterator[Any]]] = [
        ((), itertools.permutations(classes[0].tolist()))
    ]
    while stack:
        head, rest = stack[-1]
        if (order := next(rest, None)) is None:
            stack.pop()
        elif len(stack) == len(classes):
            yield head + order
        else:
            stack.append((head + order, itertools.permutations(classes[len(stack)].tolist())))


@functools.cache
def _dual_unitary_tables(q: int) -> NDArray[np.int64]:
    """Every dual-unitary table ``(a, b) → (c, d)``.

    In such a table b → c is a permutation for each a, and a → d is one for each b. All those
    choices are listed, and the ones that are permutations of the q² states are kept.
    """
    orders = np.array(list(itertools.permutations(range(q))))
    squares = orders[np.indices((len(orders),) * q).reshape(q, -1).T]
    tables = (q * squares[:, None] + squares.swapaxes(1, 2)).reshape(-1, q * q)
    return frozen(tables[(np.sort(tables, axis=1) == np.arange(q * q)).all(axis=1)])
