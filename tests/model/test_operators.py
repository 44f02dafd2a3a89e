import numpy as np
import pytest

import rpc_plugin as rpc


@pytest.mark.parametrize("q", [2, 3, 4, 7, 256])
def test_named_operators_follow_their_definitions(q):
    shift, clock, parity = (rpc.operator_matrix(name, q) for name in ("shift", "clock", "parity"))
    assert shift[1, 0] == shift[0, q - 1] == 1
    np.testing.assert_allclose(clock @ shift, np.exp(2j * np.pi / q) * shift @ clock, atol=1e-12)
    assert np.ptp(parity.diagonal()[::2]) == 0
    assert parity[0, 0].real > 0 > parity[1, 1].real
    for matrix in (shift, clock, parity):
        assert abs(matrix.trace()) < 1e-10
        assert np.vdot(matrix, matrix) == pytest.approx(q)


def test_paulis_multiply_as_they_should():
    x, y, z = (rpc.operator_matrix(name, 2) for name in "XYZ")
    np.testing.assert_allclose(x @ y, 1j * z)


@pytest.mark.parametrize("scale", [1e-320, 1e-200, 1, 1e308])
def test_any_scale_is_normalised_and_the_argument_is_unchanged(scale):
    given = np.array([[0, scale], [1j * scale, 0]])
    np.testing.assert_allclose(rpc.operator_matrix(given.T, 2), [[0, 1j], [1, 0]])
    assert given[0, 1] == scale


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (np.zeros((3, 3)), "must not be zero"),
        (np.eye(2), "3 × 3 matrix; got shape"),
        (np.diag([1, np.inf, 0]), "finite"),
        ("X", "is for qubits"),
        ("Parity", "must be one of 'shift'"),
        (None, "must hold numbers"),
    ],
)
def test_bad_operators_are_named(operator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rpc.operator_matrix(operator, 3)
