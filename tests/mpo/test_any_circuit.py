"""With nothing discarded, the matrix product equals brute force, whatever the gates and the cut."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import rpc_plugin as rpc
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.mpo.moves import chain_places
from rpc_plugin.quantities.reduction import reduce_as_written
from tests.reference import full_unitary, operator_spectrum, random_circuit


def assert_exact(circuit, operator, site, region):
    result = rpc.loe(circuit, operator, site, region, method="mpo", order=1, rel_error=1e-12)
    truth = rpc.exact_loe(circuit, operator, site, region, method="statevector")
    assert (result.error_kind, result.converged, result.method) == ("none", True, "mpo")
    assert result.discarded_weight < 1e-13
    for order in 1, 2, np.inf:
        assert result.entropy(order) == pytest.approx(truth.entropy(order), abs=1e-9)
    return result


@pytest.mark.parametrize("seed", range(48))
def test_random_gates_operators_and_regions(seed):
    rng = np.random.default_rng(seed)
    q, n_sites = [(2, 6), (3, 4), (2, 5)][seed % 3]
    kinds = {"phased": seed % 5 > 1, "controlled": seed % 2 > 0, "dense": seed % 4 > 1}
    circuit = random_circuit(rng, n_sites, q, 12, **kinds)
    sites = rng.permutation(n_sites)[: rng.integers(1, 4)].tolist()
    matrix = rng.normal(size=(q ** len(sites),) * 2 + (2,)) @ [1, 1j]
    operator = [matrix, matrix + matrix.conj().T, np.diag(matrix[0]), matrix.real][rng.integers(4)]
    region = rng.permutation(n_sites)[: rng.integers(1, n_sites)]
    result = assert_exact(circuit, operator, sites, region)
    if len(sites) == 1:
        truth = operator_spectrum(full_unitary(circuit), q, operator, sites[0], region)
        assert result.spectrum == pytest.approx(np.sort(truth)[::-1][: len(result.spectrum)])


@pytest.mark.parametrize("seed", range(8))
def test_many_controls_among_idle_sites(seed):
    rng = np.random.default_rng(seed)
    q, n_sites, targets = (3, 5, 1) if seed % 4 == 3 else (2, 8, 1 + seed % 2)
    target = rpc.DenseGate(unitary_group.rvs(q**targets, random_state=rng), q)
    wide = rpc.ControlledGate(target, rng.integers(q, size=n_sites - 2 - targets))
    around = list(random_circuit(rng, n_sites, q, 8, dense=True))
    places = [rng.permutation(n_sites)[:-2].tolist() for _ in range(2)]
    gates = [*around[:4], (wide, places[0]), *around[4:], (wide, places[1])]
    assert_exact(rpc.Circuit(n_sites, q, gates), "shift", places[1][-1], range(n_sites // 2))


@pytest.mark.parametrize("operator", ["Z", "Y"])
def test_forty_controls(operator):
    """The operator gets the sign −1 just where all controls are 1, or for Y the same."""
    toffoli = rpc.ControlledGate(rpc.Gate([1, 0], 2), [[1]] * 4 + [[0, 1]] * 36)
    order = np.random.default_rng(0).permutation(41).tolist()
    circuit = rpc.Circuit(41, 2, [(toffoli, order)])
    result = rpc.loe(circuit, operator, order[-1], order[:2] + order[9:20], method="mpo")
    # The signs form a 4 × 4 matrix of ones, with a single −1.
    weights = np.linalg.svd(1 - 2 * np.diag([0, 0, 0, 1]), compute_uv=False)[:2] ** 2 / 16
    assert result.spectrum == pytest.approx(weights)


def test_wide_dense_gate():
    gate = rpc.DenseGate(unitary_group.rvs(32, random_state=1), 2)
    assert_exact(rpc.Circuit(7, 2, [(gate, (6, 0, 3, 1, 5)), (gate, range(5))]), "Y", 2, [0, 4, 6])


@pytest.mark.parametrize(
    ("circuit", "site", "region", "longest"),
    [
        (rpc.brickwork(40, 4, 3, seed=1), 0, range(20), 1),
        (rpc.brickwork(12, 9, 3, seed=1), 3, range(2, 8), 3),
        (rpc.rule54(60, 6), 0, range(30), 2),
    ],
)
def test_a_ring_is_opened_or_folded(circuit, site, region, longest):
    reduced = reduce_as_written(checked_problem(circuit, "parity", site, region))
    places = chain_places(reduced.circuit, reduced.n_left, reduced.sites)
    assert max(np.ptp(places[list(sites)]) for _, sites in reduced.circuit) <= longest
    assert sorted(places[: reduced.n_left]) == list(range(reduced.n_left))


def test_gates_that_are_tables_only_up_to_rounding():
    tiny, flip = np.cos(np.float32(np.pi / 2)), rpc.Gate([1, 0], 2)
    turn = rpc.DenseGate(np.array([[tiny, -1j], [-1j, tiny]], np.complex64), 2)
    cnot, toffoli = rpc.Gate([0, 1, 3, 2], 2), rpc.ControlledGate(flip, [1, 1])
    gates = [(cnot, (0, 1)), (turn, 0), (rpc.Gate([0, 1], 2, [0, 0.3]), 0), (cnot, (1, 0))]
    circuit = rpc.Circuit(3, 2, [*gates, (toffoli, (0, 1, 2))])
    assert rpc.loe(circuit, "Z", 2, [0], method="mpo").entropy() == pytest.approx(np.log(2))
