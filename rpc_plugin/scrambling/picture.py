"""Draw a profile in space and time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from rpc_plugin.support import arguments

if TYPE_CHECKING:
    from rpc_plugin.scrambling.profile import ScramblingProfile

_PARTS: dict[str, tuple[Any, str]] = {
    "real": (np.real, "Re {}"),
    "imag": (np.imag, "Im {}"),
    "abs": (np.abs, "|{}|"),
}
_NOISE_ERRORS = 5


def draw_profile(profile: ScramblingProfile, ax: Axes | None, part: str | None) -> Axes:
    """See ``ScramblingProfile.plot``."""
    is_complex = np.iscomplexobj(profile.values)
    if part is None:
        part = "abs" if is_complex else "real"
    take, name = _PARTS[arguments.choice("part", part, _PARTS)]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes; got {arguments.shown(ax)}")
    values = take(profile.values)
    decays = profile.quantity == "correlation"
    signed = decays and part != "abs"
    top = float(np.nanmax(np.abs(values))) or 1.0
    norm, ticks = Normalize(-top * signed, top), None
    if decays and (noise := _NOISE_ERRORS * float(np.nanmax(profile.stderr))) > 0:
        norm, ticks = _decay_scale(top, noise, signed)
    colours = colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad="0.6")
    image = ax.imshow(values, cmap=colours, norm=norm, origin="lower", aspect="auto")
    label = profile.quantity if part == "real" and not is_complex else name.format(profile.quantity)
    bar = ax.figure.colorbar(image, ax=ax, label=label, ticks=ticks, format="{x:g}")
    bar.minorticks_off()
    ax.set(xlabel="site", ylabel="steps")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1))
    return ax


def _decay_scale(top: float, noise: float, signed: bool) -> tuple[Normalize, Any]:
    """Linear up to the noise and logarithmic above it, so that a tail shows beside its peak."""
    if 3 * noise > top:
        return Normalize(-top * signed, top), None
    marks = np.outer(10.0 ** np.arange(np.floor(np.log10(noise)), 4), [1, 3]).ravel()
    marks = marks[(marks > noise / 2) & (marks < 1.001 * top)]
    top = max(top, marks[-1])
    norm = SymLogNorm(noise, linscale=0.5, vmin=-top * signed, vmax=top)
    return norm, np.concatenate([-marks[::-1] if signed else [], [0], marks])
