"""Random Qiskit circuits: gates, modifiers and file formats, composed in any order."""

import io

import numpy as np
import qiskit
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Gate, Parameter
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford, random_unitary

import rpc_plugin as rpc
from rpc_plugin.qiskit import QuditPermutationGate

STANDARD = [
    gate
    for gate in lib.get_standard_gate_name_mapping().values()
    if isinstance(gate, Gate) and gate.num_qubits
]
MISLEADING = ["qudit_permutation", "mcx", "mcphase", "Multiplier", "cswap", "c3x", "unitary"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def seed_from(rng):
    return int(rng.integers(2**31))


def holding(operation):
    qc = QuantumCircuit(operation.num_qubits)
    qc.append(operation, qc.qubits)
    return qc


def through_qpy(qc):
    file = io.BytesIO()
    qpy.dump(qc, file)
    return qpy.load(io.BytesIO(file.getvalue()))[0]


def through_qasm2(qc):
    return qasm2.loads(qasm2.dumps(qc), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def through_qasm3(qc):
    return qasm3.loads(qasm3.dumps(qc))


FORMATS = [through_qpy, through_qasm2, through_qasm3]


def standard_gate(rng, width):
    gate = pick(rng, [gate for gate in STANDARD if gate.num_qubits <= width])
    angles = [pick(rng, [np.pi, np.pi / 2, rng.uniform(-4, 4)]) for _ in gate.params]
    return gate.base_class(*angles)


def library_gate(rng, width):
    n, angle, seed = int(rng.integers(1, width + 1)), rng.uniform(-4, 4), seed_from(rng)
    letters = "".join(rng.choice(list("XYZ"), n))
    # The Operator of Qiskit 2.1 is a product formula, which is right only for terms that commute.
    second = letters if qiskit.__version__.startswith("2.1.") else "Z" * n
    makers = [
        lambda: QuditPermutationGate.random(2, seed=seed, phased=True, n_sites=min(n, 3)),
        lambda: lib.PermutationGate(rng.permutation(n).tolist()),
        lambda: lib.DiagonalGate(np.exp(1j * rng.uniform(0, 6, 2**n)).tolist()),
        lambda: lib.UnitaryGate(random_unitary(2 ** min(n, 2), seed=seed)),
        lambda: lib.UnitaryGate(rpc.Gate.random(2, seed=seed, n_sites=min(n, 2)).matrix()),
        lambda: lib.PauliGate(letters),
        lambda: lib.QFTGate(n),
        lambda: lib.RVGate(*rng.uniform(-2, 2, 3)),
        lambda: lib.PauliEvolutionGate(SparsePauliOp([letters, second]), angle),
        lambda: lib.UCRYGate(rng.uniform(0, 3, 2 ** (n - 1)).tolist()),
        lambda: random_clifford(n, seed=seed),
        lambda: lib.GlobalPhaseGate(angle),
    ]
    if n > 1:
        state = int(rng.integers(2 ** (n - 1)))
        makers += [
            lambda: lib.MCXGate(n - 1, ctrl_state=state),
            lambda: lib.MCPhaseGate(angle, n - 1, ctrl_state=state),
            lambda: lib.MCMTGate(standard_gate(rng, 1), 1, n - 1, ctrl_state=state % 2),
            lambda: lib.ModularAdderGate(n // 2),
            lambda: lib.LinearFunction(np.tril(np.ones((n, n), dtype=bool))),
        ]
    return pick(rng, makers)()


def composite(rng, width, depth):
    """A gate made of others. It may be named like one that it is not."""
    body = circuit(rng, int(rng.integers(1, width + 1)), depth, 2)
    body.name = pick(rng, MISLEADING) if rng.random() < 0.3 else body.name
    return body.to_gate()


def bound_under_control(rng, width):
    angle = Parameter("angle")
    body = circuit(rng, width - 1, 0, 2)
    body.rz(2 * angle, 0)
    gate = body.to_gate().control(1, annotated=False)
    return holding(gate).assign_parameters([rng.uniform(-4, 4)])[0].operation


def modified(rng, operation, width):
    annotated = bool(rng.integers(2))

    def controlled():
        count = int(rng.integers(1, min(2, width - operation.num_qubits) + 1))
        return operation.control(count, ctrl_state=int(rng.integers(2**count)), annotated=annotated)

    def reversed_once_defined():
        assert operation.definition is not None
        return operation.reverse_ops()

    modifiers = [
        lambda: operation.inverse(annotated=annotated),
        lambda: operation.power(pick(rng, [-2, 0, 2, 3, 0.5]), annotated=annotated),
        lambda: operation.repeat(2),
        reversed_once_defined,
        lambda: pick(rng, FORMATS)(holding(operation))[0].operation,
    ]
    return pick(rng, modifiers + [controlled] * 2 * (operation.num_qubits < width))()


def operation(rng, width, depth):
    """Up to ``depth`` modifiers deep, on at most ``width`` qubits."""
    if not depth:
        return pick(rng, [standard_gate, library_gate])(rng, width)
    makers = [lambda: composite(rng, width, depth - 1)]
    makers += [lambda: bound_under_control(rng, width)] * (width > 1 and depth == 1)
    inner = operation(rng, int(rng.integers(1, width + 1)), depth - 1)
    makers += [lambda: modified(rng, inner, width)] * 4
    return unless_qiskit_fails(pick(rng, makers), inner)


def circuit(rng, width, depth, length):
    qc = QuantumCircuit(width, global_phase=pick(rng, [0, rng.uniform(0, 6)]))
    for _ in range(length):
        made = operation(rng, width, int(rng.integers(depth + 1)))
        qc.append(made, rng.permutation(width)[: made.num_qubits].tolist())
    return qc


def transformed(rng, qc):
    steps = [*FORMATS, QuantumCircuit.inverse, QuantumCircuit.reverse_ops, QuantumCircuit.decompose]
    steps += [QuantumCircuit.reverse_bits, lambda qc: qc.repeat(2), lambda qc: qc.power(-1)]
    step = pick(rng, steps)
    return unless_qiskit_fails(lambda: step(qc), qc)


def unless_qiskit_fails(make, otherwise):
    """Qiskit cannot save, control or invert everything that it can build."""
    try:
        made = make()
        Operator((made if isinstance(made, QuantumCircuit) else holding(made)).copy())
    except KeyboardInterrupt:
        raise
    except BaseException:  # A panic in its Rust code is not an Exception.
        return otherwise
    return made
