"""What the LOE functions return. Entropies are in nats.

Each has ``purity``, ``stderr``, ``entropy()``, ``entropy_stderr``, ``method`` and ``resolved``.
"""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.support import arguments
from rpc_plugin.support.formatting import at_least, with_error


def renyi_order(order: object) -> float:
    """The order of a Rényi entropy: any number from 0 to infinity."""
    if isinstance(order, bool) or not isinstance(order, numbers.Real):
        raise TypeError(f"order must be a number; got {arguments.shown(order)}")
    if not float(order) >= 0:
        raise ValueError(f"order must be at least 0; got {arguments.shown(order)}")
    return float(order)


def second_entropy(purity: float, order: float = 2) -> float:
    """``−ln purity``, and never below 0. Any other order is refused."""
    if renyi_order(order) != 2:
        raise ValueError(f"order must be 2, since only the purity is known; got {order}")
    return max(0.0, -math.log(purity))


def headline(result: object, entropy: str, *details: str) -> str:
    """The ``repr`` of any result: its entropy, and then those details that are not empty."""
    return f"<{type(result).__name__}: {', '.join(filter(None, [f'entropy {entropy}', *details]))}>"


def only_a_bound(entropy: float) -> str:
    """How a ``repr`` words the entropy of an unresolved purity."""
    return f"{at_least(entropy)} (unresolved: only a lower bound)"


class _Computed:
    """The common fields of a result that is not sampled."""

    purity: float
    method: str

    @property
    def stderr(self) -> float:
        """The sampling error of the purity, which is 0."""
        return 0.0

    @property
    def entropy_stderr(self) -> float:
        """The sampling error of the entropy, which is 0."""
        return 0.0

    @property
    def resolved(self) -> bool:
        """True, since ``entropy()`` is a value and no bound."""
        return True

    def __repr__(self) -> str:
        # A purity below the smallest float has no logarithm, and a repr must not fail.
        entropy = second_entropy(self.purity) if self.purity > 0 else math.inf
        # The large-q law has an error, though none from sampling.
        error = "leading order in 1/q" if self.method == "large-q" else "exact"
        purity = f"purity {self.purity:.6g}"
        return headline(self, f"{entropy:.6g} ({error})", purity, f"method {self.method!r}")


@dataclass(frozen=True, eq=False, repr=False)
class ExactLOE(_Computed):
    """The entanglement of one circuit's operator, with no sampling error.

    Attributes:
        purity: ``Σ p²`` over the weights p of ``spectrum``.
        method: the method that computed it. ``"grid"`` is the exact one on the complete grid.
    """

    purity: float
    method: str
    _weights: Callable[[], NDArray[np.float64]] = field(repr=False)

    @functools.cached_property
    def spectrum(self) -> NDArray[np.float64]:
        """The non-zero squared Schmidt values, largest first. They add up to 1.

        They cost more than the purity, so they are computed when first asked for.
        """
        weights = np.sort(self._weights())[::-1]
        # An eigenvalue solver returns noise of this size in place of a zero.
        weights = weights[weights > weights[0] * 4e-15 * math.sqrt(len(weights))]
        return arguments.frozen(weights / weights.sum())

    def entropy(self, order: float = 2) -> float:
        """The Rényi entropy ``ln(Σ p^order) / (1 − order)`` of ``spectrum``, in nats.

        Args:
            order: any number from 0 to infinity. Order 1 is von Neumann's, ``−Σ p ln p``.
        """
        order = renyi_order(order)
        if order == 2:
            return second_entropy(self.purity)
        weights = self.spectrum
        if order == math.inf:
            value = -math.log(weights[0])
        elif order == 1:
            value = -float(weights @ np.log(weights))
        elif abs(order - 1) < 0.1:
            value = math.log1p(weights @ np.expm1((order - 1) * np.log(weights))) / (1 - order)
        else:
            scaled = np.sum((weights / weights[0]) ** order)
            value = order / (1 - order) * math.log(weights[0]) + math.log(scaled) / (1 - order)
        return max(0.0, float(value))


@dataclass(frozen=True, repr=False)
class AverageLOE(_Computed):
    """The ensemble's mean purity, from a formula or an exact contraction.

    Attributes:
        purity: the mean over circuits of the purity ``Σ p²``.
        method: ``"contraction"``, which is exact, or ``"large-q"``, which is the leading term in
            1/q. ``stderr`` is 0 for both, and does not cover the terms that the latter leaves out.
    """

    purity: float
    method: str

    def entropy(self, order: float = 2) -> float:
        """The annealed entropy ``−ln(mean purity)``, in nats. ``order`` must be 2."""
        return second_entropy(self.purity, order)


@dataclass(frozen=True, repr=False)
class SampledLOE:
    """An unbiased estimate of a purity.

    Attributes:
        purity: the mean over independent samples. Noise can make it zero or negative.
        stderr: its standard error. It is 0 only where no gate matters, and nothing is sampled.
        resolved: whether the purity stands clear of zero.
        converged: whether the relative error met its target before the budget ran out.
        purity_upper_bound: a value that the true purity exceeds with a chance below 1%, on one
            assumption: that no set of inputs or circuits which the run never met carries the
            purity. For one circuit, it allows for inputs that a single gate picks out, by its
            controls or by treating a few states unlike the rest, but not for a rare branch that
            many gates spell together. For an ensemble, it allows for unseen circuits of up to
            twice the mean, and with a gate set for one more rare gate than were seen together.
        samples: the number of independent estimates. In an ensemble each has a new circuit.
        seed: the seed that repeats this result.
        method: ``"four-copy"`` if each sample ran a 2 × 2 grid, and otherwise ``"sampled"``.
    """

    purity: float
    stderr: float
    resolved: bool
    converged: bool
    purity_upper_bound: float
    samples: int
    seed: int | None
    method: str = field(default="sampled", kw_only=True)

    def entropy(self, order: float = 2) -> float:
        """``−ln purity``, or ``entropy_lower_bound`` if it is unresolved. ``order`` must be 2."""
        return second_entropy(self.purity if self.resolved else self.purity_upper_bound, order)

    @property
    def entropy_stderr(self) -> float:
        """The entropy's standard error ``stderr / purity``, or infinity if it is unresolved."""
        return self.stderr / self.purity if self.resolved else math.inf

    @property
    def entropy_lower_bound(self) -> float:
        """``−ln purity_upper_bound``."""
        return second_entropy(self.purity_upper_bound)

    def __repr__(self) -> str:
        entropy = self.entropy()
        return headline(
            self,
            with_error(entropy, self.entropy_stderr) if self.resolved else only_a_bound(entropy),
            "" if self.converged else "not converged",
            f"purity {with_error(self.purity, self.stderr)}",
            f"method {self.method!r}",
            f"{self.samples} samples",
            "" if self.seed is None else f"seed {self.seed}",
        )


def unsampled(purity: float, seed: int | None) -> SampledLOE:
    """The result where no gate matters, so that the purity is known exactly."""
    return SampledLOE(
        purity=purity,
        stderr=0.0,
        resolved=True,
        converged=True,
        purity_upper_bound=purity,
        samples=0,
        seed=seed,
    )
