"""A state's spectrum from its statevector on the sites that matter. Any unitary gates will do."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import apply_gate
from rpc_plugin.model.results import ExactLOE
from rpc_plugin.states.past_cone import PastCone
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
