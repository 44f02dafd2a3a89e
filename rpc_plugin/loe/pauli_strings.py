"""Carry a Pauli string back through millions of qubit Clifford gates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.support.compiling import lean_kernel


@lean_kernel
def conjugate_string(
    string: NDArray[np.uint8],
    kinds: NDArray[np.int64],
    starts: NDArray[np.int64],
    sites: NDArray[np.int32],
    image_starts: NDArray[np.int64],
    images: NDArray[np.int64],
) -> None:
    """Replace the string P by ``U†PU``, up to sign. It holds ``x + 2·z`` for each ``X^x·Z^z``.

    Operation k of U is a gate of kind ``g = kinds[k]`` on ``sites[starts[k]:starts[k + 1]]``. Its
    rows of ``images`` are ``image_starts[g]:image_starts[g + 1]``. A row is a place among the
    gate's sites, then the images of X and of Z there, with two bits for each row's place.
    """
    for k in range(len(kinds) - 1, -1, -1):
        first, last = image_starts[kinds[k]], image_starts[kinds[k] + 1]
        image = 0
        for row in range(first, last):
            letter = string[sites[starts[k] + images[row, 0]]]
            image ^= images[row, 1] * (letter & 1) ^ images[row, 2] * (letter >> 1)
        for row in range(first, last):
            string[sites[starts[k] + images[row, 0]]] = image & 3
            image >>= 2
