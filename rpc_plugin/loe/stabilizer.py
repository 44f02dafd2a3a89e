"""The exact LOE of a qubit Clifford circuit of any size, from two Pauli strings."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.pauli import conjugate_strings, operations_that_matter
from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.arguments import shown
from rpc_plugin.model.circuit import wiring_of
from rpc_plugin.model.clifford import NotCliffordError, Pauli, describe_gate, pauli_images
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.operators import OperatorLike, is_diagonal
from rpc_plugin.model.other_gates import AnyGate, conserved_digits
from rpc_plugin.model.problem import Problem, pose
from rpc_plugin.model.results import ExactLOE
from rpc_plugin.model.wiring import GateBank, Wiring

__all__ = ["NotCliffordError", "stabilizer_loe", "stabilizer_result"]

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]]])
"""I, X, Z and XZ: the letter ``X^x·Z^z`` has the number ``x + 2·z``."""


def stabilizer_loe(
    circuit: CircuitLike, operator: OperatorLike, site: Any, region: Iterable[Any]
) -> ExactLOE:
    """The exact operator entanglement of ``U†OU``, for a qubit Clifford circuit U of any size.

    The arguments and the result are those of ``exact_loe``. The operator is any 2 × 2 matrix. It
    stays a sum of at most four Pauli strings, so every entropy is at most ln 4, and at most ln 3
    if it is traceless. Time and memory are linear in the number of gates.

    Raises:
        ValueError: if q is not 2, or a gate that matters is not Clifford. A gate outside the
            light cone does not matter, nor does a change of basis on one side of the cut.

    >>> from rpc_plugin import brickwork
    >>> x_plus_y_plus_z = [[1, 1 - 1j], [1 + 1j, -1]]
    >>> result = stabilizer_loe(brickwork(200, 100, 2, seed=1), x_plus_y_plus_z, 100, range(100))
    >>> result.spectrum.round(4).tolist()
    [0.3333, 0.3333, 0.3333]
    """
    return stabilizer_result(pose(circuit, operator, site, region))


def stabilizer_result(problem: Problem) -> ExactLOE:
    """``stabilizer_loe`` of checked arguments. A refusal is a ``NotCliffordError``."""
    if problem.circuit.q != 2:
        raise NotCliffordError(
            f"the stabilizer method is for qubits; got q = {problem.circuit.q}. "
            "Use exact_loe or sampled_loe"
        )
    inside = _region_mask(problem)
    x, z = _evolved_strings(problem, inside)
    # The strings of X and Z anticommute on one side of the cut. There the four strings are
    # distinct, so orthogonal, and only their parts on the other side can coincide.
    clashes = (x & 1) * (z >> 1) ^ (x >> 1) * (z & 1)
    side = ~inside if np.count_nonzero(clashes[inside]) % 2 else inside
    shares = np.abs(np.einsum("pij,ij->p", _PAULIS, problem.operator)) ** 2
    groups: dict[bytes, float] = {}
    for string, share in zip((x ^ x, x, z, x ^ z), shares, strict=True):
        part = string[side].tobytes()
        groups[part] = groups.get(part, 0.0) + share
    weights = np.array(list(groups.values())) / sum(groups.values())
    return ExactLOE(float(weights @ weights), "stabilizer", weights.copy)


def _region_mask(problem: Problem) -> NDArray[np.bool_]:
    n_sites = problem.circuit.n_sites
    return np.fromiter((site in problem.region for site in range(n_sites)), bool, n_sites)


def _evolved_strings(problem: Problem, inside: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """X and Z on the operator's site, conjugated by the gates that matter."""
    wiring = wiring_of(problem.circuit)
    gates: Sequence[AnyGate] | GateBank
    gates, kinds = _kinds(wiring)
    conserved = [kept for gate in gates for kept in conserved_digits(gate)]
    matters = operations_that_matter(
        kinds,
        wiring.starts,
        wiring.sites,
        np.cumsum([0, *(gate.n_sites for gate in gates)]),
        np.array(conserved, dtype=bool),
        problem.site,
        is_diagonal(problem.operator),
        inside,
    )
    positions = np.flatnonzero(matters)
    if isinstance(wiring.gates, GateBank) and wiring.gates.phases is not None:
        gates, kinds = wiring.gates, wiring.gate_ids
    rows: list[tuple[int, int, int]] = []
    counts = np.zeros(len(gates) + 1, dtype=np.int64)
    for kind in np.flatnonzero(np.bincount(kinds[positions])):
        images = _packed_images(gates[kind])
        if images is None:
            raise _refusal(wiring, int(positions[np.argmax(kinds[positions] == kind)]))
        rows += images
        counts[kind + 1] = len(images)
    strings = np.zeros((2, len(inside)), dtype=np.uint8)
    strings[:, problem.site] = 1, 2
    table = np.array(rows, dtype=np.int64).reshape(-1, 3)
    conjugate_strings(
        strings, positions, kinds, wiring.starts, wiring.sites, counts.cumsum(), table
    )
    return strings


def _kinds(wiring: Wiring) -> tuple[list[AnyGate], NDArray[np.int64]]:
    """The distinct gates, and which one each operation applies. A bank's phases are left out."""
    count = int(wiring.gate_ids.max(initial=-1)) + 1
    if isinstance(wiring.gates, GateBank):
        tables = wiring.gates.tables[:count]
        codes = tables[:, 0] + 4 * tables[:, 1] + 16 * tables[:, 2]
        present = np.bincount(codes) > 0
        examples = tables[[np.argmax(codes == code) for code in np.flatnonzero(present)]]
        return [Gate(row, 2) for row in examples], (present.cumsum() - 1)[codes[wiring.gate_ids]]
    numbers: dict[AnyGate, int] = {}
    kinds = [numbers.setdefault(gate, len(numbers)) for gate in wiring.gates[:count]]
    return list(numbers), np.array(kinds, dtype=np.int64)[wiring.gate_ids]


def _packed_images(gate: AnyGate) -> tuple[tuple[int, int, int], ...] | None:
    """The gate's rows for ``conjugate_strings``, or ``None`` if it is not Clifford."""
    # A series asks about the same few gates at every step. Wide gates are too large to keep.
    return _pack(gate) if gate.n_sites > 2 else _pack_and_keep(gate)


def _pack(gate: AnyGate) -> tuple[tuple[int, int, int], ...] | None:
    def bits(pauli: Pauli) -> int:
        letters = zip(pauli.shifts, pauli.clocks, strict=True)
        return sum((x + 2 * z) << 2 * place for place, (x, z) in enumerate(letters))

    images = pauli_images(gate)
    if images is None:
        return None
    return tuple((place, bits(x), bits(z)) for place, x, z in zip(*images, strict=True))


_pack_and_keep = functools.lru_cache(maxsize=1024)(_pack)


def _refusal(wiring: Wiring, position: int) -> NotCliffordError:
    gate, sites = wiring[position]
    return NotCliffordError(
        f"operation {position}, {describe_gate(gate)} on sites {shown(sites)}, is not Clifford "
        "and matters to the result. Use exact_loe or sampled_loe"
    )
