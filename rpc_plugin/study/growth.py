"""Follow one gate's LOE as far in time as a budget allows, and name the way in which it grows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpc_plugin.model.gate import Gate
from rpc_plugin.model.results import SampledLOE, Series
from rpc_plugin.model.rule import circuit_of_gate
from rpc_plugin.quantities.loe.circuit import sampled_loe
from rpc_plugin.support.progress import Progress

STEPS = sorted({round(2 ** (k / 2)) for k in range(19)})
"""1, 2, 3, 4, 6, 8, 11, ... 512. Steps that are not all powers of 2 can see short periods."""

KINDS = ("bounded", "logarithmic", "undecided", "linear")
"""Of two curves, the one whose kind comes later here is, or may be, the faster."""

_FIRST_WORK, _GATE_WORK = 1e-3, 2e-6
"""The seconds for a first try at a point, and those to prepare one gate for the sampler."""

_LARGEST_ERROR = 0.3
"""A curve ends before a point whose entropy has a larger error."""


def followed_curve(
    gate: Gate, operator: str, is_right: bool, max_work: float, seed: int, report: Progress
) -> Series:
    """S₂ of the operator on one side of a cut that lies in the middle of its last gate.

    A point starts with the work that the one before it needed, and is tried again with more until
    its error is below 0.03, or 1.5% of the entropy. The last may use all that is left.
    """
    results: list[SampledLOE] = []
    # Large tables and three-site rules take longer than the work that the sampler counts for them.
    max_work /= max(gate.n_sites - 1, min(gate.q, 16) ** 2 / 40)
    work, left = _FIRST_WORK, max_work
    for steps in STEPS:
        site = (steps + 2) | 1  # The last layer joins an odd site to the next.
        least = _GATE_WORK * steps * 2 * site
        if results and 3 * least > left:
            break
        report(f"LOE of {operator}, step {steps}", max_work - left, max_work)
        question = circuit_of_gate(gate, 2 * site + 2, steps, False), operator, site + is_right
        target = max(0.03, 0.015 * results[-1].entropy() if results else 0)
        work, result = max(work, least), None
        while result is None or (result.entropy_stderr > target and left > 2 * work):
            if result is not None:
                work *= min(max(1.3 * result.entropy_stderr / target, 2), 8)
            work = min(work, max(left - least, _FIRST_WORK))
            limits: dict[str, Any] = {"rel_error": 0.8 * target, "max_work": work}
            result = sampled_loe(*question, range(site + 1), **limits, seed=seed, progress=False)
            left -= work + least
        if result.entropy_stderr > _LARGEST_ERROR:
            break
        results.append(result)
    return Series(results, STEPS[: len(results)])


def growth_of(steps: Sequence[int], entropies: ArrayLike, errors: ArrayLike) -> str:
    """Name the growth of a curve that was measured at the first ``STEPS``, up to step T.

    The curve's late part is fitted by ``c + a·t^γ``. The first of these that holds is returned.

    - ``linear`` needs T ≥ 8. From T/4 on, the curve rises by at least 2, the best γ is at least
      0.7, and the errors exclude γ = 1/2. A chaotic curve is slightly bent, so its γ is below 1.
    - ``bounded`` needs T ≥ 32. Let L be the highest value up to T/4. No later value exceeds L by
      more than 0.15, nor by more than L/10 plus the last error bar. No error bar exceeds 0.15.
    - ``logarithmic`` needs T ≥ 32. From T/8 on, the best γ is within 0.25 of 0, and the errors
      exclude γ = ±1/2. The last value is at least 0.1 above every value up to T/2.
    - Any other curve is ``undecided``.
    """
    curve = t, values, noise = np.array([steps, entropies, errors], dtype=float)
    half, quarter, eighth = -3, -5, -7  # The places of T/2, T/4 and T/8: two steps double the time.
    if max(t, default=0) >= 8:
        low, power, _ = _powers(*curve[:, quarter:])
        if power >= 0.7 and low > 0.5 and values[-1] - values[quarter] >= 2:
            return "linear"
    if max(t, default=0) < 32:
        return "undecided"
    level = values[: quarter + 1].max()
    if values.max() - level <= min(0.15, level / 10 + noise[-1]) and noise.max() <= 0.15:
        return "bounded"
    low, power, high = _powers(*curve[:, eighth:])
    still_rises = values[-1] - values[: half + 1].max() >= 0.1
    is_log = abs(power) <= 0.25 and low > -0.5 and high < 0.5
    return "logarithmic" if is_log and still_rises else "undecided"


def _powers(
    t: NDArray[np.float64], values: NDArray[np.float64], noise: NDArray[np.float64]
) -> tuple[float, float, float]:
    """The least, the best and the largest γ with which ``c + a·t^γ`` fits, within two errors.

    Near γ = 0 that formula is a logarithm. The errors are widened, since the curve of one circuit
    is not quite smooth.
    """
    powers, weights = np.arange(-1.995, 3, 0.01), 1 / np.hypot(noise, 0.02)
    design = np.stack(np.broadcast_arrays(1.0, t ** powers[:, None]), axis=2) * weights[:, None]
    fitted = design @ np.linalg.pinv(design) @ (values * weights)
    misses = np.square(fitted - values * weights).sum(axis=1)
    allowed = powers[misses <= misses.min() + 4 * max(1, misses.min() / max(len(t) - 3, 1))]
    return allowed[0], powers[misses.argmin()], allowed[-1]
