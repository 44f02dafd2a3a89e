"""The exact LOE of a qubit Clifford circuit of any size, from two Pauli strings."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.loe.pauli_strings import conjugate_string
from rpc_plugin.loe.reduction import Reduced, reduce
from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.circuit import wiring_of
from rpc_plugin.model.clifford import NotCliffordError, Pauli, describe_gate, pauli_images
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.other_gates import AnyGate
from rpc_plugin.model.problem import pose
from rpc_plugin.model.results import ExactLOE
from rpc_plugin.model.wiring import GateBank, offsets

_Images = tuple[tuple[int, int, int], ...]

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]]])
"""I, X, Z and XZ: the letter ``X^x·Z^z`` has the number ``x + 2·z``."""


def stabilizer_loe(
    circuit: CircuitLike, operator: OperatorLike, site: Any, region: Iterable[Any]
) -> ExactLOE:
    """The exact operator entanglement of ``U†OU``, for a qubit Clifford circuit U of any size.

    The arguments and the result are those of ``exact_loe``. The operator is any 2 × 2 matrix. It
    stays a sum of at most four Pauli strings, so every entropy is at most ln 4, and at most ln 3
    if it is traceless. The cost follows the number of gates in the light cone.

    Raises:
        ValueError: if q is not 2, or a gate that matters is not Clifford. A gate outside the
            light cone does not matter, nor does a change of basis on one side of the cut.

    >>> from rpc_plugin import brickwork
    >>> x_plus_y_plus_z = [[1, 1 - 1j], [1 + 1j, -1]]
    >>> result = stabilizer_loe(brickwork(200, 100, 2, seed=1), x_plus_y_plus_z, 100, range(100))
    >>> result.spectrum.round(4).tolist()
    [0.3333, 0.3333, 0.3333]
    """
    return stabilizer_result(reduce(pose(circuit, operator, site, region)))


def stabilizer_result(reduced: Reduced) -> ExactLOE:
    """``stabilizer_loe`` of checked arguments. A refusal is a ``NotCliffordError``."""
    if reduced.circuit.q != 2:
        raise NotCliffordError(
            f"the stabilizer method is for qubits; got q = {reduced.circuit.q}. "
            "Use exact_loe or sampled_loe"
        )
    x, z = _evolved_strings(reduced)
    # The strings of X and Z anticommute on one side of the cut. There the four strings are
    # distinct, so orthogonal, and only their parts on the other side can coincide.
    left, right = slice(reduced.n_left), slice(reduced.n_left, None)
    clashes = (x & 1) * (z >> 1) ^ (x >> 1) * (z & 1)
    side = right if np.count_nonzero(clashes[left]) % 2 else left
    return result_of_strings(reduced.operator, [not part[side].any() for part in (x, z, x ^ z)])


def result_of_strings(operator: NDArray[np.complex128], absent: Iterable[bool]) -> ExactLOE:
    """The result, given which of the strings of X, Z and XZ are absent from one side of the cut.

    That is the side on which they commute. Two strings coincide there if their product is absent.
    """
    products = [0, *(letter for letter, gone in enumerate(absent, 1) if gone)]
    groups: dict[int, float] = {}
    for letter, share in enumerate(np.abs(np.einsum("pij,ij->p", _PAULIS, operator)) ** 2):
        part = min(letter ^ product for product in products)
        groups[part] = groups.get(part, 0.0) + share
    weights = np.array(list(groups.values())) / sum(groups.values())
    return ExactLOE(float(weights @ weights), "stabilizer", weights.copy)


def _evolved_strings(reduced: Reduced) -> NDArray[np.uint8]:
    """X and Z on the operator's site, conjugated by the circuit."""
    wiring = wiring_of(reduced.circuit)
    examples, kinds = gate_kinds(wiring.gates, wiring.gate_ids)
    images: list[_Images] = [()] * len(examples)
    for kind in np.argsort(examples).tolist():
        gate = wiring[examples[kind]][0]
        packed = packed_images(gate)
        if packed is None:
            raise NotCliffordError(
                f"{describe_gate(gate)} at {reduced.origin(examples[kind])}, is not "
                "Clifford, and it matters to the result. Use exact_loe or sampled_loe"
            )
        images[kind] = packed
    image_starts = offsets([len(rows) for rows in images])
    table = np.array([row for rows in images for row in rows], dtype=np.int64).reshape(-1, 3)
    strings = np.zeros((2, reduced.circuit.n_sites), dtype=np.uint8)
    strings[:, reduced.site] = 1, 2
    for string in strings:
        conjugate_string(string, kinds, wiring.starts, wiring.sites, image_starts, table)
    return strings


def gate_kinds(
    gates: Sequence[AnyGate] | GateBank, gate_ids: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Group the operations by gate: the first operation of each kind, and the kind of each."""
    labels: NDArray[Any] = gate_ids
    if isinstance(gates, GateBank) and gates.phases is None:
        # A brickwork has a row for each gate, but only 24 tables of four bytes.
        labels = gates.tables[labels].astype(np.uint8).view(np.uint32).ravel()
    _, examples, kinds = np.unique(labels, return_index=True, return_inverse=True)
    return examples, kinds


def packed_images(gate: AnyGate) -> _Images | None:
    """The gate's rows for ``conjugate_string``, or ``None`` if it is not Clifford."""
    # The same few gates come up again and again. Wide ones are too large to keep.
    return _packed_images(gate) if gate.n_sites > 2 else _remembered_images(gate)


def _packed_images(gate: AnyGate) -> _Images | None:
    def bits(pauli: Pauli) -> int:
        letters = zip(pauli.shifts, pauli.clocks, strict=True)
        return sum((x + 2 * z) << 2 * place for place, (x, z) in enumerate(letters))

    images = pauli_images(gate)
    if images is None:
        return None
    return tuple((place, bits(x), bits(z)) for place, x, z in zip(*images, strict=True))


_remembered_images = functools.lru_cache(maxsize=1024)(_packed_images)
