"""Spin chains as Qiskit circuits."""

from qiskit import QuantumCircuit


def ising(n_sites, steps, angle):
    circuit = QuantumCircuit(n_sites)
    for _ in range(steps):
        for x in (*range(0, n_sites - 1, 2), *range(1, n_sites - 1, 2)):
            circuit.rzz(angle, x, x + 1)
        circuit.rx(angle, range(n_sites))
        circuit.barrier()
    return circuit
