import itertools

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.simulation.fewest_cx import fewest_cx
from tests.reference import full_unitary

GATES = {1: rpc.Gate([1, 0], 2), 2: rpc.Gate([0, 1, 3, 2], 2)}


def test_the_moves_make_the_gate():
    for n_sites in (1, 2):
        for table in itertools.permutations(range(2**n_sites)):
            gate = rpc.Gate(table, 2)
            circuit = rpc.Circuit(
                n_sites, 2, [(GATES[len(move)], move) for move in fewest_cx(gate)]
            )
            assert np.array_equal(full_unitary(circuit), gate.matrix())


@pytest.mark.parametrize("gate", [rpc.Gate(range(3), 3), rpc.Gate(range(8), 2)])
def test_other_gates_are_refused(gate):
    with pytest.raises(ValueError, match="one or two qubits"):
        fewest_cx(gate)
