"""Time the Qiskit and Cirq simulators on 10,000 sites: ``python benchmarks/simulators.py``."""

import time

import cirq
import numpy as np
from qiskit import QuantumCircuit

import rpc_plugin as rpc
from rpc_plugin.cirq import AutomatonSimulator, to_cirq
from rpc_plugin.qiskit import AutomatonBackend, AutomatonEstimator, AutomatonSampler, to_qiskit

SITES, STEPS, SHOTS = 10_000, 5, 1024


def report(name, job):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    print(f"{name}: {min(times):.1f} s, the best of 3", flush=True)


def main():
    state = QuantumCircuit(SITES)
    state.h(range(SITES))
    state.compose(to_qiskit(rpc.brickwork(SITES, STEPS, 2, seed=1)), inplace=True)
    measured = state.measure_all(inplace=False)
    report("AutomatonBackend", lambda: AutomatonBackend().run(measured, shots=SHOTS))
    report("AutomatonSampler", lambda: AutomatonSampler().run([measured], shots=SHOTS))
    report("AutomatonEstimator", lambda: AutomatonEstimator().run([(state, "X".ljust(SITES, "I"))]))

    qutrits = cirq.LineQid.range(SITES, dimension=3)
    fourier = cirq.MatrixGate(np.fft.fft(np.eye(3), norm="ortho"), qid_shape=(3,))
    layers = to_cirq(rpc.brickwork(SITES, STEPS, 3, seed=1)).moments
    circuit = cirq.Circuit.from_moments(
        fourier.on_each(qutrits), *layers, cirq.measure(*qutrits, key="m")
    )
    report("AutomatonSimulator", lambda: AutomatonSimulator().run(circuit, repetitions=SHOTS))


if __name__ == "__main__":
    main()
