"""The mean purity over random brickworks, by exact contraction of the averaged circuit.

The purity is a product of several copies, or *replicas*, of the circuit: four for a diagonal
operator and eight for any other. Averaging each gate over its replicas turns the rectangle of gates
that matter into a tensor network, which ``exact_contraction.py`` contracts. This file checks the
arguments, refuses what would take too long, and estimates the rounding error. A job of None stands
for a case in which every circuit has purity 1.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np

from rpc_plugin.model.brickwork import rectangle_shape
from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.model.results import AverageLOE
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import TooLargeError, require_memory, with_advice
from rpc_plugin.theory.bases import Basis, CentredBasis, HaarBasis, PatternBasis, boundary_vectors
from rpc_plugin.theory.exact_contraction import ExactContraction, contraction_cost
from rpc_plugin.theory.moments import Moments, operator_moments, pairing_moments, proportional
from rpc_plugin.theory.weingarten import patterns_on, theory_dimension

MAX_WORK = 1e12
"""The longest contraction that is started, in about nanoseconds."""

TOLERANCE = 1e-7
"""The largest relative rounding error that a returned purity may have."""

MAX_TRUNCATED_HAAR_Q = 1000
"""The largest q at which Haar gates are contracted with truncation, whose rounding grows as q²."""


def exact_average_loe(
    q: int,
    operator: OperatorLike,
    steps: int,
    *,
    offset: int = 0,
    phased: bool = False,
    gates: str | None = None,
) -> AverageLOE:
    """The operator purity averaged over all brickworks on an infinite chain, exactly.

    The averaged circuit is a tensor network on copies (replicas) of the chain: four for a diagonal
    operator, and eight for any other. It is contracted with no truncation. A diagonal operator
    reaches 7 steps at any q, and others 2 to 4 steps. With Haar gates, every operator reaches 5 or
    6 steps. The result's relative rounding error is below 1e-7.

    Args:
        q: the number of levels of a site: up to 1,000,000 for a named operator, and 256 for a
            matrix.
        operator: a name (``"shift"``, ``"clock"``, ``"parity"``, or for qubits ``"X"``, ``"Y"`` or
            ``"Z"``) or a q × q matrix, which acts on the left site of a gate in the last layer.
        steps: the number of time steps. Each step is two layers of gates.
        offset: how many sites the cut is moved to the right. At the default, 0, it runs through the
            middle of the last gate on the operator's site.
        phased: whether each gate also gives every basis state a random phase. By default it does
            not.
        gates: ``"haar"`` for Haar-random unitaries. By default they are uniform permutations.

    Returns:
        An ``AverageLOE``. Its ``purity`` is the mean of ``Σ p²`` over circuits, where p are the
        operator's squared Schmidt values.

    Raises:
        TooLargeError: at once, if the contraction is beyond reach; or after it, if rounding
            could have spoiled the value.

    >>> round(exact_average_loe(3, "parity", 1).purity * 28, 9)
    17.0
    >>> round(exact_average_loe(10**6, "parity", 4).purity * 1e24, 6)
    2.000038
    >>> round(exact_average_loe(2, "Z", 1, gates="haar").purity * 35, 9)
    17.0
    """
    job = rectangle_job(q, operator, steps, offset, phased, is_haar(gates))
    try:
        return AverageLOE(exact_purity(job), "contraction")
    except TooLargeError as error:
        contracted = "contracted_average_loe or " if job and job.can_be_truncated else ""
        other = "fewer steps" if is_haar(gates) else "sampled_average_loe"
        raise with_advice(error, f"use {contracted}{other}") from None


def is_haar(gates: object) -> bool:
    """Whether a user's ``gates`` are Haar-random. Only they and uniform ones can be averaged."""
    return gates is not None and arguments.choice("gates", gates, ("uniform", "haar")) == "haar"


def exact_work(job: RectangleJob | None) -> float:
    """About the nanoseconds that ``exact_purity`` takes. A job beyond its reach is refused."""
    if job is None:
        return 0.0
    work, size = job.cost()
    if work < math.inf:
        require_memory(job.name, size)
    if work > MAX_WORK:
        raise TooLargeError(f"{job.name} would take too long")
    return work


def exact_purity(job: RectangleJob | None) -> float:
    """The mean purity, unless rounding could have spoiled it."""
    if job is None:
        return 1.0
    exact_work(job)
    purity, error = contract(job.basis(), job.moments, job.short, job.long)
    if not error <= TOLERANCE * purity:
        raise TooLargeError(f"{job.name} cancels beyond what double precision holds")
    return min(purity, 1.0)


def contract(basis: Basis, moments: Moments, short: int, long: int) -> tuple[float, float]:
    """The mean purity of a rectangle of gates, and an estimate from above of its rounding error.

    Rounding moves each term of the sum by a small fraction of its size, so the error is that
    fraction of the sum with every sign made positive. For Haar gates on qubits that sum is far too
    large to be of use. So for Haar gates the contraction is repeated with random noise on the gate,
    some hundred times its rounding, and the error is ten times the change.
    """
    vectors = boundary_vectors(basis, moments.replicas)
    operator, sizes = basis.operator(moments)
    environment = absolute = ExactContraction(basis.split, *vectors).environment(short, long)
    fraction = _rounding(short * long, len(operator))
    if isinstance(basis, HaarBasis):
        noisy = basis.split.copy()
        noisy.data *= np.random.default_rng(0).normal(1, 1e-14, noisy.nnz)
        change = ExactContraction(noisy, *vectors).environment(short, long) - environment
        absolute = np.abs(environment) + 10 * np.abs(change) / fraction
    elif basis.signed:
        absolute = ExactContraction(abs(basis.split), *np.abs(vectors)).environment(short, long)
    return float(environment @ operator), fraction * float(absolute @ sizes)


def _rounding(gates: int, legs: int) -> float:
    """The relative rounding error of a contraction whose legs each have ``legs`` states.

    Each gate sums up to ``legs²`` terms, whose errors add up like a random walk.
    """
    return sys.float_info.epsilon * gates * legs


@dataclass(frozen=True)
class RectangleJob:
    """A rectangle of ``short`` × ``long`` averaged gates, and the operator's ``moments``.

    Its mirror image has the same purity, so only the sorted sides are kept.
    """

    q: int
    moments: Moments
    short: int
    long: int
    phased: bool
    haar: bool = False

    @property
    def name(self) -> str:
        """What a refusal calls the exact contraction."""
        gates = f"{arguments.shown(self.short)} × {arguments.shown(self.long)} gates"
        return f"the exact average over {gates} on {self.moments.replicas} replicas"

    @property
    def centred(self) -> bool:
        """Whether to use ``CentredBasis``.

        ``PatternBasis`` is twice as fast, but its terms cancel by a factor of about
        ``10·q^(short − 2)``, which at large q magnifies the rounding error past ``TOLERANCE``.
        """
        if self.moments.replicas != 4 or self.q <= 3:
            return False
        cancellation = 10 * self.q ** (self.short - 2)
        return _rounding(self.short * self.long, 15) * cancellation > TOLERANCE / 10

    def basis(self) -> Basis:
        """The basis of the exact contraction."""
        if self.haar:
            return HaarBasis(self.q)
        if self.centred:
            return CentredBasis(self.q)
        return PatternBasis(self.q, self.moments.replicas, self.phased)

    @property
    def can_be_truncated(self) -> bool:
        """Whether ``contracted_average_loe``, which truncates the bond dimension, accepts this job.

        It accepts every diagonal operator. Any other needs eight replicas, whose legs have too many
        states unless the gates have phases. Even then q must be at most 3. The purity of a square
        has three leading terms, and at larger q the truncation can lose the mirror-symmetric one
        without any sign of it in the error estimate. With Haar gates it has only the two that are
        mirror images, and every operator is accepted.
        """
        if self.haar:
            return self.q <= MAX_TRUNCATED_HAAR_Q
        return self.moments.replicas == 4 or (self.phased and self.q <= 3)

    def cost(self) -> tuple[float, float]:
        """About the nanoseconds and the bytes that the exact contraction takes."""
        if self.short > 16 or self.long > MAX_WORK:
            return math.inf, math.inf
        if self.haar:
            # Its maps are larger than those of four replicas, and the rounding takes a second pass.
            legs = {2: 14, 3: 23}.get(self.q, 24)
            work, size = contraction_cost(self.short, self.long, legs, 24)
            return work * legs / 4, size
        replicas = self.moments.replicas
        legs, spins = (len(patterns_on(n, replicas, self.phased)) for n in (self.q, self.q**2))
        work, size = contraction_cost(self.short, self.long, legs, spins)
        return work * (1 + self.centred), size


def rectangle_job(
    q: int, operator: OperatorLike, steps: int, offset: int, phased: bool, haar: bool = False
) -> RectangleJob | None:
    """Check the arguments. There is no job if every circuit has purity 1."""
    q = theory_dimension(q)
    moments = operator_moments(operator, q)
    shape = rectangle_shape(
        arguments.integer("steps", steps, 0), arguments.integer("offset", offset)
    )
    phased = arguments.flag("phased", phased) and moments.replicas == 8
    if min(shape) <= 0 or _stays_a_product(operator, q, phased or haar):
        return None
    moments = pairing_moments(moments) if haar else moments
    return RectangleJob(q, moments, min(shape), max(shape), phased, haar)


def _stays_a_product(operator: OperatorLike, q: int, phased: bool) -> bool:
    """Whether the operator is the identity, or a Pauli matrix among Clifford gates."""
    if isinstance(operator, str) and q > 2:
        return False
    matrix = operator_matrix(operator, q)
    fixed = [np.eye(q, dtype=np.complex128)]
    if q == 2 and not phased:
        fixed += [operator_matrix(name, 2) for name in "XYZ"]
    return any(proportional(matrix, other) for other in fixed)
