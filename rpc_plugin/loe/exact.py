"""Exact LOE of one circuit, and the choice between its two methods."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import NotClassicalError
from rpc_plugin.grid.complete import grid_purity, grid_weights
from rpc_plugin.grid.estimator import grid_estimator
from rpc_plugin.grid.layout import Layout
from rpc_plugin.loe.exact_work import exact_work
from rpc_plugin.loe.layout import circuit_layout
from rpc_plugin.loe.reduction import Reduced, Reducer, reduce_as_written
from rpc_plugin.loe.statevector import density_matrix, statevector_bytes, statevector_work
from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.model.results import ExactLOE
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import TooLargeError, require_memory
from rpc_plugin.support.threads import in_background, serial_blas

METHODS = ("auto", "grid", "statevector")

CHEAP_WORK = 1.5e9

_SEARCH_WORK = 5e5
"""The nanoseconds that the search for compiled Toffolis may take for each gate."""

_MAX_BITS = 64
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
