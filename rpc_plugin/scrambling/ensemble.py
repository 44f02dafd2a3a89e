"""Scrambling averaged over random brickworks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.brickwork import MAX_STEPS
from rpc_plugin.model.circuit import MAX_SITES
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.scrambling.pairs import ensemble_step
from rpc_plugin.scrambling.profile import ScramblingProfile, damage_score, otoc_score
from rpc_plugin.scrambling.sampling import Dynamics, sample_profile
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed


def average_damage_spreading(
    q: int, steps: int, *, n_sites: int | None = None, samples: int = 1024, seed: Seed = None
) -> ScramblingProfile:
    """``damage_spreading`` averaged over random brickworks, with a new circuit for each sample.

    The chain is a ring of ``n_sites``, by default ``4·steps + 2``, which the damage cannot
    cross. The result's ``site`` is an even one in the middle. The front moves by
    ``2(q − 1)/(q + 1)`` sites a step, and behind it a fraction ``(q − 1)/q`` of the sites differ.

    >>> profile = average_damage_spreading(3, 20, samples=4096, seed=1)
    >>> profile.values.shape, profile.site, round(float(profile.values[20, 36:46].mean()), 1)
    ((21, 82), 40, 0.7)
    """
    dynamics = _dynamics(q, steps, n_sites)
    return sample_profile(dynamics, damage_score(dynamics.q), samples, seed)


def average_otoc(
    q: int,
    operator: OperatorLike,
    steps: int,
    *,
    n_sites: int | None = None,
    samples: int = 1024,
    seed: Seed = None,
) -> ScramblingProfile:
    """``otoc`` averaged over random brickworks, on the chain of ``average_damage_spreading``.

    From the first step on, the OTOC of a traceless operator is the damage times ``q/(q − 1)``, so
    that it tends to 1 behind the front.

    >>> profile = average_otoc(3, "clock", 20, samples=4096, seed=1)
    >>> round(float(profile.values[20, 36:46].mean()), 1)
    1.0
    """
    dynamics = _dynamics(q, steps, n_sites)
    return sample_profile(dynamics, otoc_score(operator, dynamics.q), samples, seed)


def _dynamics(q: int, steps: int, n_sites: int | None) -> Dynamics:
    q = arguments.dimension(q)
    steps = arguments.integer("steps", steps, 0, MAX_STEPS)
    size = 4 * steps + 2 if n_sites is None else arguments.integer("n_sites", n_sites, 2, MAX_SITES)
    if size % 2:
        raise ValueError(f"n_sites must be even, since the chain is a ring; got {size}")
    site = size // 4 * 2

    def prepare(step: int, reached: NDArray[np.bool_]) -> int:
        if 4 * (step + 1) >= size:
            reached[:] = True
        else:
            reached[site - 2 * step - 1 : site + 2 * step + 3] = True
        return step

    return Dynamics(q, size, steps, site, f"scrambling {q} {size}", ensemble_step, prepare)
