"""Lay Cirq's qudits out on the automaton's sites, which all have the same number of levels.

If the qudits share one dimension, each takes one site. With mixed dimensions the sites are qubits,
and each qudit is held in binary, most significant bit first. This avoids padding every gate to the
largest dimension.

A qudit of several bits also gets a spare site, which is 0 between gates. It marks whether a control
that allows several digits holds. For example, a qubit and a qutrit take 1 + (2 + 1) sites.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import MAX_TABLE, Gate, permutation_of, tolerance_of
from rpc_plugin.simulation import composite
from rpc_plugin.simulation.composite import Piece, placed
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import TooLargeError


class Wires:
    """The layout for qudits of the given dimensions, on sites of ``q`` levels.

    As in Cirq, a *shape* lists the dimensions of some qudits in order. Their sites are counted from
    0.
    """

    def __init__(self, dimensions: Iterable[int]) -> None:
        found = set(dimensions)
        largest = arguments.dimension(max([2, *found]))
        self.q = largest if len(found) == 1 else 2

    def width(self, dimension: int) -> int:
        """The number of sites that hold the digit of a qudit of this dimension."""
        return 1 if dimension <= self.q else (dimension - 1).bit_length()

    def span(self, dimension: int) -> int:
        """The number of sites that such a qudit takes, with its spare one."""
        return 1 if dimension <= self.q else self.width(dimension) + 1

    def starts(self, shape: Sequence[int]) -> list[int]:
        """The first site of each qudit, and then the number of sites."""
        return [0, *itertools.accumulate(map(self.span, shape))]

    def sites(self, shape: Sequence[int]) -> tuple[int, ...]:
        """The sites that hold the digits, without the spare ones."""
        pairs = zip(self.starts(shape), shape, strict=False)
        return tuple(start + k for start, size in pairs for k in range(self.width(size)))

    def encoded(self, digits: Sequence[int], shape: Sequence[int]) -> list[int]:
        """What ``sites`` hold when the qudits hold these digits."""
        return [
            int(digit) // self.q**place % self.q
            for digit, size in zip(digits, shape, strict=True)
            for place in reversed(range(self.width(size)))
        ]

    def decoded(self, rows: NDArray[np.uint8], shape: Sequence[int]) -> NDArray[np.uint8]:
        """A row of digits for each qudit, from a row for each of ``sites``."""
        if len(rows) == len(shape):
            return rows
        widths = [self.width(size) for size in shape]
        places = np.array([k for width in widths for k in reversed(range(width))], dtype=np.uint8)
        firsts = np.cumsum([0, *widths[:-1]])
        return np.add.reduceat(rows << places[:, None], firsts, axis=0, dtype=np.uint8)

    def _states(self, shape: Sequence[int]) -> tuple[NDArray[np.intp], int]:
        """The index of each of the qudits' basis states among the sites', and the sites' count."""
        padded = [self.q ** self.width(size) for size in shape]
        size = self.q ** len(self.sites(shape))
        if size > MAX_TABLE:
            raise TooLargeError(
                f"a gate's table may have at most {MAX_TABLE} entries, and this one needs "
                f"{arguments.shown(size)}; use gates on fewer qudits"
            )
        return np.ravel_multi_index(tuple(np.indices(shape)), padded).ravel(), size

    def table(
        self, table: NDArray[Any], phases: NDArray[np.float64] | None, shape: Sequence[int]
    ) -> Piece:
        """A permutation of the qudits' basis states, with phases."""
        gate = composite.padded_gate(table, phases, *self._states(shape), self.q)
        return Piece(gate, self.sites(shape))

    def matrix(self, matrix: NDArray[Any], shape: Sequence[int], name: str) -> Piece:
        """A unitary on the qudits. A classical one is padded as a table, not as a matrix."""
        sites = self.sites(shape)
        if self.q ** len(sites) > len(matrix):
            if (table := permutation_of(matrix, tolerance_of(matrix))) is not None:
                angles = np.angle(matrix[table, np.arange(len(matrix))].astype(np.complex128))
                return self.table(table, np.where(np.abs(angles) > 1e-12, angles, 0), shape)
            states, size = self._states(shape)
            composite.require_dense(size)
            matrix = composite.padded_matrix(matrix, states, size)
        return Piece(composite.from_matrix(matrix, self.q, name), sites)

    def controlled(
        self,
        pieces: Sequence[Piece],
        chosen: Sequence[Iterable[int]],
        shape: Sequence[int],
        n_targets: int,
    ) -> list[Piece]:
        """Pieces on ``n_targets`` sites, under control qudits of that shape, which come first."""
        *starts, n_controls = self.starts(shape)
        controls: dict[int, Sequence[int]] = {}
        marks = []
        for start, size, values in zip(starts, shape, chosen, strict=True):
            digits, width = sorted(set(map(int, values))), self.width(size)
            if width == 1:
                controls[start] = digits
            elif len(digits) == 1:
                controls |= {start + k: [b] for k, b in enumerate(self.encoded(digits, [size]))}
            else:
                # The spare site is 1 around the gate, where the digit is a chosen one.
                states = np.arange(2 ** (width + 1))
                mark = Gate(states ^ np.isin(states >> 1, digits), 2)
                marks.append(Piece(mark, tuple(range(start, start + width + 1))))
                controls[start + width] = [1]
        gates = composite.controlled(pieces, list(controls.values()), self.q)
        sites = [*controls, *range(n_controls, n_controls + n_targets)]
        return [*marks, *placed(gates, sites), *marks]
