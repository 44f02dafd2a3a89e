"""The test against the generalised Pauli group, for every kind of gate and every q.

A Pauli operator is ``c·X^a·Z^b``: it sends ``|x⟩`` to ``c·ω^(b·x) |x + a⟩``, where
``ω = exp(2πi/q)`` and digits add mod q.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.adapters import as_gate
from rpc_plugin.model.gate import (
    AnyGate,
    DenseGate,
    Gate,
    angles_of,
    classical_form,
    permutation_of,
    split_controls,
)
from rpc_plugin.support.arguments import shown
from rpc_plugin.support.formatting import counted
from rpc_plugin.support.limits import RefusalError

_TOLERANCE = 1e-9
"""How far an entry of ``U†PU`` may lie from that of a Pauli operator."""


class NotCliffordError(RefusalError):
    """Stabilizer methods do not apply: a gate is not Clifford, or the sites are not qubits."""


class Pauli(NamedTuple):
    """``factor · X^shifts · Z^clocks``, with one power of each for every site."""

    factor: complex
    shifts: tuple[int, ...]
    clocks: tuple[int, ...]


class PauliImages(NamedTuple):
    """``U†XU`` and ``U†ZU`` for each of ``places``, as operators on ``places``.

    ``places`` are positions among the gate's sites. The gate is the identity on the others.
    """

    places: tuple[int, ...]
    of_shifts: tuple[Pauli, ...]
    of_clocks: tuple[Pauli, ...]


def is_clifford(gate: object) -> bool:
    """Whether the gate maps every Pauli operator to a Pauli operator, up to a phase.

    The Pauli operators are the products of ``shift`` and ``clock`` on the gate's q-level sites, for
    any q. A permutation with no phases is Clifford if and only if it is affine, ``x → L·x + c`` mod
    q. Digits add mod q for composite q too, so at q = 4 the sum of two sites is Clifford and their
    bitwise exclusive or is not. A two-qubit permutation with phases is Clifford if and only if the
    phases are ``φ₀ + (π/2)(m·x₀ + n·x₁) + π·r·x₀x₁`` for integers m, n and r.

    Shifting a control site switches the controlled operation on or off, so in a Clifford gate that
    operation must be a Pauli operator. This allows one control on a Pauli operator, or two controls
    on a phase, as in CZ.

    Args:
        gate: a ``Gate``, a ``ControlledGate``, a ``DenseGate``, or a gate of Qiskit or Cirq. A
            ``QuditPermutationGate`` is judged on its q levels, not on the qubits that encode them.

    Returns:
        True if ``U†PU`` is a Pauli operator, to within 1e-9 in each entry, for each site's shift
        and clock P.

    >>> is_clifford(Gate([0, 1, 3, 2], q=2)), is_clifford(Gate([0, 1], q=2, phases=[0, np.pi / 4]))
    (True, False)
    >>> is_clifford(Gate([1, 0, 2], q=3)), is_clifford(Gate([1, 0, 2, 3], q=4))
    (True, False)
    """
    return pauli_images(as_gate(gate)) is not None


def describe_gate(gate: AnyGate) -> str:
    """A short name for an error message. Only a dense gate has a name of its own."""
    controls, target = split_controls(gate)
    if isinstance(target, DenseGate):
        name = f"gate {shown(target.name)}"
    elif target.phases is not None and (np.diff(target.table) > 0).all():
        name = f"the diagonal gate with phases {shown(target.phases[:7].round(4).tolist())}"
    else:
        name = f"the permutation {shown(target.table[:7].tolist())}"
        if target.phases is not None:
            name += f" with phases {shown(target.phases[:7].round(4).tolist())}"
    return name + (f" under {counted(len(controls), 'control')}" if controls else "")


def pauli_images(gate: AnyGate) -> PauliImages | None:
    """How the gate conjugates each site's shift and clock, or ``None`` if it is not Clifford."""
    found = _essential_part(gate)
    if found is None:
        return None
    places, core = found
    if not places:
        return PauliImages((), (), ())
    if isinstance(core, Gate) and not is_affine(core.table, core.q):
        return None
    images = []
    for image in _table_images(core) if isinstance(core, Gate) else _dense_images(core):
        if image is None:
            return None
        images.append(image)
    return PauliImages(places, tuple(images[::2]), tuple(images[1::2]))


def is_affine(tables: NDArray[np.int64], q: int) -> NDArray[np.bool_]:
    """For each table along the last axis, whether it is ``x → L·x + c`` mod q on the digits."""
    weights = _weights(q, tables.shape[-1])
    affine = np.ones(tables.shape[:-1], dtype=bool)
    for weight in weights:
        digits = tables // weight
        expected = digits[..., :1]
        for source in weights:
            slope = digits[..., source, None, None] - digits[..., :1, None]
            expected = (expected[..., None] + slope * np.arange(q)).reshape(*affine.shape, -1)
        affine &= ~((digits - expected) % q).any(axis=-1)
        if not affine.any():
            break
    return affine


def _essential_part(gate: AnyGate) -> tuple[tuple[int, ...], Gate | DenseGate] | None:
    """The gate as one with no controls on some of its sites: those places, and that gate.

    ``None`` means that the controls alone rule out a Clifford gate. Shifting a control switches the
    target gate on or off, so that gate, under the other controls, must itself be a Pauli operator.
    That leaves room for one control on a Pauli operator, or two on a phase, so no wide table is
    ever built.
    """
    controls, target = split_controls(gate)
    deciding = [place for place, digits in enumerate(controls) if len(digits) < gate.q]
    targets = tuple(range(len(controls), gate.n_sites))
    if not deciding:
        return targets, target
    table = classical_form(target)
    if not isinstance(table, Gate):
        return None
    states = np.arange(len(table.table))
    phases = angles_of(table)
    factors = np.exp(1j * phases)
    is_phase = np.array_equal(table.table, states) and _close(factors, factors[0])
    if is_phase and _close(factors, 1):
        return (), target
    if len(deciding) > (2 if is_phase else 1):
        return None
    masks = [np.isin(np.arange(gate.q), controls[place]) for place in deciding]
    active = functools.reduce(np.kron, masks)[:, None]
    if is_phase:
        return tuple(deciding), Gate(np.arange(len(active)), gate.q, (active * phases[0]).ravel())
    whole = np.where(active, table.table, states) + len(states) * np.arange(len(active))[:, None]
    return (*deciding, *targets), Gate(whole.ravel(), gate.q, (active * phases).ravel())


def _generators(q: int, n_sites: int) -> Iterator[tuple[NDArray[np.int64], NDArray[Any]]]:
    """The shift and then the clock of each site, as the row and value of each column's entry."""
    none = np.zeros(n_sites, dtype=np.int64)
    for one in np.eye(n_sites, dtype=np.int64):
        yield _shifted(q, one), _character(q, none)
        yield _shifted(q, none), _character(q, one)


def _table_images(gate: Gate) -> Iterator[Pauli | None]:
    """``U†PU`` for each generator P, or ``None`` where that is not a Pauli operator."""
    table, inverse = gate.table, np.argsort(gate.table)
    factors = np.ones(len(table)) if gate.phases is None else np.exp(1j * gate.phases)
    for rows, values in _generators(gate.q, gate.n_sites):
        landed = inverse[rows[table]]
        yield _as_pauli(gate.q, landed, factors * values[table] * factors[landed].conj())


def _dense_images(gate: DenseGate) -> Iterator[Pauli | None]:
    """``U†PU`` for each generator P, as in ``_table_images``, by multiplying matrices."""
    unitary = gate.matrix()
    columns = np.arange(len(unitary))
    for rows, values in _generators(gate.q, gate.n_sites):
        image = (unitary[rows].conj().T * values) @ unitary
        landed = permutation_of(image, _TOLERANCE)
        yield None if landed is None else _as_pauli(gate.q, landed, image[landed, columns])


def _as_pauli(q: int, rows: NDArray[np.int64], values: NDArray[Any]) -> Pauli | None:
    """The operator ``|x⟩ → values[x] |rows[x]⟩``, if it is a Pauli operator."""
    weights = _weights(q, len(rows))
    shifts = [int(rows[0]) // weight % q for weight in weights]
    clocks = [
        round(np.angle(values[weight] / values[0]) * q / (2 * np.pi)) % q for weight in weights
    ]
    if np.array_equal(rows, _shifted(q, shifts)) and _close(
        values, values[0] * _character(q, clocks)
    ):
        return Pauli(complex(values[0]), tuple(shifts), tuple(clocks))
    return None


def _weights(q: int, size: int) -> list[int]:
    """The place value of each site's digit, first site first."""
    return [] if size == 1 else [size // q, *_weights(q, size // q)]


def _shifted(q: int, shifts: Iterable[int]) -> NDArray[np.int64]:
    """The index of ``x + shifts`` for each x."""
    rows = np.zeros(1, dtype=np.int64)
    for shift in shifts:
        rows = np.add.outer(q * rows, (np.arange(q) + shift) % q).ravel()
    return rows


def _character(q: int, clocks: Iterable[int]) -> NDArray[np.complex128]:
    """``ω^(clocks·x)`` for each x."""
    powers = functools.reduce(np.add.outer, [clock * np.arange(q) for clock in clocks])
    return np.exp(2j * np.pi * np.arange(q) / q)[powers.ravel() % q]


def _close(values: NDArray[Any], expected: Any) -> bool:
    return bool(np.abs(values - expected).max() <= _TOLERANCE)
