import importlib
import itertools

import numpy as np
import pytest
import stim

import rpc_plugin as rpc
from rpc_plugin.quantities.loe.tableau import pauli_outputs, tableau_outputs
from tests.quantities.loe.test_stabilizer import CLIFFORDS, TOFFOLI

PERMUTATIONS = [rpc.Gate(table, 2) for table in itertools.permutations(range(4))]


def test_the_tableau_conjugates_as_the_matrix_does():
    for gate in CLIFFORDS + PERMUTATIONS:
        tableau, unitary = rpc.stim_tableau(gate), gate.matrix()
        for pauli in stim.PauliString.iter_all(gate.n_sites, max_weight=1):
            before, after = (p.to_unitary_matrix(endian="big") for p in (pauli, tableau(pauli)))
            np.testing.assert_allclose(unitary @ before @ unitary.conj().T, after, atol=1e-7)


def test_every_named_gate_of_stim_gets_its_own_tableau():
    for name, data in stim.gate_data().items():
        if data.is_unitary and (data.is_single_qubit_gate or data.is_two_qubit_gate):
            # Stim's matrices are in single precision.
            left, _, right = np.linalg.svd(
                data.tableau.to_unitary_matrix(endian="big").astype(complex)
            )
            assert rpc.stim_tableau(rpc.DenseGate(left @ right, 2)) == data.tableau, name


def test_a_wide_identity_has_the_identity_tableau():
    assert rpc.stim_tableau(rpc.ControlledGate(rpc.Gate([0, 1], 2), [1] * 99)) == stim.Tableau(100)


def test_other_gates_are_refused():
    with pytest.raises(ValueError, match=r"must be Clifford; .* under 2 controls"):
        rpc.stim_tableau(TOFFOLI)
    with pytest.raises(ValueError, match="got q = 3"):
        rpc.stim_tableau(rpc.Gate(range(3), 3))


def test_stim_is_not_allowed_to_round_a_small_phase_away():
    assert pauli_outputs(rpc.Gate([0, 1], 2, [0, 0.3])) is None
    assert pauli_outputs(rpc.Gate([0, 1], 2, [0.3, 0.3 + np.pi / 2])) == ["+Y", "+Z"]


@pytest.mark.parametrize("framework", ["qiskit", "cirq"])
def test_each_framework_finds_our_tableau_with_clifford_phases_too(framework):
    pytest.importorskip(framework)
    outputs = importlib.import_module(f"rpc_plugin.{framework}.gate").pauli_outputs
    rng = np.random.default_rng(1)
    for table in itertools.permutations(range(4)):
        a, b, c = rng.integers(4, size=3)
        gate = rpc.Gate(table, 2, np.pi / 2 * np.array([0, a, b, a + b + 2 * c]))
        assert outputs(gate) == tableau_outputs(rpc.stim_tableau(gate))
    assert outputs(rpc.Gate([0, 1], 2, [0, np.pi / 4])) is None
