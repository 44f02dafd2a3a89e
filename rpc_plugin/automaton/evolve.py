"""Push a batch of configurations through a circuit."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.automaton.gate_arrays import gate_arrays, reversed_arrays, run_scalar
from rpc_plugin.automaton.machine import Program, assemble, new_wires, run
from rpc_plugin.automaton.tiles import LANES, halted
from rpc_plugin.model.adapters import CircuitLike, as_circuit
from rpc_plugin.model.circuit import Circuit
from rpc_plugin.recognition.circuits import classical_circuit
from rpc_plugin.support import arguments
from rpc_plugin.support.compiling import lean_kernel
from rpc_plugin.support.limits import usable_cores
from rpc_plugin.support.threads import Halt, split, spread

_PART_ENTRIES = 2**22
"""A long circuit is assembled in parts of about this many table entries, to bound the memory."""

_MAX_WIRE_BYTES = 2**28
"""The most memory for one thread's wires. A very long chain runs fewer lanes at a time."""

_FEW_STATES = 4
"""Up to this many states run one at a time, since the shuffles always work on a whole tile."""


@overload
def evolve(
    circuit: CircuitLike,
    states: ArrayLike,
    *,
    inverse: bool = ...,
    return_phases: Literal[False] = ...,
) -> NDArray[Any]: ...
@overload
def evolve(
    circuit: CircuitLike, states: ArrayLike, *, inverse: bool = ..., return_phases: Literal[True]
) -> tuple[NDArray[Any], NDArray[np.float64]]: ...
def evolve(
    circuit: CircuitLike, states: ArrayLike, *, inverse: bool = False, return_phases: bool = False
) -> NDArray[Any] | tuple[NDArray[Any], NDArray[np.float64]]:
    """Run basis states through a permutation circuit: ``U|state⟩ = exp(i·phase) |image⟩``.

    Args:
        circuit: a ``Circuit``, or a Qiskit or Cirq circuit. Its permutations may be compiled into
            Hadamards and rotations.
        states: the digit on each site, in shape ``(batch, n_sites)`` or ``(n_sites,)``. The array
            is not changed.
        inverse: run ``U†`` instead.
        return_phases: also return each state's phase, in ``[0, 2π)``.

    Returns:
        A new array of the same shape. It keeps an integer dtype that can hold the digits, and is
        ``int64`` otherwise. ``uint8`` is the quickest.

    >>> from rpc_plugin import Circuit, Gate
    >>> add = Gate([0, 1, 2, 4, 5, 3, 8, 6, 7], q=3)  # (a, b) → (a, a + b)
    >>> evolve(Circuit(2, 3, [(add, (0, 1))]), [[1, 1], [2, 2]]).tolist()
    [[1, 2], [2, 1]]
    """
    circuit = as_circuit(circuit)
    inverse = arguments.flag("inverse", inverse)
    return_phases = arguments.flag("return_phases", return_phases)
    given = arguments.index_array("states", states, circuit.q)
    if given.ndim not in (1, 2) or given.shape[-1] != circuit.n_sites:
        raise ValueError(
            f"states must have shape (batch, {circuit.n_sites}) or ({circuit.n_sites},); "
            f"got {given.shape}"
        )
    digits = given.astype(np.uint8, order="C").reshape(-1, circuit.n_sites)
    angles = np.zeros(len(digits) if return_phases else 0)
    pieces = split(-(-len(digits) // LANES), usable_cores())
    for program in _programs(circuit, inverse=inverse, phases=return_phases):
        work = len(digits) * (circuit.n_sites + len(program.code))
        spread(functools.partial(_evolve_tiles, program, digits, angles), pieces, work=work)
    dtype = given.dtype if np.iinfo(given.dtype).max >= circuit.q - 1 else np.int64
    images = digits.reshape(given.shape).astype(dtype, copy=False)
    if not return_phases:
        return images
    # A tiny negative angle rounds up to 2π at the first remainder.
    return images, (angles % (2 * np.pi) % (2 * np.pi)).reshape(given.shape[:-1])


def _programs(
    circuit: Circuit, *, inverse: bool = False, phases: bool = False
) -> Iterator[Program]:
    """The circuit, or its inverse, as programs to run one after the other."""
    circuit = classical_circuit(circuit)
    parts = split(len(circuit), 1 + len(circuit) * max(16, circuit.q**2) // _PART_ENTRIES)
    for part in reversed(parts) if inverse else parts:
        gates = gate_arrays(circuit, part, phases=phases)
        yield assemble(reversed_arrays(gates) if inverse else gates, circuit.n_sites)


def _evolve_tiles(
    program: Program,
    digits: NDArray[np.uint8],
    angles: NDArray[np.float64],
    tiles: range,
    halt: Halt,
) -> None:
    """Evolve one thread's part of ``digits`` in place: the states in the numbered ``tiles``.

    The shuffles ignore phases, so a program with phases takes the scalar kernel.
    """
    batch = slice(tiles.start * LANES, tiles.stop * LANES)
    digits, angles = digits[batch], angles[batch]
    n_sites = digits.shape[1]
    shuffled = (
        len(digits) > _FEW_STATES
        and n_sites * LANES <= _MAX_WIRE_BYTES
        and not len(program.gates.phases)
    )
    lanes = max(1, min(len(digits), 64, _MAX_WIRE_BYTES // n_sites))
    wires = new_wires(n_sites) if shuffled else np.zeros((n_sites, lanes), dtype=np.uint8)
    _evolve_batch(program, digits, angles, wires, shuffled, halt.flag)


@lean_kernel
def _evolve_batch(
    program: Program,
    digits: NDArray[np.uint8],
    angles: NDArray[np.float64],
    wires: NDArray[np.uint8],
    shuffled: bool,
    halt: NDArray[np.uint8],
) -> None:
    """Copy as many states as fit into the wires, run them, copy them back, and repeat."""
    for start in range(0, len(digits), wires.shape[1]):
        if halted(halt):
            return
        batch = digits[start : start + wires.shape[1]]
        transpose(batch, wires, len(batch), batch.shape[1])
        if shuffled:
            run(program, wires)
        else:
            run_scalar(program.gates, wires, len(batch), angles[start:])
        transpose(wires, batch, batch.shape[1], len(batch))


@lean_kernel
def transpose(
    source: NDArray[np.uint8], target: NDArray[np.uint8], rows: int, columns: int
) -> None:
    """``target[:columns, :rows] = source[:rows, :columns].T``, in squares that fit the cache."""
    for top in range(0, rows, 32):
        for left in range(0, columns, 32):
            for column in range(left, min(left + 32, columns)):
                for row in range(top, min(top + 32, rows)):
                    target[np.uint64(column), np.uint64(row)] = source[
                        np.uint64(row), np.uint64(column)
                    ]
