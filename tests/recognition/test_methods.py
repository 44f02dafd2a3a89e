"""Each method takes a spelled circuit, and none gives a wrong number for it."""

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.recognition.circuits import classical_circuit
from tests.recognition.spelling import H, T, ccx, cx, rx, spelled_toffolis, swap, toffoli
from tests.reference import brute_purity, full_unitary, random_operator


def layered(n_sites, operations):
    """Each gate as early as it can be, which interleaves the Toffolis as a compiler does."""
    steps, depth = [], [0] * n_sites
    for gate, sites in operations:
        step = max(depth[site] for site in sites)
        steps += [[]] * (step == len(steps))
        steps[step] = [*steps[step], (gate, sites)]
        for site in sites:
            depth[site] = step + 1
    return rpc.Circuit.from_steps(n_sites, 2, steps)


def routed(rng, n_sites, count):
    """Toffolis with spelled swaps in the middle of them, which move what follows."""
    place, result = list(range(n_sites)), []
    for gate, sites in spelled_toffolis(rng, n_sites, count)[0]:
        result.append((gate, [place[site] for site in sites]))
        if rng.random() < 0.15:
            a, b = rng.choice(n_sites, 2, replace=False).tolist()
            place[a], place[b] = place[b], place[a]
            pair = place[a], place[b]
            result += [(cx, pair), (cx, pair[::-1]), (cx, pair)]
    return layered(n_sites, result)


def test_the_tables_are_the_toffolis_again():
    spelled, plain = spelled_toffolis(np.random.default_rng(0), 36, 60)
    circuit, question = layered(36, spelled), ("X", 3, range(18))
    tables = classical_circuit(circuit)
    assert len(tables) <= 60
    assert all(gate.phases is None for gate, _ in tables)
    ours, theirs = (rpc.sampled_loe(c, *question, seed=1) for c in (circuit, layered(36, plain)))
    assert abs(ours.purity - theirs.purity) < 3.5 * np.hypot(ours.stderr, theirs.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_each_step_has_the_right_value_or_none(seed):
    rng = np.random.default_rng(seed)
    circuit = routed(rng, 5, 3)
    question = random_operator(rng, 2) if seed % 2 else "Z", seed + 1, [0, 3]
    right = [brute_purity(circuit.upto(t + 1), *question) for t in range(circuit.n_steps)]
    by_grid = rpc.loe_series(circuit, *question, method="grid")
    assert None in by_grid
    assert by_grid[-1].purity == pytest.approx(right[-1])
    assert [r.purity if r else p for r, p in zip(by_grid, right, strict=True)] == pytest.approx(
        right
    )
    assert [r.purity for r in rpc.loe_series(circuit, *question)] == pytest.approx(right)
    assert rpc.exact_loe(circuit, *question, method="grid").purity == pytest.approx(right[-1])


def test_a_large_series_goes_on_past_the_steps_inside_a_toffoli():
    ladder = [op for k in range(0, 38, 2) for op in toffoli(k, k + 1, k + 2)]
    ladder += toffoli(38, 37, 36)
    circuit = rpc.Circuit.from_steps(39, 2, [ladder[:-7], ladder[-7:]])
    with pytest.warns(
        UserWarning, match=r"the first at 1: .*'H'.*; use method=\"auto\" or \"mpo\""
    ):
        inside, whole = rpc.loe_series(circuit, "Y", 36, range(26), method="sampled", seed=1)
    assert inside is None
    inside, exact = rpc.loe_series(circuit, "Y", 36, range(26), seed=1)
    assert (inside.method, inside.error_kind) == ("mpo", "none")
    assert abs(whole.purity - exact.purity) < 3.5 * np.hypot(whole.stderr, exact.stderr)
    with pytest.raises(ValueError, match="'H' at position 285"):
        rpc.sampled_loe(circuit.upto(1), "Y", 36, range(26))


@pytest.mark.parametrize("seed", range(2))
def test_a_profile_is_right_or_nan(seed):
    circuit, n = routed(np.random.default_rng(seed), 5, 3), 5
    profile = rpc.otoc(circuit, "Z", 1, samples=2048, seed=1)
    states = np.arange(2**n)
    flip = np.eye(2**n)[states ^ 1 << n - 2]
    right = np.zeros(profile.values.shape)
    for t in range(circuit.n_steps + 1):
        unitary = full_unitary(circuit.upto(t))
        for x in range(n):
            evolved = unitary.conj().T * (1 - 2 * (states >> n - 1 - x & 1)) @ unitary
            right[t, x] = np.linalg.norm(evolved @ flip - flip @ evolved) ** 2 / 2 ** (n + 1)
    known = ~np.isnan(profile.values)
    assert known[[0, -1]].all()
    assert 0.3 < known.mean() < 0.9
    assert (np.abs(profile.values - right) <= 4.5 * profile.stderr + 1e-9)[known].all()
    damage = rpc.damage_spreading(circuit, 1, samples=2048, seed=1)
    np.testing.assert_allclose(2 * damage.values, profile.values)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([(H, (0,)), (rx(0.3), (1,)), (rx(0.4), (2,))], []),
        ([], [(rx(0.3), (0,)), (cx, (0, 1))]),
        ([], [(rpc.ControlledGate(H, [1]), (3, 0))]),
        ([(H, (3,))], [(rpc.ControlledGate(H, [1]), (3, 0))]),
    ],
)
def test_a_superposition_that_cannot_matter_is_no_obstacle(before, after):
    circuit = rpc.Circuit(4, 2, [*before, *toffoli(0, 1, 2), *toffoli(2, 0, 3), *after])
    right = brute_purity(circuit, "Z", 3, [1, 3])
    assert right < 0.9
    assert rpc.exact_loe(circuit, "Z", 3, [1, 3], method="grid").purity == pytest.approx(right)
    with pytest.raises(ValueError, match="makes superpositions"):
        rpc.evolve(circuit, [0] * 4)


@pytest.mark.parametrize("angle", [0.3, 1e-4, 1e-8])
@pytest.mark.parametrize("position", [0, 19, 30, 37, 60])
def test_a_true_rotation_is_refused_by_name_and_position(angle, position):
    operations = [*toffoli(0, 1, 2), *toffoli(2, 0, 1), *toffoli(1, 2, 0), *toffoli(0, 1, 2)]
    operations.insert(position, (rx(angle), (2,)))
    circuit = rpc.Circuit(3, 2, operations)
    for call in (lambda: rpc.evolve(circuit, [0] * 3)), (lambda: rpc.damage_spreading(circuit, 0)):
        with pytest.raises(ValueError, match=rf"'rx' at position {position}, on sites \(2,\)"):
            call()


def test_a_rotation_hides_neither_among_many_gates_nor_in_small_pieces():
    phase = rpc.Gate([0, 1], 2, [0, 0.3])
    among = [(rx(1e-6), (0,)), *[(phase, (0,)), (phase.inverse(), (0,)), (cx, (1, 0))] * 1000]
    for operations in among, [(rx(5e-9), (0,))] * 1000:
        with pytest.raises(ValueError, match="'rx' at position"):
            rpc.evolve(rpc.Circuit(2, 2, operations), [0, 0])


def test_a_missing_gate_is_noticed():
    operations = [*toffoli(0, 1, 2), (swap, (2, 3)), (ccx, (3, 0, 1))]
    operations.remove((T, (2,)))
    with pytest.raises(ValueError, match="'H' at position"):
        rpc.sampled_loe(rpc.Circuit(4, 2, operations), "Z", 1, [0])
