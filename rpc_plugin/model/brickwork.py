"""Build the standard circuits: random brickworks, three-site rules, and a qutrit Toffoli.

The helpers give a brickwork's geometry: its bonds, which gates repeat, and which gates matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.adapters import as_chain_gate
from rpc_plugin.model.circuit import MAX_SITES, Circuit, from_wiring
from rpc_plugin.model.gate import AnyGate, Gate, classical_form, conserved_digits
from rpc_plugin.model.gate_set import (
    GatesLike,
    check_phased,
    draw_bank,
    draw_unitaries,
    gate_set,
    is_dense,
)
from rpc_plugin.model.wiring import INDEX_BYTES, GateBank, Wiring
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.limits import require_memory

MAX_STEPS = 1_000_000
"""The most steps that a brickwork or a staggered circuit may have."""

REPEATS = ("step", "gate")


def brickwork(
    n_sites: int,
    steps: int,
    q: int,
    *,
    seed: Seed = None,
    phased: bool = False,
    periodic: bool = True,
    repeat: str | None = None,
    gate: AnyGate | None = None,
    gates: GatesLike = None,
) -> Circuit:
    """A brickwork of random two-site gates, which by default are permutations.

    A step is two layers: the bonds (0,1), (2,3), ..., and then (1,2), (3,4), ... with
    (n−1,0) if the chain is periodic::

        ┐ ┌─┐ ┌─┐ ┌     second layer
        ┌─┐ ┌─┐ ┌─┐     first layer
        0 1 2 3 4 5

    With the same seed, a circuit of more steps begins with the circuit of fewer. Setting ``phased``
    adds phases to the same permutations.

    Args:
        n_sites: the number of sites in the chain.
        steps: the number of time steps. Each step is two layers of gates.
        q: the number of levels of a site.
        seed: an integer or a NumPy generator, which makes the circuit repeatable. By default a
            fresh seed is drawn.
        phased: whether each gate also gives every basis state a random phase. By default it does
            not.
        periodic: whether the chain is a ring, as it is by default. A ring needs an even length.
        repeat: ``"step"`` repeats one random step in time, and ``"gate"`` puts one random gate
            everywhere. By default every gate is drawn independently.
        gate: a two-site gate of your own to put everywhere. It cannot be combined with ``gates``,
            ``phased`` or ``repeat``.
        gates: the set from which each gate is drawn: ``"conserving"``, ``"dual-unitary"``,
            ``"haar"`` for Haar-random unitaries, a ``GateSet``, or a list of any two-site gates. By
            default all permutations are equally likely, which is called uniform gates.

    Returns:
        A ``Circuit`` of ``steps`` steps.

    >>> brickwork(6, 5, 3, seed=1).upto(2) == brickwork(6, 2, 3, seed=1)
    True
    """
    n_sites, steps = _chain(n_sites, steps, periodic, shortest_ring=2)
    q = arguments.dimension(q)
    phased = arguments.flag("phased", phased)
    seed = arguments.resolve_seed(seed)
    bonds = brickwork_bonds(n_sites, periodic)
    if gate is not None:
        if not isinstance(gate, AnyGate) or (gate.q, gate.n_sites) != (q, 2):
            raise ValueError(f"gate must act on 2 sites of q = {q}; got {arguments.shown(gate)}")
        if phased or repeat is not None or gates is not None:
            raise ValueError("gate fixes every gate, so gates, phased and repeat must be left out")
        return _repeated(n_sites, q, [gate], bonds, steps)
    drawn, count = gate_set(gates, q, dense=True), steps * len(bonds)
    if repeat is not None:
        count = len(bonds) if arguments.choice("repeat", repeat, REPEATS) == "step" else 1
    if is_dense(drawn):
        check_phased(drawn, phased)
        _require(2 * INDEX_BYTES * steps * bonds.size)
        return _repeated(n_sites, q, draw_unitaries(drawn, count, seed), bonds, steps)
    entry_bytes = (1 if q <= 16 else 2) + 8 * (phased or gates is not None)
    _require(count * q * q * entry_bytes + INDEX_BYTES * steps * bonds.size)
    return _repeated(n_sites, q, draw_bank(drawn, count, seed, phased), bonds, steps)


def rule54(n_sites: int, steps: int, *, periodic: bool = True) -> Circuit:
    """Rule 54 on qubits: a site flips if either neighbour is 1.

    A step updates the even sites, then the odd ones. An open chain keeps its end sites fixed.

    Args:
        n_sites: the number of sites in the chain.
        steps: the number of time steps.
        periodic: whether the chain is a ring, as it is by default. A ring needs an even length.

    Returns:
        A ``Circuit`` of ``steps`` steps.

    >>> from rpc_plugin import evolve
    >>> evolve(rule54(6, 1), [[0, 1, 0, 0, 0, 0]]).tolist()
    [[1, 0, 1, 1, 0, 1]]
    """
    return staggered(n_sites, steps, 54, periodic=periodic)


def staggered(n_sites: int, steps: int, rule: Any, *, periodic: bool = True) -> Circuit:
    """A reversible cellular automaton, in which each site is updated from its two neighbours.

    A step updates the even sites, then the odd ones. An open chain keeps its end sites fixed.

    Args:
        n_sites: the number of sites in the chain.
        steps: the number of time steps.
        rule: for qubits, a Wolfram number, whose bit ``4·left + 2·middle + right`` is the new value
            of the middle site. Only 16 of the 256 numbers are reversible. For any q, you can give a
            gate on (left, middle, right) that changes only the middle site. It may come from Qiskit
            or Cirq.
        periodic: whether the chain is a ring, as it is by default. A ring needs an even length.

    Returns:
        A ``Circuit`` of ``steps`` steps.

    Rule 201 flips a site if both of its neighbours are 0:

    >>> from rpc_plugin import evolve
    >>> evolve(staggered(6, 1, 201), [[0, 1, 0, 0, 0, 0]]).tolist()
    [[0, 0, 0, 0, 1, 0]]
    """
    n_sites, steps = _chain(n_sites, steps, periodic, shortest_ring=4)
    gate = rule_gate(rule)
    centres = np.concatenate([np.arange(0, n_sites, 2), np.arange(1, n_sites, 2)])
    if not periodic:
        centres = centres[(centres > 0) & (centres < n_sites - 1)]
    return _repeated(n_sites, gate.q, [gate], (centres[:, None] + [-1, 0, 1]) % n_sites, steps)


def rule_gate(rule: Any) -> AnyGate:
    """The checked gate of a three-site rule, which may be a Wolfram number."""
    return _wolfram_gate(rule) if isinstance(rule, int | np.integer) else _middle_gate(rule)


def _wolfram_gate(rule: Any) -> Gate:
    number = arguments.integer("rule", rule, 0, 255)
    middles = [number >> state & 1 for state in range(8)]
    for state in 0b000, 0b001, 0b100, 0b101:
        if middles[state] == middles[state | 0b010]:
            raise ValueError(
                f"rule {number} is not reversible: between the neighbours {state >> 2} and "
                f"{state & 1}, a site becomes {middles[state]} whatever it held"
            )
    return Gate([state & 0b101 | middle << 1 for state, middle in enumerate(middles)], 2)


def _middle_gate(rule: Any) -> AnyGate:
    """The rule as one of our gates, if it changes only the middle one of three sites."""
    try:
        gate = as_chain_gate(rule, "rule")
    except TypeError as error:
        raise TypeError(f"rule must be a Wolfram number or a gate: {error}") from None
    if gate.n_sites != 3:
        raise ValueError(f"rule must act on 3 sites; got a gate on {gate.n_sites}")
    keeps_left, _, keeps_right = conserved_digits(gate := classical_form(gate) or gate)
    if not (keeps_left and keeps_right):
        side = "right" if keeps_left else "left"
        raise ValueError(f"rule must change only its middle site; this gate changes its {side} one")
    return gate


def brickwork_bonds(n_sites: int, periodic: bool) -> NDArray[np.int64]:
    """The pairs of sites of one step, in time order."""
    end = n_sites if periodic else n_sites - 1
    left = np.concatenate([np.arange(0, end, 2), np.arange(1, end, 2)])
    return np.stack([left, (left + 1) % n_sites], axis=1)


def gate_slots(bonds: NDArray[np.int64], repeat: str | None) -> NDArray[np.int64]:
    """Number the gates on these bonds, so that equal numbers mean the same random gate.

    Bonds 0, 1, 0 give 0, 1, 2 with no ``repeat``, 0, 1, 0 for ``"step"``, and 0, 0, 0 for
    ``"gate"``.
    """
    return np.array({None: range(len(bonds)), "step": bonds, "gate": 0 * bonds}[repeat], np.int64)


def rectangle_shape(steps: int, offset: int) -> tuple[int, int]:
    """The sides a and b of the rectangle of gates that matter to the LOE on a long brickwork.

    They are ``a = ceil(steps + offset/2)`` and ``b = ceil(steps − offset/2)``, where ``offset`` is
    the cut's distance in sites from the middle of the operator's last gate. If either is 0 or less,
    no gate matters.

    >>> rectangle_shape(3, 0), rectangle_shape(3, 1), rectangle_shape(3, -2)
    ((3, 3), (4, 3), (2, 4))
    """
    return steps - (-offset // 2), steps - offset // 2


def _chain(n_sites: int, steps: int, periodic: bool, shortest_ring: int) -> tuple[int, int]:
    """Check a chain's length and its number of steps, and return both."""
    n_sites = arguments.integer("n_sites", n_sites, 2, MAX_SITES)
    if arguments.flag("periodic", periodic) and (n_sites % 2 or n_sites < shortest_ring):
        raise ValueError(
            f"n_sites of a periodic chain must be even and at least {shortest_ring}; "
            f"got {n_sites}. An open chain (periodic=False) takes any length"
        )
    return n_sites, arguments.integer("steps", steps, 0, MAX_STEPS)


def _require(size: int) -> None:
    require_memory("this circuit", size, "use fewer sites or steps, or sampled_average_loe")


def _repeated(
    n_sites: int, q: int, gates: Sequence[AnyGate] | GateBank, sites: NDArray[np.int64], steps: int
) -> Circuit:
    """A circuit whose every step has a gate on each row of ``sites``, cycling through ``gates``."""
    _require(INDEX_BYTES * steps * sites.size)
    gate_ids = np.arange(steps * len(sites)) % max(len(gates), 1)
    widths = np.full(len(sites), sites.shape[1])
    wiring = Wiring.repeating(n_sites, gates, gate_ids, widths, sites.ravel(), steps)
    return from_wiring(n_sites, q, wiring, len(sites) * np.arange(1, steps + 1))


def qutrit_toffoli() -> Circuit:
    """Three two-qutrit gates that act on the levels 0 and 1 of three sites as a Toffoli gate.

    If site 0 holds 1, the first gate exchanges the levels 1 and 2 of site 1. So site 1 then holds 2
    if and only if both controls were 1. The second gate flips site 2 in that case, and the third
    undoes the first. No circuit of two-qubit permutations can make a Toffoli.

    Returns:
        A ``Circuit`` on three qutrits. Sites 0 and 1 are the controls, and site 2 is the target.

    >>> from rpc_plugin import evolve
    >>> evolve(qutrit_toffoli(), [[1, 1, 0], [1, 0, 0], [0, 1, 0]]).tolist()
    [[1, 1, 1], [1, 0, 0], [0, 1, 0]]
    """
    park = Gate([0, 1, 2, 3, 5, 4, 6, 7, 8], 3)
    flip = Gate([0, 1, 2, 3, 4, 5, 7, 6, 8], 3)
    return Circuit(3, 3, [(park, (0, 1)), (flip, (1, 2)), (park, (0, 1))])
