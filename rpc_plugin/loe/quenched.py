"""The true mean entropy of the ensemble, from the exact LOE of random circuits."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.loe.exact import exact_loe
from rpc_plugin.loe.stabilizer import stabilizer_loe
from rpc_plugin.model.brickwork import MAX_STEPS, rectangle_shape
from rpc_plugin.model.circuit import Circuit
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.operators import OperatorLike, is_diagonal
from rpc_plugin.model.results import ExactLOE
from rpc_plugin.model.task import Ensemble
from rpc_plugin.sampling.quantity import stream_key
from rpc_plugin.sampling.tally import Tally
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.limits import TooLargeError, require_memory

_MAX_EXACT_BITS = 48
_MAX_CLIFFORD_GATES = 10_000
_ADVICE = "use fewer steps, or sampled_average_loe for the annealed entropy"


@dataclass(frozen=True, eq=False)
class QuenchedLOE:
    """The exact LOE of independent random circuits, and its means.

    Attributes:
        results: the result for each circuit.
        seed: the seed that repeats them.
    """

    results: tuple[ExactLOE, ...] = field(repr=False)
    seed: int

    def entropies(self, order: float = 2) -> NDArray[np.float64]:
        """Each circuit's Rényi entropy. Order 1 is von Neumann's."""
        return np.array([result.entropy(order) for result in self.results])

    def entropy(self, order: float = 2) -> float:
        """The mean of ``entropies(order)``."""
        return float(self.entropies(order).mean())

    def entropy_stderr(self, order: float = 2) -> float:
        """The standard error of ``entropy(order)``."""
        return _stderr(self.entropies(order), math.log(2))

    @property
    def gap(self) -> float:
        """``entropy(2)`` less the annealed entropy ``−ln(mean purity)``, from the same circuits."""
        return float(self._gaps().mean())

    @property
    def gap_stderr(self) -> float:
        """The standard error of ``gap``. Most of the noise of its two terms cancels."""
        return _stderr(self._gaps(), math.log(2) - 0.5)

    def _gaps(self) -> NDArray[np.float64]:
        """Jackknife pseudo-values, which take out the bias of the logarithm of a mean."""
        entropies = self.entropies()
        purities, others = np.exp(-entropies), len(entropies) - 1
        mean = purities.mean()
        return entropies + np.log(mean) - others * np.log1p((1 - purities / mean) / others)


def _stderr(values: NDArray[np.float64], rare_change: float) -> float:
    """``rare_change`` is what one bit more of entanglement does to a value."""
    return Tally.of(values, rare_change).stderr


def quenched_average_loe(
    q: int,
    operator: OperatorLike,
    steps: int,
    *,
    offset: int = 0,
    phased: bool = False,
    circuits: int = 256,
    seed: Seed = None,
) -> QuenchedLOE:
    """The mean entropy over random brickworks on an infinite chain, with the logarithm inside.

    The other averages are annealed: they give ``−ln(mean purity)``, which is never more than the
    mean second Rényi entropy. Here each of ``circuits`` circuits is solved as by ``exact_loe``,
    which sets the reach, so that any order of entropy can be averaged. The other arguments are
    those of ``exact_average_loe``.

    >>> result = quenched_average_loe(3, "parity", 2, circuits=100, seed=1)
    >>> result.entropy(order=1) > result.entropy(order=2) > result.gap > 0
    True
    """
    steps = min(arguments.integer("steps", steps, 0), MAX_STEPS)
    ensemble = Ensemble.checked(q, operator, steps, offset=offset, phased=phased)
    task, matrix = ensemble.task, ensemble.operator
    q, (a, b) = task.q, rectangle_shape(task.steps, task.offset)
    phased = task.phased and not is_diagonal(matrix)
    circuits = arguments.integer("circuits", circuits, 2)
    seed = arguments.resolve_seed(seed)
    if min(a, b) <= 0:
        a, b = 0, 1
    clifford = q == 2 and not phased
    if a * b > _MAX_CLIFFORD_GATES if clifford else a + b > _MAX_EXACT_BITS / math.log2(q):
        raise TooLargeError(f"{arguments.shown(a + b)} sites are too many to solve; {_ADVICE}")
    # Each result keeps its gates, so that it can find its spectrum if that is asked for.
    kept = 4000 + (0 if clifford else 24 * q * q * a * b)
    require_memory(f"keeping {arguments.shown(circuits)} circuits", circuits * kept, _ADVICE)

    solve = stabilizer_loe if clifford else exact_loe
    rng = np.random.default_rng(stream_key(seed, f"quenched {ensemble.label}"))
    bonds = [(a - 1 - i + j, a - i + j) for i in range(a) for j in range(b)]
    results = []
    for _ in range(circuits):
        gates = [(Gate.random(q, seed=rng, phased=phased), bond) for bond in bonds]
        try:
            results.append(solve(Circuit(a + b, q, gates), matrix, b - 1, range(a)))
        except TooLargeError as error:
            raise TooLargeError(f"{str(error).partition(';')[0]}; {_ADVICE}") from None
    return QuenchedLOE(tuple(results), seed)
