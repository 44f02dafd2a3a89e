"""Group equal keys by hashing, and order entries by counting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import trailing_zeros
from rpc_plugin.support.compiling import lean_kernel

_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Grouper(NamedTuple):
    """A chained hash table, and the ``members`` and ``labels`` that it finds.

    A slot holds a stamp plus the index of its latest key, and ``links`` what the slot held before.
    The stamp grows with each use, so that old slots read as empty and nothing needs clearing.
    """

    members: NDArray[np.int32]
    labels: NDArray[np.int32]
    links: NDArray[np.int32]
    hashes: NDArray[np.uint32]
    slots: NDArray[np.int32]
    stamp: NDArray[np.int64]
    shift: int


def new_grouper(size: int) -> Grouper:
    """A grouper for up to ``size`` keys. In a nearly empty table, few keys meet by chance."""
    bits = (size - 1).bit_length() + (4 if size <= 2**16 else 1)
    members, labels, links = np.zeros((3, size), dtype=np.int32)
    slots, stamp = np.zeros(2**bits, dtype=np.int32), np.ones(1, dtype=np.int64)
    return Grouper(members, labels, links, np.zeros(size, np.uint32), slots, stamp, 64 - bits)


@lean_kernel
def group_keys(
    grouper: Grouper, keys: NDArray[np.uint64], keep_single: bool, label: int
) -> tuple[int, int]:
    """Give equal keys one label, counting up from ``label``.

    A key with no equal is left out unless ``keep_single``. Returns the number of ``members``
    and the next free label.
    """
    members, labels, links, hashes, slots, stamps, shift = grouper
    if stamps[0] + len(keys) >= 2**31:
        slots[:] = 0
        stamps[0] = 1
    stamp = stamps[0]
    stamps[0] += len(keys)
    # The passes over all keys have no branch. Only keys that met another in a slot are compared.
    for n in range(len(keys)):
        hashes[n], labels[n] = keys[n] * _SPREAD >> np.uint64(shift), -1
    for n in range(len(keys)):
        slot = hashes[n]
        links[n], slots[slot] = slots[slot], stamp + n
    found = 0
    for start in range(0, len(keys), 64):
        suspects, block = np.uint64(0), links[start:]
        for k in range(min(64, len(keys) - start)):
            suspects |= np.uint64(block[k] >= stamp) << np.uint64(k)
        while suspects:
            n = start + trailing_zeros(suspects)
            suspects &= suspects - np.uint64(1)
            other = links[n] - stamp
            while other >= 0 and keys[other] != keys[n]:
                other = links[other] - stamp
            if other < 0:
                continue
            if labels[other] < 0:
                labels[other], members[found] = label, other
                label, found = label + 1, found + 1
            labels[n], members[found] = labels[other], n
            found += 1
    if keep_single:
        for n in range(len(keys)):
            if labels[n] < 0:
                labels[n], members[found] = label, n
                label, found = label + 1, found + 1
    return found, label


@lean_kernel
def count_by(entries: NDArray[np.int32], field: int, starts: NDArray[np.int32]) -> None:
    """Set ``starts[label + 1]`` to the number of entries whose ``field`` is below that label."""
    starts[:] = 0
    for n in range(len(entries)):
        starts[np.uint32(entries[n, field] + 2)] += 1
    for label in range(2, len(starts)):
        starts[label] += starts[label - 1]


@lean_kernel
def sort_by(
    entries: NDArray[np.int32], field: int, order: NDArray[np.int32], starts: NDArray[np.int32]
) -> None:
    """Write the stable ``order`` of ``entries[:, field]``, and where in it each label ``starts``.

    ``starts`` has two more items than there are labels.
    """
    count_by(entries, field, starts)
    for n in range(len(entries)):
        place = np.uint32(entries[n, field] + 1)
        order[np.uint32(starts[place])] = n
        starts[place] += 1
