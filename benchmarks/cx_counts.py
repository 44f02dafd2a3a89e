"""Count the CX gates in a transpiled two-site permutation gate, and print the table of the manual.

python benchmarks/cx_counts.py [--gates 100]
"""

from __future__ import annotations

import argparse
import itertools
import time

import numpy as np
import qiskit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig

from rpc_plugin.qiskit import QuditPermutationGate
from rpc_plugin.qiskit.encoding import codewords

FREE = ("default", {"code_space_only": True})
METHODS = {
    "Qiskit's unitary synthesis": None,
    "`classical`": "classical",
    "`default`": "default",
    "`default`, `code_space_only`": FREE,
}


def sample(q: int, count: int, phased: bool) -> list[QuditPermutationGate]:
    """All 24 tables for qubits, and otherwise the gates of the seeds 0 to ``count - 1``."""
    if q > 2:
        return [QuditPermutationGate.random(q, seed=seed, phased=phased) for seed in range(count)]
    rng = np.random.default_rng(0)
    return [
        QuditPermutationGate(table, 2, rng.uniform(0, 2 * np.pi, 4) if phased else None)
        for table in itertools.permutations(range(4))
    ]


def measure(gates: list[QuditPermutationGate], method: object) -> str:
    """The mean CX count with its standard error, and the CPU time for a gate."""
    manager = generate_preset_pass_manager(
        basis_gates=["cx", "u"],
        optimization_level=2,
        qubits_initially_zero=False,
        # Otherwise a SWAP becomes a relabelling of the wires, and its CX gates go uncounted.
        routing_method="none",
        hls_config=HLSConfig(qudit_permutation=[method]) if method else None,
        seed_transpiler=1,
    )
    counts, seconds = [], 0.0
    for gate in gates:
        matrix = Operator(gate).data
        circuit = qiskit.QuantumCircuit(gate.num_qubits)
        circuit.append(gate if method else UnitaryGate(matrix), circuit.qubits)
        start = time.process_time()
        circuit = manager.run(circuit)
        seconds += time.process_time() - start
        counts.append(circuit.count_ops().get("cx", 0))
        if method in ("default", FREE):
            states = codewords(gate.gate.q, 2) if method == FREE else slice(None)
            found = Operator.from_circuit(circuit).data
            np.testing.assert_allclose(found[:, states], matrix[:, states], atol=1e-8)
    # The 24 qubit tables are the whole population, so their mean has no error.
    error = f" ± {np.std(counts, ddof=1) / len(counts) ** 0.5:.1f}" if gates[0].gate.q > 2 else ""
    return f"{np.mean(counts):.1f}{error} ({1e3 * seconds / len(gates):.0f} ms)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gates", type=int, default=100, help="random gates for each row")
    count = parser.parse_args().gates
    if count < 2:
        parser.error(f"--gates must be at least 2; got {count}")
    print(f"Qiskit {qiskit.__version__}, {count} gates a row\n")
    print("| q | Phases | " + " | ".join(METHODS) + " |")
    print("| --- " * (2 + len(METHODS)) + "|")
    for q, phased in itertools.product((2, 3, 4, 5), (False, True)):
        gates = sample(q, count, phased)
        cells = [measure(gates, method) for method in METHODS.values()]
        print(f"| {q} | {'yes' if phased else 'no'} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
