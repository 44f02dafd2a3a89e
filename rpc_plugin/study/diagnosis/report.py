"""What ``diagnose`` returns: the signs that it found, and a section of the report for each."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpc_plugin.model.floquet import Floquet, is_dual_unitary
from rpc_plugin.model.fronts import Front, NoFrontError
from rpc_plugin.model.gate import AnyGate, Gate
from rpc_plugin.model.growth import KINDS
from rpc_plugin.model.levels import MEAN_RATIOS, LevelSpacings
from rpc_plugin.model.profile import ScramblingProfile
from rpc_plugin.model.results import Entropy, Series
from rpc_plugin.quantities.classical.charges import Charges
from rpc_plugin.quantities.classical.returns import ReturnTimes
from rpc_plugin.study.diagnosis.curves import OPERATORS, OUTPUTS, FollowedCurve, is_automaton
from rpc_plugin.study.diagnosis.verdict import (
    ChainLevels,
    Verdict,
    verdict_of_automaton,
    verdict_of_gates,
)
from rpc_plugin.support.formatting import Cells, counted, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_CHARGES = 6


class Section(NamedTuple):
    """One part of the report: its text, its entries of ``as_dict``, and the data of its panels."""

    lines: list[str]
    entries: dict[str, Any]
    panels: dict[str, Any] = {}  # noqa: RUF012


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The signs of chaos of one model. It shows as tables, and has ``plot()`` and ``as_dict()``.

    Attributes:
        seed: the seed that repeats this report.
        left_out: for each sign that could not be found, the reason.
        all_charges: the charges of one step, diagonal or not, or None if they were left out.
        return_times: for a permutation, the ``ReturnTimes`` in steps on each size of ring.
        fronts: for a permutation, the left and the right front of the damage, each from the even or
            the odd site that gives the faster one. It is None if the damage faded into the noise.
        otoc: for other gates, the OTOC of ``clock`` and ``shift``, or None if it was left out.
    """

    _model: Floquet
    _curves: list[FollowedCurve]
    seed: int
    left_out: dict[str, str]
    diagonal_charges: Charges | None = None
    all_charges: Charges | None = None
    return_times: dict[int, ReturnTimes] = field(default_factory=dict)
    fronts: tuple[Front, Front] | None = None
    spectra: list[ChainLevels] = field(default_factory=list)
    otoc: ScramblingProfile | None = None

    @functools.cached_property
    def _verdict(self) -> Verdict:
        if not is_automaton(self._model):
            return verdict_of_gates(self._model, self.all_charges, self.spectra)
        times = {n: r.mean if r.resolved else math.inf for n, r in self.return_times.items()}
        return verdict_of_automaton(self._model, self._curves, self.charges, times)

    @property
    def verdict(self) -> str:
        """``"chaotic"``, ``"regular"`` or ``"undecided"``."""
        return self._verdict[0]

    @property
    def reason(self) -> str:
        """One sentence with the evidence for the verdict, and the sizes on which it rests."""
        return f"{self._verdict[1][0].upper()}{self._verdict[1][1:]}."

    @property
    def gate(self) -> AnyGate | None:
        """The repeated gate, as a table if it is one, or None if a circuit was given."""
        return self._model.gate

    @property
    def is_clifford(self) -> bool:
        """Whether the gates map Pauli operators to Pauli operators, so that all LOE is bounded."""
        return self._model.is_clifford

    @property
    def is_dual_unitary(self) -> bool | None:
        """Whether the gate is also unitary in the direction of space. It is None for a circuit."""
        return is_dual_unitary(self.gate) if self.gate else None

    @property
    def curves(self) -> dict[tuple[str, str], Series]:
        """The LOE for each pair such as ``("clock", "left")``: S₂ for a permutation, else S₁.

        The operator is on the left or the right of the cut. In a brickwork those are the outputs of
        a gate of the last layer, and the left one is an odd site.
        """
        return {c[:2]: c.series for c in self._curves if c.operator in OPERATORS}

    @property
    def orthogonal_curves(self) -> dict[str, Series]:
        """If both operators overlap a charge, the LOE of one that does not, by output."""
        return {c.output: c.series for c in self._curves if c.operator not in OPERATORS}

    @property
    def growth(self) -> dict[str, str]:
        """For ``"clock"`` and ``"shift"``, how the faster of the two curves grows.

        It is ``"bounded"``, ``"logarithmic"``, ``"linear"`` or ``"undecided"``, and describes only
        the steps that were measured. An S₂ that overlaps a charge is never called linear, since it
        cannot stay so.
        """
        kinds = {name: [c.growth for c in self._curves if c.operator == name] for name in OPERATORS}
        return {name: max(both, key=KINDS.index) for name, both in kinds.items()}

    @property
    def overlaps_charge(self) -> dict[str, bool]:
        """For ``"clock"`` and ``"shift"``, whether it overlaps a charge, diagonal or not."""
        overlapping = {curve.operator for curve in self._curves if curve.overlaps_charge}
        return {name: name in overlapping for name in OPERATORS}

    @property
    def charges(self) -> Charges:
        """A permutation's diagonal charges, which reach further, and otherwise ``all_charges``."""
        return next(
            (c for c in (self.diagonal_charges, self.all_charges) if c is not None), Charges()
        )

    @property
    def charge_width(self) -> int:
        """The width up to which ``charges`` were sought."""
        return len(self.charges.counts)

    @property
    def charge_period(self) -> int:
        """The period up to which ``charges`` were sought."""
        return self.charges._period

    @property
    def levels(self) -> LevelSpacings | None:
        """The level spacings of the last chain that was tried, or None."""
        return self.spectra[-1].levels if self.spectra else None

    def plot(self) -> Figure:
        """A figure of the LOE, beside the return times, or the level spacings and the OTOC."""
        from rpc_plugin.plotting.diagnosis import diagnosis_figure

        panels = {name: data for own in self._sections() for name, data in own.panels.items()}
        return diagnosis_figure(panels, f"{self.verdict.capitalize()}. {self.reason}")

    def as_dict(self) -> dict[str, Any]:
        """The report as plain lists, numbers and text, as ``--json`` prints it."""
        return {name: value for own in self._sections() for name, value in own.entries.items()}

    def __repr__(self) -> str:
        return "\n\n".join("\n".join(own.lines) for own in self._sections() if own.lines)

    def _sections(self) -> list[Section]:
        own = (_returns, _fronts) if is_automaton(self._model) else (_levels, _otoc)
        return [section(self) for section in (_verdict, _growth, _charges, *own, _ending)]


def _verdict(report: Diagnosis) -> Section:
    gate, given, entry = report.gate, report._model.given, None
    facts = {"Clifford": report.is_clifford, "dual-unitary": report.is_dual_unitary}
    subject = f"The period of {counted(len(given), 'gate')} on {given.n_sites} sites"
    if gate:
        subject = repr(gate) if len(repr(gate)) < 120 else f"A gate of q = {gate.q}"
    if isinstance(gate, Gate):
        phases = None if gate.phases is None else gate.phases.tolist()
        entry = {"table": gate.table.tolist(), "q": gate.q, "phases": phases}
    kinds = " and ".join("not " * (not so) + name for name, so in facts.items() if so is not None)
    names = "verdict", "reason", "is_clifford", "is_dual_unitary"
    lines = [f"Verdict: {report.verdict}. {report.reason}", f"{subject} is {kinds}."]
    return Section(lines, {**{name: getattr(report, name) for name in names}, "gate": entry})


def _growth(report: Diagnosis) -> Section:
    is_second = is_automaton(report._model)
    notes = ["Each growth describes only the steps that were measured."]
    if not is_second:
        notes.append(
            "A short curve also rises in an integrable model, so the verdict ignores these."
        )
    elif any(report.overlaps_charge.values()):
        notes.append(
            "If an operator overlaps a charge, S2 grows at most as ln t, even under chaos."
        )
    if report.orthogonal_curves:
        notes.append("The operator called orthogonal overlaps none of the charges that were found.")
    if report.fronts and not report.is_clifford:
        left, right = (front.velocity for front in report.fronts)
        if right - left > 0.2 and min(-left, right) < 0.1 * (right - left):
            notes.append("The damage spreads to one side only, so S2 may be larger at another cut.")
    rows, entries, drawn = [], [], []
    for curve in report._curves:
        (operator, output, series, overlaps), growth = curve, curve.growth
        last = Entropy.of(series[-1] if series else None).cells(2)
        answer = "yes" if overlaps else "no" if report.charge_width else "-"
        rows.append([operator, output, growth, max(series.steps, default="-"), *last, answer])
        entries.append(
            {"operator": operator, "output": output, "growth": growth, "overlaps_charge": overlaps}
            | {"steps": series.steps, "entropy": [result.entropy() for result in series]}
            | {"entropy_stderr": [result.entropy_stderr for result in series]}
        )
        label = f"{operator}, {output}: {growth}" + ", overlaps a charge" * overlaps
        drawn.append((operator, output, label, series))
    entropy = "S2" if is_second else "von Neumann"
    headers = ["operator", "output", "growth", "last step", entropy, "error", "overlaps a charge"]
    title = "Growth of LOE: " + ", ".join(f"{name} {kind}" for name, kind in report.growth.items())
    fields = {"growth": report.growth, "overlaps_charge": report.overlaps_charge, "notes": notes}
    fields |= {"curves": entries[:4], "orthogonal_curves": entries[4:]}
    panels = dict.fromkeys(["S2", "S2 against ln t"] if is_second else ["S1"], drawn)
    return Section([title, *Cells(headers, rows, notes).lines()], fields, panels)


def _charges(report: Diagnosis) -> Section:
    lines: list[str] = []
    for kind, own in ("Diagonal", report.diagonal_charges), ("All", report.all_charges):
        if own is not None:
            searched = f"up to width {len(own.counts)} and period {own._period}"
            headers, rows, notes = own._cells()
            if len(own) > _SHOWN_CHARGES:
                notes = [f"These are the first {_SHOWN_CHARGES}.", *notes]
            lines += [""] * bool(lines) + [f"{kind} charges {searched}: {len(own) or 'none'}"]
            lines += Cells(headers, rows[:_SHOWN_CHARGES], notes).lines() if own else notes[1:]
    every = Charges() if report.all_charges is None else report.all_charges
    entries = {
        "charge_width": report.charge_width,
        "charge_period": report.charge_period,
        "charges": [
            {"density": str(c), "width": c.width, "period": c.period} for c in report.charges
        ],
        "charge_counts": every.counts,
        "least_leaks": [leak if leak > 0 else None for leak in every.leaks],
    }
    return Section(lines, entries)


def _returns(report: Diagnosis) -> Section:
    found, q = report.return_times, report._model.q
    table = Cells(
        ["sites", "configurations", "steps"], [[n, f"{q}^{n}", r] for n, r in found.items()]
    )
    entries = [
        {"n_sites": n, "mean": r.mean, "stderr": r.stderr, "resolved": r.resolved}
        for n, r in found.items()
    ]
    panels = {"return times": (q, found)} if found else {}
    return Section(
        ["Mean return time on a ring", *table.lines()] * bool(found),
        {"return_times": entries},
        panels,
    )


def _speeds(fronts: tuple[Front, Front] | None) -> tuple[str, Any]:
    """The velocities as text, and as an entry of ``as_dict``."""
    text = " and ".join(with_error(f.velocity, max(f.stderr, 0.001), 1) for f in fronts or ())
    return text, fronts and {side: f._asdict() for side, f in zip(OUTPUTS, fronts, strict=True)}


def _fronts(report: Diagnosis) -> Section:
    text, entry = _speeds(report.fronts)
    line = f"Fronts of the damage, in sites a step: {text or 'too faint'}"
    return Section([line], {"fronts": entry})


def _levels(report: Diagnosis) -> Section:
    rows, entries, notes = [], [], []
    for own in report.spectra:
        levels = own.levels
        ratio = with_error(levels.ratio, levels.stderr) if levels.resolved else "-"
        rows.append([own.chain, len(levels.sectors), len(levels.ratios), ratio])
        notes += [] if levels.resolved else [f"In {own.chain}, {levels.obstacle}."]
        values = (levels.ratio, levels.stderr) if levels.resolved else (None, None)
        entries.append(
            {"chain": own.chain, "sectors": levels.sectors, "ratio": values[0], "stderr": values[1]}
        )
    if not rows:
        return Section([], {"levels": []})
    notes.append(
        "The ratios to expect: " + ", ".join(f"{n} {r:.3f}" for n, r in MEAN_RATIOS.items())
    )
    table = Cells(["chain", "sectors", "spacings", "mean ratio"], rows, notes)
    return Section(
        ["Level spacings", *table.lines()], {"levels": entries}, {"levels": report.levels}
    )


def _otoc(report: Diagnosis) -> Section:
    if (profile := report.otoc) is None:
        return Section([], {"fronts": None})
    step = [*(profile.stderr.max(axis=1) < 0.2), False].index(False) - 1
    row = profile.values[step]
    left, right = (np.flatnonzero(row >= row.max() / 2)[[0, -1]] - profile.site).tolist()
    extent = f"above half its peak from site {left:+} to {right:+}" if row.max() > 1e-9 else "zero"
    lines = [f"At step {step}, the last that is known to 0.2, the OTOC is {extent}."]
    try:
        text, entry = _speeds(profile.fronts())
        lines.append(f"Fronts of the OTOC, in sites a step: {text}")
    except NoFrontError:
        entry = None
    return Section(lines, {"fronts": entry}, {"OTOC": (profile, step)})


def _ending(report: Diagnosis) -> Section:
    names = {"spectra": "level spacings", "otoc": "OTOC", "all_charges": "search for all charges"}
    lines = [
        f"Left out the {names.get(name, name.replace('_', ' '))}: {reason}."
        for name, reason in report.left_out.items()
    ]
    return Section(
        [*lines, f"Seed: {report.seed}"], {"left_out": report.left_out, "seed": report.seed}
    )
