"""Contract the averaged rectangle, move by move."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from rpc_plugin.support.threads import Halt, spread
from rpc_plugin.theory.plan import DENSE_SPINS, Move, moves, signature

Array = NDArray[np.float64]

_BLOCK = 2**16
"""The entries that one job works on, so that they stay in the cache."""
_JOBS = 64


class Sweep:
    """The averaged gate ``split @ split.T``, with the vectors on the inputs and the outputs."""

    def __init__(
        self, split: scipy.sparse.csr_array, left: Array, right: Array, output: Array
    ) -> None:
        self._legs, self._spins = len(output), split.shape[1]
        self._left = left
        self._maps: dict[str, Any] = {
            "split": split,
            "merge": split.T,
            "left": self._with_leg(split, left).T,
            "right": self._with_leg(split, right).T,
            "close": self._with_leg(split, output),
        }
        if self._spins <= DENSE_SPINS:
            self._maps = {name: matrix.toarray() for name, matrix in self._maps.items()}
            tensor = self._maps["split"].reshape(self._legs, self._legs, self._spins)
            cross = np.einsum("rpn,psc->nsrc", tensor, tensor)
            self._maps["cross"] = cross.reshape(self._legs * self._spins, -1)

    def environment(self, n_left: int, n_right: int) -> Array:
        """The rectangle with ``n_left ≤ n_right`` inputs, with one output of its last gate open."""
        spin = self._run(self._left, moves(n_left, n_right, n_left + n_right - 1))
        return self._maps["close"] @ spin

    def triangle(self, layers: int, first: Array) -> Array:
        """The spins of the last of so many growing layers. ``first`` is the first left input."""
        return self._run(first, moves(layers, layers, layers))

    def _with_leg(self, split: scipy.sparse.csr_array, vector: Array) -> scipy.sparse.csr_array:
        """The map from a spin to one leg, with the vector on the other leg."""
        legs = self._legs
        terms = (vector[p] * split[p * legs : (p + 1) * legs] for p in np.flatnonzero(vector))
        return sum(terms, scipy.sparse.csr_array((legs, split.shape[1])))

    def _run(self, first: Array, plan: Iterable[Move]) -> Array:
        state = self._maps["right"] @ first
        # The moves are already spread over the cores.
        with threadpool_limits(1, "blas"):
            for move in plan:
                state = self._apply(move, state)
        return state

    def _apply(self, move: Move, state: Array) -> Array:
        taken, made = signature(move, self._legs, self._spins)
        before, after = state.shape[: move.axis], state.shape[move.axis + taken :]
        source = state.reshape(math.prod(before), -1, math.prod(after))
        target = np.empty((len(source), math.prod(made), source.shape[2]))
        columns = max(1, _BLOCK // max(source.shape[1], target.shape[1]))
        if self._spins > DENSE_SPINS:
            # A sparse product reads its whole matrix for each block, so narrow blocks are slow.
            columns = max(columns, 16)
        inner = min(columns, source.shape[2])
        outer = columns // inner
        corners = itertools.product(range(0, len(source), outer), range(0, source.shape[2], inner))
        boxes = [np.s_[i : i + outer, :, j : j + inner] for i, j in corners]

        def job(start: int, halt: Halt) -> None:
            for box in boxes[start::_JOBS]:
                halt.check()
                part = source[box].transpose(1, 0, 2)
                block = part.reshape(len(part), -1)
                for name in move.maps:
                    matrix = self._maps.get(name)
                    block = self._cross(block, halt) if matrix is None else matrix @ block
                target[box] = block.reshape(-1, *part.shape[1:]).transpose(1, 0, 2)

        spread(job, range(min(_JOBS, len(boxes))), work=5 * (source.size + target.size))
        return target.reshape((*before, *made, *after))

    @functools.cached_property
    def _split_by_leg(self) -> list[tuple[NDArray[np.integer], scipy.sparse.csr_array]]:
        """For each state of one leg, the few spins that refine it and their map to the other."""
        legs = self._legs
        parts = (self._maps["split"][p * legs : (p + 1) * legs] for p in range(legs))
        return [(spins := np.unique(part.indices), part[:, spins]) for part in parts]

    def _cross(self, block: Array, halt: Halt) -> Array:
        """The ``cross`` map where its matrix is too large, as a sum over the inner leg."""
        legs, columns = self._legs, block.shape[1]
        by_spin = _swapped(block, legs, columns)
        crossed = np.zeros_like(by_spin)
        for spins, split in self._split_by_leg:
            halt.check()
            merged = split.T @ _swapped(by_spin[spins], len(spins), columns)
            crossed[spins] += _swapped(split @ _swapped(merged, len(spins), columns), legs, columns)
        return crossed.reshape(-1, columns)


def _swapped(block: Array, rows: int, columns: int) -> Array:
    """An array of shape (rows, n, columns) as a matrix of n rows."""
    swapped = block.reshape(rows, -1, columns).transpose(1, 0, 2)
    return np.ascontiguousarray(swapped).reshape(len(swapped), -1)
