"""Results files whose circuits' values are known, written without the sampler."""

import numpy as np

from rpc_plugin.model.task import Task
from rpc_plugin.sampling.blocks import Block
from rpc_plugin.sampling.tally import Tally
from rpc_plugin.study.store.rows import Row
from rpc_plugin.study.store.writer import ResultsFile


def task_of(q, operator, steps, offset=0, phased=False, n_sites=None, **more):
    return Task(q, operator, steps, offset, phased, n_sites, **more)


def block_of(values, start, size, side=8):
    return Block(start, side, Tally.of(np.asarray(values[start : start + size], float), 1e-30))


def write(path, rows):
    with ResultsFile(path) as file:
        file.append(rows)
    return path


def point(task, purity, rel_error, seed=1):
    """A row of 1024 circuits with this mean, and a scatter that gives this relative error."""
    # A small scatter leaves room for unseen circuits, whose share of the error is taken off.
    variance = min(1024 * rel_error**2, (1024 * rel_error**2 - 2 / 1024) / (1 - 50 / 1024))
    scatter = variance * purity**2 * 1023
    return Row(task, seed, Block(0, 8, Tally(1024, purity, scatter, 1024, 0.0)))
