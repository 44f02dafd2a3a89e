"""A product state, as an array with the amplitudes of a site in each row."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.support import arguments

_ROUNDING = 1e-13

_MOST_MOMENT = 8.0
"""Up to this mean of |M|⁸, which bounds that of a rectangle's square, a grid has no long tail."""


def product_state(state: ArrayLike, q: int, rows: int, meaning: str) -> NDArray[np.complex128]:
    """A user's state as ``rows`` normalised rows. ``meaning`` says in an error what they are."""
    given = arguments.numeric_array("state", state, "biufc").astype(np.complex128)
    if given.shape not in ((q,), (rows, q)):
        raise ValueError(
            f"state must be a product state: {q} amplitudes that every site shares, or an array "
            f"of shape ({rows}, {q}) with {meaning}; got shape {given.shape}"
        )
    parts = np.ascontiguousarray(given).view(np.float64)
    largest = np.abs(parts).max(axis=-1, keepdims=True)
    if not largest.all():
        where = f"row {largest.argmin()}" if given.ndim == 2 else "it"
        raise ValueError(f"state must have an amplitude that is not zero; {where} has none")
    scaled = (parts / largest).view(np.complex128)  # So that no square overflows or vanishes.
    return np.broadcast_to(scaled / np.linalg.norm(scaled, axis=-1, keepdims=True), (rows, q))


def stays_a_product(state: NDArray[np.complex128], phased: bool) -> bool:
    """Whether it is a basis state, or the uniform one under gates with no phases."""
    if (np.count_nonzero(np.abs(state) > _ROUNDING, axis=1) == 1).all():
        return True
    return not phased and bool((np.abs(state - state[:, :1]) <= _ROUNDING).all())


def is_flat(state: NDArray[np.complex128]) -> bool:
    """Whether all configurations have amplitudes of nearly one size, so uniform inputs will do."""
    moments = np.mean((state.shape[1] * np.abs(state) ** 2) ** 4, axis=1)
    return bool(np.log(moments).sum() <= np.log(_MOST_MOMENT))
