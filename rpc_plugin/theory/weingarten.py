"""Partition states, their overlaps, the Weingarten matrix and the averaged gate."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from rpc_plugin.support import arguments
from rpc_plugin.support.limits import require_memory
from rpc_plugin.support.threads import in_background
from rpc_plugin.theory.words import (
    MAX_REPLICAS,
    blocks,
    coarsenings,
    equal_pairs,
    locate,
    partitions,
    pattern_sizes,
    patterns_on,
    theory_dimension,
)

_ADVICE = "use overlap_matrix and weingarten_matrix, whose size does not grow with q"
_CHUNK = 2**20


def partition_state(q: int, word: str) -> NDArray[np.float64]:
    """The normalised sum of the configurations in which replicas with one letter are equal.

    Args:
        q: the levels of a site.
        word: a letter for each replica, as in ``partitions``.

    Returns:
        A vector of ``q**len(word)`` entries, with the first replica as the most significant digit.

    >>> partition_state(2, "aa").round(3).tolist()
    [0.707, 0.0, 0.0, 0.707]
    """
    q = theory_dimension(q)
    if not isinstance(word, str):
        raise TypeError(f"word must be a string such as 'aabb'; got {arguments.shown(word)}")
    replicas = arguments.integer("the length of word", len(word), 1, MAX_REPLICAS)
    require_memory("this partition state", 8 * q**replicas, _ADVICE)
    state = np.zeros((q,) * replicas)
    digits = dict(zip(set(word), np.indices((q,) * blocks(word), sparse=True), strict=True))
    state[tuple(digits[letter] for letter in word)] = q ** (-blocks(word) / 2)
    return state.ravel()


def overlap_matrix(q: int, replicas: int, *, phased: bool = False) -> NDArray[np.float64]:
    """The overlaps ``⟨Π_i|Π_j⟩`` of the partition states of one site.

    Args:
        q: the levels of a site.
        replicas: the number of copies of the site, from 1 to 8.
        phased: whether the gates have random phases, which leave only the balanced partitions.

    Returns:
        A square array, whose rows and columns follow ``partitions(replicas, balanced=phased)``.

    >>> overlap_matrix(4, 4, phased=True).round(3).tolist()
    [[1.0, 0.5, 0.5], [0.5, 1.0, 0.25], [0.5, 0.25, 1.0]]
    """
    states = _in_patterns(theory_dimension(q), replicas, phased)
    return states.T @ states.toarray()


def weingarten_matrix(q: int, replicas: int, *, phased: bool = False) -> NDArray[np.float64]:
    """The W for which the averaged two-site gate is ``Σ W_ij |Π_i Π_i⟩⟨Π_j Π_j|``.

    It is the inverse of ``G_ij = ⟨Π_i|Π_j⟩²``. If a partition has more than q² blocks, G is
    singular and W is its Moore–Penrose pseudoinverse. The rank is counted, not guessed from a
    threshold.

    Args:
        q, replicas, phased: as in ``overlap_matrix``.

    Returns:
        A square array, whose rows and columns follow ``partitions(replicas, balanced=phased)``.

    >>> weingarten_matrix(2, 2).round(3).tolist()
    [[1.333, -0.667], [-0.667, 1.333]]
    """
    states = _in_patterns(theory_dimension(q) ** 2, replicas, phased).toarray()
    # LAPACK takes seconds for eight replicas, so it runs where Ctrl-C need not wait for it.
    return in_background(lambda _: _inverse_gram(states), len(states) ** 3)


def averaged_gate(q: int, replicas: int, *, phased: bool = False) -> LinearOperator:
    """The mean of ``U ⊗ U* ⊗ U ⊗ ...`` over random two-site gates, with one factor a replica.

    It is a projector on ``q**(2·replicas)`` configurations, ordered as ``numpy.kron`` orders the
    factors.

    Args:
        q, replicas, phased: as in ``overlap_matrix``.

    Returns:
        A SciPy ``LinearOperator``. Apply it with ``@``, to the identity for the dense matrix.

    >>> (averaged_gate(2, 1) @ np.eye(4))[0].tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    levels = theory_dimension(q) ** 2
    replicas = arguments.integer("replicas", replicas, 1, MAX_REPLICAS)
    size = levels**replicas
    require_memory("this averaged gate", 64 * size, _ADVICE)
    words = patterns_on(levels, replicas, arguments.flag("phased", phased))
    if not words:
        return aslinearoperator(scipy.sparse.csr_array((size, size)))
    pattern = np.empty(size, dtype=np.int16)
    for start in range(0, size, _CHUNK):
        digits = np.unravel_index(np.arange(start, min(start + _CHUNK, size)), (levels,) * replicas)
        pattern[start : start + _CHUNK] = locate(equal_pairs(digits), words)
    isometry = aslinearoperator(
        one_entry_a_row(pattern, pattern_sizes(words, levels)[pattern] ** -0.5, len(words))
    )
    return isometry @ isometry.T


def one_entry_a_row(
    columns: NDArray[np.int16], values: NDArray[np.float64], width: int
) -> scipy.sparse.csr_array:
    """The matrix with ``values[k]`` at ``(k, columns[k])``. A column of -1 leaves the row empty."""
    kept = columns >= 0
    starts = np.zeros(len(columns) + 1, dtype=np.int32 if len(columns) < 2**31 else np.int64)
    np.cumsum(kept, out=starts[1:])
    entries = values[kept], columns[kept].astype(starts.dtype), starts
    return scipy.sparse.csr_array(entries, shape=(len(columns), width))


def _in_patterns(levels: int, replicas: int, phased: bool) -> scipy.sparse.csc_array:
    """The partition states as columns, in the orthonormal basis of patterns. It is triangular."""
    words = partitions(replicas, balanced=arguments.flag("phased", phased))
    if not words:
        raise ValueError(f"replicas must be even with phases, or none survive; got {replicas}")
    rows = patterns_on(levels, int(replicas), bool(phased))
    sizes = pattern_sizes(rows, levels)
    states = np.zeros((len(words), len(rows)))
    for state, word in zip(states, words, strict=True):
        parts = coarsenings(word, rows)
        state[parts] = np.sqrt(sizes[parts] / float(levels ** blocks(word)))
    return scipy.sparse.csr_array(states).T


def _inverse_gram(states: NDArray[np.float64]) -> NDArray[np.float64]:
    """The pseudoinverse of ``AᵀA``, for an upper triangular A with independent rows."""
    if states.shape[0] == states.shape[1]:
        root = scipy.linalg.solve_triangular(states, np.eye(len(states))).T
    else:
        orthogonal, triangle = np.linalg.qr(states.T)
        root = scipy.linalg.solve_triangular(triangle, orthogonal.T)
    return root.T @ root
