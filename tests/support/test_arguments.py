import numpy as np
import pytest

import rpc_plugin as rpc

FLIP = rpc.Gate([1, 0], 2)
CHAIN = rpc.Circuit(12, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rpc.Circuit(10**7, 3).matrix(), r"3\^10000000 basis states"),
        (lambda: rpc.ControlledGate(FLIP, [1] * 20_000).matrix(), r"2\^20001 basis states"),
        (lambda: rpc.Gate([0, 1], 2, range(10**30)), "phases needs 1e31 bytes"),
        (lambda: rpc.evolve(CHAIN, np.broadcast_to(0, (10**14, 12))), "states needs .* PiB"),
        (lambda: rpc.exact_average_loe(3, "parity", 10**5000), "about 1e5000 × about 1e5000 gates"),
    ],
)
def test_a_huge_size_is_refused_before_anything_is_built(call, message):
    with pytest.raises(rpc.TooLargeError, match=message):
        call()


def test_a_number_too_long_to_print_or_for_a_float_is_named():
    with pytest.raises(ValueError, match=r"steps must be in 0..1000000; got about -1e5000"):
        rpc.brickwork(4, -(10**5000), 2)
    with pytest.raises(ValueError, match=r"max_work must be finite .* about 1e400"):
        rpc.sampled_loe(CHAIN, "X", 0, [0], max_work=10**400)


@pytest.mark.parametrize("steps", [5, [5], None])
def test_steps_that_are_no_lists_are_named(steps):
    with pytest.raises(TypeError, match="steps must list"):
        rpc.Circuit.from_steps(3, 2, steps)


def test_a_huge_order_gives_the_min_entropy():
    result = rpc.exact_loe(rpc.brickwork(8, 2, 5, seed=1), "shift", 3, range(4))
    assert result.entropy(1e308) == pytest.approx(-np.log(result.spectrum[0]))
    assert result.entropy(1e308) > 2
