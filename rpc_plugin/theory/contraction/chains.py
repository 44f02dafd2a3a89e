"""Matrix product states on the vertical legs between two rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpc_plugin.theory.contraction.network import Array, Labels, Network


@dataclass(frozen=True)
class Chain:
    """A state, from west to east.

    Both end bonds hold one state for each label. The west end is closed by the first of them,
    and the east end by their sum.

    Attributes:
        tensors: ``tensor[leg, west bond, east bond]`` for each site.
        labels: those of each bond's states, in ascending order, with one more bond than sites.
    """

    tensors: list[Array]
    labels: list[Labels]

    @classmethod
    def product(cls, network: Network, vectors: Sequence[Array]) -> Chain:
        """The product of one vector a site."""
        names = np.arange(network.joins.shape[1])
        tensors = [vector[:, None, None] * network.joins for vector in vectors]
        # A label that is never reached would still count in the scale of a truncation.
        reached = names == 0
        for tensor in tensors:
            tensor[:, ~reached] = 0
            reached = tensor.any(axis=(0, 1))
        return cls(tensors, [names] * (len(vectors) + 1))

    @property
    def nbytes(self) -> int:
        """The memory that it holds, with NumPy's own share of each array."""
        return sum(tensor.nbytes + 400 for tensor in self.tensors)

    def mirrored(self) -> Chain:
        """The same tensors, listed from east to west."""
        return Chain([t.transpose(0, 2, 1) for t in self.tensors[::-1]], self.labels[::-1])

    def widened(self, network: Network, vector: Array, sites: int) -> Chain:
        """The state with the vector on further sites in the east, up to so many in all."""
        added = sites - len(self.tensors)
        tensors = [vector[:, None, None] * network.joins] * added
        return Chain(self.tensors + tensors, self.labels + self.labels[-1:] * added)

    def plus(self, other: Chain, weight: float) -> Chain:
        """``self + weight·other``. The weight is spread over the sites, to keep all in range."""
        factor = weight ** (1 / len(self.tensors))
        labels, places = [], []
        for bond, (mine, theirs) in enumerate(zip(self.labels, other.labels, strict=True)):
            if bond in (0, len(self.tensors)):
                labels.append(mine)
                places.append((mine, theirs))
            else:
                both = np.concatenate([mine, theirs])
                labels.append(np.sort(both))
                rank = np.argsort(np.argsort(both, kind="stable"))
                places.append((rank[: len(mine)], rank[len(mine) :]))
        tensors = []
        for site, parts in enumerate(zip(self.tensors, other.tensors, strict=True)):
            tensor = np.zeros((len(parts[0]), len(labels[site]), len(labels[site + 1])))
            for part, scale, west, east in zip(
                parts, (1, factor), places[site], places[site + 1], strict=True
            ):
                tensor[:, west[:, None], east] += scale * part
            tensors.append(tensor)
        return Chain(tensors, labels)

    def overlap(self, vectors: Sequence[Array]) -> float:
        """The overlap with a product of one vector a site."""
        bond, exponent = np.eye(len(self.labels[0]))[0], 0
        for tensor, vector in zip(self.tensors, vectors, strict=True):
            bond = vector @ (bond @ tensor)
            shift = math.frexp(np.abs(bond).max())[1]
            bond, exponent = np.ldexp(bond, -shift), exponent + shift
        return float(np.ldexp(bond.sum(), exponent))
