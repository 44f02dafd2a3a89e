"""Whether two readings of one instruction agree, told by their effect on one random state."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.circuit import apply_gate
from rpc_plugin.model.other_gates import SINGLE_TOLERANCE, AnyGate
from rpc_plugin.simulation.composite import Phase, Piece


def phase_between(
    hint: Sequence[Piece], truth: Sequence[Piece], n_sites: int, q: int
) -> float | None:
    """The angle with ``truth = exp(i·angle)·hint``, or ``None`` if they differ by more."""
    hinted, true = _image(hint, n_sites, q), _image(truth, n_sites, q)
    if hinted is None or true is None:
        return None
    angle = float(np.angle(np.vdot(hinted, true)))
    return angle if np.abs(true - np.exp(1j * angle) * hinted).max() < SINGLE_TOLERANCE else None


def moved_states(pieces: Sequence[Piece], n_sites: int, q: int) -> NDArray[np.bool_]:
    """For each basis state, whether the pieces do more to it than give it the last one's phase."""
    probe, image = _probe(n_sites, q), _image(pieces, n_sites, q)
    factors = np.ones(probe.shape) if image is None else image / probe
    return np.abs(factors - factors.flat[-1]) > SINGLE_TOLERANCE


def is_whole_turn(angle: float | None) -> bool:
    """Whether two readings that differ by this global phase are the same."""
    return angle is not None and abs(np.exp(1j * angle) - 1) < SINGLE_TOLERANCE


@functools.lru_cache(maxsize=16)
def _probe(n_sites: int, q: int) -> NDArray[np.complex128]:
    return np.exp(1j * np.random.default_rng(n_sites).uniform(0, 2 * np.pi, (q,) * n_sites))


def _image(pieces: Sequence[Piece], n_sites: int, q: int) -> NDArray[np.complex128] | None:
    state = np.array(_probe(n_sites, q))
    for action, sites, _ in pieces:
        if isinstance(action, Phase):
            state *= np.exp(1j * action.angle)
        elif isinstance(action, AnyGate):
            apply_gate(state, action, sites)
        else:
            return None
    return state
