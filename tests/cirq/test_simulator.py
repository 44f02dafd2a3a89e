from pathlib import Path

import cirq
import numpy as np
import pytest
import sympy
from scipy import stats

import rpc_plugin as rpc
import rpc_plugin.cirq
from rpc_plugin.cirq import AutomatonSimulator, QuditPermutationGate, to_cirq
from tests.reference import random_circuit

SHIFT = cirq.XPowGate(dimension=3)
FOURIER = cirq.MatrixGate(np.fft.fft(np.eye(3), norm="ortho"), qid_shape=(3,), name="F")
ADD = QuditPermutationGate([0, 1, 2, 4, 5, 3, 8, 6, 7], 3)
A, B, C, D = QUTRITS = cirq.LineQid.range(4, dimension=3)


def superposed(seed):
    body = random_circuit(np.random.default_rng(seed), 4, 3, 8, phased=True, controlled=True)
    return cirq.Circuit(SHIFT(A), FOURIER(A), FOURIER(C), to_cirq(body))


@pytest.mark.parametrize("seed", range(3))
def test_simulate_and_run_agree_with_cirqs_statevector(seed):
    circuit, order = superposed(seed), [C, A, D, B]
    options = {"qubit_order": order, "initial_state": 47}
    expected = cirq.Simulator(dtype=np.complex128).simulate(circuit, **options).final_state_vector
    result = AutomatonSimulator().simulate(circuit, **options)
    np.testing.assert_allclose(result.final_state_vector, expected, atol=1e-12)
    with pytest.raises(ValueError, match="superposition of 9"):
        _ = result.final_digits

    support = np.flatnonzero(circuit.unitary()[:, 0].round(9))
    circuit.append(cirq.measure(*QUTRITS, key="m"))
    counts = AutomatonSimulator(seed=seed).run(circuit, repetitions=3000).histogram(key="m")
    assert sorted(counts) == support.tolist()
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_an_integer_initial_state_and_the_square_of_the_shift_are_read_in_base_q():
    circuit = cirq.Circuit(SHIFT(A) ** 2, cirq.ZPowGate(dimension=3)(B))
    for initial in 5, np.int64(5), [1, 2], np.array([1.0, 2.0]):
        result = AutomatonSimulator().simulate(circuit, initial_state=initial)
        assert result.amplitudes == pytest.approx({(0, 2): np.exp(4j * np.pi / 3)})
    assert str(result).endswith("|02⟩")
    for wrong in 9, -1, [0, 3], [0, 0, 0]:
        with pytest.raises(ValueError, match="initial_state"):
            AutomatonSimulator().simulate(circuit, initial_state=wrong)


def test_different_outcomes_never_collide():
    circuit = cirq.Circuit(FOURIER.on_each(A, B), cirq.measure(A, B, key="m"))
    result = AutomatonSimulator(seed=1).run(circuit, repetitions=200)
    expected = (result.measurements["m"] @ [3, 1]).tolist()
    assert set(expected) == set(range(9))
    restored = cirq.read_json(json_text=cirq.to_json(result))
    for twin in (
        result,
        restored,
        eval(repr(result), {"rpc_plugin": rpc_plugin, "cirq": cirq, "np": np}),
    ):
        assert twin.data["m"].tolist() == expected
    assert AutomatonSimulator(seed=1).sample(circuit, repetitions=200)["m"].tolist() == expected
    assert (result + result).histogram(key="m")[8] == 2 * expected.count(8)
    assert result.multi_measurement_histogram(keys=["m"])[(8,)] == expected.count(8)
    assert result.histogram(key="m", fold_func=tuple)[2, 2] == expected.count(8)


def test_measurements_resets_masks_and_mixed_dimensions_match_cirq():
    qubit = cirq.LineQubit(9)
    circuit = cirq.Circuit(
        [cirq.X(qubit), cirq.ControlledGate(SHIFT)(qubit, A), ADD(A, B), ADD(A, B)],
        cirq.measure(A, B, qubit, key="m", invert_mask=(True, True)),
        cirq.ResetChannel(3)(A),
        cirq.X(qubit).controlled_by(B, control_values=[2]),
        QuditPermutationGate([1, 0], 2)(cirq.LineQubit(10)),
        cirq.measure(A, B, qubit, key="m"),
        cirq.CircuitOperation(
            cirq.FrozenCircuit(SHIFT(B), cirq.measure(B, key="b")), repetitions=2
        ),
        cirq.measure(cirq.LineQubit(10)),
    )
    assert AutomatonSimulator().run(circuit, repetitions=3) == cirq.Simulator().run(
        circuit, repetitions=3
    )
    assert AutomatonSimulator().run(circuit, repetitions=0).records["m"].shape == (0, 2, 3)


def test_a_measurement_collapses_the_state_and_makes_its_qudit_fresh():
    circuit = cirq.Circuit(FOURIER(A), ADD(A, B), cirq.measure(A, key="m"), FOURIER(A))
    seen = set()
    for seed in range(12):
        result = AutomatonSimulator(seed=seed).simulate(circuit)
        (m,) = result.measurements["m"]
        expected = np.kron(cirq.unitary(FOURIER)[:, m], np.eye(3)[m])
        np.testing.assert_allclose(result.final_state_vector, expected, atol=1e-12)
        seen.add(m)
    assert seen == {0, 1, 2}


def test_interference_is_refused():
    circuit = cirq.Circuit(FOURIER(A), ADD(A, B), FOURIER(B), cirq.measure(B))
    for method in AutomatonSimulator().run, AutomatonSimulator().simulate:
        with pytest.raises(ValueError, match=r"'F' at moment 2.*superposition"):
            method(circuit)


def test_sweeps():
    circuit = cirq.Circuit(SHIFT(A) ** sympy.Symbol("t"), cirq.measure(A, key="m"))
    sweep = cirq.Points("t", [0, 1, 2])
    table = AutomatonSimulator().sample(circuit, params=sweep, repetitions=2)
    assert table["m"].tolist() == table["t"].tolist() == [0, 0, 1, 1, 2, 2]
    results = AutomatonSimulator().simulate_sweep(circuit, sweep)
    assert [result.final_digits for result in results] == [(0,), (1,), (2,)]
    with pytest.raises(ValueError, match="unbound parameters"):
        AutomatonSimulator().run(circuit)


def test_ten_thousand_qutrits():
    qutrits = cirq.LineQid.range(10_000, dimension=3)
    circuit = cirq.Circuit.from_moments(
        FOURIER.on_each(qutrits[::2]), map(ADD, qutrits[::2], qutrits[1::2])
    )
    with pytest.raises(rpc.TooLargeError, match="sample the circuit"):
        AutomatonSimulator().simulate(circuit)
    circuit.append(cirq.Moment(cirq.measure(*qutrits, key="m")))
    result = AutomatonSimulator(seed=1).run(circuit, repetitions=20)
    digits = result.measurements["m"]
    assert result.data["m"][7] == cirq.big_endian_digits_to_int(digits[7].tolist(), base=3)
    np.testing.assert_array_equal(digits[:, ::2], digits[:, 1::2])
    assert stats.chisquare(np.bincount(digits[:, ::2].ravel())).pvalue > 1e-3


def test_a_stored_result_opens():
    assert cirq.read_json(Path(__file__).with_name("qudit_result.json")).data["m"].tolist() == [
        3,
        3,
    ]
