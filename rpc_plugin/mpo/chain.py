"""A matrix product state, and its truncation.

The state is ``B₀ B₁ ⋯ Bₙ₋₁``, where each tensor has the axes (left bond, site, right bond) and is
an isometry to the right. The Schmidt values of every bond are kept beside the tensors, as in
arXiv:0903.3253. A gate then needs only its own sites' tensors, so that distant gates can run on
different cores, and nothing is ever divided by a small Schmidt value.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_NOISE = 4e-15
"""A weight below this fraction of the largest is rounding: an eigenvalue solver cannot see it."""


class Chain:
    """A state with at most ``bond`` Schmidt values on each bond. It starts as a product.

    Bond x lies on the left of site x. Each truncation discards a weight w of the normalised state.

    Attributes:
        schmidt: each bond's Schmidt values.
        discarded, amplitudes: each bond's ``Σ w`` and ``Σ √w``.
        is_capped: whether ``bond`` has cut anything off, and not rounding alone.
    """

    def __init__(self, n_sites: int, vector: Array, bond: int) -> None:
        self.tensors = [(vector / np.linalg.norm(vector)).reshape(1, -1, 1)] * n_sites
        self.schmidt = [np.ones(1)] * (n_sites + 1)
        self.bond, self.levels, self.is_capped = bond, len(vector), False
        self.discarded, self.amplitudes = np.zeros((2, n_sites + 1))

    def replace(self, first: int, blocks: Sequence[Array], n_sites: int) -> None:
        """Put the product of ``blocks`` in place of so many sites from ``first`` on, and truncate.

        A block is a tensor whose middle axis may join several sites. The sites are split off one
        by one from the right. ``lefts[k]`` stands for all that is left of block k.
        """
        levels, lefts = self.levels, [np.diag(self.schmidt[first])]
        for block in blocks[:-1]:
            so_far = joined([lefts[-1][None], block])[0]
            lefts.append(np.linalg.qr(so_far).R)
        site, rest = first + n_sites - 1, None
        for block, left in zip(blocks[::-1], lefts[::-1], strict=True):
            rest = block if rest is None else joined([block, rest])
            while rest.shape[1] > (levels if left is lefts[0] else 1):
                columns = levels * rest.shape[2]
                flat = rest.reshape(len(rest), -1)
                weighted = left.diagonal()[:, None] * flat if left is lefts[0] else left @ flat
                kept, weights, lost, is_capped = _leading(weighted.reshape(-1, columns), self.bond)
                norm, rank = np.sqrt(weights.sum()), len(weights)
                self.tensors[site] = kept.conj().T.reshape(rank, levels, -1)
                self.schmidt[site] = np.sqrt(weights) / norm
                self.discarded[site] += lost
                self.amplitudes[site] += np.sqrt(lost)
                if is_capped:
                    self.is_capped = True
                rest = (flat.reshape(-1, columns) @ (kept / norm)).reshape(len(flat), -1, rank)
                site -= 1
        assert rest is not None
        self.tensors[first] = rest


def joined(tensors: Sequence[Array]) -> Array:
    """The product of neighbouring tensors, with all their sites on the middle axis."""
    product = tensors[0]
    for tensor in tensors[1:]:
        flat = product.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
        product = flat.reshape(len(product), -1, tensor.shape[2])
    return product


def _searched(rows: int, columns: int, bond: int) -> int:
    """The dimension of the space in which ``_leading`` looks for the directions to keep."""
    enough = bond + bond // 4 + 8
    if 2 * enough < min(rows, columns):
        return enough
    return rows if 3 * rows < 2 * columns else columns


def _leading(matrix: Array, bond: int) -> tuple[Array, Array, float, bool]:
    """Up to ``bond`` right singular vectors of M as columns, and their squared values.

    Then follow the share of the weight that is lost, and whether more vectors had a weight.

    The vectors are eigenvectors of ``M†M``, which is quicker than an SVD. If far fewer are kept
    than there are, it is enough to look in the span of ``M†M`` times a few more random vectors than
    ``bond``. The loss is that of the vectors found, even where they are not the very best.
    """
    rows, columns = matrix.shape
    space, size = None, _searched(rows, columns, bond)
    if size < columns:
        span = matrix.conj().T
        if size < rows:
            span = span @ (matrix @ (np.random.default_rng(0).random((columns, size)) - 0.5))
        space = np.linalg.qr(span)[0]
    within = matrix if space is None else matrix @ space
    weights, vectors = np.linalg.eigh(within.conj().T @ within)
    rank = int(np.count_nonzero(weights > _NOISE * weights[-1]))
    weights, vectors = weights[::-1][: min(rank, bond)], vectors[:, ::-1][:, : min(rank, bond)]
    vectors = vectors.copy() if space is None else space @ vectors.copy()
    total = np.vdot(matrix, matrix).real
    if (lost := total - weights.sum()) < 1e-10 * total:  # That difference is mostly rounding.
        lost = np.linalg.norm(matrix - matrix @ vectors @ vectors.conj().T) ** 2
    return vectors, weights, lost / total, rank > bond


def splitting_cost(
    left: int, right: int, sites: int, levels: int, bond: int
) -> tuple[float, float]:
    """About the nanoseconds to split a real block between these bonds, and its largest array.

    The constants are rough speeds of a matrix product, a QR decomposition and an eigenvalue solver.
    """
    largest = float(left * right * levels**sites)
    work = 5e4 + 10 * largest
    for remaining in range(sites - 1, 0, -1):
        rows, columns = left * levels**remaining, levels * right
        size, right = _searched(rows, columns, bond), min(rows, columns, bond)
        solving = 60 * size**2 + 0.2 * size**3 + 0.3 * columns * size**2 * (size < columns)
        work += 1e5 + 0.2 * rows * columns * size + solving
        largest = max(largest, columns * size)
    return work, largest
