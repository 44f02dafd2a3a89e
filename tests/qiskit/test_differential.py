"""Whatever Qiskit can build is read as the unitary that Qiskit gives it."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from rpc_plugin.qiskit import QuditPermutationGate, from_qiskit
from rpc_plugin.qiskit.dimensions import DimensionWarning
from rpc_plugin.qiskit.encoding import codewords
from tests.qiskit import random_programs as programs

pytestmark = pytest.mark.filterwarnings("ignore")


def assert_same(found, expected, *, up_to_phase):
    phase = np.exp(1j * np.angle(np.vdot(found, expected))) if up_to_phase else 1
    np.testing.assert_allclose(phase * found, expected, atol=1e-6)


def may_restore_a_phase(qc):
    """OpenQASM drops a global phase, and a saved gate gets its own back."""
    operations = [instruction.operation for instruction in qc.data]
    while operations:
        operation = operations.pop()
        if getattr(operation, "_standard_gate", None) is not None:
            continue
        saved = not isinstance(operation, QuditPermutationGate)
        if saved and operation.name.startswith(("qudit_permutation", "mcx", "mcphase")):
            return True
        definition = getattr(operation, "definition", None)
        operations += [operation.base_op] if hasattr(operation, "base_op") else []
        operations += [instruction.operation for instruction in definition or ()]
    return False


@pytest.mark.parametrize("seed", range(20, 60))
def test_qubit_circuits(seed):
    rng = np.random.default_rng(seed)
    qc = programs.circuit(rng, int(rng.integers(2, 6)), 3, 3)
    for _ in range(rng.integers(3)):
        qc = programs.transformed(rng, qc)
    found = from_qiskit(qc, 2).matrix()
    assert_same(found, Operator(qc).reverse_qargs().data, up_to_phase=may_restore_a_phase(qc))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_a_qutrit_gate_keeps_its_q_or_says_that_it_cannot(seed):
    rng = np.random.default_rng(seed)
    n_sites = int(rng.integers(1, 3))
    gate = QuditPermutationGate.random(3, seed=seed, phased=True, n_sites=n_sites)
    steps = [
        lambda gate: gate.inverse(annotated=bool(rng.integers(2))),
        lambda gate: gate.power(programs.pick(rng, [2, -1, 0.5]), annotated=bool(rng.integers(2))),
        lambda gate: gate.repeat(2),
        lambda gate: gate.reverse_ops(),
        lambda gate: programs.holding(gate).to_gate(),
        *[lambda gate, f=f: f(programs.holding(gate))[0].operation for f in programs.FORMATS],
    ]
    for step in (programs.pick(rng, steps) for _ in range(3)):
        gate = programs.unless_qiskit_fails(lambda step=step, gate=gate: step(gate), gate)
    qc = programs.holding(gate)
    expected = Operator(qc).data
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DimensionWarning)
            circuit = from_qiskit(qc)
    except (ValueError, DimensionWarning) as error:
        assert "State q" in str(error) or "unused codeword" in str(error)  # noqa: PT017
        return
    if circuit.q == 2:
        assert has_no_trace(qc)
        return
    words = codewords(3, n_sites)
    assert_same(circuit.matrix(), expected[np.ix_(words, words)], up_to_phase=True)


def has_no_trace(qc: QuantumCircuit):
    """Whether neither a name nor a label, at any depth, is that of our gate."""
    for operation in (instruction.operation for instruction in qc.data):
        while hasattr(operation, "base_op"):
            operation = operation.base_op
        if "qudit_permutation" in f"{operation.name} {operation.label}":
            return False
        inner = None if hasattr(operation, "_standard_gate") and operation._standard_gate else 1
        if inner and operation.definition and not has_no_trace(operation.definition):
            return False
    return True
