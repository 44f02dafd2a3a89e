"""Group equal keys by hashing, and order entries by counting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.compiling import lean_kernel

_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Grouper(NamedTuple):
    """An open-addressing table over ``keys``, and the ``members`` and ``labels`` that it finds.

    A slot holds a stamp plus the index of a key. The stamp grows with each use, so that old
    slots read as empty and the table needs no clearing.
    """

    keys: NDArray[np.uint64]
    members: NDArray[np.int32]
    labels: NDArray[np.int32]
    slots: NDArray[np.int32]
    stamp: NDArray[np.int64]
    shift: int


def new_grouper(size: int) -> Grouper:
    """A grouper for up to ``size`` keys. A nearly empty table keeps the branches predictable."""
    bits = (size - 1).bit_length() + (4 if size <= 2**16 else 1)
    members, labels = np.zeros((2, size), dtype=np.int32)
    slots = np.zeros(2**bits, dtype=np.int32)
    return Grouper(
        np.zeros(size, np.uint64), members, labels, slots, np.ones(1, np.int64), 64 - bits
    )


@lean_kernel
def group_keys(grouper: Grouper, count: int, keep_single: bool, label: int) -> tuple[int, int]:
    """Give equal keys among the first ``count`` one label, counting up from ``label``.

    A key with no equal is left out unless ``keep_single``. Returns the number of ``members``
    and the next free label.
    """
    keys, members, labels, slots = grouper.keys, grouper.members, grouper.labels, grouper.slots
    if grouper.stamp[0] + count >= 2**31:
        slots[:] = 0
        grouper.stamp[0] = 1
    stamp, shift, mask = grouper.stamp[0], np.uint64(grouper.shift), np.uint64(len(slots) - 1)
    grouper.stamp[0] += count
    labels[:count] = -1
    found = 0
    for n in range(count):
        key = keys[n]
        slot = key * _SPREAD >> shift
        while slots[slot] >= stamp:
            other = np.uint64(slots[slot] - stamp)
            if keys[other] == key:
                if labels[other] < 0:
                    labels[other], members[found] = label, other
                    label, found = label + 1, found + 1
                labels[n], members[found] = labels[other], n
                found += 1
                break
            slot = (slot + np.uint64(1)) & mask
        else:
            slots[slot] = stamp + n
    if keep_single:
        for n in range(count):
            if labels[n] < 0:
                labels[n], members[found] = label, n
                label, found = label + 1, found + 1
    return found, label


@lean_kernel
def sort_by(
    entries: NDArray[np.int32], field: int, order: NDArray[np.int32], starts: NDArray[np.int32]
) -> None:
    """Write the stable ``order`` of ``entries[:, field]``, and where in it each label ``starts``.

    ``starts`` has two more items than there are labels.
    """
    starts[:] = 0
    for n in range(len(entries)):
        starts[entries[n, field] + 2] += 1
    for label in range(2, len(starts)):
        starts[label] += starts[label - 1]
    for n in range(len(entries)):
        place = entries[n, field] + 1
        order[starts[place]] = n
        starts[place] += 1
