import tracemalloc

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.model.brickwork import rectangle_shape
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.quantities.loe.question import circuit_layout
from rpc_plugin.quantities.reduction import reduce_as_written
from tests.reference import brute_purity, random_operator

SWAP = rpc.Gate([0, 2, 1, 3], 2)


@pytest.mark.parametrize("steps", [1, 2, 5])
@pytest.mark.parametrize("offset", range(-5, 6))
def test_a_long_brickwork_leaves_a_rectangle(steps, offset):
    reduced = reduce_as_written(
        checked_problem(rpc.brickwork(40, steps, 2, gate=SWAP), "X", 19, range(20 + offset))
    )
    a, b = rectangle_shape(steps, offset)
    assert (a, b) == (np.ceil(steps + offset / 2), np.ceil(steps - offset / 2))
    if min(a, b) <= 0:
        assert reduced.is_product
    else:
        assert (len(reduced.circuit), reduced.n_left, reduced.n_right) == (a * b, *sorted([a, b]))
        assert (reduced.sites < 20 + offset).sum() == a


@pytest.mark.parametrize("seed", range(60))
def test_gates_that_share_controls_are_dropped_only_if_they_commute(seed):
    rng = np.random.default_rng(seed)
    flip, turn = rpc.Gate([1, 0], 2), rpc.Gate([0, 1], 2, [0, 1])
    rotation = rpc.DenseGate([[0.6, -0.8], [0.8, 0.6]], 2)
    kinds = [flip, turn, rotation, SWAP, rpc.Gate([0, 1, 3, 2], 2, [0, 0.3, 0, 1])]
    kinds += [rpc.ControlledGate(g, [1] * n) for g in (flip, turn, rotation) for n in (1, 2)]
    gates = [kinds[k] for k in rng.integers(len(kinds), size=9)]
    circuit = rpc.Circuit(5, 2, [(gate, rng.permutation(5)[: gate.n_sites]) for gate in gates])
    for operator in (np.diag([1, 0.3j]), random_operator(rng, 2)):
        site = circuit.step(circuit.n_steps - 1)[0][1][-1]
        expected = brute_purity(circuit, operator, site, [0, 3])
        assert rpc.exact_loe(circuit, operator, site, [0, 3]).purity == pytest.approx(expected)


@pytest.mark.parametrize(
    "build", [lambda n: rpc.brickwork(n, 4, 3, seed=1), lambda n: rpc.rule54(n, 4)]
)
def test_a_long_chain_costs_only_its_light_cone(build):
    circuit, question = build(100_000), ("shift", 49_999, range(50_000))
    rpc.exact_loe(circuit.upto(1), *question)
    tracemalloc.start()
    reduced = reduce_as_written(checked_problem(circuit.upto(4), *question))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < len(reduced.circuit) <= 25
    assert np.ptp(reduced.sites) <= 10
    assert peak < 200_000  # One byte a site, and nothing for each of the 400,000 gates.


def test_a_refusal_names_the_gate_as_the_user_placed_it():
    hadamard = rpc.DenseGate(np.array([[1, 1], [1, -1]]) / 2**0.5, 2, name="H")
    cnot = rpc.Gate([0, 1, 3, 2], 2)
    circuit = rpc.Circuit(9, 2, [(hadamard, 0), (hadamard, 7), (cnot, (7, 4)), (hadamard, 7)])
    with pytest.raises(ValueError, match=r"'H' at position 3, on sites \(7,\)"):
        rpc.sampled_loe(circuit, "Z", 7, [4])


def test_the_identity_is_a_product_in_a_circuit_of_any_size():
    question = rpc.brickwork(200, 50, 3, seed=1), 2j * np.eye(3), 99, range(100)
    assert rpc.exact_loe(*question).purity == rpc.sampled_loe(*question).purity == 1


def test_a_repeated_gate_is_stored_once():
    circuit = rpc.brickwork(40, 10, 256, seed=1, repeat="gate")
    gates = circuit_layout(
        reduce_as_written(checked_problem(circuit, "shift", 19, range(20)))
    ).gates
    assert (len(gates.gate_ids), len(gates.tables)) == (100, 256**2)


@pytest.mark.parametrize("repeat", ["gate", "step"])
def test_repeated_gates_give_the_right_purity(repeat):
    case = rpc.brickwork(4, 3, 3, seed=1, phased=True, repeat=repeat), "shift", 1, [0, 1]
    assert rpc.exact_loe(*case).purity == pytest.approx(brute_purity(*case))
