"""Set partitions of the replicas, and the lattice that they form.

A partition is a word: replicas with the same letter share a block, and letters first appear in
alphabetical order. A configuration of the replicas has the *pattern* of the word that says
exactly which of them are equal.
"""

from __future__ import annotations

import functools
import itertools
import math
import string
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.support import arguments

MAX_REPLICAS = 8
MAX_THEORY_Q = 1_000_000
"""The averaged circuit holds no digits, so it goes far beyond the automaton's q."""

_FOUR = (
    *("aaaa", "abbb", "aabb", "abaa", "aaab", "abba", "aaba", "abab"),
    *("abcc", "abbc", "abcb", "aabc", "abac", "abca", "abcd"),
)


def partitions(replicas: int, *, balanced: bool = False) -> tuple[str, ...]:
    """The set partitions of 1 to 8 replicas, as words, with the fewest blocks first.

    Replicas with the same letter share a block. For four replicas, entry ``j − 1`` is the Π_j of
    arXiv:2508.10890. Kets and bras alternate along a word, and a partition is ``balanced`` if
    each block holds as many of one as of the other. Only those survive random phases.

    Args:
        replicas: the number of letters in a word.
        balanced: whether to keep only the balanced partitions.

    Returns:
        A tuple of strings.

    >>> len(partitions(4)), partitions(4, balanced=True)
    (15, ('aaaa', 'aabb', 'abba'))
    """
    replicas = arguments.integer("replicas", replicas, 1, MAX_REPLICAS)
    return patterns(replicas, replicas, arguments.flag("balanced", balanced))


def theory_dimension(q: object) -> int:
    """The number of levels of a site of the averaged circuit."""
    return arguments.integer("q", q, 2, MAX_THEORY_Q)


@functools.cache
def patterns(replicas: int, most_blocks: int, balanced: bool) -> tuple[str, ...]:
    """The partitions with at most so many blocks. A coarser one always comes earlier."""
    words = ["a"]
    for _ in range(replicas - 1):
        words = [w + letter for w in words for letter in string.ascii_lowercase[: blocks(w) + 1]]
    return tuple(
        word
        for word in (_FOUR if replicas == 4 else sorted(words, key=blocks))
        if blocks(word) <= most_blocks and (not balanced or sorted(word[::2]) == sorted(word[1::2]))
    )


def patterns_on(levels: int, replicas: int, balanced: bool) -> tuple[str, ...]:
    """The patterns that replicas of so many levels can show."""
    return patterns(replicas, min(levels, replicas), balanced)


def blocks(word: str) -> int:
    """The number of blocks."""
    return len(set(word))


def pattern_sizes(words: Iterable[str], levels: int) -> NDArray[np.float64]:
    """The configurations in each pattern: ``levels·(levels − 1)···``, a factor a block."""
    return np.array([float(math.perm(levels, blocks(word))) for word in words])


def equal_pairs(digits: Iterable[NDArray[Any]]) -> NDArray[np.int32]:
    """A bit for each pair of replicas that are equal, given an array of digits for each replica.

    The common refinement of two patterns is the AND of their bits.
    """
    digits = list(digits)
    bits = np.zeros(np.broadcast_shapes(*(d.shape for d in digits)), dtype=np.int32)
    for bit, (first, second) in enumerate(itertools.combinations(digits, 2)):
        bits |= (first == second).astype(np.int32) << bit
    return bits


@functools.cache
def pair_bits(words: tuple[str, ...]) -> NDArray[np.int32]:
    """``equal_pairs`` of each word."""
    return arguments.frozen(equal_pairs(np.array([list(word) for word in words]).T))


def locate(bits: NDArray[np.int32], words: tuple[str, ...]) -> NDArray[np.int16]:
    """The position in ``words`` of the pattern with each entry's bits, or -1."""
    known = pair_bits(words)
    order = np.argsort(known).astype(np.int16)
    found = order[np.minimum(np.searchsorted(known[order], bits), len(words) - 1)]
    return np.where(known[found] == bits, found, np.int16(-1))


def coarsenings(word: str, words: tuple[str, ...]) -> NDArray[np.intp]:
    """The positions of the patterns that make up the state of ``word``: those that join blocks."""
    bits = pair_bits((word,))[0]
    return np.flatnonzero(pair_bits(words) & bits == bits)
