import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.simulation.classical_blocks import fused
from rpc_plugin.simulation.composite import Piece, is_dense
from tests.reference import full_unitary, random_circuit


def fuse(circuit):
    pieces = fused([Piece(gate, sites) for gate, sites in circuit], circuit.q, "composite")
    result = rpc.Circuit(circuit.n_sites, circuit.q, [piece[:2] for piece in pieces])
    np.testing.assert_allclose(full_unitary(result), full_unitary(circuit), atol=1e-9)
    return not any(is_dense(piece.action) for piece in pieces)


@pytest.mark.parametrize("seed", range(10))
def test_superpositions_that_cancel_are_recognised(seed):
    rng, q = np.random.default_rng(seed), 2 + seed % 2
    dense = random_circuit(rng, 4, q, 8, phased=True, controlled=True, dense=True)
    classical = random_circuit(rng, 4, q, 3, phased=True, controlled=True)
    assert fuse(rpc.Circuit(4, q, [*classical, *dense, *dense.inverse(), *classical]))


@pytest.mark.parametrize(("q", "n_controls"), [(2, 6), (3, 3)])
def test_wide_controls_inside_a_superposition(q, n_controls):
    fourier = rpc.DenseGate(np.fft.fft(np.eye(q), norm="ortho"), q)
    clock = rpc.Gate(range(q), q, 2 * np.pi * np.arange(q) / q)
    wide = rpc.ControlledGate(clock, [k % q for k in range(n_controls)])
    operations = [(fourier, 0), (clock, 0), (wide, range(n_controls, -1, -1)), (fourier, 0)]
    assert fuse(rpc.Circuit(n_controls + 1, q, operations))
    assert not fuse(rpc.Circuit(n_controls + 1, q, operations[:-1]))


def test_a_small_superposition_on_one_pair_of_states_is_not_rounded_away():
    angle = 1e-8
    rotation = [[np.cos(angle), 1j * np.sin(angle)], [1j * np.sin(angle), np.cos(angle)]]
    gate = rpc.ControlledGate(rpc.DenseGate(rotation, 2), [1] * 4)
    assert not fuse(rpc.Circuit(5, 2, [(gate, range(5))]))
