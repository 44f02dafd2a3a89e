"""The permutation gate as a Cirq gate on real qudits.

On qubits it also decomposes into Cirq's own gates, which lets it be exported to QASM. A Clifford
gate decomposes into Clifford gates alone, so that stabilizer simulators run it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np
from cirq.sim.classical_simulator import ClassicalBasisSimState
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.model.gate import Gate, angles_of
from rpc_plugin.simulation.fewest_cx import fewest_cx
from rpc_plugin.support.arguments import Seed

_ROUNDING = 1e-12


def qubit_operations(gate: Gate, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """The gate, global phase included, as powers of Z and then X gates, with controls."""
    operations = [] if gate.phases is None else list(_diagonal(gate.phases, qubits))
    for *controls, target in fewest_cx(gate) if gate.n_sites <= 2 else _flips(gate):
        operations.append(cirq.X(qubits[target]).controlled_by(*(qubits[c] for c in controls)))
    return operations


def _sites(mask: int, n_sites: int) -> list[int]:
    """The sites whose bits are set in ``mask``, where site 0 is the most significant."""
    return [site for site in range(n_sites) if mask >> (n_sites - 1 - site) & 1]


def _diagonal(phases: NDArray[np.float64], qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    """The gate ``|x⟩ → exp(i·phases[x]) |x⟩`` as controlled powers of Z.

    Write ``phases[x] = π·Σ c_m·x_m``, where x_m is the product of the bits in the subset m. Each
    term is then ``Z**c_m`` on one bit of m, controlled by the others. The empty subset is the
    global phase.
    """
    half_turns = (phases / np.pi).reshape((2,) * len(qubits))
    for axis in range(len(qubits)):
        half_turns = np.diff(half_turns, axis=axis, prepend=0)
    # Stabilizer simulators accept S and CZ only with their exact exponents.
    nearest = np.round(2 * half_turns) / 2
    half_turns = np.where(np.abs(half_turns - nearest) < _ROUNDING, nearest, half_turns) % 2
    for mask, exponent in enumerate(half_turns.ravel().tolist()):
        if exponent and mask:
            *controls, target = (qubits[site] for site in _sites(mask, len(qubits)))
            yield (cirq.Z(target) ** exponent).controlled_by(*controls)
        elif exponent in (0.5, 1.0, 1.5):
            # stimcirq takes no global phase, but these are products of Clifford gates.
            yield from [cirq.X(qubits[0]), cirq.Z(qubits[0]) ** exponent] * 2
        elif exponent:
            yield cirq.global_phase_operation(1j ** (2 * exponent))


def _flips(gate: Gate) -> list[tuple[int, ...]]:
    """The table as X gates with controls, each given as ``(*controls, target)``, in time order.

    The table is sorted into the identity row by row, by flipping one bit of its outputs at a time.
    The same flips in reverse order then build it. A flip whose controls, read as a number, are at
    least n leaves the sorted rows below n alone. With the fewest such controls, an affine table
    needs only X and CX, which keeps a Clifford gate visibly Clifford.
    """
    table = gate.table.copy()
    flips = []
    for row in range(table.size):
        while (image := int(table[row])) != row:
            if missing := row & ~image:
                bit, controls = missing & -missing, image
                while (fewer := controls & (controls - 1)) >= row:
                    controls = fewer
            else:
                bit, controls = (image ^ row) & -(image ^ row), row
            table[table & controls == controls] ^= bit
            flips.append((*_sites(controls, gate.n_sites), *_sites(bit, gate.n_sites)))
    return flips[::-1]


JSON_NAMESPACE = "rpc_plugin"
_DRAWN_ENTRIES = 16


@cirq.value_equality(approximate=True)
class QuditPermutationGate(cirq.Gate):
    """The gate ``|n⟩ → exp(i·phases[n]) |table[n]⟩`` on k qudits of q levels.

    The first qudit is the most significant digit, as everywhere in Cirq. ``gate`` is the same
    gate as an ``rpc_plugin.Gate``.

    It is an immutable value. A diagram shows ``Perm`` or ``PhasedPerm``, with the table in
    hexadecimal digits if it has at most 16 entries. On two qubits the table decomposes into the
    fewest CNOTs. ``stimcirq`` needs the phases to be multiples of π/2.

    Args:
        table: the image of each of the ``q**k`` basis states. It is copied.
        q: the number of levels of a site.
        phases: an angle in radians for each basis state, or ``None`` for no phases.

    >>> add = QuditPermutationGate([0, 1, 2, 4, 5, 3, 8, 6, 7], q=3)
    >>> print(cirq.Circuit(add(*cirq.LineQid.range(2, dimension=3))))
    0 (d=3): ───Perm[012453867]───
                │
    1 (d=3): ───#2────────────────
    """

    def __init__(self, table: ArrayLike, q: int, phases: ArrayLike | None = None) -> None:
        self._gate = Gate(table, q, phases)

    @classmethod
    def random(
        cls, q: int, *, seed: Seed = None, phased: bool = False, n_sites: int = 2
    ) -> QuditPermutationGate:
        """The gate that ``rpc_plugin.Gate.random`` draws from the same arguments.

        Args:
            q: the number of levels of a site.
            seed: an integer or a NumPy generator; by default a fresh one.
            phased: also draw a uniform phase for each basis state.
            n_sites: the number of sites.

        Returns:
            A gate whose table is uniform over the permutations of the ``q**n_sites`` states.
        """
        return wrap(Gate.random(q, seed=seed, phased=phased, n_sites=n_sites))

    @property
    def gate(self) -> Gate:
        """The same gate as an ``rpc_plugin.Gate``."""
        return self._gate

    def _qid_shape_(self) -> tuple[int, ...]:
        return (self._gate.q,) * self._gate.n_sites

    def _has_unitary_(self) -> bool:
        return True

    def _unitary_(self) -> NDArray[np.complex128]:
        return self._gate.matrix()

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> NDArray[Any]:
        gate, shape = self._gate, self._qid_shape_()
        source = np.moveaxis(args.target_tensor, args.axes, range(gate.n_sites))
        target = np.moveaxis(args.available_buffer, args.axes, range(gate.n_sites))
        if gate.phases is not None:
            spare = (1,) * (source.ndim - gate.n_sites)
            source *= np.exp(1j * gate.phases).reshape(shape + spare)
        target[np.unravel_index(gate.table.reshape(shape), shape)] = source
        return args.available_buffer

    def _act_on_(self, sim_state: cirq.SimulationStateBase, qubits: Sequence[cirq.Qid]) -> bool:
        """Let ``cirq.ClassicalStateSimulator`` run the gate: it never tries a decomposition."""
        if not isinstance(sim_state, ClassicalBasisSimState):
            return NotImplemented
        digits, axes, shape = sim_state._state.basis, sim_state.get_axes(qubits), self._qid_shape_()
        image = self._gate.table.reshape(shape)[tuple(int(digits[axis]) for axis in axes)]
        for axis, digit in zip(axes, np.unravel_index(image, shape), strict=True):
            digits[axis] = int(digit)
        return True

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        return qubit_operations(self._gate, qubits) if self._gate.q == 2 else NotImplemented

    def __pow__(self, exponent: Any) -> QuditPermutationGate:
        if isinstance(exponent, int | float | np.integer | np.floating) and exponent % 1 == 0:
            return wrap(self._gate ** int(exponent))
        return NotImplemented

    def _value_equality_values_(self) -> Gate:
        return self._gate

    def _value_equality_approximate_values_(self) -> tuple[Any, ...]:
        gate = self._gate
        # As bytes, the table is compared exactly, whatever the tolerance.
        return gate.table.tobytes(), str(gate.q), tuple(np.exp(1j * angles_of(gate)).tolist())

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        gate = self._gate
        name = "Perm" if gate.phases is None else "PhasedPerm"
        if gate.table.size <= _DRAWN_ENTRIES:
            name += "[" + "".join(f"{entry:x}" for entry in gate.table) + "]"
        return (name, *(f"#{k + 1}" for k in range(1, gate.n_sites)))

    def __str__(self) -> str:
        return self._circuit_diagram_info_(cirq.CircuitDiagramInfoArgs.UNINFORMED_DEFAULT)[0]

    def __repr__(self) -> str:
        return f"rpc_plugin.cirq.QuditPermutation{self._gate!r}"

    @classmethod
    def _json_namespace_(cls) -> str:
        return JSON_NAMESPACE

    def _json_dict_(self) -> dict[str, Any]:
        gate = self._gate
        phases = None if gate.phases is None else gate.phases.tolist()
        return {"table": gate.table.tolist(), "q": gate.q, "phases": phases}


def wrap(gate: Gate) -> QuditPermutationGate:
    """The Cirq gate for one of ours, whose table needs no second check."""
    wrapped = object.__new__(QuditPermutationGate)
    wrapped._gate = gate
    return wrapped


def pauli_outputs(gate: Gate) -> list[str] | None:
    """The tableau that Cirq finds for a qubit gate U, or ``None`` if Cirq refuses the gate.

    It lists ``U·P·U†`` for each site's X and then each site's Z. ``rpc-plugin clifford`` uses it as
    an independent check.

    >>> pauli_outputs(Gate([0, 1, 3, 2], q=2))
    ['+XX', '+IX', '+ZI', '+ZZ']
    """
    qubits = cirq.LineQubit.range(gate.n_sites)
    state = cirq.CliffordTableauSimulationState(
        cirq.CliffordTableau(gate.n_sites), qubits=qubits, prng=np.random.RandomState(0)
    )
    try:
        cirq.act_on(wrap(gate).on(*qubits), state)
    except TypeError:
        return None
    return [str(row) for row in (*state.tableau.destabilizers(), *state.tableau.stabilizers())]
