import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.automaton import machine
from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.automaton.tiles import LANES
from tests.automaton.twins import evolve_twin


def crossing(rows, columns):
    return [(row, column) for row in rows for column in columns]


@pytest.mark.parametrize("q", [2, 3, 4, 5])
@pytest.mark.parametrize(
    ("pairs", "rectangle"),
    [
        (crossing([0, 1, 2], [3, 4, 5, 6]), True),
        (crossing([0, 1], [2, 3]), True),
        (crossing([2, 1, 0], [6, 5, 4]), True),
        (crossing([0, 2], [1, 3, 5]), True),
        ([], False),
        (crossing([0], [1, 2, 3]), False),
        (crossing([0, 1, 3], [4, 5, 6]), False),
        (crossing([0, 1], [2, 3, 5]), False),
        (crossing([0, 1, 2], [3, 4, 5])[:-1], False),
        (crossing([0], [2, 3, 4]) + crossing([1], [2, 3, 5]), False),
        ([*crossing([0, 1], [2, 3, 4]), (6,)], False),
        ([*crossing([0, 1], [2, 3, 4])[:-1], (6,)], False),
        ([(0, 2), (0, 3), (0, 4), (1, 2), (1, 3), (3, 4)], False),
    ],
)
def test_a_rectangle_is_recognised_and_matches_the_twin(q, pairs, rectangle):
    rng = np.random.default_rng(0)
    gates = [rpc.Gate.random(q, seed=rng, n_sites=len(sites)) for sites in pairs]
    circuit = rpc.Circuit(7, q, zip(gates, pairs, strict=True))
    program = machine.assemble(gate_arrays(circuit), 7)
    found = machine.RECTANGLE in program.code[:, machine.OPCODE]
    assert found == (rectangle and q <= 4 and not machine.PAIRS_CHAINS)
    states, wires = rng.integers(q, size=(LANES, 7)), machine.new_wires(7)
    wires[:7] = states.T
    machine.run(program, wires)
    np.testing.assert_array_equal(wires[:7].T, evolve_twin(circuit, states)[0])
