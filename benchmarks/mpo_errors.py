"""Check that twice a matrix product's error covers the truth, at bonds from far too small upwards.

python benchmarks/mpo_errors.py [SEED ...]

Each seed draws new couplings and gates. The truth comes from the exact methods, from free fermions
or, for the purity of long classical circuits, from the sampler. It fails if any error is too small.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import unitary_group

import rpc_plugin as rpc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from fermions import free_entropies, xyz_gate

BONDS = (2, 4, 6, 10, 16, 24, 40, 64)
ORDERS = (1, 2)


def with_rotations(circuit: rpc.Circuit, angle: float) -> rpc.Circuit:
    """A qubit circuit with a rotation about X on every site after each step."""
    cos, sin = math.cos(angle / 2), -1j * math.sin(angle / 2)
    layer = [(rpc.DenseGate([[cos, sin], [sin, cos]], 2), x) for x in range(circuit.n_sites)]
    steps = [[*circuit.step(t), *layer] for t in range(circuit.n_steps)]
    return rpc.Circuit.from_steps(circuit.n_sites, 2, steps)


def small_questions(rng: np.random.Generator) -> Iterator[tuple[str, rpc.Circuit, str]]:
    """Circuits that an exact method can solve."""

    def chain(n_sites: int, steps: int, q: int = 2, **options: object) -> rpc.Circuit:
        return rpc.brickwork(n_sites, steps, q, **{"periodic": False, "seed": rng} | options)

    haar = [(rpc.DenseGate(unitary_group.rvs(4, random_state=rng), 2), s) for _, s in chain(8, 4)]
    yield "chaotic", rpc.Circuit(8, 2, haar), "Z"
    yield "chaotic", chain(12, 6, 3), "parity"
    yield "chaotic", chain(8, 3, 3, phased=True), "shift"
    yield "chaotic", chain(8, 4, 3, periodic=True), "clock"
    yield "chaotic", chain(8, 8, gate=xyz_gate(*rng.uniform(0.05, 0.3, 4))), "Z"
    xx, zz = rng.uniform(0.1, 0.3, 2)
    yield "integrable", chain(10, 6, gate=xyz_gate(xx, xx, zz)), "Z"
    yield "integrable", chain(8, 24, gate=xyz_gate(xx / 6, xx / 6, zz / 6)), "X"
    yield "integrable", rpc.rule54(40, int(rng.integers(7, 10))), "Z"
    yield "integrable", chain(6, 150, gate=xyz_gate(xx / 40, xx / 40, zz / 40)), "Z"
    for angle in 10 ** rng.uniform([-2.5, -1.5], [-1.5, -0.5]):
        yield "nearly classical", with_rotations(chain(8, 8), angle), "Z"
        yield "nearly classical", with_rotations(chain(6, 60, repeat="step"), angle), "Z"
        yield "nearly classical", with_rotations(rpc.rule54(6, 60, periodic=False), angle / 9), "Z"
        yield "nearly classical", with_rotations(rpc.rule54(8, 6, periodic=False), angle), "Z"


def cases(seed: int) -> Iterator[tuple[str, tuple, dict[float, tuple[float, float]]]]:
    """A kind of circuit, the arguments of ``loe``, and the truth with its own error by order."""
    rng = np.random.default_rng(seed)
    for kind, circuit, operator in small_questions(rng):
        cut = circuit.n_sites // 2
        question = circuit, operator, cut - int(rng.integers(2)), range(cut)
        exact = rpc.exact_loe(
            *question, method="statevector" if circuit.n_sites < 9 and circuit.q == 2 else "auto"
        )
        yield kind, question, {order: (exact.entropy(order), 0.0) for order in ORDERS}
    for steps, largest in (12, 0.4), (20, 0.1):
        xx, yy, field = rng.uniform(largest / 3, largest, 3)
        circuit = rpc.brickwork(24, steps, 2, gate=xyz_gate(xx, yy, 0, field), periodic=False)
        truths = {k: (s, 0.0) for k, s in enumerate(free_entropies(circuit, 11, 12), 1)}
        yield "free fermions", (circuit, "X", 11, range(12)), truths
    for circuit in rpc.rule54(80, 14), rpc.brickwork(80, 7, 3, gates="conserving", seed=rng):
        question = circuit, "parity", 39, range(40)
        sampled = rpc.sampled_loe(*question, rel_error=0.003, seed=seed, max_work=2)
        yield "long classical", question, {2: (sampled.entropy(), sampled.entropy_stderr)}


def main() -> int:
    shares: dict[tuple[str, float], list[float]] = {}
    for seed in map(int, sys.argv[1:] or "5678"):
        for kind, question, truths in cases(seed):
            for bond in BONDS:
                found = rpc.loe(*question, method="mpo", order=1, max_bond=bond, rel_error=1e-9)
                errors = {1: found.entropy_stderr, 2: found.stderr / found.purity}
                for order, error in errors.items():
                    if order in truths:
                        truth, noise = truths[order]
                        miss = max(abs(found.entropy(order) - truth) - 3 * noise - 1e-10, 0)
                        share = miss and miss / (2 * error or 1e-300)
                        shares.setdefault((kind, order), []).append(
                            share if error < math.inf else math.nan
                        )
    print("| Circuits | Order | Results | Resolved | Largest miss over twice the error |")
    for (kind, order), found in shares.items():
        resolved = np.isfinite(found).sum()
        print(f"| {kind} | {order} | {len(found)} | {resolved} | {np.nanmax([0, *found]):.2f} |")
    return int(any(share > 1 for found in shares.values() for share in found))


if __name__ == "__main__":
    sys.exit(main())
