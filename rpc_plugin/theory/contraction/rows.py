"""Apply one row of averaged gates to a matrix product state (MPS), and truncate the result.

The states live on the vertical legs between two rows of the network in ``network.py``. ``own`` has
absorbed all rows on one side of this row, and ``beyond`` all those on the other::

      own     ●───●───●───●        new   ●───●───●───●
      row    ─○───○───○───○─    →        │   │   │   │
      beyond  ●───●───●───●

The whole left picture is the purity. An *environment* is the part of it on one side of a bond, with
the axes (horizontal leg, bond of ``own``, bond of ``beyond``). The row is worked through from one
end, so the *near* environment is the finished side, and the *far* one is still to come. Going up
the rectangle is going down with the picture turned by half a turn.

Absorbing a row raises a bond dimension from χ to χ·d, where d is the dimension of a leg. The usual
truncation, by the discarded weight of the state alone, fails here: the purity is exponentially
smaller than the states' norms. So a bond keeps the directions that matter to the purity. Write the
near and far environments as matrices L and R, with χ·d rows and a column for each state of the bond
of ``beyond``. With the singular value decomposition ``LᵀR = U s Vᵀ``, inserting the oblique
projector ``R V s⁻¹ Uᵀ Lᵀ`` leaves ``LᵀR`` as it is, and dropping small values of s truncates it.

That projector has two faults. It cannot raise the bond dimension above that of ``beyond``, and it
amplifies whatever ``beyond`` is orthogonal to, exponentially along a row. So L gains a few random
columns, the *probes*, and ``R Rᵀ`` gains a diagonal regulariser, the *ridge*. Both are near the
cutoff in size. Directions well above it are projected obliquely, and those below it by least
squares.

``benchmarks/contraction_errors.py`` checks the results against independent methods. Run it after
changing any of the tolerances here.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesvd, dpotrf

from rpc_plugin.theory.bases import Array
from rpc_plugin.theory.contraction.network import Network, Sectors

_NOISE = 100.0
"""The size of the probes and of the ridge, as a multiple of the cutoff."""

_MOST_NOISE, _MOST_RIDGE = 1e-3, 1e-2
"""The most that the probes and the ridge may be, as fractions of their sector's own weight.

They need these caps because a sector's whole weight may be far below the cutoff.
"""

_TINY = 1e-300
_LOPSIDED = 1e-100
"""If no entry of L times that of R has a square above this, the bonds are first rescaled.

Products that matter could otherwise underflow.
"""

_BOND_WORK, _SECTOR_WORK, _FLOP_WORK = 100e3, 130e3, 0.05
"""About the nanoseconds for a site, for each of its sectors, and for a floating-point step."""

_SITE_COPIES = 14
"""The work on one site holds about this many arrays of the size that ``_spins`` returns."""


@dataclass(frozen=True)
class MPS:
    """A matrix product state, from west to east, each of whose bond states lies in one sector.

    Both end bonds hold one state for each sector. The west end is closed by the first of them, and
    the east end by their sum.

    Attributes:
        tensors: ``tensor[leg, west bond, east bond]`` for each site.
        sectors: for each bond, the sectors of its states in ascending order. There is one more bond
            than there are sites.
    """

    tensors: list[Array]
    sectors: list[Sectors]

    @classmethod
    def product(cls, network: Network, vectors: Sequence[Array]) -> MPS:
        """The product state with one of the vectors on each site."""
        ids = np.arange(network.joins.shape[1])
        tensors = [vector[:, None, None] * network.joins for vector in vectors]
        # A sector that is never reached would still count in the scale of a truncation.
        reached = ids == 0
        for tensor in tensors:
            tensor[:, ~reached] = 0
            reached = tensor.any(axis=(0, 1))
        return cls(tensors, [ids] * (len(vectors) + 1))

    @property
    def nbytes(self) -> int:
        """The bytes that the state holds, with an allowance for NumPy's overhead on each array."""
        return sum(tensor.nbytes + 400 for tensor in self.tensors)

    def mirrored(self) -> MPS:
        """The same tensors, listed from east to west."""
        return MPS([t.transpose(0, 2, 1) for t in self.tensors[::-1]], self.sectors[::-1])

    def widened(self, network: Network, vector: Array, sites: int) -> MPS:
        """The state extended to the east to so many ``sites``, with ``vector`` on each new one."""
        added = sites - len(self.tensors)
        tensors = [vector[:, None, None] * network.joins] * added
        return MPS(self.tensors + tensors, self.sectors + self.sectors[-1:] * added)

    def plus(self, other: MPS, weight: float) -> MPS:
        """``self + weight·other``, whose inner bonds are the direct sums of those of the two.

        The weight is spread evenly over the sites, so that no tensor leaves the range of floats.
        """
        factor = weight ** (1 / len(self.tensors))
        sectors, places = [], []
        for bond, (mine, theirs) in enumerate(zip(self.sectors, other.sectors, strict=True)):
            if bond in (0, len(self.tensors)):
                sectors.append(mine)
                places.append((mine, theirs))
            else:
                both = np.concatenate([mine, theirs])
                sectors.append(np.sort(both))
                rank = np.argsort(np.argsort(both, kind="stable"))
                places.append((rank[: len(mine)], rank[len(mine) :]))
        tensors = []
        for site, parts in enumerate(zip(self.tensors, other.tensors, strict=True)):
            tensor = np.zeros((len(parts[0]), len(sectors[site]), len(sectors[site + 1])))
            for part, scale, west, east in zip(
                parts, (1, factor), places[site], places[site + 1], strict=True
            ):
                tensor[:, west[:, None], east] += scale * part
            tensors.append(tensor)
        return MPS(tensors, sectors)

    def overlap(self, vectors: Sequence[Array]) -> float:
        """The overlap with a product state. Its exponent is kept apart, against underflow."""
        bond, exponent = np.eye(len(self.sectors[0]))[0], 0
        for tensor, vector in zip(self.tensors, vectors, strict=True):
            bond = vector @ (bond @ tensor)
            shift = math.frexp(np.abs(bond).max())[1]
            bond, exponent = np.ldexp(bond, -shift), exponent + shift
        return float(np.ldexp(bond.sum(), exponent))


def truncate(
    near: Array,
    probes: Array,
    far: Array,
    allowed: Array,
    cutoff: float,
    spare: int,
    stiffness: float,
    may_rescale: bool = True,
) -> tuple[Array, Array]:
    """The projector that truncates one sector of a bond, as the two factors of ``out @ into.T``.

    Args:
        near, far: L and R, with the axes (horizontal leg, old bond, column).
        probes: further columns of L. They are scaled here, so their size does not matter.
        allowed: 1 for each (horizontal leg, old bond) that can be in this sector.
        cutoff: the singular values above it are kept.
        spare: how many more are kept, so that the bond dimension can grow in the next sweep.
        stiffness: the size of the ridge, as a multiple of that of the probes.
        may_rescale: whether states of very unequal scales are first brought to one scale.

    Returns:
        ``into`` and ``out``, each with χ·d rows and a column for each state that is kept. Their
            columns are dual to each other.
    """
    legs, bond, columns = near.shape
    nothing = np.zeros((legs * bond, 0))
    # Sectors differ so much in size that the squares below would underflow without this scaling.
    near_size, far_size = (float(np.abs(side).max(initial=0)) for side in (near, far))
    if not near_size * far_size > _TINY:
        return nothing, nothing
    cutoff /= near_size * far_size
    near, far = near / near_size, far / far_size
    near_squares, far_squares = (np.einsum("hab,hab->ab", side, side) for side in (near, far))
    if may_rescale and (near_squares * far_squares).max() < _LOPSIDED:
        near, far, to_near, to_far = _rescale_bonds(near, far)
        into, out = truncate(near, probes * to_near, far, allowed, cutoff, spare, stiffness, False)
        return into * np.tile(to_far, (legs, 1)), out * np.tile(to_near, (legs, 1))
    near_norms, far_norms = _balanced_norms(near_squares, far_squares)
    weight = float((near_norms * far_norms).max())
    if not weight > _TINY:
        return nothing, nothing
    noise = min(_NOISE * cutoff / weight, _MOST_NOISE)
    near_scale, far_scale = (side / weight**0.5 for side in _balance(near_norms, far_norms))
    # The weight that the far environment gives to each state of the old bond.
    seen = (far_squares * far_scale) @ far_scale
    probes = probes / (np.abs(probes).max() + _TINY)
    probes *= noise**0.5 / (np.sqrt(seen @ np.einsum("hab,hab->ab", probes, probes)) + _TINY)
    left = np.concatenate([near * near_scale, probes], axis=2).reshape(legs * bond, -1)
    right = (far * far_scale).reshape(legs * bond, -1)

    ridge = allowed * (seen * (min(stiffness * noise, _MOST_RIDGE) / legs))
    ridged = ridge.reshape(-1, 1) * left
    gram = left.T @ ridged
    # Columns may be dependent or zero, and a Cholesky factor needs a positive definite matrix.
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
    return left @ u, right @ (v[:columns, :rank] * scale) + ridged @ (u / values)


def _rescale_bonds(near: Array, far: Array) -> tuple[Array, Array, Array, Array]:
    """Change the gauge of both bonds, so that each state is as large in L as it is in R.

    A series sums states whose weights differ as much as the purities do, so L can be large just
    where R is 1e-260 of that. The scale of a bond's state is arbitrary, and changes no projector.
    Returns the new L and R, and the factors by which the old bond was scaled in each.
    """
    to_near, to_far = _balance(*(np.abs(side).max(axis=(0, 1)) for side in (near, far)))
    near, far = near * to_near, far * to_far
    to_near, to_far = _balance(*(np.abs(side).max(axis=(0, 2))[:, None] for side in (near, far)))
    return near * to_near, far * to_far, to_near, to_far


def _balanced_norms(near_squares: Array, far_squares: Array) -> tuple[Array, Array]:
    """The norms of the columns of L and R, in a gauge where each old state weighs alike in both.

    The arguments are their squared entries, summed over the horizontal leg. Each state of either
    bond has an arbitrary scale, and a lopsided one would make the columns look far too large. So
    the columns are first balanced against the leading one, and then the rows against the columns.
    Neither step depends on those scales.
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


def bond_work(network: Network, bond: float) -> float:
    """About the nanoseconds that one site of a row takes, at the bond dimension ``bond``."""
    partitions, legs = network.overlaps.shape
    flops = bond**2 * (4 * partitions**2 + 16 * partitions * legs + 24 * partitions * bond)
    return _BOND_WORK + _SECTOR_WORK * network.joins.shape[1] + _FLOP_WORK * flops


class Absorber:
    """Applies rows of gates to states, either down the rectangle or up it.

    ``rng`` draws the probes. ``spend`` is called with the work of each site, and may raise an
    exception to end the sweep.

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
        # The sector of the upper bond is that of the lower bond joined with the horizontal leg. So
        # tensors and environments use the fusion rule in opposite directions.
        self._in_tensors, self._in_environments = (joins, turned) if downward else (turned, joins)
        west = np.zeros_like(joins)
        west[0, 0, 0] = 1
        east = network.right[:, None, None] * self._in_environments
        self._first, self._last = (west, east) if downward else (east, west)
        self._ids = np.arange(joins.shape[1])
        self._spare = 2 if len(self._ids) == 4 else 4
        # Qubit gates conserve more than the sectors record. More of a state is then orthogonal to
        # the state beyond, and a larger ridge is needed to keep that part small.
        self._stiffness = 1e4 if network.q == 2 else 1.0
        self._probes = self._ids.repeat(self._spare + 1)

    def absorb(self, own: MPS, beyond: MPS, cutoff: float) -> MPS:
        """``own`` after the row. Directions with under ``cutoff`` of the total are dropped."""
        if self._downward:
            return self._absorb(own, beyond, cutoff)
        return self._absorb(own.mirrored(), beyond.mirrored(), cutoff).mirrored()

    def _absorb(self, own: MPS, beyond: MPS, cutoff: float) -> MPS:
        """Work through the row in the order of its tensors, truncating each bond in turn.

        ``into`` takes the widened bond behind the current site to its truncated states, and
        ``behind`` is the near environment on those states.
        """
        mine = [_apply(self._to_partitions, tensor) for tensor in own.tensors]
        theirs = [_apply(self._to_partitions, tensor) for tensor in beyond.tensors]
        ahead = self._environments_ahead(mine, theirs, own.sectors, beyond.sectors)
        into, behind = self._first, np.eye(len(self._ids))
        tensors, sectors = [], [self._ids]
        for site, tensor in enumerate(mine):
            spins = self._spins(tensor.transpose(0, 2, 1), into)
            if site == len(mine) - 1:
                out, new = self._last, self._ids
            else:
                columns = np.concatenate([beyond.sectors[site + 1], self._probes])
                probed = np.concatenate([theirs[site], self._probe(beyond.sectors[site])], axis=2)
                near = _rescaled(_apply(self._to_legs, spins @ (behind @ probed)))
                allowed = self._in_environments.take(own.sectors[site + 1], 1)
                near *= allowed.take(columns, 2)
                into, out, behind, new = self._cut(
                    near, ahead.pop(), allowed, beyond.sectors[site + 1], cutoff
                )
            projected = spins.transpose(0, 2, 1) @ _apply(self._to_partitions, out)
            tensor = _apply(self._to_legs, projected)
            tensor *= self._in_tensors.take(sectors[-1], 1).take(new, 2)
            if site < len(mine) - 1:
                # The scale of each sector is free, and would otherwise drift from row to row.
                scales = _sector_scales(tensor, new)
                tensor, into, behind = tensor / scales, into * scales, behind / scales[:, None]
            tensors.append(tensor)
            sectors.append(new)
            self.workspace = max(self.workspace, _SITE_COPIES * spins.nbytes)
            self._spend(bond_work(self._network, (len(new) + spins.shape[1]) / 2))
        return MPS(tensors, sectors)

    def _spins(self, tensor: Array, environment: Array) -> Array:
        """Apply a gate to a site's tensor and to the horizontal leg of an environment.

        The tensor's first axis, and the result's, runs over the partitions.
        """
        return _apply(self._network.weingarten, tensor @ _apply(self._to_partitions, environment))

    def _environments_ahead(
        self, mine: list[Array], theirs: list[Array], own: list[Sectors], beyond: list[Sectors]
    ) -> list[Array]:
        """The far environment of each inner bond, the last bond first, each in any scale."""
        environments = [self._last]
        for site in range(len(mine) - 1, 0, -1):
            spins = self._spins(theirs[site], environments[-1].transpose(0, 2, 1))
            environment = _apply(self._to_legs, mine[site] @ spins.transpose(0, 2, 1))
            environment *= self._in_environments.take(own[site], 1).take(beyond[site], 2)
            environments.append(_rescaled(environment))
        return environments[1:]

    def _probe(self, sectors: Sectors) -> Array:
        """Random further columns for a tensor of the state beyond."""
        allowed = self._in_tensors.take(sectors, 1).take(self._probes, 2)
        return _apply(self._to_partitions, allowed * self._rng.standard_normal(allowed.shape))

    def _cut(
        self, near: Array, far: Array, allowed: Array, sectors: Sectors, cutoff: float
    ) -> tuple[Array, Array, Array, Sectors]:
        """Truncate one bond, sector by sector.

        ``near`` has the probes after its own columns, and ``sectors`` are those of the bond of the
        state beyond. Returns the projector's factors ``into`` and ``out``, the near environment on
        the new bond, and the sectors of the new bond.
        """
        legs, bond, columns = far.shape
        cutoff *= abs(float(np.einsum("hab,hab->", near[:, :, :columns], far)))
        edges = np.searchsorted(sectors, range(len(self._ids) + 1)).tolist()
        count = self._spare + 1
        intos, outs = [], []
        for sector, (start, stop) in enumerate(itertools.pairwise(edges)):
            probes = near[:, :, columns + sector * count : columns + (sector + 1) * count]
            sides = near[:, :, start:stop], probes, far[:, :, start:stop], allowed[:, :, sector]
            into, out = truncate(*sides, cutoff, self._spare, self._stiffness)
            intos.append(into)
            outs.append(out)
        new = self._ids.repeat([half.shape[1] for half in outs])
        if not len(new):
            raise FloatingPointError("a bond lost all of its states")
        into, out = np.concatenate(intos, axis=1), np.concatenate(outs, axis=1)
        behind = (out.T @ near.reshape(legs * bond, -1))[:, :columns] * (new[:, None] == sectors)
        return into.reshape(legs, bond, -1), out.reshape(legs, bond, -1), behind, new


def _apply(matrix: Array, tensor: Array) -> Array:
    """Multiply the tensor's first axis by the matrix."""
    return (matrix @ tensor.reshape(len(tensor), -1)).reshape(len(matrix), *tensor.shape[1:])


def _sector_scales(tensor: Array, sectors: Sectors) -> Array:
    """For each state of the last axis, the largest modulus among the entries of its sector."""
    largest = np.full(sectors[-1] + 1, 1e-300)
    np.maximum.at(largest, sectors, np.abs(tensor).max(axis=(0, 1)))
    return largest[sectors]


def _rescaled(array: Array) -> Array:
    """The array over its largest modulus, which must be finite and not zero."""
    size = float(np.abs(array).max())
    if not 0 < size < math.inf:
        raise FloatingPointError("an environment left the range of floats")
    return array / size
