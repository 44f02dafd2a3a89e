"""Cut one bond down to the states that matter to the purity.

Absorbing a row widens a bond from χ states to χ·d. The network on the near side of that bond,
the far state included, is a matrix L, with a column for each state of the far state's bond. The
other side is R. With ``LᵀR = U s Vᵀ``, the oblique projector ``R V s⁻¹ Uᵀ Lᵀ`` changes neither.

On its own that projector cannot raise the rank, and it amplifies whatever the far state does not
see, exponentially along a row. So L gains a few random *probes*, and ``R Rᵀ`` gains a diagonal
*ridge*. Both are near the cutoff in size. Directions well above it are projected obliquely, and
those below it by least squares.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesvd, dpotrf

from rpc_plugin.theory.contraction.network import Array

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
        near, far, to_near, to_far = _levelled(near, far)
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


def _levelled(near: Array, far: Array) -> tuple[Array, Array, Array, Array]:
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
