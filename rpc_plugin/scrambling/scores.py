"""What a sample scores on a site, for each quantity, and the mean that the scores give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix
from rpc_plugin.sampling.tally import standard_error
from rpc_plugin.scrambling.totals import REAL, SQUARE, ScoreTable, score_table
from rpc_plugin.support import arguments

MAX_SAMPLES = 2**26
_FULL_SCORE = 2**36
"""Scores are added as integers. With ``MAX_SAMPLES``, a total still fits in 64 bits."""


@dataclass(frozen=True, eq=False)
class Score:
    """What a site contributes if it holds the digit a, where the sample's other digit is b.

    Attributes:
        paired: b is the partner's digit on the same site. Otherwise a sample is one configuration,
            and b is its initial digit on the chosen site.
        table: the scores, with the largest modulus as ``_FULL_SCORE``.
        largest: that modulus.
        radius: that of a disc which holds every score, as a share of ``largest``.
        initial: the mean score on the chosen site, before any gate.
    """

    quantity: str
    paired: bool
    table: ScoreTable
    largest: float
    radius: float
    initial: float

    @classmethod
    def of(cls, quantity: str, scores: NDArray[Any], *, paired: bool) -> Score:
        """From ``scores[a, b]``, real or complex. A pair scores 0 where its digits are equal."""
        largest = float(np.abs(scores).max())
        scaled = scores / (largest or 1)
        columns = [np.abs(scaled) ** 2, scaled.real, *[scaled.imag] * np.iscomplexobj(scaled)]
        rows = np.rint(np.stack(columns, axis=-1) * _FULL_SCORE).astype(np.int64)
        radius = 1.0 if np.iscomplexobj(scaled) else float(np.ptp(scaled)) / 2
        initial = float(np.roll(scores.real, -paired, axis=1).diagonal().mean())
        return cls(quantity, paired, score_table(rows, paired), largest, radius, initial)

    @property
    def columns(self) -> int:
        """The totals that each site needs: two for real scores, and three for complex ones."""
        return int(self.table.rows.shape[1])

    @property
    def label(self) -> str:
        """What sets the streams apart from others'. Proportional scores ask one question."""
        coarse = np.rint(self.table.rows / 2**16).astype("<i4")
        return f"{self.paired} {coarse.tobytes().hex()} {self.table.kinds.tobytes().hex()}"

    def estimate(self, totals: NDArray[np.int64], samples: int) -> NDArray[np.float64]:
        """From totals in the table's columns: the standard error, and then each part of the mean.

        A rare sample may score anything, so a site that none reached keeps an error above zero.
        """
        results = totals / (float(_FULL_SCORE) * samples)
        scatter = samples * np.maximum(results[SQUARE] - np.square(results[REAL:]).sum(axis=0), 0)
        # No variance exceeds the square of the radius.
        most = self.radius / samples**0.5
        results[SQUARE] = np.minimum(standard_error(samples, scatter, 2 * self.radius), most)
        return self.largest * results


def damage_score(q: int) -> Score:
    """One for digits that differ."""
    return Score.of("damage", 1 - np.eye(q), paired=True)


def otoc_score(operator: OperatorLike, q: int) -> Score:
    """``½ |O_aa − O_bb|²``."""
    entries = _diagonal(operator, q, "the OTOC's other operator is the shift")
    return Score.of("OTOC", np.abs(np.subtract.outer(entries, entries)) ** 2 / 2, paired=True)


def correlation_score(operator: OperatorLike, q: int) -> Score:
    """``conj(O_aa) · O_bb``, for the operator less its mean."""
    entries = _diagonal(operator, q, "it is read from the digits of a configuration")
    entries = entries - entries[0]  # So that the identity leaves exactly zero.
    entries -= entries.mean()
    return Score.of("correlation", np.outer(entries.conj(), entries), paired=False)


def _diagonal(operator: OperatorLike, q: int, reason: str) -> NDArray[Any]:
    matrix = operator_matrix(operator, q)
    if not is_diagonal(matrix):
        raise ValueError(
            f"operator must be diagonal, such as 'parity' or 'clock', since {reason}; "
            f"got {arguments.shown(operator)}"
        )
    return matrix.diagonal() if matrix.imag.any() else matrix.diagonal().real
