"""The true mean entropy of the ensemble, from the exact LOE of random circuits."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.grid.error_model import (
    SEEN,
    entangling_outlier,
    far_tail_outlier,
    rare_gates_outlier,
    tail_outlier,
)
from rpc_plugin.model.brickwork import MAX_STEPS, gate_slots
from rpc_plugin.model.circuit import from_wiring
from rpc_plugin.model.gate_set import GatesLike, draw_bank
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.results import ExactLOE, headline
from rpc_plugin.model.task import Ensemble, count_draws
from rpc_plugin.model.wiring import GateBank, Wiring
from rpc_plugin.quantities.loe.ensemble import Places, places_of, purity_without_gates
from rpc_plugin.quantities.loe.exact import exact_loe
from rpc_plugin.quantities.loe.stabilizer import stabilizer_loe
from rpc_plugin.sampling.tally import Tally, stream_key
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.formatting import with_error
from rpc_plugin.support.limits import TooLargeError, require_memory
from rpc_plugin.support.progress import Progress, reporting

_BIT = math.log(2)
_MAX_EXACT_BITS = 48
_MAX_CLIFFORD_GATES = 10_000
_ADVICE = "use fewer steps, or sampled_average_loe for the annealed entropy"


@dataclass(frozen=True, eq=False, repr=False)
class QuenchedLOE:
    """The exact LOE of independent random circuits, and its means.

    ``entropy()`` is the mean of ``−ln purity`` over the circuits, which exceeds ``−ln`` of their
    mean ``purity`` by ``gap``. ``entropy_stderr`` is a method, since it takes an order.

    Attributes:
        results: the result for each circuit.
        seed: the seed that repeats them.
    """

    results: tuple[ExactLOE, ...] = field(repr=False)
    seed: int
    _rare_change: float = field(default=_BIT, repr=False, kw_only=True)
    _tail: float = field(default=0.0, repr=False, kw_only=True)

    @property
    def purity(self) -> float:
        """The mean of the circuits' purities."""
        return self._purities().mean

    @property
    def stderr(self) -> float:
        """The standard error of ``purity``."""
        return self._purities().stderr

    @property
    def method(self) -> str:
        """``"quenched"``. Each of ``results`` names the method that solved its circuit."""
        return "quenched"

    @property
    def resolved(self) -> bool:
        """True, since ``entropy()`` is a value and no bound."""
        return True

    def _purities(self) -> Tally:
        tally = Tally.of(np.array([result.purity for result in self.results]), self._tail)
        return tally.allowing(entangling_outlier(tally))

    def __repr__(self) -> str:
        return headline(
            self,
            with_error(self.entropy(), self.entropy_stderr()),
            f"mean purity {with_error(self.purity, self.stderr)}",
            f"{len(self.results)} circuits",
            f"seed {self.seed}",
        )

    def entropies(self, order: float = 2) -> NDArray[np.float64]:
        """Each circuit's entropy ``ln(Σ p^order) / (1 − order)``. Order 1 is von Neumann's."""
        return np.array([result.entropy(order) for result in self.results])

    def entropy(self, order: float = 2) -> float:
        """The mean of ``entropies(order)``."""
        return float(self.entropies(order).mean())

    def entropy_stderr(self, order: float = 2) -> float:
        """The standard error of ``entropy(order)``."""
        return Tally.of(self.entropies(order), self._rare_change).stderr

    @property
    def gap(self) -> float:
        """``entropy(2)`` less the annealed entropy ``−ln(mean purity)``, from the same circuits."""
        return float(self._gaps().mean())

    @property
    def gap_stderr(self) -> float:
        """The standard error of ``gap``. Most of the noise of its two terms cancels."""
        return Tally.of(self._gaps(), self._rare_gap()).stderr

    def _rare_gap(self) -> float:
        """The pseudo-value of an undrawn circuit with a far lower purity, or a far higher one."""
        count, purity = len(self.results), np.exp(-self.entropies()).mean()
        ratio = max(min(self._tail, 1.0) / purity, 1.0)
        lower = self._rare_change + math.expm1(-self._rare_change)
        return max(lower, count * math.log1p((ratio - 1) / count) - math.log(ratio))

    def _gaps(self) -> NDArray[np.float64]:
        """Jackknife pseudo-values, which take out the bias of the logarithm of a mean."""
        entropies = self.entropies()
        purities, others = np.exp(-entropies), len(entropies) - 1
        mean = purities.mean()
        return entropies + np.log(mean) - others * np.log1p((1 - purities / mean) / others)


def quenched_average_loe(
    q: int,
    operator: OperatorLike,
    steps: int,
    *,
    offset: int = 0,
    phased: bool = False,
    circuits: int = 256,
    seed: Seed = None,
    n_sites: int | None = None,
    gates: GatesLike = None,
    repeat: str | None = None,
    progress: bool | Progress = True,
) -> QuenchedLOE:
    """The mean entropy over random brickworks, with the logarithm inside.

    The other averages are annealed: they give ``−ln(mean purity)``, which is never more than the
    mean second Rényi entropy. Here each of ``circuits`` circuits is solved as by ``exact_loe``,
    which sets the reach, so that any order of entropy can be averaged.

    Args:
        q, operator, steps, offset, phased, n_sites, gates, repeat, seed, progress: as in
            ``sampled_average_loe``.
        circuits: the number of samples, each of which draws and solves one circuit.

    Returns:
        A ``QuenchedLOE``.

    >>> result = quenched_average_loe(3, "parity", 2, circuits=100, seed=1)
    >>> result.entropy(order=1) > result.entropy(order=2) > result.gap > 0
    True
    """
    steps = min(arguments.integer("steps", steps, 0), MAX_STEPS)
    ensemble = Ensemble.checked(
        q,
        operator,
        steps,
        offset=offset,
        phased=phased,
        n_sites=n_sites,
        gates=gates,
        repeat=repeat,
    )
    circuits = arguments.integer("circuits", circuits, 2)
    seed = arguments.resolve_seed(seed)
    q, width = ensemble.task.q, 1 + (len(ensemble.operator) > ensemble.task.q)
    clifford = q == 2 and not ensemble.has_phases
    places = _solvable_places(ensemble, clifford)
    n, slots = places.n_left + places.n_right, gate_slots(places.bonds, ensemble.task.repeat)
    # Each result keeps its gates, so that it can find its spectrum if that is asked for.
    kept = 4000 + (0 if clifford else 24 * q * q * len(slots))
    require_memory(f"keeping {arguments.shown(circuits)} circuits", circuits * kept, _ADVICE)

    solve = stabilizer_loe if clifford else exact_loe
    rng = np.random.default_rng(stream_key(seed, f"quenched {ensemble.stream_name}"))
    outputs = places.pairs[-1].tolist() if len(places.pairs) else [0, 1]
    question = ensemble.operator, outputs if width > 1 else outputs[0], range(places.n_left)
    widths, ends = np.full(len(slots), 2), np.array([len(slots)])
    results: list[ExactLOE] = []
    with reporting(progress) as report:
        for number in range(circuits):
            count = int(slots.max(initial=0)) + 1
            bank = draw_bank(
                ensemble.gates, count, arguments.resolve_seed(rng), ensemble.task.phased
            )
            bank = bank if ensemble.has_phases else GateBank(q, bank.tables, None)
            wiring = Wiring.build(n, bank, slots, widths, places.pairs.ravel())
            try:
                results.append(solve(from_wiring(n, q, wiring, ends), *question))
            except TooLargeError as error:
                raise TooLargeError(f"{str(error).partition(';')[0]}; {_ADVICE}") from None
            report(f"{number + 1} of {circuits} circuits", number + 1, circuits)
    purities = np.array([result.purity for result in results])
    tally = Tally.of(
        purities, tail_outlier(purities) * ensemble.has_long_tail, ensemble.rarest_gate_one_in
    )
    rare = rare_gates_outlier(tally, ensemble.task, count_draws(ensemble.task))
    # An undrawn circuit has one bit more or less. One with more rare gates may differ by ln q², or
    # have the purity ``rare``. One with a gate that was never drawn may have any entropy.
    change, largest = _BIT, 2 * math.log(q) * min(places.n_left, places.n_right)
    if rare:
        change = max(2 * math.log(q), float(np.log(rare / purities).mean()))
        change = largest if circuits < SEEN * ensemble.rarest_gate_one_in else min(change, largest)
    tail = max(rare, far_tail_outlier(tally))
    return QuenchedLOE(tuple(results), seed, _rare_change=change, _tail=tail)


def _solvable_places(ensemble: Ensemble, clifford: bool) -> Places:
    """The gates that matter, unless they are far too many."""
    try:
        purity = purity_without_gates(ensemble)
    except TooLargeError:
        raise TooLargeError(f"this circuit has too many sites to solve; {_ADVICE}") from None
    if purity is not None:
        none = np.zeros((0, 2), dtype=np.int64)
        return Places(1, 1, none, none[:, 0]) if purity < 1 else Places(2, 0, none, none[:, 0])
    places = places_of(ensemble.task)
    n_sites = places.n_left + places.n_right
    too_many = n_sites * math.log2(ensemble.task.q) > _MAX_EXACT_BITS
    if len(places.bonds) > _MAX_CLIFFORD_GATES if clifford else too_many:
        raise TooLargeError(f"{n_sites} sites are too many to solve; {_ADVICE}")
    return places
