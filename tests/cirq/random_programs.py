"""Random Cirq operations: gates, modifiers and JSON, composed in any order."""

import cirq
import numpy as np
import sympy

import rpc_plugin as rpc
from rpc_plugin.cirq import QuditPermutationGate


def pick(rng, options):
    return options[rng.integers(len(options))]


def some(rng, qudits, count):
    return [qudits[k] for k in rng.permutation(len(qudits))[:count]]


def through_json(value):
    return cirq.read_json(json_text=cirq.to_json(value))


def monomial(rng, qudits, precision=np.complex128):
    shape = cirq.qid_shape(qudits)
    size = int(np.prod(shape))
    matrix = np.eye(size)[rng.permutation(size)] * np.exp(1j * rng.uniform(0, 6, size))
    return cirq.MatrixGate(matrix.astype(precision), qid_shape=shape)(*qudits)


def classical(rng, qudits):
    """A permutation with phases, on qudits of any dimensions."""
    first = pick(rng, qudits)
    q, seed = first.dimension, int(rng.integers(2**31))
    alike = some(rng, [qudit for qudit in qudits if qudit.dimension == q], 2)
    table = QuditPermutationGate.random(q, seed=seed, phased=True, n_sites=len(alike))
    options = [
        lambda: cirq.XPowGate(dimension=q)(first) ** int(rng.integers(1, 4)),
        lambda: cirq.ZPowGate(exponent=rng.uniform(), global_shift=0.3, dimension=q)(first),
        lambda: table(*alike),
        lambda: monomial(rng, some(rng, qudits, 2), pick(rng, [np.complex128, np.complex64])),
        lambda: cirq.global_phase_operation(np.exp(1j * rng.uniform(0, 6))),
    ]
    return pick(rng, options)()


def any_gate(rng, qudits):
    q, n, t = qudits[0].dimension, len(qudits), pick(rng, [1, 0.5, rng.uniform(-2, 2)])
    if q > 2 or rng.random() < 0.2:
        dense = cirq.MatrixGate(cirq.testing.random_unitary(q, random_state=n), qid_shape=(q,))
        return classical(rng, qudits) if rng.random() < 0.7 else dense(pick(rng, qudits))
    string = cirq.DensePauliString(rng.integers(4, size=n).tolist(), coefficient=-1)
    powers = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CX, cirq.CZ, cirq.SWAP, cirq.ISWAP, cirq.CCX]
    powers += [cirq.CCZ, cirq.XX, cirq.YY, cirq.ZZ, cirq.XPowGate(global_shift=0.25)]
    gates = [gate**t for gate in powers]
    gates += [cirq.rx(t), cirq.ry(t * np.pi), cirq.rz(t), cirq.CSWAP, cirq.FSimGate(t, 0.2)]
    gates += [cirq.PhasedXZGate(x_exponent=t, z_exponent=0.1, axis_phase_exponent=0.2)]
    gates += [cirq.PhasedXPowGate(phase_exponent=0.3, exponent=t), cirq.ms(t), cirq.I]
    wide = [
        string,
        cirq.PauliStringPhasorGate(string, exponent_neg=t, exponent_pos=0.2),
        cirq.QubitPermutationGate(rng.permutation(n).tolist()),
        cirq.DiagonalGate(rng.uniform(0, 6, 2**n).tolist()),
        cirq.QuantumFourierTransformGate(n, without_reverse=bool(rng.integers(2))),
        cirq.PhaseGradientGate(num_qubits=n, exponent=t),
        cirq.ParallelGate(cirq.Y**t, n),
        cirq.BooleanHamiltonianGate([f"x{k}" for k in range(n)], [f"x0 | ~x{n - 1}", "x0"], t),
        QuditPermutationGate(rpc.Gate.random(2, seed=n, n_sites=n).table, 2),
    ]
    gate = pick(rng, pick(rng, [wide, [gate for gate in gates if gate.num_qubits() <= n]]))
    return gate(*some(rng, qudits, gate.num_qubits()))


def controlled(rng, operation, qudits):
    controls = some(rng, [qudit for qudit in qudits if qudit not in operation.qubits], 2)
    sizes = cirq.qid_shape(controls)
    values = [
        [int(rng.integers(size)) for size in sizes],
        [bool(rng.integers(2)) for _ in sizes],
        [tuple(rng.permutation(size)[:2].tolist()) for size in sizes],
        cirq.SumOfProducts([rng.integers(sizes).tolist() for _ in range(2)]) if sizes else None,
    ]
    return operation.controlled_by(*controls, control_values=pick(rng, values))


def operation(rng, qudits, depth, leaf):
    """Up to ``depth`` modifiers deep, around gates that ``leaf`` draws."""
    if not depth:
        return leaf(rng, qudits)
    inner = operation(rng, some(rng, qudits, rng.integers(1, len(qudits) + 1)), depth - 1, leaf)

    def subcircuit():
        body = cirq.FrozenCircuit(inner, operation(rng, qudits, depth - 1, leaf))
        return cirq.CircuitOperation(body, repetitions=pick(rng, [1, 2, -1, 0]))

    def resolved_inside():
        first = qudits[0]
        turn = cirq.ZPowGate(exponent=sympy.Symbol("t"), dimension=first.dimension)(first)
        return cirq.CircuitOperation(cirq.FrozenCircuit(turn, inner), param_resolver={"t": 0.3})

    def moved():
        alike = [qudit for qudit in qudits if qudit.dimension == qudits[0].dimension]
        image = dict(zip(alike, some(rng, alike, len(alike)), strict=True))
        return inner.transform_qubits(lambda qudit: image.get(qudit, qudit))

    modifiers = [subcircuit, resolved_inside, moved, lambda: controlled(rng, inner, qudits)]
    modifiers += [lambda: cirq.inverse(inner), lambda: inner**2, lambda: through_json(inner)]
    modifiers += [lambda: inner.with_tags("tag"), lambda: controlled(rng, inner, qudits)]
    try:
        made = pick(rng, modifiers)()
        cirq.Circuit(made).unitary()
    except (TypeError, ValueError):  # Cirq cannot save, power or invert everything.
        return inner
    return made
