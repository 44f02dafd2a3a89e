"""Whatever Cirq can build is read as the unitary that Cirq gives it."""

import cirq
import numpy as np
import pytest
import sympy

from rpc_plugin.cirq import AutomatonSimulator, from_cirq
from tests.cirq import random_programs as programs


@pytest.mark.parametrize("seed", range(40))
def test_conversion(seed):
    rng = np.random.default_rng(seed)
    q, n_sites = programs.pick(rng, [(2, 3), (2, 6), (2, 6), (3, 4)])
    qudits = cirq.LineQid.range(n_sites, dimension=q)
    depths = rng.integers(4, size=3)
    circuit = cirq.Circuit(programs.operation(rng, qudits, d, programs.any_gate) for d in depths)
    found = from_cirq(circuit, qudits).matrix()
    np.testing.assert_allclose(found, circuit.unitary(qudits), atol=1e-5)


def mixed_qudits(rng):
    return cirq.LineQid.for_qid_shape(rng.choice([2, 2, 3, 4, 5], 3).tolist())


@pytest.mark.parametrize("seed", range(25))
def test_the_final_state_on_mixed_dimensions(seed):
    rng = np.random.default_rng(seed)
    qudits = mixed_qudits(rng)
    shape = cirq.qid_shape(qudits)
    fourier = cirq.MatrixGate(np.fft.fft(np.eye(shape[0]), norm="ortho"), qid_shape=shape[:1])
    draw = programs.controlled(rng, fourier(qudits[0]), qudits) if seed % 2 else fourier(qudits[0])
    if isinstance(getattr(draw, "control_values", None), cirq.SumOfProducts):
        draw = fourier(qudits[0])
    gates = [programs.operation(rng, qudits, d, programs.classical) for d in (0, 1, 2, 3)]
    circuit, start = cirq.Circuit(draw, gates), int(rng.integers(np.prod(shape)))
    result = AutomatonSimulator().simulate(circuit, qubit_order=qudits, initial_state=start)
    np.testing.assert_allclose(
        result.final_state_vector, circuit.unitary(qudits)[:, start], atol=1e-5
    )


def random_condition(rng, keys):
    key, other = programs.pick(rng, keys), programs.pick(rng, keys)
    conditions = [
        key,
        cirq.KeyCondition(cirq.MeasurementKey(key), index=0),
        cirq.BitMaskKeyCondition(key, target_value=2, equal_target=True, bitmask=2),
        sympy.Symbol(key) + sympy.Symbol(other) > 3,
        sympy.Eq(sympy.IndexedBase(key)[0], 1),
    ]
    return programs.pick(rng, conditions)


@pytest.mark.parametrize("seed", range(25))
def test_conditions_measurements_and_resets(seed):
    rng = np.random.default_rng(seed)
    qudits = mixed_qudits(rng)
    read = {key: programs.some(rng, qudits, 2) for key in "ab"}

    def measurement(key):
        return cirq.measure(*read[key], key=key, invert_mask=(bool(rng.integers(2)),))

    def gate():
        return programs.monomial(rng, programs.some(rng, qudits, 2))

    def conditioned():
        return gate().with_classical_controls(random_condition(rng, "ab"))

    def subcircuit():
        body = [gate(), measurement("a"), gate().with_classical_controls("a", "b")]
        options = programs.pick(rng, [{}, {"repetition_ids": [f"{rng.random()}", "last"]}])
        return cirq.CircuitOperation(cirq.FrozenCircuit(body), repetitions=2, **options)

    makers = [gate, conditioned, conditioned, subcircuit, lambda: measurement("b")]
    makers += [lambda: cirq.reset(qudits[0]), lambda: conditioned().with_classical_controls("b")]
    middle = [programs.pick(rng, makers)() for _ in range(6)]
    start = [gate(), gate(), measurement("a"), measurement("b")]
    circuit = cirq.Circuit(start, middle, cirq.measure(*qudits, key="end"))
    assert AutomatonSimulator().run(circuit) == cirq.Simulator(seed=0).run(circuit)
