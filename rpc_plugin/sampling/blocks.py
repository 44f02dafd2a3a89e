"""Blocks of numbered samples, and how they add up without counting any twice.

A seed numbers a task's samples from 0. A block holds 2^k of them and starts at a multiple of
2^k, so it is a node of a binary tree::

    |               0..7                |
    |      0..3       |      4..7       |
    |  0..1  |  2..3  |  4..5  |  6..7  |

Two blocks are therefore disjoint, or one holds the other, whichever runs made them. And adding
tallies along the tree gives the same bits, whatever the order in which they arrived.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rpc_plugin.sampling.tally import Tally

_OTHERS = " with the rows for the neighbouring circuits"
"""Added to a row's place in a message, when the row was joined with others to be compared."""


class Block(NamedTuple):
    """The samples from number ``start`` on, sampled with grids of the given side."""

    start: int
    side: int
    tally: Tally

    @property
    def stop(self) -> int:
        """The number of the first sample after the block."""
        return self.start + self.tally.samples


def is_node(start: int, size: int) -> bool:
    """Whether a block may start here and have this size."""
    return start >= 0 and size > 0 and size.bit_count() == 1 and start % size == 0


def distinct(blocks: Iterable[Block]) -> list[Block]:
    """The blocks that lie in no other, in order. They hold each sample exactly once."""
    kept: list[Block] = []
    for block in sorted(blocks, key=lambda b: (b.start, -b.stop, -b.side)):
        if not kept or block.stop > kept[-1].stop:
            kept.append(block)
    return kept


def joined(blocks: Iterable[Block]) -> list[Block]:
    """The same samples in the fewest blocks, by joining two halves into their whole.

    For example, 0..1, 2..3 and 4..5 become 0..3 and 4..5. Only blocks with the same grid side are
    joined. If the same samples were run on two grids, the larger grid counts.
    """
    listed, stack = list(blocks), list[Block]()
    for side in sorted({block.side for block in listed}, reverse=True):
        waiting, stack = distinct([*stack, *(b for b in listed if b.side == side)]), []
        for block in waiting:
            while stack and _are_siblings(stack[-1], block):
                left = stack.pop()
                block = Block(left.start, left.side, left.tally + block.tally)
            stack.append(block)
    return stack


def _are_siblings(left: Block, right: Block) -> bool:
    """Whether the blocks are the two halves of one node of the tree, with the same grid side."""
    size = left.tally.samples
    alike = right.tally.samples == size and right.side == left.side
    return alike and right.start == left.stop and is_node(left.start, 2 * size)


def first_conflict(blocks: Iterable[tuple[Block, str]]) -> tuple[str, str] | None:
    """Find two blocks that hold the same samples but disagree by more than rounding.

    Each block comes with a text that says where it was read, such as a file and a line. The result
    is those two texts, or None if all agree. Two halves are also joined and compared with their
    whole. Blocks with different grid sides are not compared, since each grid has its own noise.
    """
    known: dict[tuple[int, int, int], tuple[Block, str]] = {}
    for block, place in blocks:
        while size := block.tally.samples:
            other, there = known.setdefault((block.side, block.start, size), (block, place))
            if other is not block:
                if not _agree(block.tally, other.tally):
                    return there, place
                break
            # A block's sibling starts at its own start with one bit flipped.
            if (sibling := known.get((block.side, block.start ^ size, size))) is None:
                break
            (block,) = joined([block, sibling[0]])
            place = f"{place.partition(_OTHERS)[0]}{_OTHERS}"
    return None


def _agree(one: Tally, other: Tally) -> bool:
    """Whether the means and the standard deviations agree, to a millionth of the samples' size."""
    spreads = [math.sqrt(tally.scatter / tally.samples) for tally in (one, other)]
    rounding = 1e-6 * (abs(one.mean) + spreads[0] + one.outlier_size)
    return max(abs(one.mean - other.mean), abs(spreads[0] - spreads[1])) <= rounding


def total(blocks: Iterable[Block]) -> Tally:
    """The tally of every sample in the blocks, counted once."""
    return sum((block.tally for block in joined(blocks)), Tally())


def gaps(blocks: Iterable[Block], stop: int) -> Iterator[range]:
    """The stretches of samples below ``stop`` that no block holds."""
    start = 0
    for block in distinct(blocks):
        if start < min(block.start, stop):
            yield range(start, min(block.start, stop))
        start = block.stop
    if start < stop:
        yield range(start, stop)
