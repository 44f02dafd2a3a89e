"""Each private Cirq name that the package leans on, so that an upgrade fails loudly here."""

import ast
import inspect
import re
from pathlib import Path

import cirq
import numpy as np

import rpc_plugin.cirq

TESTED = {
    "cirq.sim.classical_simulator",
    "_state",
    "_name",
    "_from_packed_records",
    "_final_simulator_state",
}
PROTOCOL = re.compile(r"_\w+_")


def private_names(tree):
    """Deep imports, and private attributes that no class in the module sets or defines."""
    nodes = list(ast.walk(tree))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    ours = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    for node in nodes:
        if isinstance(node, ast.ClassDef):
            ours |= {item.name for item in node.body if isinstance(item, ast.FunctionDef)}
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cirq."):
            yield node.module
    for name in {node.attr for node in attributes} - ours:
        if name.startswith("_") and not PROTOCOL.fullmatch(name):
            yield name


def test_the_list_is_complete():
    paths = Path(rpc_plugin.cirq.__file__).parent.glob("*.py")
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in paths)
    assert {name for tree in trees for name in private_names(tree)} == TESTED


def test_the_classical_simulator_keeps_its_digits_in_a_list_that_gates_change():
    from cirq.sim.classical_simulator import ClassicalBasisSimState

    qubits = cirq.LineQubit.range(2)
    state = ClassicalBasisSimState(initial_state=[0, 1], qubits=qubits)
    state._state.basis[0] = 1
    cirq.act_on(cirq.measure(*qubits, key="m"), state)
    assert state.log_of_measurement_results == {"m": [1, 1]}


def test_a_matrix_gate_keeps_its_name():
    assert cirq.MatrixGate(np.eye(2), name="mine")._name == "mine"
    assert cirq.MatrixGate(np.eye(2))._name is None


def test_a_result_unpacks_the_records_that_it_packed():
    records = {"m": np.array([[[2, 0, 1]]], dtype=np.int8)}
    result = cirq.ResultDict(params=cirq.ParamResolver(), records=records)
    packed = result._json_dict_()["records"]
    assert cirq.ResultDict._from_packed_records(packed, params=result.params) == result


def test_a_trial_result_keeps_the_state_that_it_was_given():
    state = object()
    result = cirq.SimulationTrialResult(cirq.ParamResolver(), {}, state)
    assert result._final_simulator_state is state


def test_a_sampler_is_asked_for_shots_through_run():
    parameters = inspect.signature(cirq.SimulatesSamples._run).parameters
    assert list(parameters) == ["self", "circuit", "param_resolver", "repetitions"]
