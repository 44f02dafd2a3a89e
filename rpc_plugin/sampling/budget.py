"""Run a sampler until its error is small enough or its budget is spent."""

from __future__ import annotations

import functools
import math
import time
from dataclasses import dataclass

from rpc_plugin.automaton.streams import stream_key
from rpc_plugin.grid.estimator import Sampler
from rpc_plugin.model.results import SampledLOE
from rpc_plugin.sampling.tally import MIN_SAMPLES, Tally
from rpc_plugin.support import arguments
from rpc_plugin.support.threads import split, spread

DEFAULT_WORK = 120.0

_FIRST_WORK = 1e7
"""The least work before the first look at the error. Stopping on the error biases the mean by
about 1/sqrt(samples) of an error bar, so where samples are cheap, many are taken."""

_LEAST_PIECE, _LARGE_PIECE = 4e6, 4e7
_ROUND_WORK = 20e9


@dataclass(frozen=True)
class Budget:
    """When to stop. ``work`` is in nominal nanoseconds, and ``deadline`` on the monotonic clock."""

    rel_error: float
    work: float
    samples: float
    deadline: float
    memory: float | None

    @classmethod
    def checked(
        cls,
        rel_error: float,
        max_work: float | None,
        max_samples: int | None,
        max_seconds: float | None,
        max_memory: float | None,
    ) -> Budget:
        """A budget from a user's arguments. The clock starts now."""
        seconds = (
            math.inf if max_seconds is None else arguments.positive("max_seconds", max_seconds)
        )
        work = DEFAULT_WORK if max_seconds is None else math.inf
        return cls(
            arguments.positive("rel_error", rel_error),
            1e9 * (work if max_work is None else arguments.positive("max_work", max_work)),
            math.inf if max_samples is None else arguments.integer("max_samples", max_samples, 2),
            time.monotonic() + seconds,
            None if max_memory is None else arguments.positive("max_memory", max_memory),
        )

    @property
    def sample_work(self) -> float:
        """The most work for one sample that leaves enough samples for an error bar."""
        return min(self.work, 1e9 * (self.deadline - time.monotonic())) / (1.25 * MIN_SAMPLES)

    def room(self, samples: int, spent: float, cost: float, started: float) -> float:
        """How many more samples of this cost may start. Two are always allowed in all."""
        room = min((self.work - spent) / cost, self.samples - samples)
        if self.deadline < math.inf:
            # Half of what the pace so far allows, so that the rounds close in on the deadline.
            now = time.monotonic()
            room = min(room, samples * min(4, (self.deadline - now) / (2 * (now - started) + 1e-9)))
        return max(room, 2 - samples)


def product_result(seed: int) -> SampledLOE:
    """The result where no gate matters. It is exact."""
    return SampledLOE(1.0, 0.0, True, True, 1.0, 0, seed)


def estimate(sampler: Sampler, budget: Budget, seed: int) -> SampledLOE:
    """Sample in rounds. Without a deadline their sizes depend on the samples alone."""
    key = stream_key(seed, sampler.experiment.label)
    tally, spent, started = Tally(), 0.0, time.monotonic()
    cost, wanted = sampler.experiment.expected_work(sampler.shape), MIN_SAMPLES
    while True:
        if tally.samples >= wanted:
            if spent < _FIRST_WORK / 2:
                wanted = math.ceil(_FIRST_WORK / cost)
            elif tally.meets(budget.rel_error):
                break
            else:
                wanted = tally.samples_wanted(budget.rel_error)
        room = budget.room(tally.samples, spent, cost, started)
        if room < 1:
            break
        count = int(min(room, wanted - tally.samples, max(256, _ROUND_WORK / cost)))
        work = count * cost
        pieces = split(count, math.ceil(max(min(work / _LEAST_PIECE, 16), work / _LARGE_PIECE)))
        for part, done in spread(
            functools.partial(sampler.tally, key),
            [range(tally.samples + p.start, tally.samples + p.stop) for p in pieces],
            work=work,
            threads=sampler.threads(budget.memory),
        ):
            tally, spent = tally + part, spent + done
        cost = spent / tally.samples
    return tally.estimate(budget.rel_error, seed)
