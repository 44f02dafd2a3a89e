import numpy as np
from scipy.stats import chisquare, kstest

from rpc_plugin.automaton.streams import (
    draw_phases,
    draw_tables,
    random_word,
    stream_of,
)
from rpc_plugin.grid.inputs import draw_grid, new_grid
from rpc_plugin.sampling.tally import stream_key

STREAM = np.uint64(2**63 + 12345)


def test_a_stream_is_splitmix64():
    """The published first outputs for the seed 1234567."""
    words = [random_word(np.uint64(1234567), counter) for counter in range(3)]
    assert words == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_seeds_labels_and_numbers_all_give_streams_of_their_own():
    keys = [stream_key(seed, label) for seed in (0, 1, 2**64, 2**200) for label in ("a", "b")]
    assert len({stream_of(key, number) for key in keys for number in range(500)}) == 4000


def test_tables_are_uniform_and_independent():
    tables = np.empty(4 * 60_000, dtype=np.int32)
    draw_tables(STREAM, tables, 4)
    assert (np.sort(tables.reshape(-1, 4)) == np.arange(4)).all()
    counts = np.unique(tables.reshape(-1, 8) @ 4 ** np.arange(8), return_counts=True)[1]
    assert len(counts) == 24**2
    assert chisquare(counts).pvalue > 0.01


def test_phases_are_uniform():
    phases = np.empty(50_000)
    draw_phases(STREAM, phases)
    assert kstest(phases / (2 * np.pi), "uniform").pvalue > 0.01


def test_inputs_are_uniform_and_independent():
    grid = new_grid(40_000, 40_000, 2, 2)
    draw_grid(grid, (STREAM, np.uint64(7)), 3, (2, 2), 1)
    digits = np.concatenate([grid.xs[:, :40_000], grid.ys[:, :40_000]]).T
    assert chisquare(np.bincount(digits @ 3 ** np.arange(4))).pvalue > 0.01
    assert chisquare(np.bincount(digits[:, 0].reshape(-1, 4) @ 3 ** np.arange(4))).pvalue > 0.01
