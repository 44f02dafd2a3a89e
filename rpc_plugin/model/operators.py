"""The operators whose entanglement is measured."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.model.adapters import as_operator
from rpc_plugin.support import arguments

OperatorLike = str | ArrayLike

_PAULIS: dict[str, ArrayLike] = {
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
}
QUBIT_NAMES = tuple(_PAULIS)
OPERATOR_NAMES = ("shift", "clock", "parity", *QUBIT_NAMES)


def operator_matrix(operator: OperatorLike, q: int) -> NDArray[np.complex128]:
    """The q × q matrix of a named or given operator, normalised to ``tr O†O = q``.

    ``shift`` sends ``|s⟩`` to ``|s+1 mod q⟩``. ``clock`` is ``diag(exp(2πi·s/q))``. ``parity`` is
    ``diag(+1, −1, +1, ...)`` less its mean. ``X``, ``Y`` and ``Z`` are for qubits.

    Args:
        operator: one of those names, any q × q array that is not zero, or a gate or Pauli
            operator of Qiskit or Cirq.
        q: the number of levels of a site.

    Returns:
        A complex array of shape ``(q, q)``.

    >>> operator_matrix("parity", 3).diagonal().real.round(3).tolist()
    [0.707, -1.414, 0.707]
    """
    q, operator = arguments.dimension(q), as_operator(operator)
    if isinstance(operator, str):
        operator = _named(arguments.choice("operator", operator, OPERATOR_NAMES), q)
    matrix = arguments.numeric_array("operator", operator, "biufc").astype(np.complex128, order="C")
    if matrix.shape != (q, q):
        raise ValueError(f"operator must be a name or a {q} × {q} matrix; got shape {matrix.shape}")
    parts = matrix.view(np.float64)
    if not parts.any():
        raise ValueError("operator must not be zero, since it cannot be normalised")
    # Scaling first keeps the squares of very large or very small entries in range.
    parts /= np.abs(parts).max()
    return arguments.frozen(matrix * (np.sqrt(q) / np.linalg.norm(matrix)))


def operator_on(operator: OperatorLike, q: int, n_sites: int) -> NDArray[np.complex128]:
    """The normalised matrix on ``n_sites`` sites. A name stands for that operator on each.

    In the result the first site is the most significant digit. Qiskit has it as the least
    significant, so the matrix of a Qiskit object is reordered.
    """
    if n_sites == 1:
        return operator_matrix(operator, q)
    if n_sites > 8 or (size := q**n_sites) > arguments.MAX_Q:
        most = max(k for k in range(1, 9) if q**k <= arguments.MAX_Q)
        raise ValueError(
            f"an operator's sites may have {arguments.MAX_Q} states together, so at q = {q} it "
            f"acts on at most {most}; got {n_sites} sites"
        )
    if isinstance(operator, str):
        factors: list[Any] = [operator_matrix(operator, q)] * n_sites
        operator = functools.reduce(np.kron, factors)
    if (shape := arguments.numeric_array("operator", operator, "biufc").shape) != (size, size):
        raise ValueError(
            f"operator must be a name or a {size} × {size} matrix, as it is on {n_sites} sites; "
            f"got shape {shape}"
        )
    if any(str(base.__module__).partition(".")[0] == "qiskit" for base in type(operator).__mro__):
        mirrored = np.arange(size).reshape((q,) * n_sites).T.ravel()
        operator = np.asarray(operator)[np.ix_(mirrored, mirrored)]
    return operator_matrix(operator, size)


def is_diagonal(matrix: NDArray[np.complex128]) -> bool:
    """Whether every entry off the diagonal is exactly zero."""
    return np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def _named(name: str, q: int) -> ArrayLike:
    levels = np.arange(q)
    if name == "shift":
        return np.roll(np.eye(q), 1, axis=0)
    if name == "clock":
        return np.diag(np.exp(2j * np.pi * levels / q)) if q > 2 else _PAULIS["Z"]
    if name == "parity":
        signs = 1.0 - 2 * (levels % 2)
        return np.diag(signs - signs.mean())
    if q != 2:
        raise ValueError(f"operator {name!r} is for qubits; for q = {q} use 'shift' or 'clock'")
    return _PAULIS[name]
