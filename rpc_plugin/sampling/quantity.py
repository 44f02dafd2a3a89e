"""What a sampled quantity supplies: a sample's number in, an estimate out."""

from __future__ import annotations

import hashlib
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.sampling.tally import Tally
from rpc_plugin.support.threads import Halt


class Estimates(NamedTuple):
    """Independent, unbiased estimates, one for each sample.

    Attributes:
        rare_step: how far one rare event, such as a closed rectangle, moves an estimate.
        work: what they took together, in about nanoseconds. It is counted, never timed.
        odds: as in a ``Tally``.
    """

    values: NDArray[np.float64]
    rare_step: float
    work: float
    odds: int = 1


class Quantity(Protocol):
    """A mean to be sampled. Threads share it, and a sweep pickles it for its workers.

    Attributes:
        label: the question in full. Two labels draw from independent streams.
        side: the size of a sample's grid, or 0 if it has none.
        work, bytes: about the nanoseconds of one sample, and the memory of one thread.
    """

    label: str
    side: int
    work: float
    bytes: int

    def estimates(self, key: NDArray[np.uint64], numbers: range, halt: Halt) -> Estimates:
        """The samples with these numbers. Each depends on the key and its number alone."""

    def unseen_step(self, tally: Tally) -> float:
        """How far from the mean a sample may lie that is too rare to be in the tally."""


def stream_key(seed: int, label: str) -> NDArray[np.uint64]:
    """128 bits that set one use of a seed, named by ``label``, apart from every other."""
    digest = hashlib.sha256(f"{seed:x}:{label}".encode()).digest()
    return np.frombuffer(digest[:16], dtype="<u8").astype(np.uint64)
