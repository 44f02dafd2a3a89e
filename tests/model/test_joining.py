import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.model.circuit import from_wiring, step_ends_of, wiring_of


def parts():
    rng = np.random.default_rng(1)
    dense = rpc.DenseGate(np.linalg.qr(rng.normal(size=(3, 3)))[0], 3)
    controlled = rpc.ControlledGate(rpc.Gate.random(3, seed=2, n_sites=1), [2, (0, 1)])
    plain = rpc.brickwork(4, 3, 3, seed=1)
    return [
        plain,
        plain.upto(1),
        rpc.brickwork(4, 2, 3, seed=2, phased=True),
        rpc.brickwork(4, 2, 3, seed=3, repeat="gate"),
        rpc.Circuit(4, 3, [(controlled, (3, 0, 1)), (dense, 1)]),
        rpc.Circuit.from_steps(4, 3, [[], []]),
    ]


@pytest.mark.parametrize("second", parts())
@pytest.mark.parametrize("first", parts())
def test_a_sum_is_one_circuit_and_then_the_other(first, second):
    steps = [part.step(k) for part in (first, second) for k in range(part.n_steps)]
    joined = first + second
    assert joined == rpc.Circuit.from_steps(4, 3, steps)
    assert joined.upto(first.n_steps) == first
    assert np.allclose(joined.matrix(), second.matrix() @ first.matrix())


@pytest.mark.parametrize("second", parts()[:4])
def test_the_automaton_runs_a_sum(second):
    joined = parts()[1] + second
    question = "shift", 1, range(2)
    rebuilt = rpc.exact_loe(rpc.Circuit(4, 3, joined), *question, method="statevector")
    assert rpc.exact_loe(joined, *question, method="grid").purity == pytest.approx(rebuilt.purity)


@pytest.mark.parametrize("copies", [0, 1, np.int64(3)])
@pytest.mark.parametrize("part", parts())
def test_a_multiple_is_a_sum_of_copies(part, copies):
    added = sum([part] * copies, rpc.Circuit(4, 3))
    assert part * copies == copies * part == added
    question = "shift", 1, range(2)
    purities = (rpc.exact_loe(each, *question).purity for each in (part * copies, added))
    assert next(purities) == pytest.approx(next(purities))


def test_what_cannot_be_repeated():
    step = rpc.rule54(4, 1)
    with pytest.raises(ValueError, match="copies must be"):
        step * -1
    with pytest.raises(TypeError):
        step * 1.5
    with pytest.raises(rpc.TooLargeError, match="fewer copies"):
        step * 10**30
    reset = from_wiring(4, 2, wiring_of(step), step_ends_of(step), resets=[1])
    assert (reset * 1, reset * 0) == (reset, rpc.Circuit(4, 2))
    with pytest.raises(ValueError, match=r"resets sites \[1\]"):
        reset * 2


def test_only_like_circuits_join():
    with pytest.raises(ValueError, match="4 sites of q = 3 and 6 sites of q = 3"):
        rpc.Circuit(4, 3) + rpc.Circuit(6, 3)
    with pytest.raises(ValueError, match="and 4 sites of q = 2"):
        rpc.Circuit(4, 3) + rpc.Circuit(4, 2)
    with pytest.raises(TypeError):
        rpc.Circuit(4, 3) + []  # noqa: RUF005
