"""Follow a frame that is too wide for a matrix, as in an adder made of Fourier transforms.

The frame's unitary U on N basis states is kept as a list of gates, and applied to four *probe*
vectors. That costs N entries a gate, where the matrix would cost N².

The *graded* probe has the entries ``1 + n/N``, which all differ in size. If U is a table, the sizes
in its image show the permutation, and the arguments show the phases. The *random* probe has random
phases, and its image confirms that table. The last two probes are the first and the last basis
state. On qubits their images show whether U is a table followed by a frame on single qubits.

An image is brought up to date only when it is read, and one is mostly enough to rule a table out.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import Operation, apply_gate
from rpc_plugin.model.gate import AnyGate, ControlledGate, DenseGate, Gate, split_controls
from rpc_plugin.recognition.frames import Matrix

_MAX_STATES = 2**16
"""The most basis states that a wide frame may span."""

_FEW_STATES = 2**6
"""Past this many states, a gate's outer controls are first tried as a guard."""

_MAX_FUSED = 2**4
"""On a large frame, gates in a row that span no more states are applied as one matrix."""

_NEGLIGIBLE = 1e-4
_ROUNDING = 1e-11
_GRADED, _RANDOM, _FIRST, _LAST = range(4)
_GUARD = -1
"""The number of the made-up site that stands for a guard. Its digit is 1 where the guard holds."""


class SplitFrame(NamedTuple):
    """A wide frame that has come apart: tables, and then a unitary on each of some sites."""

    tables: list[Operation]
    frames: dict[int, Matrix]


def wide_frame_of(operations: Sequence[Operation], q: int) -> WideFrame | None:
    """The operations as one wide frame, or ``None`` if it would span too many states.

    A guard is tried early, to keep the frame small. If a later gate acts on a site of that guard,
    the frame is built again with a guard only where it cannot do without.
    """
    for unguarded in (_FEW_STATES, _MAX_STATES):
        frame = WideFrame(q, unguarded)
        if all(frame.admit(*operation) for operation in operations):
            return frame
    return None


@functools.lru_cache(maxsize=16)
def _probes(size: int) -> NDArray[np.complex128]:
    states, angles = np.arange(size), np.random.default_rng(size).uniform(0, 2 * np.pi, size)
    return np.stack([1 + states / size, np.exp(1j * angles), states == 0, states == size - 1])


class _Image:
    """One probe after a frame's gates. ``legs`` is the present order of the tensor's axes."""

    def __init__(self, probe: Matrix, q: int, width: int) -> None:
        self._tensor, self.legs = probe.reshape((q,) * width).copy(), list(range(width))
        self._spare, self._applied = np.empty_like(self._tensor), 0

    def after(self, operations: Sequence[Operation], sites: list[int]) -> Matrix:
        """The image after ``operations``, as a view with an axis for each of ``sites``.

        Only the operations that were added to the list since the last call are applied.
        """
        q, run, held = len(self._tensor), list[Operation](), dict[int, None]()
        most = min(_MAX_FUSED, self._tensor.size >> 8)
        for gate, where in operations[self._applied :]:
            legs = tuple(map(sites.index, where))
            if run and q ** len({*held, *legs}) > most:
                self._apply(run, list(held))
                run, held = [], {}
            run.append((gate, legs))
            held |= dict.fromkeys(legs)
        if run:
            self._apply(run, list(held))
        self._applied = len(operations)
        return self._tensor.transpose(np.argsort(self.legs))

    def _apply(self, run: list[Operation], held: list[int]) -> None:
        # A gate is several times quicker on the leading axes, so its legs are moved and left there.
        legs = list(dict.fromkeys(held + self.legs))
        self._spare[...] = self._tensor.transpose([self.legs.index(leg) for leg in legs])
        self.legs, shape = legs, self._tensor.shape[: len(held)]
        if len(run) == 1:
            self._tensor, self._spare = self._spare, self._tensor
            apply_gate(self._tensor, run[0][0], range(len(held)))
            return
        matrix = np.eye(size := math.prod(shape), dtype=np.complex128)
        for gate, where in run:
            apply_gate(matrix.reshape(*shape, size), gate, map(held.index, where))
        np.matmul(matrix, self._spare.reshape(size, -1), out=self._tensor.reshape(size, -1))


class WideFrame:
    """A frame as a list of gates, which is tested on probe vectors for being a table.

    A gate with many controls would multiply the frame's size by q for each. But while no gate
    changes those sites, it only matters whether all the controls hold. So one set of such controls,
    the *guard*, is replaced by a single made-up site. That is done once they would take the frame
    past ``unguarded`` states.
    """

    def __init__(self, q: int, unguarded: int) -> None:
        self.q, self._unguarded = q, unguarded
        self.operations: list[Operation] = []
        self._sites: list[int] = []
        self._guard: dict[int, tuple[int, ...]] = {}
        self._guarded: list[Operation] = []
        self._images: dict[int, _Image] = {}
        self._entangles = False

    @property
    def size(self) -> int:
        """The number of its basis states."""
        return int(self.q ** len(self._sites))

    def admit(self, gate: AnyGate, sites: tuple[int, ...]) -> bool:
        """Append a gate, and say whether the frame is still small enough and its guard untouched.

        After ``False``, only ``operations`` may be used, to build another frame.
        """
        self.operations.append((gate, sites))
        controls, target = split_controls(gate)
        wanted = dict(zip(sites, controls, strict=False))
        outer = {site: digits for site, digits in wanted.items() if site not in self._sites}
        wide = len(outer) > 1 and self.q ** len({*self._sites, *sites}) > self._unguarded
        if outer and (outer == self._guard or (wide and not self._guard)):
            self._guard = outer
            gate = ControlledGate(target, [1, *(d for s, d in wanted.items() if s not in outer)])
            sites = (_GUARD, *(site for site in sites if site not in outer))
        self._sites += [site for site in sites if site not in self._sites]
        self._guarded.append((gate, sites))
        return self.size <= _MAX_STATES and self._guard.keys().isdisjoint(sites)

    def exchange(self, first: int, second: int) -> None:
        """Relabel the frame, so that the two sites trade places."""
        other = {first: second, second: first}
        self._sites = [other.get(site, site) for site in self._sites]
        self._guard = {other.get(site, site): digits for site, digits in self._guard.items()}
        for listed in self.operations, self._guarded:
            listed[:] = [(gate, tuple(other.get(s, s) for s in sites)) for gate, sites in listed]

    def split(self, tolerance: float) -> SplitFrame | None:
        """The frame as tables followed by one-qubit frames, or ``None`` if it is not that.

        Call this after every gate, since it relies on the answer for the gate before.
        """
        # No gate on one qubit mends columns that are not products in the same bases.
        if self._entangles and len(self._guarded[-1][1]) == 1:
            return None
        frames = self._qubit_frames(tolerance) if self.q == 2 else {}
        self._entangles = frames is None
        if frames is None or (table := self._table(frames, 2 * tolerance)) is None:
            return None
        return SplitFrame(
            self._unguard(table), {self._sites[k]: frame for k, frame in frames.items()}
        )

    def _image(self, probe: int) -> Matrix:
        if probe not in self._images or len(self._images[probe].legs) != len(self._sites):
            self._images[probe] = _Image(_probes(self.size)[probe], self.q, len(self._sites))
        return self._images[probe].after(self._guarded, self._sites)

    def _qubit_frames(self, tolerance: float) -> dict[int, Matrix] | None:
        """The frame of each qubit that has one, if two columns are products in the same bases."""
        if (ours := _qubit_states(self._image(_FIRST))) is None:
            return None
        if (theirs := _qubit_states(self._image(_LAST))) is None:
            return None
        overlaps = np.abs((ours.conj() * theirs).sum(axis=1))
        if (overlaps * (1 - overlaps)).max() > _NEGLIGIBLE:
            return None
        return {
            leg: np.array([[a, -b.conjugate()], [b, a.conjugate()]])
            for leg, (a, b) in enumerate(ours)
            if min(abs(a), abs(b)) > tolerance
        }

    def _table(self, frames: dict[int, Matrix], tolerance: float) -> Gate | None:
        """The table that comes before those frames, if there is one."""

        def undone(probe: int) -> Matrix:
            tensor = self._image(probe).copy()
            for leg, frame in frames.items():
                apply_gate(tensor, DenseGate(frame.conj().T, self.q), [leg])
            return tensor.ravel()

        graded, size = undone(_GRADED), self.size
        sources = np.rint((np.abs(graded) - 1) * size).astype(np.int64).clip(0, size - 1)
        if np.abs(np.abs(graded) - 1 - sources / size).max() > tolerance:
            return None
        angles = np.angle(graded)
        expected = np.exp(1j * angles) * _probes(size)[_RANDOM, sources]
        if np.abs(undone(_RANDOM) - expected).max() > tolerance:
            return None
        table = np.argsort(sources)
        return Gate(table, self.q, np.where(np.abs(angles) < _ROUNDING, 0.0, angles)[table])

    def _unguard(self, gate: Gate) -> list[Operation]:
        """The frame's table, with the guard turned back into the controls that it stood for.

        With T₀ and T₁ the tables where the guard fails and holds, that is T₀ and then a controlled
        ``T₁·T₀⁻¹``.
        """
        if not self._guard:
            return [(gate, tuple(self._sites))]
        states = np.arange(gate.table.size).reshape((self.q,) * gate.n_sites)

        def branch(digit: int) -> Gate:
            rows = states.take(digit, self._sites.index(_GUARD)).ravel()
            phases = None if gate.phases is None else gate.phases[rows]
            return Gate(rows.searchsorted(gate.table[rows]), self.q, phases)

        sites = tuple(site for site in self._sites if site != _GUARD)
        change = ControlledGate(branch(1) @ branch(0).inverse(), self._guard.values())
        return [(branch(0), sites), (change, (*self._guard, *sites))]


def _qubit_states(column: Matrix) -> Matrix | None:
    """The state of each qubit, unless the largest entry shows that the column is no product."""
    axes = np.argsort(column.strides)[::-1]  # The search is quickest in the order of memory.
    found = np.unravel_index(np.abs(column.transpose(axes)).argmax(), column.shape)
    peak: tuple[Any, ...] = tuple(np.array(found)[axes.argsort()])
    states = np.array([column[(*peak[:k], slice(None), *peak[k + 1 :])] for k in range(len(peak))])
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    expected = math.prod(np.abs(states).max(axis=1))
    return states if abs(abs(column[peak]) / expected - 1) < _NEGLIGIBLE else None
