import math

import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.theory import large_q_velocity


def ratio(q, operator, steps, offset, phased=False):
    exact = rpc.exact_average_loe(q, operator, steps, offset=offset, phased=phased)
    return exact.purity / rpc.large_q_loe(q, operator, steps, offset=offset).purity


@pytest.mark.parametrize("operator", ["parity", "clock", "shift"])
@pytest.mark.parametrize(("steps", "offset"), [(1, 0), (2, 0), (3, 0), (1, 1), (2, -1), (3, 2)])
def test_exact_average_approaches_the_law_as_one_over_q(operator, steps, offset):
    for q in 1000, 999_999:
        assert abs(ratio(q, operator, steps, offset, phased=True) - 1) < 20 / q


@pytest.mark.parametrize(("steps", "offset"), [(4, 0), (4, 1), (6, -5)])
def test_law_of_parity_on_larger_rectangles(steps, offset):
    gaps = [ratio(q, "parity", steps, offset) - 1 for q in (10**2, 10**4, 10**6)]
    assert gaps[0] > 50 * gaps[1] > 2500 * gaps[2] > 0


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "offset"), [(1, 1), (2, 0)])
def test_law_of_shift_holds_without_phases(steps, offset):
    assert ratio(10**5, "shift", steps, offset) == pytest.approx(1, rel=1e-4)


def test_prefactor_two_belongs_to_the_square_alone():
    square, oblong = (rpc.exact_average_loe(1000, "parity", 2, offset=k) for k in (0, 1))
    assert square.purity * 1000**2 == pytest.approx(2.008, abs=1e-4)
    assert oblong.purity * 1000**2 == pytest.approx(1.008, abs=1e-4)


@pytest.mark.parametrize(("operator", "velocity"), [("parity", 0.5), ("clock", 0.5), ("shift", 1)])
def test_velocity(operator, velocity):
    q = 10**6
    first, second = (rpc.exact_average_loe(q, operator, t, phased=True).entropy() for t in (1, 2))
    assert (second - first) / math.log(q**2) == pytest.approx(velocity, abs=1e-5)
    assert large_q_velocity(operator) == velocity


def test_other_operators_break_the_law_and_are_refused():
    q = 128
    projector = np.diag(np.arange(q) == 0) - np.eye(q) / q
    with_trace = rpc.operator_matrix("parity", q) + np.eye(q)
    mixed = rpc.operator_matrix("parity", q) + rpc.operator_matrix("shift", q)
    law = rpc.large_q_loe(q, "parity", 2).purity
    assert rpc.exact_average_loe(q, projector, 1).purity == pytest.approx(3 / q, rel=0.02)
    assert rpc.exact_average_loe(q, with_trace, 2).purity == pytest.approx(1 / 4, rel=0.05)
    found = rpc.exact_average_loe(q, mixed, 2, phased=True).purity
    assert found == pytest.approx(law / 4, rel=0.15)
    for operator in projector, with_trace, mixed:
        with pytest.raises(ValueError, match="no large-q law"):
            rpc.large_q_loe(q, operator, 2)


def test_multiple_of_a_named_matrix_has_its_law():
    assert rpc.large_q_loe(5, 3j * np.roll(np.eye(5), 1, 0), 2) == rpc.large_q_loe(5, "shift", 2)


def test_edges():
    assert rpc.large_q_loe(3, "shift", 0).purity == 1
    assert rpc.large_q_loe(3, "shift", 2, offset=-4).purity == 1
    assert rpc.large_q_loe(10, "parity", 300).entropy() == pytest.approx(math.log(5e299))
    with pytest.raises(ValueError, match="smallest float"):
        rpc.large_q_loe(10, "parity", 10**400)
    with pytest.raises(ValueError, match="no large-q law"):
        rpc.large_q_loe(2, "X", 1)
    with pytest.raises(ValueError, match="no large-q law"):
        large_q_velocity("Z")
