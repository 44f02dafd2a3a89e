"""The automaton as a Qiskit backend.

``runnable`` and ``sample_clbits`` also serve the sampler and the estimator of ``primitives``.
"""

from __future__ import annotations

import collections
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, ForLoopOp, IfElseOp, Parameter, SwitchCaseOp, library
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from rpc_plugin import __version__
from rpc_plugin.qiskit.gate import NAME, QuditPermutationGate
from rpc_plugin.qiskit.lowering import QiskitLowering
from rpc_plugin.simulation.composite import Piece
from rpc_plugin.simulation.shots import ShotCircuit, shot_circuit
from rpc_plugin.simulation.unitary import without_final_measurements
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import shown
from rpc_plugin.support.limits import require_memory


def runnable(qc: QuantumCircuit, *, final_measurements: bool = True) -> ShotCircuit:
    """The circuit ready to run, with each qubit as a site, whatever qudits they may encode."""
    if not isinstance(qc, QuantumCircuit):
        raise TypeError(f"the automaton runs a QuantumCircuit; got {shown(qc)}")
    pieces = QiskitLowering().pieces(qc)
    if not final_measurements:
        pieces = without_final_measurements(pieces)
    return shot_circuit(qc.num_qubits, 2, pieces, _locate)


def _locate(piece: Piece) -> str:
    return f"instruction {piece.position}, on qubits {shown(list(piece.sites))}"


def sample_clbits(qc: QuantumCircuit, shots: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """The clbits after each shot, in shape ``(shots, num_clbits)``. The last write to one wins."""
    require_memory("these shots", 4 * shots * (qc.num_clbits + 32), "take fewer at a time")
    run = runnable(qc)
    last = {measure.slot: row for row, measure in enumerate(run.measures)}
    clbits = np.zeros((qc.num_clbits, shots), dtype=bool)
    clbits[np.array(list(last), dtype=int)] = run.sample(shots, rng)[list(last.values())]
    return clbits.T


_STANDARD = (
    "id x y z s sdg t tdg rz p cx cy cz cs csdg cp crz rzz swap iswap dcx ccx ccz rccx cswap "
    "rcccx global_phase h measure reset delay"
)
_ANY_WIDTH = {
    NAME: QuditPermutationGate,
    "mcx": library.MCXGate,
    "mcphase": library.MCPhaseGate,
    "permutation": library.PermutationGate,
    "diagonal": library.DiagonalGate,
    "if_else": IfElseOp,
    "switch_case": SwitchCaseOp,
    "for_loop": ForLoopOp,
    "box": BoxOp,
    # The transpiler would build these from Hadamards, among other gates.
    "unitary": library.UnitaryGate,
    "mcmt": library.MCMTGate,
    "FullAdder": library.FullAdderGate,
    "HalfAdder": library.HalfAdderGate,
    "ModularAdder": library.ModularAdderGate,
    "Multiplier": library.MultiplierGate,
    "IntComp": library.IntegerComparatorGate,
}


class AutomatonBackend(BackendV2):
    """A backend of any width for classical gates, with measurements, resets and conditions.

    A Hadamard is accepted on a fresh qubit, one whose value is fixed by the outcomes so far, since
    it then only draws a uniform bit. Circuits need no ``transpile``. Bits are in Qiskit's order.

    ``if_test``, ``switch`` and OpenQASM's ``if`` may hold gates, measurements, resets and further
    conditions. A condition reads clbits and registers, alone or in an expression with no division.
    ``while_loop``, ``break_loop``, ``continue_loop`` and classical variables are refused.

    Args:
        **options: the defaults for every ``run``: ``shots`` (1024), ``memory`` (False), which keeps
            each shot's bits, and ``seed_simulator`` (a fresh seed).

    >>> qc = QuantumCircuit(3)
    >>> _ = qc.x(0), qc.cx(0, 1), qc.measure_all()
    >>> AutomatonBackend().run(qc, shots=10).result().get_counts()
    {'011': 10}
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(
            name="automaton",
            description="Classical reversible circuits with phases, of any width",
            backend_version=__version__,
        )
        self.set_options(**self._known(options))
        # With the default of 0 qubits, the transpiler would decompose our gate.
        self._target = Target(num_qubits=None)
        standard = library.get_standard_gate_name_mapping()
        for name in _STANDARD.split():
            self._target.add_instruction(standard[name], name=name)
        for name, kind in _ANY_WIDTH.items():
            self._target.add_instruction(kind, name=name)

    @property
    def target(self) -> Target:
        """The classical gates and the Hadamard, on any qubits."""
        return self._target

    @property
    def max_circuits(self) -> None:
        """A job may hold any number of circuits."""
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, memory=False, seed_simulator=None, parameter_binds=None)

    def _known(self, options: dict[str, Any]) -> dict[str, Any]:
        for name in options:
            arguments.choice("an option", name, self.options)
        return options

    def run(self, run_input: QuantumCircuit | Iterable[QuantumCircuit], **options: Any) -> JobV1:
        """Run circuits from all qubits at 0.

        The work is done before this returns, so errors and Ctrl-C reach the caller.

        Args:
            run_input: one circuit or several.
            **options: ``shots`` (1024); ``memory`` (False), to keep each shot's bits;
                ``seed_simulator`` (a fresh one); and ``parameter_binds``: for each circuit, a
                mapping from its parameters to the lists of values to sweep.

        Returns:
            A finished job. Its result has an experiment for each circuit and set of values.
        """
        chosen = {**self.options, **self._known(options)}
        shots = arguments.integer("shots", chosen["shots"], 1)
        memory = arguments.flag("memory", chosen["memory"])
        several = isinstance(run_input, Iterable) and not isinstance(run_input, QuantumCircuit)
        circuits = list(run_input) if several else [run_input]
        if not all(isinstance(qc, QuantumCircuit) for qc in circuits):
            raise TypeError(f"run takes a QuantumCircuit or a list of them; got {shown(run_input)}")
        seed = arguments.resolve_seed(chosen["seed_simulator"])
        rng = np.random.default_rng(seed)
        results = [
            {**_experiment_result(qc, shots, memory, rng), "seed_simulator": seed}
            for qc in _swept(circuits, chosen["parameter_binds"])
        ]
        job = {"backend_name": self.name, "backend_version": __version__, "success": True}
        job |= {"job_id": str(uuid.uuid4()), "status": "COMPLETED", "results": results}
        return _FinishedJob(self, Result.from_dict(job))


def _swept(
    circuits: list[QuantumCircuit], binds: Sequence[Mapping[Parameter, Any]] | None
) -> Iterator[QuantumCircuit]:
    """Each circuit, bound in turn to each set of values in its mapping."""
    if binds is None:
        binds = [{}] * len(circuits)
    if len(binds) != len(circuits) or not all(isinstance(bind, Mapping) for bind in binds):
        raise ValueError(
            f"parameter_binds must list one mapping for each of the {len(circuits)} circuits; "
            f"got {shown(binds)}"
        )
    for qc, bind in zip(circuits, binds, strict=True):
        columns = [arguments.numeric_array("parameter_binds", v).ravel() for v in bind.values()]
        if len(lengths := {len(column) for column in columns}) > 1:
            raise ValueError(
                f"parameter_binds must give a circuit's parameters equally many values; "
                f"got {sorted(lengths)}"
            )
        if not bind:
            yield qc
        for values in zip(*columns, strict=True):
            bound = qc.assign_parameters(dict(zip(bind, map(float, values), strict=True)))
            # Binding renames the copy, and a result is looked up by its circuit's name.
            bound.name = qc.name
            yield bound


def _experiment_result(
    qc: QuantumCircuit, shots: int, memory: bool, rng: np.random.Generator
) -> dict[str, Any]:
    packed = np.packbits(sample_clbits(qc, shots, rng), axis=1, bitorder="little")
    words = [hex(int.from_bytes(row.tobytes(), "little")) for row in packed]
    data: dict[str, Any] = {"counts": dict(collections.Counter(words))} if qc.num_clbits else {}
    if memory and qc.num_clbits:
        data["memory"] = words
    header = {
        "name": qc.name,
        "n_qubits": qc.num_qubits,
        "memory_slots": qc.num_clbits,
        "metadata": qc.metadata,
    }
    # Qiskit splits a bit string by these sizes, which is right only if the registers tile it.
    if [bit for register in qc.cregs for bit in register] == list(qc.clbits):
        header["creg_sizes"] = [[register.name, register.size] for register in qc.cregs]
    return {"shots": shots, "success": True, "status": "DONE", "data": data, "header": header}


class _FinishedJob(JobV1):
    """The work is done in the caller's thread, where Ctrl-C reaches it."""

    _async = False

    def __init__(self, backend: AutomatonBackend, result: Result) -> None:
        super().__init__(backend, result.job_id)
        self._result = result

    def submit(self) -> None:
        """There is nothing left to submit."""

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE
