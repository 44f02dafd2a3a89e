"""``evolve`` on qubits against Cirq's classical simulator and Stim's sampler."""

from __future__ import annotations

from collections.abc import Iterator

import cirq
import numpy as np
import stim
from report import Row, best_time, one_core, require

import rpc_plugin as rpc
from rpc_plugin.cirq import to_cirq

QUBITS, STEPS, BATCH = 40, 20, 100_000


def rows() -> Iterator[Row]:
    circuit = rpc.brickwork(QUBITS, STEPS, 2, seed=1, periodic=False)
    states = np.random.default_rng(1).integers(2, size=(BATCH, QUBITS), dtype=np.uint8)
    with one_core():
        seconds, images = best_time(lambda: rpc.evolve(circuit, states), 30)
    ours = f"{seconds / BATCH * 1e9:.3g} ns"

    # Both peers get the gates already written as the fewest X and CX, outside the timing.
    qubits = cirq.LineQubit.range(QUBITS)
    operations = [
        part for op in to_cirq(circuit).all_operations() for part in cirq.decompose_once(op)
    ]
    plain = cirq.Circuit(operations)
    simulator = cirq.ClassicalStateSimulator()
    peer, final = best_time(
        lambda: simulator.simulate(plain, qubit_order=qubits, initial_state=states[0].tolist())
    )
    require(final._final_simulator_state._state.basis == images[0].tolist(), "Cirq's image")
    yield Row(
        "`evolve`, q = 2, an input",
        ours,
        f"Cirq {peer * 1e3:.3g} ms",
        peer * BATCH / seconds,
        50_000,
    )

    names = {cirq.X: "X", cirq.CNOT: "CX"}
    lines = [f"X {' '.join(map(str, np.flatnonzero(states[0])))}"]
    lines += [
        f"{names[op.gate]} {' '.join(str(qubit.x) for qubit in op.qubits)}" for op in operations
    ]
    lines += [f"M {' '.join(map(str, range(QUBITS)))}"]
    sampler = stim.Circuit("\n".join(lines)).compile_sampler()
    require((sampler.sample(1)[0] == images[0]).all(), "Stim's image")
    peer = min(
        best_time(lambda packed=packed: sampler.sample(BATCH, bit_packed=packed), 30)[0]
        for packed in (False, True)
    )
    yield Row(
        "`evolve`, q = 2, an input",
        ours,
        f"Stim {peer / BATCH * 1e9:.3g} ns a shot",
        peer / seconds,
        1,
    )
