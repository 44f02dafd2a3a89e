"""The kernel that adds up phases by shuffles, against the scalar one."""

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.automaton.machine import new_wires
from rpc_plugin.automaton.phased import phased_program, run_phased
from rpc_plugin.automaton.tiles import LANES
from rpc_plugin.quantities.states.amplitudes import turn_to_phases
from tests.reference import random_circuit


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize("q", [2, 3, 4, 5, 8, 11, 16, 17])
def test_digits_and_phases(q, phased):
    rng = np.random.default_rng(q)
    parts = [random_circuit(rng, 6, q, 40, phased=p, controlled=True) for p in (phased, False)]
    circuit = rpc.Circuit(6, q, [*parts[0], *parts[1], *parts[0]])
    states = rng.integers(q, size=(LANES, 6))
    images, phases = rpc.evolve(circuit, states, return_phases=True)
    program = phased_program(gate_arrays(circuit))
    for _ in range(2):  # A run leaves nothing behind.
        wires, angles = new_wires(6), np.zeros(LANES)
        wires[:6] = states.T
        run_phased(program, wires, angles)
        assert np.array_equal(wires[:6].T, images)
        assert np.abs(np.exp(1j * angles) - np.exp(1j * phases)).max() < 2e-8


def test_cosines_and_sines():
    logs, phases = np.zeros((2, 2, LANES))
    logs[0] = np.linspace(-4 * np.pi, 4 * np.pi, LANES)
    turn_to_phases(logs, phases)
    assert np.abs(phases[0] + 1j * phases[1] - np.exp(1j * logs[0])).max() < 1e-13
