"""The automaton as a Cirq simulator."""

from __future__ import annotations

import bisect
import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np
from numpy.typing import NDArray

from rpc_plugin.cirq.convert import ordered_qudits
from rpc_plugin.cirq.lowering import CirqLowering, records
from rpc_plugin.cirq.results import AutomatonTrialResult, QuditResult, SparseState
from rpc_plugin.cirq.wires import Wires
from rpc_plugin.simulation.composite import Piece
from rpc_plugin.simulation.shots import ShotCircuit, shot_circuit
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed, shown


class AutomatonSimulator(cirq.SimulatesSamples, cirq.SimulatesFinalState[AutomatonTrialResult]):
    """A simulator of any width for classical qudit gates, measurements, resets and conditions.

    A Hadamard or a Fourier gate is accepted on a fresh qudit, one whose value is fixed by the
    outcomes so far, since it then only draws a uniform digit. ``simulate`` gives the true final
    state, and refuses a superposition too large to list.

    ``simulate`` lists every basis state that those gates can make. The list may hold at most 2²⁰
    states, and take at most 256 MiB at one byte for each qudit. ``run`` has no such limit. Noise,
    confusion maps and ``repeat_until`` are refused, and symbolic qudits are resolved first. Mixed
    dimensions are held in binary, so a large qudit does not enlarge the gates on the others.

    Args:
        seed: an integer or a NumPy generator, which fixes the draws of all runs in turn.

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
        """Sample the circuit's measurements, from all qudits at 0.

        Args:
            program: the circuit.
            params: the sets of parameter values.
            repetitions: the number of shots for each set.

        Returns:
            One result for each set. Its ``data`` and histograms count in each qudit's base.
        """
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
        run, _, wires = _prepared(circuit, resolver, None)
        if not run.measures:
            raise ValueError("Circuit has no measurements to sample.")
        found, shapes = records(run.measures, run.sample(repetitions, self._rng), wires)
        if all(set(shape) == {2} for shape in shapes.values()):
            return cirq.ResultDict(params=resolver, records=found)
        return QuditResult(params=resolver, records=found, qid_shapes=shapes)

    def simulate_sweep_iter(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
    ) -> Iterator[AutomatonTrialResult]:
        """Run the circuit once for each set of parameter values.

        Args:
            program: the circuit.
            params: the sets of parameter values.
            qubit_order: the order of the qudits in the initial and the final state.
            initial_state: a digit for each qudit, or one integer with the first qudit as its most
                significant digit; by default all 0.

        Returns:
            One result for each set, with ``final_digits``, ``amplitudes``, ``final_state_vector``
            and, for each key, its last measurement.
        """
        for resolver in cirq.to_resolvers(params):
            run, qudits, wires = _prepared(program, resolver, qubit_order)
            shape = [qudit.dimension for qudit in qudits]
            sites = list(wires.sites(shape))
            initial = np.zeros(run.n_sites, dtype=np.uint8)
            initial[sites] = wires.encoded(_digits(initial_state, shape).tolist(), shape)
            digits, amplitudes = run.trajectory(initial, self._rng)
            found, _ = records(run.measures, digits[run.measured, :1], wires)
            states = map(tuple, wires.decoded(digits[sites], shape).T.tolist())
            state = SparseState(
                {qudit: site for site, qudit in enumerate(qudits)},
                dict(zip(states, amplitudes.tolist(), strict=True)),
            )
            yield AutomatonTrialResult(resolver, {k: v[0, -1] for k, v in found.items()}, state)


def _prepared(
    circuit: cirq.AbstractCircuit,
    resolver: cirq.ParamResolver,
    qubit_order: cirq.QubitOrderOrList | None,
) -> tuple[ShotCircuit, Sequence[cirq.Qid], Wires]:
    """The circuit ready to run, its qudits in order, and their layout on the automaton's sites."""
    # The parameters come first, since they may decide which qudits there are.
    resolved = cirq.resolve_parameters(circuit, resolver) if resolver else circuit
    qudits = ordered_qudits(resolved, qubit_order)
    wires = Wires(qudit.dimension for qudit in qudits)
    *starts, n_sites = wires.starts([qudit.dimension for qudit in qudits])
    pieces = CirqLowering(wires).pieces(resolved, dict(zip(qudits, starts, strict=True)))

    def locate(piece: Piece) -> str:
        names = dict.fromkeys(str(qudits[bisect.bisect(starts, s) - 1]) for s in piece.sites)
        return f"moment {piece.position}, on {shown(list(names))}"

    return shot_circuit(n_sites, wires.q, pieces, locate), qudits, wires


def _digits(state: Any, shape: list[int]) -> NDArray[Any]:
    """A user's ``initial_state`` as one digit for each qudit."""
    if state is None:
        return np.zeros(len(shape), dtype=np.uint8)
    if isinstance(state, numbers.Integral):
        number = arguments.integer("initial_state", state, 0)
        if number >= math.prod(shape):
            raise ValueError(
                f"initial_state must be below the product of the dimensions {shown(shape)}; "
                f"got an integer of {number.bit_length()} bits"
            )
        return np.array(cirq.big_endian_int_to_digits(number, base=shape))
    array = arguments.index_array("initial_state", state, max(shape, default=1))
    if array.shape != (len(shape),) or (array >= shape).any():
        raise ValueError(
            f"initial_state must be an integer, or a digit for each qudit of the dimensions "
            f"{shown(shape)}; got {shown(state)}"
        )
    return array
