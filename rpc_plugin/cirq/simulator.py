"""The automaton as a Cirq simulator."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np
from numpy.typing import NDArray

from rpc_plugin.cirq.convert import ordered_qudits
from rpc_plugin.cirq.lowering import Lowering, Readout
from rpc_plugin.cirq.results import AutomatonTrialResult, QuditResult, SparseState
from rpc_plugin.simulation.composite import Piece
from rpc_plugin.simulation.shots import Experiment
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed, shown


class AutomatonSimulator(cirq.SimulatesSamples, cirq.SimulatesFinalState[AutomatonTrialResult]):
    """A simulator of any width for classical gates on qudits, with measurements and resets.

    A Hadamard or a Fourier gate is accepted on a fresh qudit, one whose value is fixed by the
    outcomes so far, since it then only draws a uniform digit. ``simulate`` gives the true final
    state, and refuses a superposition too large to list. Its ``initial_state`` is a basis state:
    a digit for each qudit, or one integer with the first qudit as the most significant digit.

    >>> a, b = cirq.LineQid.range(2, dimension=3)
    >>> shift = cirq.XPowGate(dimension=3)
    >>> circuit = cirq.Circuit(shift(a), shift(b) ** 2, cirq.measure(a, b, key="m"))
    >>> AutomatonSimulator().run(circuit, repetitions=2).measurements["m"].tolist()
    [[1, 2], [1, 2]]
    >>> AutomatonSimulator().simulate(circuit, initial_state=[1, 1]).final_digits
    (2, 0)
    """

    def __init__(self, *, seed: Seed = None) -> None:
        self._rng = np.random.default_rng(arguments.resolve_seed(seed))

    def run_sweep_iter(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Iterator[cirq.Result]:
        """One result for each set of parameter values."""
        for resolver in cirq.to_resolvers(params):
            yield self._result(program, resolver, repetitions)

    def _run(
        self, circuit: cirq.AbstractCircuit, param_resolver: cirq.ParamResolver, repetitions: int
    ) -> dict[str, NDArray[Any]]:
        return dict(self._result(circuit, param_resolver, repetitions).records)

    def _result(
        self, circuit: cirq.AbstractCircuit, resolver: cirq.ParamResolver, repetitions: int
    ) -> cirq.Result:
        repetitions = arguments.integer("repetitions", repetitions, 0)
        run = _experiment(circuit, resolver, ordered_qudits(circuit, None))
        if not run.slots:
            raise ValueError("Circuit has no measurements to sample.")
        records, shapes = _records(run.slots, run.sample(repetitions, self._rng))
        if all(set(shape) == {2} for shape in shapes.values()):
            return cirq.ResultDict(params=resolver, records=records)
        return QuditResult(params=resolver, records=records, qid_shapes=shapes)

    def simulate_sweep_iter(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
    ) -> Iterator[AutomatonTrialResult]:
        """One run for each set of parameter values. A key gives its last measurement."""
        qudits = ordered_qudits(program, qubit_order)
        initial = _digits(initial_state, [qudit.dimension for qudit in qudits])
        for resolver in cirq.to_resolvers(params):
            run = _experiment(program, resolver, qudits)
            digits, amplitudes = run.trajectory(initial, self._rng)
            records, _ = _records(run.slots, digits[run.measured, :1])
            states = map(tuple, digits[: len(qudits)].T.tolist())
            state = SparseState(
                {qudit: site for site, qudit in enumerate(qudits)},
                dict(zip(states, amplitudes.tolist(), strict=True)),
            )
            yield AutomatonTrialResult(resolver, {k: v[0, -1] for k, v in records.items()}, state)


def _experiment(
    circuit: cirq.AbstractCircuit, resolver: cirq.ParamResolver, qudits: Sequence[cirq.Qid]
) -> Experiment:
    q = arguments.dimension(max([2, *(qudit.dimension for qudit in qudits)]))
    resolved = cirq.resolve_parameters(circuit, resolver) if resolver else circuit
    pieces = Lowering(q).pieces(resolved, {qudit: site for site, qudit in enumerate(qudits)})

    def locate(piece: Piece) -> str:
        return f"moment {piece.position}, on {shown([str(qudits[site]) for site in piece.sites])}"

    return Experiment(len(qudits), q, pieces, locate)


def _records(
    slots: Sequence[Any], outcomes: NDArray[np.uint8]
) -> tuple[dict[str, NDArray[Any]], dict[str, tuple[int, ...]]]:
    """For each key, the outcomes in shape (repetitions, instances, qudits), and the dimensions."""
    instances: dict[str, list[NDArray[Any]]] = {}
    shapes: dict[str, tuple[int, ...]] = {}
    slot: Readout
    for row, slot in enumerate(slots):
        if slot.place:
            continue
        key, shape = slot.gate.key, cirq.qid_shape(slot.gate)
        if shapes.setdefault(key, shape) != shape:
            raise ValueError(
                f"the measurements with key {key!r} must have the same dimensions; "
                f"got {shown(shapes[key])} and {shown(shape)}"
            )
        digits = outcomes[row : row + len(shape)].T
        # As in Cirq, an inverted qudit has its levels 0 and 1 exchanged.
        digits = digits ^ (np.array(slot.gate.full_invert_mask(), dtype=bool) & (digits < 2))
        instances.setdefault(key, []).append(
            digits.astype(np.int8 if max(shape) < 128 else np.int16)
        )
    return {key: np.stack(arrays, axis=1) for key, arrays in instances.items()}, shapes


def _digits(state: Any, shape: list[int]) -> NDArray[Any]:
    if state is None:
        return np.zeros(len(shape), dtype=np.uint8)
    if isinstance(state, numbers.Integral):
        number = arguments.integer("initial_state", state, 0)
        if number >= math.prod(shape):
            raise ValueError(
                f"initial_state must be below the product of the dimensions {shown(shape)}; "
                f"got an integer of {number.bit_length()} bits"
            )
        digits = []
        for base in reversed(shape):
            number, digit = divmod(number, base)
            digits.append(digit)
        return np.array(digits[::-1])
    array = arguments.index_array("initial_state", state, max(shape, default=1))
    if array.shape != (len(shape),) or (array >= shape).any():
        raise ValueError(
            f"initial_state must be an integer, or a digit for each qudit of the dimensions "
            f"{shown(shape)}; got {shown(state)}"
        )
    return array
