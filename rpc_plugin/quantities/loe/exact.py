"""Exact LOE of one circuit, and the choice between its two methods.

Exact LOE by evolving the operator densely, as a state on doubled sites. Any unitary will do.

How long exact LOE will take, so that it is chosen only while it is quick.

The work is counted and not timed, so every machine chooses alike. It is in nanoseconds of one core
with AVX2, which runs the grid of all inputs several times slower than one with AVX-512.

One reduced circuit, laid out for the grid.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.grid.complete import grid_purity, grid_weights
from rpc_plugin.grid.diagonal import FEW_VALUES
from rpc_plugin.grid.estimator import grid_estimator
from rpc_plugin.grid.layout import Layout
from rpc_plugin.grid.sparse import count_branches
from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.circuit import Circuit, apply_gate, wiring_of
from rpc_plugin.model.circuit_digest import circuit_digest
from rpc_plugin.model.gate import AnyGate, Gate, split_controls, unchecked_dense_gate
from rpc_plugin.model.operators import OperatorLike, is_diagonal
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.model.results import ExactLOE
from rpc_plugin.model.wiring import GateBank
from rpc_plugin.quantities.reduction import Reduced, Reducer, reduce_as_written
from rpc_plugin.recognition.circuits import NotClassicalError, has_dense_gate
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import TooLargeError, require_memory
from rpc_plugin.support.threads import Halt, in_background, serial_blas

_BLOCK_STATES = 32
"""Gates are multiplied together on up to this many states, so that few passes go over the state."""


def statevector_bytes(reduced: Reduced) -> int:
    """The peak memory: the state, and two copies while a gate acts."""
    return 48 * reduced.circuit.q ** (2 * reduced.circuit.n_sites)


def statevector_work(reduced: Reduced) -> int:
    """The work, in about nanoseconds."""
    circuit = reduced.circuit
    size = circuit.q ** (2 * circuit.n_sites)
    evolving = 50_000 * len(circuit) + 20 * size * len(_blocks(circuit))
    return evolving + size * circuit.q ** (2 * reduced.n_left) // 5


def _blocks(circuit: Circuit) -> list[tuple[list[int], list[int]]]:
    """The gates in groups on a few sites, as (sites, positions), in an order that keeps U.

    A gate joins the latest group that touches one of its sites, if the group stays small.
    """
    wiring = wiring_of(circuit)
    legs, latest = wiring.sites.tolist(), [-1] * circuit.n_sites
    blocks: list[tuple[list[int], list[int]]] = []
    for position, (start, stop) in enumerate(itertools.pairwise(wiring.starts.tolist())):
        sites = legs[start:stop]
        number = max(latest[site] for site in sites)
        if number < 0 or circuit.q ** len({*blocks[number][0], *sites}) > _BLOCK_STATES:
            number = len(blocks)
            blocks.append(([], []))
        held, positions = blocks[number]
        held += [site for site in sites if site not in held]
        positions.append(position)
        for site in sites:
            latest[site] = number
    return blocks


def _inverse_of_block(circuit: Circuit, sites: list[int], positions: list[int]) -> AnyGate:
    operations = [wiring_of(circuit)[position] for position in positions]
    if len(operations) == 1:
        return operations[0][0].inverse()
    size = circuit.q ** len(sites)
    tensor = np.eye(size, dtype=np.complex128).reshape((circuit.q,) * len(sites) + (size,))
    for gate, own in operations:
        apply_gate(tensor, gate, map(sites.index, own))
    return unchecked_dense_gate(tensor.reshape(size, size).conj().T, circuit.q)


def density_matrix(reduced: Reduced, halt: Halt) -> NDArray[np.complex128]:
    """The reduced density matrix of ``U†OU`` on the smaller side."""
    q, n, own = reduced.circuit.q, reduced.circuit.n_sites, reduced.operator_sites
    order = [*own, *(site for site in range(n) if site not in own)]
    placed = np.kron(reduced.operator, np.eye(q ** (n - len(own)))).reshape((q,) * (2 * n))
    state = np.moveaxis(placed, range(2 * n), [*order, *(n + site for site in order)])
    state = np.ascontiguousarray(state, dtype=np.complex128)
    del placed
    for sites, positions in reversed(_blocks(reduced.circuit)):
        halt.check()
        inverse = _inverse_of_block(reduced.circuit, sites, positions)
        apply_gate(state, inverse, sites)
        apply_gate(state, inverse, [n + s for s in sites], conjugate=True)
    left, right = q**reduced.n_left, q**reduced.n_right
    realigned = state.reshape(left, right, left, right).swapaxes(1, 2).reshape(left**2, right**2)
    del state
    density = realigned @ realigned.conj().T
    density /= density.trace().real
    return density


_MAX_BITS = 64
_MAX_SHUFFLE = 256
_CACHED_ENTRIES = 2**20


def exact_work(reduced: Reduced) -> float:
    """The work of ``exact_loe`` by the method that it would choose."""
    if not len(reduced.circuit):
        return 0.0
    q, n_sites = reduced.circuit.q, reduced.circuit.n_sites
    if n_sites * math.log2(q) > _MAX_BITS:
        return math.inf
    if has_dense_gate(reduced.circuit):
        return statevector_work(reduced)
    rows, columns = q**reduced.n_left, q**reduced.n_right
    running, phasing = _work_of_an_input(reduced)
    if is_diagonal(reduced.operator):
        n_values = len(np.unique(reduced.operator.diagonal()))
        passes = (n_values - 1) ** 2 if n_values <= FEW_VALUES else 80
        each = running + 3 + passes * (0.2 + rows / 600)
    else:
        # An entry meets many others if the operator has a diagonal part, and often for qubits.
        crowded = q == 2 or reduced.operator.diagonal().any()
        partners = rows / 2 if crowded else math.sqrt(rows)
        branches = count_branches(reduced.operator)
        sorting = 250 * max(1.0, math.sqrt(rows * columns * branches / _CACHED_ENTRIES))
        each = running + branches * (running + phasing + sorting + partners)
    return rows * columns * each + 8 * (rows + columns) * n_sites


def _work_of_an_input(reduced: Reduced) -> tuple[float, float]:
    """To run one input through the gates, and to add up its phases."""
    wiring, q = wiring_of(reduced.circuit), reduced.circuit.q
    if isinstance(wiring.gates, GateBank):
        sizes, phased = np.full(len(wiring), q * q), wiring.gates.phases is not None
    else:
        used, kinds = np.unique(wiring.gate_ids, return_inverse=True)
        targets = [split_controls(wiring.gates[number])[1] for number in used]
        sizes = np.array([q**target.n_sites for target in targets])[kinds]
        phased = any(not isinstance(gate, Gate) or gate.phases is not None for gate in targets)
    widths = np.diff(wiring.starts)
    # A shuffle takes 16 entries at a time, and gates on two sites are chained.
    shuffling = np.where(widths == 2, 0.02, 0.045) * np.ceil(sizes / 16) ** 0.5
    for_a_leg = np.where(sizes <= _MAX_SHUFFLE, shuffling, 2)
    return float(for_a_leg @ widths), 8.0 * len(wiring.sites) * phased


def circuit_layout(reduced: Reduced, *, with_streams: bool = False) -> Layout:
    """The layout of one circuit. It refuses gates that make superpositions.

    Sampling needs it ``with_streams``, so that each question has streams of its own.
    """
    phases = not is_diagonal(reduced.operator)  # They cancel around a diagonal operator.
    gates = gate_arrays(reduced.circuit, phases=phases, origin=reduced.origin)
    sites = reduced.operator_sites
    question = reduced.circuit, reduced.operator, sites, reduced.n_left
    stream_name = f"LOE of {circuit_digest(*question)}" if with_streams else ""
    return Layout(gates, reduced.n_left, reduced.n_right, reduced.operator, sites, stream_name)


METHODS = ("auto", "grid", "statevector")

CHEAP_WORK = 1.5e9

_SEARCH_WORK = 5e5
"""The nanoseconds that the search for compiled Toffolis may take for each gate."""

_SMALL_STATE = 2**26

_MAX_INDEX = 2**30
"""The kernels count a row's or a sparse matrix's entries in 32 bits."""

_SAMPLE_INSTEAD = "use sampled_loe, or stabilizer_loe for a Clifford circuit"


def exact_loe(
    circuit: CircuitLike,
    operator: OperatorLike,
    site: Any,
    region: Iterable[Any],
    *,
    method: str = "auto",
) -> ExactLOE:
    """The entanglement of ``U†OU`` between ``region`` and the other sites, with no sampling.

    The operator, normalised, is read as a state on doubled sites. The result holds its squared
    Schmidt values p across the cut, the purity ``Σ p²``, and any Rényi entropy.

    Args:
        circuit: a ``Circuit``, or a Qiskit or Cirq one.
        operator: ``"shift"``, ``"clock"``, ``"parity"``, for qubits ``"X"``, ``"Y"`` or ``"Z"``,
            or any q × q array. On k sites it is a q^k × q^k array, whose most significant digit
            is the first site's, or a name for that operator on each.
        site: where the operator acts: a site, or several on either side of the cut, with q^k at
            most 256. The circuit's last gates touch it first.
        region: the sites on one side of the cut, contiguous or not.
        method: ``"grid"`` runs the complete grid of inputs through the automaton. ``"statevector"``
            takes any unitary gates, but half as many sites. ``"auto"`` prefers the former.

    Returns:
        An ``ExactLOE``.

    Raises:
        TooLargeError: at once, if the job does not fit in memory.

    >>> from rpc_plugin import Circuit, Gate
    >>> toffoli = Circuit(3, 2, [(Gate([0, 1, 2, 3, 4, 5, 7, 6], q=2), (0, 1, 2))])
    >>> exact_loe(toffoli, "Z", site=2, region=[0]).spectrum.round(12).tolist()
    [0.5, 0.5]
    """
    method = arguments.choice("method", method, METHODS)
    problem = checked_problem(circuit, operator, site, region)
    reduced = reduce_as_written(problem)
    if method == "grid" or (method == "auto" and not _quicker_as_written(reduced)):
        reduced = Reducer(problem).upto(problem.circuit.n_steps, reduced)
    return exact_result(reduced, method)


def _quicker_as_written(written: Reduced) -> bool:
    """Whether the statevector is done before a long search for compiled Toffolis would be."""
    search = _SEARCH_WORK * len(written.circuit)
    return search > CHEAP_WORK / 10 and exact_work(written) < search


def _layout(reduced: Reduced, method: str) -> Layout | None:
    """The layout of the complete grid, or ``None`` for the statevector."""
    if method == "statevector" or not len(reduced.circuit):
        return None
    try:
        return circuit_layout(reduced)
    except NotClassicalError:
        if method == "grid":
            raise
        return None


def is_cheap(reduced: Reduced) -> bool:
    """Whether an exact method takes no more than about a second, and so little memory."""
    return exact_work(reduced) <= CHEAP_WORK


def exact_result(reduced: Reduced, method: str = "auto") -> ExactLOE:
    """``exact_loe`` for checked arguments."""
    if reduced.is_product:
        return ExactLOE(1.0, "grid" if method == "auto" else method, functools.partial(np.ones, 1))
    job = f"exact LOE on the {reduced.circuit.n_sites} sites that matter"
    # Past this no method fits, so the gates need not even be read.
    if (bits := int(reduced.circuit.n_sites * math.log2(reduced.circuit.q))) > _MAX_BITS:
        require_memory(job, 1 << bits, _SAMPLE_INSTEAD)
    layout = _layout(reduced, method)
    if layout is not None:
        shape = layout.complete_shape
        require_memory(job, grid_estimator(layout, shape).least_bytes, _SAMPLE_INSTEAD)
        if (shape.columns if layout.diagonal else shape.entries * layout.branches) > _MAX_INDEX:
            raise TooLargeError(f"{job} has more than {_MAX_INDEX} entries; {_SAMPLE_INSTEAD}")
        purity = grid_purity(layout)
        return ExactLOE(min(purity, 1.0), "grid", functools.partial(grid_weights, layout))
    advice = 'method="grid" reaches further' if method == "statevector" else _SAMPLE_INSTEAD
    require_memory(
        f"{job}, by statevector,", statevector_bytes(reduced), f"for permutation gates {advice}"
    )
    with serial_blas(statevector_bytes(reduced) < _SMALL_STATE):
        density = in_background(
            functools.partial(density_matrix, reduced), statevector_work(reduced)
        )
    purity = float(np.vdot(density, density).real)
    return ExactLOE(min(purity, 1.0), "statevector", functools.partial(_eigenvalues, density))


def _eigenvalues(density: NDArray[np.complex128]) -> NDArray[Any]:
    return in_background(lambda _: np.linalg.eigvalsh(density), len(density) ** 3)
