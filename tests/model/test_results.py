import math

import numpy as np
import pytest

import rpc_plugin as rpc

WEIGHTS = np.array([0.125, 0.5, 1e-17, 0.125, 0.25, -1e-17])
RESULT = rpc.ExactLOE(22 / 64, "grid", WEIGHTS.copy)


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        (0, math.log(4)),
        (0.5, 2 * math.log(0.5 + 2 * 0.5**0.5)),
        (1, 1.75 * math.log(2)),
        (1 + 1e-13, 1.75 * math.log(2)),
        (2, math.log(64 / 22)),
        (3, math.log(512 / 74) / 2),
        (1e9, math.log(2)),
        (math.inf, math.log(2)),
    ],
)
def test_entropies_match_closed_forms(order, expected):
    assert RESULT.entropy(order) == pytest.approx(expected, rel=1e-8)


def test_the_spectrum_is_sorted_and_free_of_rounding_noise():
    assert RESULT.spectrum.tolist() == [0.5, 0.25, 0.125, 0.125]


@pytest.mark.parametrize("order", [-1, math.nan, "2"])
def test_a_bad_order_is_named(order):
    with pytest.raises((ValueError, TypeError), match="order must be"):
        RESULT.entropy(order)


def test_a_purity_alone_gives_only_the_second_entropy():
    with pytest.raises(ValueError, match="only the purity is known"):
        rpc.AverageLOE(0.5, "large-q").entropy(1)
