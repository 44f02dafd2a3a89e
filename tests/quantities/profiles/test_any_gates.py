"""OTOCs and correlations under any gates, against brute force, free fermions and the sampler."""

import cirq
import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit import QuantumCircuit

import rpc_plugin as rpc
from tests.fermions import X, Z, free_profiles, xyz_gate
from tests.mpo.test_echoes import echo
from tests.reference import brute_profiles, random_circuit, random_operator

pytestmark = pytest.mark.filterwarnings("ignore:the error exceeds abs_error")


@pytest.mark.parametrize("method", ["exact", "mpo"])
@pytest.mark.parametrize("seed", range(12))
def test_any_gates_and_operators_give_brute_force(seed, method):
    rng = np.random.default_rng(seed)
    q, n_sites = [(2, 5), (3, 3)][seed % 2]
    circuit = random_circuit(rng, n_sites, q, 8, phased=True, controlled=True, dense=seed % 4 > 0)
    kinds = [lambda m: m, lambda m: m + m.conj().T, lambda m: np.diag(m[0])]
    operator, kick = (kinds[k](random_operator(rng, q)) for k in (seed % 3, seed // 4))
    site, options = int(rng.integers(n_sites)), {"method": method, "abs_error": 1e-9}
    otoc = rpc.otoc(circuit, operator, site, perturbation=kick, **options)
    correlation = rpc.correlation(circuit, operator, site, **options)
    for found, truth in zip(
        (otoc, correlation), brute_profiles(circuit, operator, site, kick), strict=True
    ):
        np.testing.assert_allclose(found.values, truth, atol=1e-8)
        assert (found.method, found.error_kind, found.converged) == (method, "none", True)
    assert np.iscomplexobj(correlation.values) == (seed % 3 != 1)


def test_the_identity_gives_zero():
    circuit = rpc.brickwork(6, 2, 2, gates="haar", seed=1)
    assert not rpc.correlation(circuit, np.eye(2), 2).values.any()
    assert not rpc.otoc(circuit, "X", 2, perturbation=np.eye(2), method="mpo").values.any()


def test_both_frameworks_agree_and_small_systems_are_exact():
    qc, line = QuantumCircuit(4), cirq.LineQubit.range(4)
    for x in range(3):
        qc.rx(0.4, x), qc.cx(x, x + 1)
    ops = [op for x in range(3) for op in (cirq.rx(0.4)(line[x]), cirq.CX(line[x], line[x + 1]))]
    ours, theirs = rpc.otoc(qc, "Y", 0), rpc.otoc(cirq.Circuit(ops), cirq.Y, line[0])
    assert (ours.method, ours.times) == ("exact", None)
    np.testing.assert_allclose(ours.values[-1], theirs.values[-1], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("bond", [2, 5, 12, 30])
def test_twice_the_error_covers_free_fermions_and_brute_force(bond):
    free = rpc.brickwork(40, 10, 2, gate=xyz_gate(0.3, 0.15, 0, 0.2), periodic=False)
    chaotic = rpc.brickwork(8, 8, 2, gate=xyz_gate(0.1, 0.2, 0.15, 0.3), periodic=False)
    for circuit, site, truths in (
        (free, 20, free_profiles(free, 20)),
        (chaotic, 3, brute_profiles(chaotic, "Z", 3, "X")),
    ):
        options = {"method": "mpo", "max_bond": bond, "abs_error": 1e-9}
        for call, truth in zip((rpc.otoc, rpc.correlation), truths, strict=True):
            found = call(circuit, "Z", site, **options)
            assert (np.abs(found.values - truth) <= 2 * found.stderr + 1e-9).all()
            assert bond < 12 or np.isfinite(found.stderr[:3]).all()


def test_what_an_echo_brings_back_is_covered():
    """The Hadamard turns the lost X part of Z + εX into the part that is measured."""
    hadamard = rpc.Circuit(24, 2, [(rpc.DenseGate((X + Z) / 2**0.5, 2), 12)])
    found = rpc.correlation(echo(24, 6) + hadamard, Z + 0.005 * X, 12, max_bond=32)
    miss = abs(found.values[-1, 12] - 0.01 / (1 + 0.005**2))
    assert 1e-3 < miss < 2 * found.stderr[-1, 12] < 0.02


@pytest.mark.slow
def test_the_matrix_product_agrees_with_the_sampler():
    circuit = rpc.rule54(60, 8)
    for call in rpc.otoc, rpc.correlation:
        sampled, evolved = call(circuit, "Z", 30, seed=1), call(circuit, "Z", 30, method="mpo")
        assert (sampled.method, sampled.error_kind) == ("sampled", "statistical")
        allowed = 4.5 * sampled.stderr + 2 * evolved.stderr + 1e-9
        assert (np.abs(sampled.values - evolved.values) <= allowed).all()


def test_a_conserved_correlation_is_not_inflated_by_truncation():
    circuit = rpc.brickwork(40, 10, 2, gate=xyz_gate(0.4, 0.4, 0.25), periodic=False)
    assert 0.8 < rpc.correlation(circuit, "Z", 20, max_bond=16).values[-1].sum() < 1.02


@pytest.mark.slow
def test_unresolved_rows_are_told_greyed_out_and_not_fitted():
    circuit = rpc.brickwork(80, 20, 2, gates="haar", seed=1, periodic=False)
    with pytest.warns(UserWarning, match="unresolved from step [23]"):
        found = rpc.otoc(circuit, "Z", 40, max_bond=16)
    assert np.isfinite(found.stderr[:2]).all()
    assert not found.stderr[5, :20].any()
    drawn = found.plot(Figure().subplots()).images[0].get_array()
    assert np.array_equal(drawn.mask, np.isinf(found.stderr))
    with pytest.raises(ValueError, match="is unresolved"):
        found.fronts()


@pytest.mark.slow
def test_a_short_budget_keeps_the_early_rows():
    found = rpc.otoc(rpc.brickwork(200, 60, 2, gates="haar", seed=1), "Z", 100, max_work=0.1)
    assert np.isfinite(found.stderr[:2]).all()
    assert np.isnan(found.values[-1]).all()
    assert np.isinf(found.stderr[-1]).all()


def test_the_front_of_free_fermions_moves_at_their_top_speed():
    """The XX brickwork with the angle a has a largest group velocity of 2·sin(2a) sites a step."""
    circuit = rpc.brickwork(140, 30, 2, gate=xyz_gate(0.3, 0.3), periodic=False)
    left, right = rpc.otoc(circuit, "Z", 70, perturbation="Z").fronts()
    for speed in -left.velocity, right.velocity:
        assert speed == pytest.approx(2 * np.sin(0.6), abs=0.08)


def test_refusals_name_what_would_work():
    circuit = rpc.brickwork(8, 2, 2, gates="haar", seed=1)
    with pytest.raises(rpc.NotClassicalError, match="use otoc"):
        rpc.damage_spreading(circuit, 0)
    with pytest.raises(ValueError, match='use method="exact" or method="mpo"'):
        rpc.otoc(circuit, "Z", 0, method="sampled")
    with pytest.raises(rpc.TooLargeError, match='use method="mpo"'):
        rpc.correlation(rpc.brickwork(60, 12, 2, gates="haar", seed=1), "X", 0, method="exact")
    with pytest.raises(ValueError, match="abs_error"):
        rpc.otoc(circuit, "Z", 0, abs_error=0)
