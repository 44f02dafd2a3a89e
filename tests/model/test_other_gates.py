import numpy as np
import pytest

import rpc_plugin as rpc
from rpc_plugin.model.gate import table_gate


def u3(theta, lam):
    cos, sin, phase = np.cos(theta / 2), np.sin(theta / 2), np.exp(1j * lam)
    return np.array([[cos, -phase * sin], [sin, phase * cos]])


@pytest.mark.parametrize("pi", [3.1415926536, 3.141592654, np.float32(np.pi)])
def test_a_rounded_pi_gives_an_x(pi):
    matrix = u3(pi, pi).astype(np.complex64 if isinstance(pi, np.float32) else complex)
    assert table_gate(matrix, 2) == table_gate(matrix.astype(complex), 2) == rpc.Gate([1, 0], 2)


def test_a_small_true_rotation_or_phase_is_kept():
    assert table_gate(u3(1e-8, 0), 2) is None
    assert table_gate(u3(1e-5, 0).astype(np.complex64), 2) is None
    assert table_gate(u3(0, 1e-10), 2).phases[1] == pytest.approx(1e-10, abs=0)


def test_single_precision_is_unitary_enough():
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.normal(size=(9, 9)) + 1j * rng.normal(size=(9, 9)))[0]
    gate = rpc.DenseGate(matrix.astype(np.complex64), 3)
    np.testing.assert_allclose(gate.inverse().matrix() @ matrix, np.eye(9), atol=1e-6)
    for wrong in matrix * (1 + 1e-7), (matrix * 1.0001).astype(np.complex64):
        with pytest.raises(ValueError, match="must be unitary"):
            rpc.DenseGate(wrong, 3)
