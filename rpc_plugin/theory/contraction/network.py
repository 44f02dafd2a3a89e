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

Every gate conserves which of the operator's four copies are flat along the whole chain. A sector
with flat copies decays more slowly than the purity, and any error that leaks into it soon swamps
the result. So each state of a bond has a *label*, which records the copies that are not flat
somewhere to its west, and entries that break the record are held at exactly zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.theory.bases import PatternBasis, boundary_vectors
from rpc_plugin.theory.moments import operator_moments
from rpc_plugin.theory.walls import purity_rate
from rpc_plugin.theory.words import patterns_on

Array = NDArray[np.float64]
Labels = NDArray[np.intp]

ROUNDED_ZERO = 1e-15
"""An entry of a normalised operator that is no larger may be meant as 0."""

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


def build_network(q: int, operator: OperatorLike, replicas: int, fine_labels: bool) -> Network:
    """The network on four replicas, or on eight with phases.

    Two coarse labels tell only whether all copies are flat. Four fine ones follow two opposite
    copies, which also shuts out the sectors with two flat copies, at twice the cost.
    """
    phased = replicas == 8
    basis = PatternBasis(q, replicas, phased)
    words = patterns_on(q * q, replicas, phased)
    overlaps = np.array([basis.word(word) for word in words])
    overlaps /= np.linalg.norm(overlaps, axis=1, keepdims=True)
    left, right, flat = boundary_vectors(basis, replicas)
    rotation, sectors = _sectors(overlaps, words)
    rotation[:, 0] = flat
    # The first and third copies are bits 0 and 2.
    labels = (sectors & 1) | (sectors >> 1 & 2) if fine_labels else np.minimum(sectors, 1)
    names = np.arange(labels.max() + 1)
    state, trace = _operator_state(basis, operator, rotation, sectors)
    return Network(
        q=q,
        rate=purity_rate(q, replicas),
        overlaps=overlaps @ rotation,
        weingarten=np.linalg.inv((overlaps @ overlaps.T) ** 2),
        left=left @ rotation,
        right=right @ rotation,
        operator=state,
        flat_purity=trace**4,
        joins=((labels[:, None, None] | names[:, None]) == names).astype(np.float64),
    )


def mean_eigenvalue(matrix: NDArray[np.complex128]) -> complex:
    """``tr O / q`` of a normalised operator, or 0 if that is no more than its entries' rounding."""
    entries = matrix.diagonal()
    mean = complex(math.fsum(entries.real), math.fsum(entries.imag)) / len(entries)
    return mean if abs(mean) > ROUNDED_ZERO else 0j


def _sectors(overlaps: Array, words: tuple[str, ...]) -> tuple[Array, Labels]:
    """A basis of the leg, and for each of its states a bit for each copy that is not flat."""
    width = len(words[0]) // 4
    marker = np.zeros((overlaps.shape[1],) * 2)
    for copy in range(4):
        place = slice(copy * width, (copy + 1) * width)
        alone = [word[place] == word[place][0] * word.count(word[place][0]) for word in words]
        flat = scipy.linalg.orth(overlaps[alone].T, 1e-10)
        marker += 2**copy * (np.eye(len(flat)) - flat @ flat.T)
    values, vectors = np.linalg.eigh(marker)
    return vectors, np.rint(values).astype(np.intp)


def _operator_state(
    basis: PatternBasis, operator: OperatorLike, rotation: Array, sectors: Labels
) -> tuple[Array, float]:
    """The operator's state, accurate sector by sector however small its trace, and ``|tr O/q|``."""
    q, mean, spread, gain = basis.q, 0j, 1.0, 1
    if not isinstance(operator, str):
        matrix = operator_matrix(operator, q)
        mean = mean_eigenvalue(matrix)
        centred = matrix - mean * np.eye(q)
        spread = float(np.linalg.norm(centred)) / math.sqrt(q)
        # Each sector is a power of the mean times that of an operator with two equal parts.
        operator, gain = np.exp(1j * np.angle(mean)) * np.eye(q) + centred / spread, 4
    state = basis.operator(operator_moments(operator, q))[0] @ rotation
    copies = np.bitwise_count(sectors)
    state *= gain * abs(mean) ** (4 - copies) * spread**copies
    # With two opposite copies flat, the others are traced out on both sides and give nothing.
    state[(sectors & _ODD_COPIES == 0) | (sectors & _EVEN_COPIES == 0)] = 0
    return state, abs(mean)
