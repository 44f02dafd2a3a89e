"""Check the kernels in a process that NUMBA_CPU_FEATURES has narrowed, and print what ran."""

import json
import sys

import numba
import numpy as np

import rpc_plugin as rpc
from rpc_plugin.automaton import tiles
from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.automaton.machine import assemble, new_wires, run
from tests.automaton.twins import evolve_twin
from tests.reference import random_circuit


@numba.njit
def bit_operations(digits, words, bits, counts):
    tiles.store_matches(bits, 0, tiles.load(digits, 0), 2)
    tiles.store(
        counts, 0, tiles.add_shared_bits(tiles.load(counts, 0), tiles.load(words, 0), 0xF0F1)
    )


@numba.njit
def at_least(numbers, least):
    return tiles.at_least(numbers, 4, least)


def check_operations():
    rng = np.random.default_rng(0)
    for q in (2, 3, 5, 8, 11, 16, 200):
        circuit = (
            random_circuit(rng, 6, q, 30, controlled=True)
            if q < 200
            else rpc.brickwork(6, 1, q, seed=1)
        )
        states, wires = rng.integers(q, size=(tiles.LANES, 6)), new_wires(6)
        wires[:6] = states.T
        run(assemble(gate_arrays(circuit), 6), wires)
        np.testing.assert_array_equal(wires[:6].T, evolve_twin(circuit, states)[0])
    digits = rng.integers(3, size=tiles.LANES, dtype=np.uint8)
    words = rng.integers(2**64, size=tiles.WORD_LANES, dtype=np.uint64)
    bits, counts = np.zeros(tiles.LANES // 8, np.uint8), np.full(tiles.WORD_LANES, 5)
    bit_operations(digits, words, bits, counts)
    np.testing.assert_array_equal(bits, np.packbits(digits == 2, bitorder="little"))
    np.testing.assert_array_equal(counts, 5 + np.bitwise_count(words & np.uint64(0xF0F1)))
    numbers = rng.integers(-3, 9, size=65, dtype=np.int32)
    expected = np.packbits(numbers[1:] >= 4, bitorder="little").view(np.uint64)
    assert at_least(numbers, 4) == expected[0]


def sampled_purities():
    """Results that must not depend on the processor, though its tiles and fusion differ."""
    tasks = [(3, "parity", 15), (12, "clock", 3), (3, "shift", 15), (5, "shift", 4)]
    return [
        rpc.sampled_average_loe(*task, phased=True, max_samples=4, seed=1).purity for task in tasks
    ]


if __name__ == "__main__":
    check_operations()
    purities = sampled_purities() if sys.argv[1] == "whole" else None
    print(json.dumps({"shuffle": tiles.SHUFFLE.name, "purities": purities}))
