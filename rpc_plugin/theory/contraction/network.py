"""The tensors of the averaged circuit, in the form that the truncated contraction needs.

The mean purity is a rectangular tensor network of averaged gates (●), with a fixed state on each
outer leg. ``left`` and ``right`` are the inputs on the two sides of the cut, and ``flat`` closes
every output but the operator's::

            operator  flat  flat
               │       │     │
       flat ───●───────●─────●─── right
       flat ───●───────●─────●─── right
               │       │     │
              left    left  left

A gate is ``Σ_πσ |ππ⟩ W_πσ ⟨σσ|``, where π and σ are partitions of the replicas and W is the
Weingarten matrix. So it joins two legs by multiplying their overlaps with each partition, and no
tensor with four legs is ever built.

The purity holds four *copies* of the operator. On one site a copy is *flat* if it is the identity
there, and otherwise it is diagonal or not. Every gate conserves which copies are flat along the
whole chain, and which are diagonal. These symmetry *sectors* can decay more slowly than the purity,
and a rounding error that leaks into one then soon swamps the result. So, as in any tensor network
with a symmetry, each state of a bond belongs to one sector. It records what the copies hold on the
legs to its west, and the entries that would mix sectors are kept at exactly zero.

For Haar gates, π and σ are the 24 pairings of kets with bras. No basis is special then, so all of
the operator but its trace counts as off the diagonal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.theory.bases import Array, HaarBasis, PatternBasis, boundary_vectors
from rpc_plugin.theory.closed_forms import purity_rate, weight_rate
from rpc_plugin.theory.moments import operator_moments, pairing_moments
from rpc_plugin.theory.weingarten import pairings, patterns_on

Sectors = NDArray[np.intp]
"""The sector of each state of a leg or a bond, as an integer."""

ROUNDED_ZERO = 1e-15
"""An entry of a normalised operator up to this size is taken as a rounded 0."""

_MOST_COARSE_LEAK = math.log(1.5e3)
"""Finer sectors are used if a leak could grow by more than this logarithm, against the purity."""

_ODD_COPIES, _EVEN_COPIES = 0b0101, 0b1010
"""The bits of the two copies of O, and of the two of O†, which alternate in the trace."""


@dataclass(frozen=True)
class Network:
    """One averaged gate, and the states on the rectangle's boundary.

    Legs are in an orthonormal basis whose first state is the flat one.

    Attributes:
        q: the number of levels, or its square for Haar gates. Rounding errors grow with it.
        rate: about how much ``ln purity`` falls in a step.
        overlaps: ``⟨π|leg⟩``, with a row for each normalised partition state π.
        weingarten: W.
        left, right: the states on an input left of the cut, and right of it.
        operator: the state on the operator's output, without the part in which all copies are flat.
        flat_purity: what that part adds to every purity, ``|tr O / q|⁴``.
        joins: the fusion rule of the sectors. ``joins[leg, west, east]`` is 1 if that state of a
            leg takes a bond from the sector ``west`` to the sector ``east``, and otherwise 0.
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
        """The state on every output but the operator's."""
        return np.eye(len(self.left))[0]


class _LegContent(NamedTuple):
    """For each state of a leg, four bits: the copies that are not flat, and those not diagonal."""

    not_flat: Sectors
    off_diagonal: Sectors


class _Parts(NamedTuple):
    """The norms of an operator's flat part, its traceless diagonal and the rest."""

    flat: float
    diagonal: float
    off_diagonal: float


def build_network(
    q: int, operator: OperatorLike, replicas: int, width: int, haar: bool = False
) -> Network:
    """The network on four replicas, or on eight with phases or with Haar gates.

    ``width`` is the short side of the largest rectangle, which decides how fine the sectors are.
    """
    phased = replicas == 8
    basis = HaarBasis(q) if haar else PatternBasis(q, replicas, phased)
    words = pairings() if haar else patterns_on(q * q, replicas, phased)
    overlaps = np.array([basis.word(word) for word in words])
    overlaps /= np.linalg.norm(overlaps, axis=1, keepdims=True)
    left, right, flat = boundary_vectors(basis, replicas)
    rotation, content = _leg_basis(overlaps, words)
    rotation[:, 0] = flat
    equalised, parts = _equalise_parts(q, operator, phased, haar)
    if q == 2 and not (haar or parts.flat or parts.diagonal):
        # Qubit gates are affine, so the four copies are off the diagonal on just the same sites.
        alike = content.off_diagonal % 0b1111 == 0
        rotation, content = rotation[:, alike], _LegContent(*(bits[alike] for bits in content))
    moments = operator_moments(equalised, q)
    state = basis.operator(pairing_moments(moments) if haar else moments)[0] @ rotation
    sectors = _leg_sectors(q, content, parts, width, haar)
    ids = np.unique(sectors | sectors[:, None])
    return Network(
        q=q * q if haar else q,
        rate=purity_rate(q, replicas, haar),
        overlaps=overlaps @ rotation,
        weingarten=np.linalg.inv((overlaps @ overlaps.T) ** 2),
        left=left @ rotation,
        right=right @ rotation,
        operator=state * _part_weights(content, parts),
        flat_purity=parts.flat**4,
        joins=((sectors[:, None, None] | ids[:, None]) == ids).astype(np.float64),
    )


def mean_eigenvalue(matrix: NDArray[np.complex128]) -> complex:
    """``tr O / q`` of a normalised operator, or 0 if that is no more than its entries' rounding."""
    entries = matrix.diagonal()
    mean = complex(math.fsum(entries.real), math.fsum(entries.imag)) / len(entries)
    return mean if abs(mean) > ROUNDED_ZERO else 0j


def _leg_basis(overlaps: Array, words: tuple[str, ...]) -> tuple[Array, _LegContent]:
    """A basis of a leg, as columns, in whose states each copy is flat, diagonal or neither.

    The projectors onto "copy c is not flat" and "copy c is not diagonal" commute. So the basis is
    that of the eigenvectors of their sum, weighted by different powers of 2, and the bits of an
    eigenvalue say which of them hold.
    """

    def outside(chosen: list[bool]) -> Array:
        """The projector onto what is orthogonal to the chosen partition states."""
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
    return vectors, _LegContent(bits % 16, bits // 16)


def _equalise_parts(
    q: int, operator: OperatorLike, phased: bool, haar: bool
) -> tuple[OperatorLike, _Parts]:
    """The operator with each of its non-zero ``_Parts`` scaled to norm 1, and their true norms.

    The state of a small part would otherwise be lost in the rounding of a large one.
    """
    if isinstance(operator, str):
        return operator, _Parts(0.0, float(not phased), float(phased))
    matrix = operator_matrix(operator, q)
    flat = mean_eigenvalue(matrix) * np.eye(q)
    diagonal = flat if haar else np.diag(matrix.diagonal())
    parts = flat, diagonal - flat, matrix - diagonal
    norms = [float(scipy.linalg.norm(part.ravel())) / math.sqrt(q) for part in parts]
    if phased and norms[1] <= ROUNDED_ZERO:
        norms[1] = 0.0
    equalised = sum(
        (part / norm for part, norm in zip(parts, norms, strict=True) if norm), 0 * matrix
    )
    return equalised, _Parts(*norms)


def _part_weights(content: _LegContent, parts: _Parts) -> Array:
    """The factors that turn the equalised operator's state into the true one.

    Each copy contributes the true norm of the part that it holds. The state in which all copies are
    flat gets 0, since ``Network.flat_purity`` accounts for it exactly.
    """
    not_flat, off_diagonal = map(np.bitwise_count, content)
    weights = np.count_nonzero(parts) ** 2 * parts.flat ** (4 - not_flat)
    weights *= parts.diagonal ** (not_flat - off_diagonal) * parts.off_diagonal**off_diagonal
    # With two opposite copies flat, the others are traced out on both sides and give nothing.
    weights[(content.not_flat & _ODD_COPIES == 0) | (content.not_flat & _EVEN_COPIES == 0)] = 0
    return weights


def _leg_sectors(q: int, content: _LegContent, parts: _Parts, width: int, haar: bool) -> Sectors:
    """The sector of each state of a leg, as bits. A bond's is their OR over the legs to its west.

    Sectors follow the operator's slowest part: its traceless diagonal if it has one, and otherwise
    the rest. Two coarse sectors say whether any copy holds that part. Four fine ones say so for
    each of two opposite copies. They cost twice as much, but also shut out the states in which only
    two neighbouring copies hold it, which matters in a wide rectangle.
    """
    replicas, shown = (4, content.not_flat) if parts.diagonal else (8, content.off_diagonal)
    leak = width * (purity_rate(q, replicas, haar) - weight_rate(q, replicas, haar))
    sectors = shown & _ODD_COPIES if leak > _MOST_COARSE_LEAK else np.minimum(shown, 1)
    # If there is a diagonal part, the rest decays faster, and gets one more sector of its own.
    return np.where(content.off_diagonal > 0, 0b1111, sectors) if parts.diagonal else sectors
