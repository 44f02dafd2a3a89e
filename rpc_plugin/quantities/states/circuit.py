"""The entanglement of a product state after one circuit.

A state's spectrum from its statevector on the sites that matter. Any unitary gates will do.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.model.adapters import CircuitLike, as_labelled_circuit
from rpc_plugin.model.circuit import Circuit, apply_gate
from rpc_plugin.model.circuit_digest import circuit_digest
from rpc_plugin.model.problem import checked_region
from rpc_plugin.model.results import ExactLOE, SampledLOE, unsampled
from rpc_plugin.quantities.reduction import PastCone, past_cone, recognised_cone
from rpc_plugin.quantities.states.amplitudes import StateLayout, product_state, stays_a_product
from rpc_plugin.quantities.states.sampled import sampled_result
from rpc_plugin.recognition.circuits import NotClassicalError, has_dense_gate
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.limits import require_memory
from rpc_plugin.support.progress import Progress, reporting
from rpc_plugin.support.threads import in_background

_MAX_BITS = 1000


def _size(cone: PastCone) -> int:
    bits = int(cone.circuit.n_sites * math.log2(cone.circuit.q))
    return cone.circuit.q**cone.circuit.n_sites if bits < _MAX_BITS else 1 << bits


def exact_bytes(cone: PastCone) -> int:
    """The peak memory: the state, and two copies while a gate acts."""
    return 48 * _size(cone)


def exact_work(cone: PastCone) -> float:
    """The work, in about nanoseconds."""
    if (size := _size(cone)).bit_length() > 64:
        return math.inf
    return len(cone.circuit) * (50_000 + 10 * size) + size * cone.circuit.q**cone.n_left / 5


def product_result() -> ExactLOE:
    """The result for a state with no entanglement."""
    return ExactLOE(purity=1.0, method="statevector", _weights=functools.partial(np.ones, 1))


def exact_result(
    cone: PastCone, advice: str, memory: float | None, progress: bool | Progress
) -> ExactLOE:
    """The exact result, or a refusal with that ``advice``."""
    job = f"the state of the {cone.circuit.n_sites} sites that matter"
    require_memory(job, exact_bytes(cone), advice)
    require_memory(job, exact_bytes(cone), "raise max_memory", memory)
    with reporting(progress) as report:
        density = _density_matrix(cone, report)
    return ExactLOE(
        purity=min(float(np.vdot(density, density).real), 1.0),
        method="statevector",
        _weights=functools.partial(_spectrum, density),
    )


def _density_matrix(cone: PastCone, report: Progress) -> NDArray[np.complex128]:
    """That of the smaller side. A site joins the tensor only when its first gate comes."""
    tensor, axes, total = np.ones((), dtype=np.complex128), {}, len(cone.circuit) + 1
    for done, (gate, sites) in enumerate(cone.circuit):
        report("evolving the state", done, total)
        for site in sites:
            if site not in axes:
                axes[site], tensor = tensor.ndim, np.multiply.outer(tensor, cone.state[site])
        apply_gate(tensor, gate, [axes[site] for site in sites])
    report("tracing out one side", total - 1, total)
    matrix = tensor.transpose([axes[site] for site in sorted(axes)]).reshape(
        cone.circuit.q**cone.n_left, -1
    )
    del tensor
    density = in_background(lambda _: matrix @ matrix.conj().T, matrix.size * len(matrix))
    density /= density.trace().real
    return density


def _spectrum(density: NDArray[np.complex128]) -> NDArray[Any]:
    return in_background(lambda _: np.linalg.eigvalsh(density), len(density) ** 3)


_METHODS = ("auto", "exact", "sampled")
_CHEAP_WORK = 1.5e9


def state_entanglement(
    circuit: CircuitLike,
    state: ArrayLike,
    region: Iterable[Any],
    *,
    method: str = "auto",
    rel_error: float = 0.02,
    seed: Seed = None,
    max_work: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    progress: bool | Progress = True,
) -> ExactLOE | SampledLOE:
    """The entanglement of ``U|ψ⟩`` between ``region`` and the other sites, for a product state ψ.

    The purity is ``tr ρ²``, where ρ is ``U|ψ⟩⟨ψ|U†`` with the other sites traced out.

    Args:
        circuit: a ``Circuit``, or a Qiskit or Cirq one.
        state: q amplitudes that every site shares, or an ``(n_sites, q)`` array with a row for each
            site. They need not be normalised. A site that the circuit first resets starts in 0.
        region: the sites on one side of the cut, contiguous or not.
        method: ``"exact"`` takes any unitary gates. ``"sampled"`` takes a classical circuit of any
            size, compiled or not, which may begin with any one-site gates. ``"auto"`` is exact if
            that takes about a second, or if the circuit cannot be sampled.
        rel_error, seed, max_work, max_samples, max_seconds, max_memory, progress: as in
            ``sampled_loe``. Only the last two bear on the exact method.

    Returns:
        An ``ExactLOE``, with the spectrum of ρ and any Rényi entropy, or a ``SampledLOE``.

    Raises:
        TooLargeError: at once, if the job does not fit in memory.

    >>> from rpc_plugin import Circuit, Gate
    >>> cnot = Circuit(2, 2, [(Gate([0, 1, 3, 2], q=2), (0, 1))])
    >>> state_entanglement(cnot, [[1, 1], [1, 0]], region=[0]).spectrum.round(12).tolist()
    [0.5, 0.5]
    """
    method = arguments.choice("method", method, _METHODS)
    budget = Budget.checked(rel_error, max_work, max_samples, max_seconds, max_memory)
    seed = arguments.resolve_seed(seed)
    if not callable(progress):
        arguments.flag("progress", progress)
    circuit, rows, inside = _checked(circuit, state, region)
    cone = past_cone(circuit, rows, inside)

    def is_quick() -> bool:
        fits = exact_bytes(cone) <= (budget.memory or np.inf)
        return method != "sampled" and fits and exact_work(cone) <= _CHEAP_WORK

    if has_dense_gate(cone.circuit) and not is_quick():
        cone = recognised_cone(cone, rows, inside)
    if not len(cone.circuit):
        return unsampled(1.0, seed) if method == "sampled" else product_result()
    if method != "sampled" and has_dense_gate(cone.circuit):
        advice = "nor can it be sampled, since its gates make superpositions"
        return exact_result(cone, advice, budget.memory, progress)
    layout = _layout(cone)
    if stays_a_product(cone.state, bool(len(layout.gates.phases))):
        return unsampled(1.0, seed) if method == "sampled" else product_result()
    if method == "exact" or is_quick():
        return exact_result(cone, 'use method="sampled"', budget.memory, progress)
    return sampled_result(layout, budget, seed, progress)


def _checked(
    circuit: CircuitLike, state: ArrayLike, region: Iterable[Any]
) -> tuple[Circuit, NDArray[np.complex128], NDArray[np.bool_]]:
    """The circuit, a row of amplitudes for each site, and whether each site is in the region."""
    ours, labels = as_labelled_circuit(circuit)
    sites = cast(Iterable[int], checked_region(region, ours.n_sites, labels))
    inside = np.zeros(ours.n_sites, dtype=bool)
    inside[np.fromiter(sites, np.int64)] = True
    rows = product_state(state, ours.q, ours.n_sites, "a row for each site")
    return ours, rows, inside


def _layout(cone: PastCone) -> StateLayout:
    try:
        gates = gate_arrays(cone.circuit, origin=cone.origin)
    except NotClassicalError as error:
        raise error.advising('use method="exact"') from None
    stream_name = f"state of {circuit_digest(cone.circuit, cone.state, cone.n_left)}"
    return StateLayout(gates, cone.n_left, cone.n_right, stream_name, state=cone.state)
