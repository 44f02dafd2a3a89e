"""The matrix product method against quimb at one bond, and how far it gets in a given time."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import quimb.tensor as qtn
from report import Row, apart, best_time, peak_gib, require

import rpc_plugin as rpc
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.quantities.reduction import reduce_as_written

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from fermions import free_entropies, xyz_gate


def middle(circuit: rpc.Circuit, operator: str) -> tuple:
    """The operator on the odd site next to the cut in the middle."""
    half = circuit.n_sites // 2
    return circuit, operator, half - 1, range(half)


def quimb_entropy(
    circuit: rpc.Circuit, operator: str, site: int, region: range, bond: int
) -> float:
    """The von Neumann entropy from quimb's operator, under only the gates that matter."""
    reduced = reduce_as_written(checked_problem(circuit, operator, site, region))
    first, q = int(reduced.sites.min()), circuit.q
    factors = [np.eye(q, dtype=complex)] * len(reduced.sites)
    factors[site - first] = rpc.operator_matrix(operator, q)
    state = qtn.MPO_product_operator(factors)
    for gate, sites in reversed(list(reduced.circuit)):
        where = [int(reduced.sites[s]) - first for s in sites]
        state.gate_sandwich_with_auto_swap_(gate.matrix().conj().T, where, max_bond=bond)
    weights = state.singular_values(len(region) - first) ** 2
    weights = weights[weights > 0] / weights.sum()
    return float(-weights @ np.log(weights))


def rows() -> Iterator[Row]:
    xxz = rpc.brickwork(52, 12, 2, gate=xyz_gate(1 / 4, 1 / 4, 1 / 8), periodic=False)
    qutrits = rpc.brickwork(32, 7, 3, seed=1, periodic=False)
    for name, question, bond, target in (
        ("XXZ, 12 steps", middle(xxz, "Z"), 96, 8),
        ("qutrit permutations, 7 steps, `parity`", middle(qutrits, "parity"), 128, 25),
    ):
        options = {"method": "mpo", "order": 1, "max_bond": bond, "rel_error": 1e-9}
        ours, found = best_time(functools.partial(rpc.loe, *question, **options))
        peer, entropy = best_time(functools.partial(quimb_entropy, *question, bond), 2)
        require(abs(found.entropy() - entropy) < min(found.entropy_stderr, 0.1), name)
        yield Row(
            f"{name}, bond {bond}", f"{ours:.2g} s", f"quimb {peer:.2g} s", peer / ours, target
        )


def timed(call: functools.partial) -> tuple[float, rpc.TruncatedLOE, float]:
    return *best_time(call, 1), peak_gib()


def reach_rows() -> Iterator[Row]:
    xy = rpc.brickwork(164, 40, 2, gate=xyz_gate(1 / 4, 1 / 4), periodic=False)
    for name, circuit, operator, error, limit in (
        ("Rule 54, 32 steps", rpc.rule54(264, 32), "Z", 0.002, 40),
        ("the XY chain, 40 steps", xy, "X", 0.02, 300),
        ("Rule 54, 48 steps", rpc.rule54(392, 48), "Z", 0.01, 600),
    ):
        site = circuit.n_sites // 2 - 1
        options = {"method": "mpo", "order": 1, "rel_error": error, "max_seconds": 2 * limit}
        call = functools.partial(rpc.loe, circuit, operator, site, range(site), **options)
        seconds, found, gib = apart(timed, call)
        require(found.converged and gib < 4, f"{name}: {found}")
        if circuit is xy:
            truth = free_entropies(xy, site, site)[0]
            require(abs(found.entropy() - truth) < 2 * found.entropy_stderr, name)
        value = f"{found.entropy():.4f} ± {found.entropy_stderr:.4f} at bond {found.bond}"
        ours = f"{seconds:.0f} s, {gib:.2f} GiB"
        yield Row(f"{name}: {value}", ours, f"limit {limit} s", seconds / limit, 1, True)
