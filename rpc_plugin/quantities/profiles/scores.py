"""The score that a sample gives each site, whose mean over the samples is a profile.

A score is a function of two digits. The first, a, is the sample's digit on that site. The second,
b, is the partner's digit on the same site, or for a correlation the initial digit on the chosen
site. For an operator with the diagonal entries O_a, the scores are::

    damage         1 if a ≠ b, and otherwise 0
    OTOC           ½ |O_a − O_b|²
    correlation    conj(O_a) · O_b, with the mean of O subtracted from both

Scores are rounded to multiples of 2⁻³⁶ of the largest and added as integers, so that their totals
do not depend on the order of the additions, or on the number of threads.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import (
    LANES,
    LARGEST_TABLE,
    add,
    aligned_zeros,
    load,
    look_up,
    padded_sizes,
    scaled,
    store_matches,
)
from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix
from rpc_plugin.quantities.profiles.batch import PAIRS, Batch, count_differing
from rpc_plugin.sampling.tally import standard_error
from rpc_plugin.support import arguments
from rpc_plugin.support.compiling import as_index, lean_kernel

SQUARE, REAL, IMAGINARY = range(3)
"""The columns of a score: its squared modulus, for the error bar, and its two parts.

A real score has no third column.
"""

_MOST_KINDS = 32
"""Up to this many distinct scores, the lanes with each are counted in vectors.

That takes one pass for each score, so with more, each lane is looked up by itself.
"""

MAX_SAMPLES = 2**26
_FULL_SCORE = 2**36
"""The integer that stands for the largest score. ``MAX_SAMPLES`` of them still fit in 64 bits."""


class ScoreTable(NamedTuple):
    """The score of each two digits a and b, as a row of ``rows``, in one of three forms.

    - If ``rows`` has one row and ``size`` is 0, every pair with a ≠ b has that score, as for
      damage.
    - If ``size`` is not 0, there are few distinct scores. The row is then ``kinds[a·q + b]``, and
      ``kinds`` is a shuffle table of that size.
    - Otherwise the row is ``a·q + b`` itself.
    """

    rows: NDArray[np.int64]
    kinds: NDArray[np.uint8]
    size: int


def score_table(scores: NDArray[np.int64], paired: bool) -> ScoreTable:
    """``scores[a, b, column]`` in the quickest form of ``ScoreTable`` that can hold them."""
    rows, kinds = scores.reshape(-1, scores.shape[2]), aligned_zeros(LARGEST_TABLE)
    unequal = scores[~np.eye(len(scores), dtype=bool)]
    if paired and (unequal == unequal[0]).all():
        return ScoreTable(unequal[:1], kinds, 0)
    if len(rows) <= len(kinds):
        distinct, numbers = np.unique(rows, axis=0, return_inverse=True)
        if len(distinct) <= _MOST_KINDS:
            kinds[: len(rows)] = numbers.ravel()
            return ScoreTable(distinct, kinds, int(padded_sizes(len(rows))))
    return ScoreTable(rows, kinds, 0)


@lean_kernel
def add_scores(
    batch: Batch, tile: int, table: ScoreTable, cone: NDArray[np.bool_], totals: NDArray[np.int64]
) -> None:
    """Add the tile's scores to ``totals[column, site]``, for the sites in the light cone."""
    if table.size:
        _add_by_kind(batch, tile, table, cone, totals)
        return
    rows, count, last = table.rows, batch.counts[tile], len(totals) - 1
    for site in range(len(cone)):
        if not cone[site]:
            continue
        wire = batch.tiles[tile, site]
        scoring = count_differing(wire, count) if batch.paired else count
        if len(rows) == 1:
            totals[SQUARE, site] += scoring * rows[0, SQUARE]
            totals[REAL, site] += scoring * rows[0, REAL]
        elif scoring:
            others = wire[PAIRS:] if batch.paired else batch.origins[tile]
            square = real = imaginary = 0
            for lane in range(count):
                row = np.uint64(wire[lane] * batch.q + others[lane])
                square += rows[row, SQUARE]
                real += rows[row, REAL]
                imaginary += rows[row, np.uint64(last)]
            totals[SQUARE, site] += square
            totals[REAL, site] += real
            if last == IMAGINARY:
                totals[IMAGINARY, site] += imaginary


@lean_kernel
def _add_by_kind(
    batch: Batch, tile: int, table: ScoreTable, cone: NDArray[np.bool_], totals: NDArray[np.int64]
) -> None:
    """``add_scores`` for few distinct scores, by counting the lanes that have each.

    The first score needs no count, since it belongs to all the lanes that are left.
    """
    wires, live, bits, rows = batch.tiles[tile], batch.live_bits[tile], batch.bits, table.rows
    # A tile loaded from PAIRS bytes further on has each partner in its configuration's lane. Its
    # upper half comes from the next wire, and `live` masks that out.
    others, start, stride = wires, PAIRS, LANES
    if not batch.paired:
        others, start, stride = batch.origins, tile * LANES, 0
    last = np.uint64(len(totals) - 1)
    for site in range(len(cone)):
        if not cone[site]:
            continue
        index = add(scaled(load(wires, site * LANES), batch.q), load(others, start + site * stride))
        kinds = look_up(table.kinds, 0, table.size, index)
        left, square, real, imaginary = batch.counts[tile], 0, 0, 0
        for kind in range(1, len(rows)):
            store_matches(bits, 0, kinds, kind)
            found = 0
            for word in range(LANES // 64):
                found += _count_ones(bits[word] & live[word])
            left -= found
            square += found * rows[kind, SQUARE]
            real += found * rows[kind, REAL]
            imaginary += found * rows[kind, last]
        totals[SQUARE, site] += square + left * rows[0, SQUARE]
        totals[REAL, site] += real + left * rows[0, REAL]
        if last == IMAGINARY:
            totals[IMAGINARY, site] += imaginary + left * rows[0, last]


@lean_kernel
def _count_ones(word: np.uint64) -> int:
    """The number of set bits in a word. LLVM recognises this idiom, and emits one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    twos = np.uint64(0x3333333333333333)
    word = (word & twos) + ((word >> np.uint64(2)) & twos)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return as_index(word * np.uint64(0x0101010101010101) >> np.uint64(56))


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
    def stream_name(self) -> str:
        """The score's part of the text from which the random streams are keyed.

        Different questions should get independent samples under one seed. But the table is scaled
        to its largest entry and coarsely rounded, so proportional scores count as one question.
        """
        coarse = np.rint(self.table.rows / 2**16).astype("<i4")
        return f"{self.paired} {coarse.tobytes().hex()} {self.table.kinds.tobytes().hex()}"

    def estimate(self, totals: NDArray[np.int64], samples: int) -> NDArray[np.float64]:
        """The standard error and the mean, from the ``totals[column, ...]`` of so many samples.

        Row ``SQUARE`` of the result is the error, and the other rows are the parts of the mean. The
        error allows for rare samples that were not drawn and might have any score, so it is above
        zero even on a site where every sample scored 0.
        """
        results = totals / (float(_FULL_SCORE) * samples)
        scatter = samples * np.maximum(results[SQUARE] - np.square(results[REAL:]).sum(axis=0), 0)
        # No variance exceeds the square of the radius.
        most = self.radius / samples**0.5
        results[SQUARE] = np.minimum(standard_error(samples, scatter, 2 * self.radius), most)
        return self.largest * results


def damage_score(q: int) -> Score:
    """1 where the two configurations of a pair differ, and 0 where they agree."""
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
    """The operator's diagonal, real if it can be. ``reason`` ends the refusal of any other."""
    matrix = operator_matrix(operator, q)
    if not is_diagonal(matrix):
        raise ValueError(
            f"operator must be diagonal, such as 'parity' or 'clock', since {reason}; "
            f"got {arguments.shown(operator)}"
        )
    return matrix.diagonal() if matrix.imag.any() else matrix.diagonal().real
