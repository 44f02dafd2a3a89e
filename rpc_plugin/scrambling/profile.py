"""The space-time profile, and the score of a pair of digits that it averages."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix
from rpc_plugin.sampling.tally import standard_error
from rpc_plugin.support import arguments

MAX_SAMPLES = 2**26
_FULL_SCORE = 2**36
"""Scores are added as integers. With ``MAX_SAMPLES``, a total still fits in 64 bits."""


@dataclass(frozen=True, eq=False)
class ScramblingProfile:
    """A sampled quantity at each step and site.

    Attributes:
        values: the mean over the samples, in shape ``(steps + 1, n_sites)``. Row t is after t
            steps.
        stderr: the standard error of each value. It is 0 only where the value is exact: in row 0,
            and outside the light cone. Entries share their samples, so their errors are
            correlated. For the error of a sum or a fit, repeat it with other seeds.
        site: the site that was shifted.
        samples: the number of independent pairs of configurations.
        seed: the seed that repeats this result.
    """

    values: NDArray[np.float64] = field(repr=False)
    stderr: NDArray[np.float64] = field(repr=False)
    site: int
    samples: int
    seed: int


@dataclass(frozen=True, eq=False)
class Score:
    """What a pair of digits contributes.

    Attributes:
        table: the score and its square, with the largest as ``_FULL_SCORE``, in the form that
            the kernels read.
        largest: the largest score.
        initial: the mean score of a uniform digit and the next one.
    """

    table: NDArray[np.int64]
    largest: float
    initial: float

    @classmethod
    def of(cls, scores: NDArray[np.float64]) -> Score:
        """From the q × q scores, which are 0 on the diagonal."""
        largest = float(scores.max())
        scaled = scores.ravel() / (largest or 1)
        table = np.rint(np.stack([scaled, scaled**2], axis=1) * _FULL_SCORE).astype(np.int64)
        unequal = table[~np.eye(len(scores), dtype=bool).ravel()]
        initial = float(np.roll(scores, -1, axis=1).diagonal().mean())
        return cls(unequal[:1] if (unequal == unequal[0]).all() else table, largest, initial)

    def estimate(self, totals: NDArray[np.int64], samples: int) -> NDArray[np.float64]:
        """The mean and its standard error, from the totals of the score and of its square.

        A rare sample may score the most, so a site that none reached keeps an error above zero.
        """
        first, second = totals / _FULL_SCORE
        scatter = np.maximum(second - first**2 / samples, 0)
        # No score between 0 and 1 has a variance above 1/4.
        error = np.minimum(standard_error(samples, scatter, 1.0), 0.5 / samples**0.5)
        return self.largest * np.stack([first / samples, error])


def damage_score(q: int) -> Score:
    """One for digits that differ."""
    return Score.of(1 - np.eye(q))


def otoc_score(operator: OperatorLike, q: int) -> Score:
    """``½ |O_aa − O_bb|²`` for the digits a and b."""
    matrix = operator_matrix(operator, q)
    if not is_diagonal(matrix):
        raise ValueError(
            "operator must be diagonal, such as 'parity' or 'clock', since the OTOC's other "
            f"operator is the shift; got {arguments.shown(operator)}"
        )
    return Score.of(np.abs(np.subtract.outer(matrix.diagonal(), matrix.diagonal())) ** 2 / 2)
