"""Synthesise a permutation gate with few CX, from rotations that are right up to phases.

The permutation is a product of flips, each of which negates one bit where a function f of the other
bits x is 1 (see ``flips``). Since ``RX(π·k) = (−i)^k·X^k``, a flip equals, up to phases, the
rotation ``RX(π·k(x))`` for any integers ``k(x) ≡ f(x)`` mod 2. With k written as a sum over
parities, that is one walk of CX and RZ gates between two Hadamards. The walk need not return to its
start, since what it leaves behind is another phase. One diagonal gate then corrects all the phases.

``benchmarks/cx_counts.py`` counts the CX gates that result.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from rpc_plugin.model.gate import Gate, angles_of
from rpc_plugin.qiskit.encoding import codewords, encoded_gate
from rpc_plugin.qiskit.synthesis import flips
from rpc_plugin.qiskit.synthesis.classical import count_qubits, synthesize
from rpc_plugin.qiskit.synthesis.flips import (
    Flip,
    cheap_flips,
    other_bits,
    plain_flips,
    without_bit,
)
from rpc_plugin.support import arguments

SEARCHED_QUBITS = 6
"""On more qubits nearly every flip costs the same, so no search is made."""

_BEAMS = {2: 8, 3: 8, 4: 8, 5: 2, 6: 1}
"""How many partial solutions the beam search keeps, by the number of qubits."""

_MOST_TO_COMPLETE = 3
"""With at most this many controls, every choice of a flip's free values is tried."""

_CX_COSTS = {"cx": 1, "cz": 1, "iswap": 2, "ccx": 6, "mcx": math.inf}


class _Rotation(NamedTuple):
    """``half_turns[x]`` is k(x), and ``walk`` visits the parities in its expansion."""

    half_turns: NDArray[np.int64]
    walk: list[int]
    cost: int


def synthesize_few_cx(gate: Gate, *, code_space_only: bool = False) -> QuantumCircuit:
    """The gate on its encoded qubits, with few CX and no ancilla. It may use Hadamards.

    Each of the 2n − 1 flips of ``synthesize`` becomes a rotation that is right up to phases, with
    at most ``2ⁿ⁻¹ − 1`` CX. One diagonal gate, of at most ``2ⁿ − 2``, cancels the stray phases and
    applies the gate's own. The total on n qubits is at most ``n·2ⁿ + 2ⁿ⁻¹ − 2n − 1``: 63 on four
    and 403 on six, where unitary synthesis grows as 4ⁿ. On up to six qubits, a beam search looks
    for cheap flips.

    The result is exact, global phase included, and the same gate always gives the same circuit.

    Args:
        gate: an ``rpc_plugin.Gate`` whose sites take at most 16 qubits.
        code_space_only: be right only on states in which every site holds a digit below q, and
            use the freedom to save CX. The other states are mixed among themselves, with any
            phases. It changes nothing when q is a power of 2.

    Returns:
        A new circuit on ``ceil(log2 q)`` qubits a site.

    >>> synthesize_few_cx(Gate.random(3, seed=1)).count_ops()["cx"] < 60
    True
    """
    n_qubits = count_qubits(gate)
    used = np.full(2**n_qubits, not arguments.flag("code_space_only", code_space_only))
    used[codewords(gate.q, gate.n_sites)] = True
    if n_qubits == 1 or (n_qubits == 2 and used.all()):
        return synthesize(gate)
    encoded = encoded_gate(gate)
    ends = np.flatnonzero(used).tolist(), encoded.table[used].tolist()
    if n_qubits <= SEARCHED_QUBITS:
        price = functools.partial(_price, n_qubits - 1)
        routes = cheap_flips(*ends, n_qubits, price, _BEAMS[n_qubits])
    else:
        routes = [plain_flips(*ends, n_qubits)]
    # The definition wins for gates with structure, such as a Toffoli or an affine map.
    circuits = [synthesize(gate), *(_circuit(route, angles_of(encoded), used) for route in routes)]
    return min(circuits, key=_cx_cost)


def _cx_cost(circuit: QuantumCircuit) -> float:
    return sum(_CX_COSTS.get(name, 0) * count for name, count in circuit.count_ops().items())


def _circuit(
    route: list[Flip], phases: NDArray[np.float64], used: NDArray[np.bool_]
) -> QuantumCircuit:
    """The flips as rotations, after a diagonal that gives each state the phase it lacks."""
    states = np.arange(len(phases))
    n_qubits = len(phases).bit_length() - 1
    rotations = QuantumCircuit(n_qubits)
    quarter_turns = np.zeros(len(states), dtype=np.int64)
    for flip in route:
        half_turns, walk, _ = _rotation(n_qubits - 1, flip.truth, flip.care)
        angles = math.pi * flips.walsh(half_turns)[walk]
        rotations.h(flip.target)
        controls = other_bits(n_qubits, flip.target)
        flips.append_walk(rotations, flip.target, controls, walk, angles.tolist())
        rotations.h(flip.target)
        # These gates are Z^(s·x)·RX(±π·k(x)), with s what the walk leaves and the sign its start's.
        read = without_bit(states, flip.target)
        turned = half_turns[read] * (1 - 2 * _parity(read & walk[0]))
        states = states ^ (turned & 1) << flip.target
        left = _parity(read & (walk[0] ^ walk[-1]))
        quarter_turns += 2 * (left & states >> flip.target) - turned
    circuit = QuantumCircuit(n_qubits)
    flips.append_diagonal(circuit, phases - math.pi / 2 * (quarter_turns % 4), used)
    circuit.compose(rotations, inplace=True)
    return circuit


def _parity(masks: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.bitwise_count(masks).astype(np.int64) & 1


def _price(n_controls: int, flip: Flip) -> int:
    return _rotation(n_controls, flip.truth, flip.care).cost


@functools.lru_cache(maxsize=8192)
def _rotation(n_controls: int, truth: int, care: int) -> _Rotation:
    """The cheapest rotation found that flips as ``truth`` says wherever ``care`` is set."""
    size = 1 << n_controls
    everywhere = (1 << size) - 1
    if care == everywhere:
        digits = np.frombuffer(f"{truth:0{size}b}".encode(), dtype=np.uint8)
        values = digits[::-1].astype(np.int64) - ord("0")
        # Two choices of k: f itself, and its polynomial mod 2 summed over the integers.
        polynomial = flips.from_monomials(flips.monomials(values) % 2).astype(np.int64)
        options = [_walked(values), _walked(polynomial)]
    else:
        if n_controls <= _MOST_TO_COMPLETE:
            completions = [other for other in range(everywhere + 1) if other & care == truth]
        else:
            completions = [_complete(n_controls, truth, care)]
        options = [_rotation(n_controls, other, everywhere) for other in completions]
    return min(options, key=lambda option: option.cost)


def _walked(half_turns: NDArray[np.int64]) -> _Rotation:
    stops = np.flatnonzero(flips.walsh(half_turns)).tolist()
    walk = flips.short_walk(stops or [0], closed=False)
    return _Rotation(half_turns, walk, flips.walk_length(walk))


def _complete(n_bits: int, truth: int, care: int) -> int:
    """Extend a function that is given only on ``care``, in a way that needs few parities.

    Write it as ``f = g ⊕ x·d``, with x the top bit. Then d is fixed only where both halves of f are
    given. So d is completed first, and then g, each in the same way.
    """
    if not truth or not n_bits:
        return truth
    half = 1 << (n_bits - 1)
    (high, low), (high_care, low_care) = divmod(truth, 1 << half), divmod(care, 1 << half)
    both = low_care & high_care
    difference = _complete(n_bits - 1, (low ^ high) & both, both)
    base = _complete(
        n_bits - 1, low | (high ^ difference) & high_care & ~low_care, low_care | high_care
    )
    return base | (base ^ difference) << half
