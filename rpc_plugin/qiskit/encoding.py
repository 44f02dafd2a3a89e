"""Hold qudits in binary: site s is the qubits ``s·w ... s·w + w − 1``, lowest bit first.

Here ``w = ceil(log2 q)``. The numbers from q to ``2**w − 1`` are *unused codewords*, as 3 is for a
qutrit on two qubits. A gate leaves alone every basis state in which one of its sites holds one. The
other states span the *code space*.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import MAX_TABLE, DenseGate, Gate, require_matrix
from rpc_plugin.simulation.composite import padded_gate, padded_matrix
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import TooLargeError


def qubits_per_site(q: int) -> int:
    """The number of qubits that hold one site, ``ceil(log2 q)``.

    >>> [qubits_per_site(q) for q in (2, 3, 4, 5)]
    [1, 2, 2, 3]
    """
    return (arguments.dimension(q) - 1).bit_length()


@functools.lru_cache(maxsize=16)
def codewords(q: int, n_sites: int) -> NDArray[np.int64]:
    """Qiskit's index of each basis state of ``n_sites`` sites, in the order of a gate's table.

    >>> codewords(3, 2).tolist()
    [0, 4, 8, 1, 5, 9, 2, 6, 10]
    """
    width = qubits_per_site(q)
    if 2 ** (width * n_sites) > MAX_TABLE:
        raise TooLargeError(
            f"a gate's table may cover at most {MAX_TABLE.bit_length() - 1} qubits; "
            f"{n_sites} sites of q = {q} take {width * n_sites}"
        )
    words = np.zeros(1, dtype=np.int64)
    for site in range(n_sites):
        words = np.add.outer(words, np.arange(q) << (site * width)).ravel()
    return arguments.frozen(words)


def encoded_gate(gate: Gate) -> Gate:
    """The gate on the qubits that hold its sites, with a table over Qiskit's little-endian index.

    The first site of the result is therefore Qiskit's last qubit.

    >>> encoded_gate(Gate([1, 2, 0], q=3))
    Gate([1, 2, 0, 3], q=2)
    """
    size = 2 ** (qubits_per_site(gate.q) * gate.n_sites)
    return padded_gate(gate.table, gate.phases, codewords(gate.q, gate.n_sites), size, 2)


def encoded_matrix(gate: Gate | DenseGate) -> NDArray[np.complex128]:
    """The gate's unitary over Qiskit's little-endian index of all its qubits."""
    size = 2 ** (qubits_per_site(gate.q) * gate.n_sites)
    require_matrix(size)
    return padded_matrix(gate.matrix(), codewords(gate.q, gate.n_sites), size)
