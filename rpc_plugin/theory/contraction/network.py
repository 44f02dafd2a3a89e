"""The tensors of the averaged rectangle, in the form in which rows are absorbed.

::

            operator  flat  flat
               │       │     │
       flat ───●───────●─────●─── right
       flat ───●───────●─────●─── right
               │       │     │
              left    left  left

A gate is ``Σ_πσ |ππ⟩ W_πσ ⟨σσ|`` over partitions. So it joins two legs by multiplying their
overlaps with each partition, and no tensor with four legs is ever built.

Every gate conserves which of the operator's four copies are flat along the whole chain, and which
are diagonal. Such a *sector* can decay more slowly than the purity, and any error that leaks into
it soon swamps the result. So each state of a bond has a *label*, which records what the copies
have shown to its west, and entries that break the record are held at exactly zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.theory.bases import PatternBasis, boundary_vectors
from rpc_plugin.theory.closed_forms import purity_rate, weight_rate
from rpc_plugin.theory.moments import operator_moments
from rpc_plugin.theory.weingarten import patterns_on

Array = NDArray[np.float64]
Labels = NDArray[np.intp]

ROUNDED_ZERO = 1e-15
"""An entry of a normalised operator that is no larger may be meant as 0."""

_MOST_COARSE_LEAK = math.log(1.5e3)
"""The most by which a sector that coarse labels let in may outweigh the purity, as a logarithm."""
_ODD_COPIES, _EVEN_COPIES = 0b0101, 0b1010


@dataclass(frozen=True)
class Network:
    """One gate and the boundary. Legs are in an orthonormal basis that starts with the flat state.

    Attributes:
        q: the number of levels.
        rate: about the fall of ``ln purity`` in a step.
        overlaps: ``⟨π|leg⟩``, with a row for each normalised partition state.
        weingarten: W.
        left, right: the states on an input left of the cut, and right of it.
        operator: the state on the operator's output, without its wholly flat part.
        flat_purity: what that part adds to every purity, ``|tr O / q|⁴``.
        joins: ``joins[leg, before, after]`` is 1 if the leg turns the one label into the other.
    """

    q: int
    rate: float
    overlaps: Array
    weingarten: Array
    left: Array
    right: Array
    operator: Array
    flat_purity: float
    joins: Array

    @property
    def flat(self) -> Array:
        """The state on every other output."""
        return np.eye(len(self.left))[0]


class _Sectors(NamedTuple):
    """For each state of a leg, a bit for each copy that is not flat, and not even diagonal."""

    not_flat: Labels
    off_diagonal: Labels


class _Parts(NamedTuple):
    """The norms of an operator's flat part, its traceless diagonal and the rest."""

    flat: float
    diagonal: float
    off_diagonal: float


def build_network(q: int, operator: OperatorLike, replicas: int, width: int) -> Network:
    """The network on four replicas, or on eight with phases, for rectangles up to this width."""
    phased = replicas == 8
    basis = PatternBasis(q, replicas, phased)
    words = patterns_on(q * q, replicas, phased)
    overlaps = np.array([basis.word(word) for word in words])
    overlaps /= np.linalg.norm(overlaps, axis=1, keepdims=True)
    left, right, flat = boundary_vectors(basis, replicas)
    rotation, sectors = _sectors(overlaps, words)
    rotation[:, 0] = flat
    evened, parts = _equalise_parts(q, operator, phased)
    if q == 2 and not (parts.flat or parts.diagonal):
        # Qubit gates are affine, so the four copies are off the diagonal on just the same sites.
        alike = sectors.off_diagonal % 0b1111 == 0
        rotation, sectors = rotation[:, alike], _Sectors(*(bits[alike] for bits in sectors))
    state = basis.operator(operator_moments(evened, q))[0] @ rotation
    labels = _labels(q, sectors, parts, width)
    names = np.unique(labels | labels[:, None])
    return Network(
        q=q,
        rate=purity_rate(q, replicas),
        overlaps=overlaps @ rotation,
        weingarten=np.linalg.inv((overlaps @ overlaps.T) ** 2),
        left=left @ rotation,
        right=right @ rotation,
        operator=state * _sector_weights(sectors, parts),
        flat_purity=parts.flat**4,
        joins=((labels[:, None, None] | names[:, None]) == names).astype(np.float64),
    )


def mean_eigenvalue(matrix: NDArray[np.complex128]) -> complex:
    """``tr O / q`` of a normalised operator, or 0 if that is no more than its entries' rounding."""
    entries = matrix.diagonal()
    mean = complex(math.fsum(entries.real), math.fsum(entries.imag)) / len(entries)
    return mean if abs(mean) > ROUNDED_ZERO else 0j


def _sectors(overlaps: Array, words: tuple[str, ...]) -> tuple[Array, _Sectors]:
    """A basis of the leg in which each state lies in one sector."""

    def outside(chosen: list[bool]) -> Array:
        span = scipy.linalg.orth(overlaps[chosen].T, 1e-10)
        return np.eye(len(span)) - span @ span.T

    size = len(words[0]) // 4
    marker = np.zeros((overlaps.shape[1],) * 2)
    for copy in range(4):
        letters = [(word, word[copy * size : (copy + 1) * size]) for word in words]
        marker += 2**copy * outside([own == own[0] * word.count(own[0]) for word, own in letters])
        if size == 2:
            marker += 16 * 2**copy * outside([own[0] == own[1] for _, own in letters])
    values, vectors = np.linalg.eigh(marker)
    bits = np.rint(values).astype(np.intp)
    return vectors, _Sectors(bits % 16, bits // 16)


def _equalise_parts(q: int, operator: OperatorLike, phased: bool) -> tuple[OperatorLike, _Parts]:
    """The operator with its parts scaled to one size, and their true sizes.

    The state of a small part would otherwise be lost in the rounding of a large one.
    """
    if isinstance(operator, str):
        return operator, _Parts(0.0, float(not phased), float(phased))
    matrix = operator_matrix(operator, q)
    diagonal, flat = np.diag(matrix.diagonal()), mean_eigenvalue(matrix) * np.eye(q)
    parts = flat, diagonal - flat, matrix - diagonal
    norms = [float(scipy.linalg.norm(part.ravel())) / math.sqrt(q) for part in parts]
    if phased and norms[1] <= ROUNDED_ZERO:
        norms[1] = 0.0
    evened = sum((part / norm for part, norm in zip(parts, norms, strict=True) if norm), 0 * matrix)
    return evened, _Parts(*norms)


def _sector_weights(sectors: _Sectors, parts: _Parts) -> Array:
    """What turns the evened operator's state into the true one, less its wholly flat part."""
    not_flat, off_diagonal = map(np.bitwise_count, sectors)
    weights = np.count_nonzero(parts) ** 2 * parts.flat ** (4 - not_flat)
    weights *= parts.diagonal ** (not_flat - off_diagonal) * parts.off_diagonal**off_diagonal
    # With two opposite copies flat, the others are traced out on both sides and give nothing.
    weights[(sectors.not_flat & _ODD_COPIES == 0) | (sectors.not_flat & _EVEN_COPIES == 0)] = 0
    return weights


def _labels(q: int, sectors: _Sectors, parts: _Parts, width: int) -> Labels:
    """Bits for each state of a leg. A bond's label is their union over the legs to its west.

    They follow the operator's slowest part. Two coarse labels tell whether any copy has shown it.
    Four fine ones follow two opposite copies, which also shuts out the sectors in which only two
    neighbouring copies have it, at twice the cost.
    """
    replicas, shown = (4, sectors.not_flat) if parts.diagonal else (8, sectors.off_diagonal)
    leak = width * (purity_rate(q, replicas) - weight_rate(q, replicas))
    labels = shown & _ODD_COPIES if leak > _MOST_COARSE_LEAK else np.minimum(shown, 1)
    # Beside a diagonal, the rest decays faster, and one more label keeps it apart.
    return np.where(sectors.off_diagonal > 0, 0b1111, labels) if parts.diagonal else labels
