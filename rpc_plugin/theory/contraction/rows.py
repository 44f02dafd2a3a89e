"""Absorb one row of gates into a state, and truncate the result against the state beyond.

::

      own     ●───●───●───●        new   ●───●───●───●
      row    ─○───○───○───○─    →        │   │   │   │
      beyond  ●───●───●───●

An *environment* is this picture on one side of a bond, with the axes (horizontal leg, own bond,
bond beyond). Going up is going down with the picture turned by half a turn.

Matrix product states on the vertical legs between two rows.

Cut one bond down to the states that matter to the purity.

Absorbing a row widens a bond from χ states to χ·d. The network on the near side of that bond,
the far state included, is a matrix L, with a column for each state of the far state's bond. The
other side is R. With ``LᵀR = U s Vᵀ``, the oblique projector ``R V s⁻¹ Uᵀ Lᵀ`` changes neither.

On its own that projector cannot raise the rank, and it amplifies whatever the far state does not
see, exponentially along a row. So L gains a few random *probes*, and ``R Rᵀ`` gains a diagonal
*ridge*. Both are near the cutoff in size. Directions well above it are projected obliquely, and
those below it by least squares.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesvd, dpotrf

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


_NOISE = 100.0
"""The size of the probes and the ridge, in cutoffs."""
_MOST_NOISE, _MOST_RIDGE = 1e-3, 1e-2
"""Their greatest sizes beside the label's own weight, which may be far below the cutoff."""
_TINY = 1e-300
_LOPSIDED = 1e-100
"""If no product of the two sides' squares is above this, some that matter may underflow."""


class Projector(NamedTuple):
    """``out @ into.T``. The columns of the two are dual to each other."""

    into: Array
    out: Array


def truncate(
    near: Array,
    probes: Array,
    far: Array,
    allowed: Array,
    cutoff: float,
    spare: int,
    stiffness: float,
    may_level: bool = True,
) -> Projector:
    """The projector for the states of one label.

    Args:
        near, far: L and R, with the axes (horizontal leg, old bond, column).
        probes: further columns of L, of any size.
        allowed: 1 for each (horizontal leg, old bond) that can carry this label.
        cutoff: singular values above it are kept.
        spare: how many more are kept, from which the rank can grow.
        stiffness: the size of the ridge beside that of the probes.
        may_level: whether states of very unequal scales are first brought to one.
    """
    legs, bond, columns = near.shape
    # Labels differ in size by far more than the squares below could hold.
    near_size, far_size = (float(np.abs(side).max(initial=0)) for side in (near, far))
    if not near_size * far_size > _TINY:
        return Projector(*np.zeros((2, legs * bond, 0)))
    cutoff /= near_size * far_size
    near, far = near / near_size, far / far_size
    near_squares, far_squares = (np.einsum("hab,hab->ab", side, side) for side in (near, far))
    if may_level and (near_squares * far_squares).max() < _LOPSIDED:
        near, far, to_near, to_far = _rescale_bonds(near, far)
        into, out = truncate(near, probes * to_near, far, allowed, cutoff, spare, stiffness, False)
        return Projector(into * np.tile(to_far, (legs, 1)), out * np.tile(to_near, (legs, 1)))
    near_norms, far_norms = _balanced_norms(near_squares, far_squares)
    weight = float((near_norms * far_norms).max())
    if not weight > _TINY:
        return Projector(*np.zeros((2, legs * bond, 0)))
    noise = min(_NOISE * cutoff / weight, _MOST_NOISE)
    near_scale, far_scale = (side / weight**0.5 for side in _balance(near_norms, far_norms))
    # How much the far side sees of each old state.
    seen = (far_squares * far_scale) @ far_scale
    probes = probes / (np.abs(probes).max() + _TINY)
    probes *= noise**0.5 / (np.sqrt(seen @ np.einsum("hab,hab->ab", probes, probes)) + _TINY)
    left = np.concatenate([near * near_scale, probes], axis=2).reshape(legs * bond, -1)
    right = (far * far_scale).reshape(legs * bond, -1)

    ridge = allowed * (seen * (min(stiffness * noise, _MOST_RIDGE) / legs))
    ridged = ridge.reshape(-1, 1) * left
    gram = left.T @ ridged
    # Columns may be dependent or zero, and Cholesky's method needs them not quite so.
    gram.flat[:: len(gram) + 1] += 1e-13 * gram.diagonal() + _TINY
    factor, _ = dpotrf(gram, lower=1)
    v, values, u, failed = dgesvd(np.concatenate([right.T @ left, factor.T]), full_matrices=0)
    if failed:
        raise FloatingPointError("a singular value decomposition failed")
    rank = min(
        np.count_nonzero(values > cutoff / weight) + spare, np.count_nonzero(values > 1e-6 * noise)
    )
    values = values[:rank]
    scale = values**-0.5
    u = u[:rank].T * scale
    return Projector(left @ u, right @ (v[:columns, :rank] * scale) + ridged @ (u / values))


def _rescale_bonds(near: Array, far: Array) -> tuple[Array, Array, Array, Array]:
    """Both sides with each state of either bond at one size on the two, and the old bond's factors.

    A series adds closures whose weights differ as the purities do, so one side can be large just
    where the other is 1e-260 of that. These scales are arbitrary, and change no projector.
    """
    to_near, to_far = _balance(*(np.abs(side).max(axis=(0, 1)) for side in (near, far)))
    near, far = near * to_near, far * to_far
    to_near, to_far = _balance(*(np.abs(side).max(axis=(0, 2))[:, None] for side in (near, far)))
    return near * to_near, far * to_far, to_near, to_far


def _balanced_norms(near_squares: Array, far_squares: Array) -> tuple[Array, Array]:
    """The norms of the columns, with each old state scaled to weigh alike on both sides.

    Each state of either bond has an arbitrary scale, and a lopsided one would make the columns
    look far too large. So the columns are first balanced against the leading one, and then the
    rows against the columns. Neither step depends on those scales.
    """
    leading = np.einsum("ab,ab->b", near_squares, far_squares).argmax()
    to_near, to_far = _balance(
        far_squares[:, leading] @ near_squares, near_squares[:, leading] @ far_squares
    )
    to_near, to_far = _balance(near_squares @ to_near, far_squares @ to_far)
    return np.sqrt(to_near @ near_squares), np.sqrt(to_far @ far_squares)


def _balance(near: Array, far: Array) -> tuple[Array, Array]:
    """The factors that bring both to their geometric mean. They are 0 where either is."""
    near, far = np.sqrt(near), np.sqrt(far)
    return far / np.where(near > 0, near, np.inf), near / np.where(far > 0, far, np.inf)


_BOND_WORK, _LABEL_WORK, _FLOP_WORK = 100e3, 130e3, 0.05

_SITE_COPIES = 14
"""The work on a site holds about so many arrays the size of its spins, by measurement."""


def bond_work(network: Network, bond: float) -> float:
    """About the nanoseconds that one site of a row takes."""
    partitions, legs = network.overlaps.shape
    flops = bond**2 * (4 * partitions**2 + 16 * partitions * legs + 24 * partitions * bond)
    return _BOND_WORK + _LABEL_WORK * network.joins.shape[1] + _FLOP_WORK * flops


class Absorber:
    """Absorbs rows in one direction. ``spend`` hears of each site's work, and may raise.

    Attributes:
        workspace: about the most bytes that the work on one site has taken.
    """

    def __init__(
        self,
        network: Network,
        downward: bool,
        rng: np.random.Generator,
        spend: Callable[[float], None],
    ) -> None:
        self._network, self._downward, self._rng, self._spend = network, downward, rng, spend
        self._to_partitions, self.workspace = network.overlaps, 0
        self._to_legs = np.ascontiguousarray(network.overlaps.T)
        joins, turned = network.joins, network.joins.transpose(0, 2, 1)
        # What has come in from above has left below, or is on the horizontal leg.
        self._in_tensors, self._in_environments = (joins, turned) if downward else (turned, joins)
        west = np.zeros_like(joins)
        west[0, 0, 0] = 1
        east = network.right[:, None, None] * self._in_environments
        self._first, self._last = (west, east) if downward else (east, west)
        self._names = np.arange(joins.shape[1])
        self._spare = 2 if len(self._names) == 4 else 4
        # Qubit gates conserve more than the labels record, so more of a state goes unseen.
        self._stiffness = 1e4 if network.q == 2 else 1.0
        self._probes = self._names.repeat(self._spare + 1)

    def absorb(self, own: Chain, beyond: Chain, cutoff: float) -> Chain:
        """The state after the row. Directions that carry less than ``cutoff`` of the total go."""
        if self._downward:
            return self._absorb(own, beyond, cutoff)
        return self._absorb(own.mirrored(), beyond.mirrored(), cutoff).mirrored()

    def _absorb(self, own: Chain, beyond: Chain, cutoff: float) -> Chain:
        mine = [_apply(self._to_partitions, tensor) for tensor in own.tensors]
        theirs = [_apply(self._to_partitions, tensor) for tensor in beyond.tensors]
        ahead = self._environments_ahead(mine, theirs, own.labels, beyond.labels)
        into, behind = self._first, np.eye(len(self._names))
        tensors, labels = [], [self._names]
        for site, tensor in enumerate(mine):
            spins = self._spins(tensor.transpose(0, 2, 1), into)
            if site == len(mine) - 1:
                out, new = self._last, self._names
            else:
                columns = np.concatenate([beyond.labels[site + 1], self._probes])
                probed = np.concatenate([theirs[site], self._probe(beyond.labels[site])], axis=2)
                near = _rescaled(_apply(self._to_legs, spins @ (behind @ probed)))
                allowed = self._in_environments.take(own.labels[site + 1], 1)
                near *= allowed.take(columns, 2)
                into, out, behind, new = self._cut(
                    near, ahead.pop(), allowed, beyond.labels[site + 1], cutoff
                )
            tensor = _apply(
                self._to_legs, spins.transpose(0, 2, 1) @ _apply(self._to_partitions, out)
            )
            tensor *= self._in_tensors.take(labels[-1], 1).take(new, 2)
            if site < len(mine) - 1:
                # The scale of each label is free, and would otherwise drift from row to row.
                scales = _label_scales(tensor, new)
                tensor, into, behind = tensor / scales, into * scales, behind / scales[:, None]
            tensors.append(tensor)
            labels.append(new)
            self.workspace = max(self.workspace, _SITE_COPIES * spins.nbytes)
            self._spend(bond_work(self._network, (len(new) + spins.shape[1]) / 2))
        return Chain(tensors, labels)

    def _spins(self, tensor: Array, environment: Array) -> Array:
        """Join a site's tensor, given in partitions, with the horizontal leg of an environment."""
        return _apply(self._network.weingarten, tensor @ _apply(self._to_partitions, environment))

    def _environments_ahead(
        self, mine: list[Array], theirs: list[Array], own: list[Labels], beyond: list[Labels]
    ) -> list[Array]:
        """The far side of each inner bond, the last bond first. Their scales do not matter."""
        environments = [self._last]
        for site in range(len(mine) - 1, 0, -1):
            spins = self._spins(theirs[site], environments[-1].transpose(0, 2, 1))
            environment = _apply(self._to_legs, mine[site] @ spins.transpose(0, 2, 1))
            environment *= self._in_environments.take(own[site], 1).take(beyond[site], 2)
            environments.append(_rescaled(environment))
        return environments[1:]

    def _probe(self, labels: Labels) -> Array:
        """Random further columns for a tensor of the state beyond."""
        allowed = self._in_tensors.take(labels, 1).take(self._probes, 2)
        return _apply(self._to_partitions, allowed * self._rng.standard_normal(allowed.shape))

    def _cut(
        self, near: Array, far: Array, allowed: Array, labels: Labels, cutoff: float
    ) -> tuple[Array, Array, Array, Labels]:
        """The projector's two halves, the near side as the new bond sees it, and the new labels."""
        legs, bond, columns = far.shape
        cutoff *= abs(float(np.einsum("hab,hab->", near[:, :, :columns], far)))
        edges = np.searchsorted(labels, range(len(self._names) + 1)).tolist()
        count = self._spare + 1
        intos, outs = zip(
            *(
                truncate(
                    near[:, :, start:stop],
                    near[:, :, columns + name * count : columns + (name + 1) * count],
                    far[:, :, start:stop],
                    allowed[:, :, name],
                    cutoff,
                    self._spare,
                    self._stiffness,
                )
                for name, (start, stop) in enumerate(itertools.pairwise(edges))
            ),
            strict=True,
        )
        new = self._names.repeat([half.shape[1] for half in outs])
        if not len(new):
            raise FloatingPointError("a bond lost all of its states")
        into, out = np.concatenate(intos, axis=1), np.concatenate(outs, axis=1)
        behind = (out.T @ near.reshape(legs * bond, -1))[:, :columns] * (new[:, None] == labels)
        return into.reshape(legs, bond, -1), out.reshape(legs, bond, -1), behind, new


def _apply(matrix: Array, tensor: Array) -> Array:
    """The matrix on the tensor's first axis."""
    return (matrix @ tensor.reshape(len(tensor), -1)).reshape(len(matrix), *tensor.shape[1:])


def _label_scales(tensor: Array, labels: Labels) -> Array:
    """For each state of the last axis, the largest entry among those with its label."""
    largest = np.full(labels[-1] + 1, 1e-300)
    np.maximum.at(largest, labels, np.abs(tensor).max(axis=(0, 1)))
    return largest[labels]


def _rescaled(array: Array) -> Array:
    size = float(np.abs(array).max())
    if not 0 < size < math.inf:
        raise FloatingPointError("an environment left the range of floats")
    return array / size
