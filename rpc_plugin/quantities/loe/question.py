"""The question that the methods for one circuit's LOE answer."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.grid.layout import OperatorLayout
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.results import TruncatedLOE
from rpc_plugin.quantities.methods import Question
from rpc_plugin.quantities.reduction import Reduced, Reducer, reduce_as_written
from rpc_plugin.support.limits import TooLargeError


@dataclass(frozen=True, eq=False)
class Truncation:
    """How a matrix product is to be truncated. All questions of a series share one.

    Attributes:
        max_bond: the limit on the bond dimension.
        gives_up: whether a hopeless matrix product ends early, and a series then starts no more.
        goes_first: whether a quick matrix product may go before a slow exact method.
        wanted: the steps of the series, in rising order. One pass may give several of them.
        found: the results so far by step, or the refusal for a step that its pass did not reach.
    """

    max_bond: float = math.inf
    gives_up: bool = False
    goes_first: bool = True
    wanted: Sequence[int] = ()
    found: dict[int, TruncatedLOE | TooLargeError] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class CircuitQuestion(Question):
    """The LOE of ``reducer.problem`` after its first ``steps`` steps.

    Attributes:
        limits_grid: whether the budget also binds the purity on the complete grid. It does in
            ``loe``, but ``loe_series`` gives that exactly, whatever the budget.
    """

    reducer: Reducer
    limits_grid: bool = False
    truncation: Truncation = field(default_factory=Truncation)

    @functools.cached_property
    def written(self) -> Reduced:
        """The gates that matter, as the user wrote them."""
        return reduce_as_written(self.reducer.problem.upto(self.steps))

    @functools.cached_property
    def reduced(self) -> Reduced:
        """The same, after a search that turns compiled Toffolis and the like back into tables."""
        return self.reducer.upto(self.steps, self.written)

    @functools.cached_property
    def layout(self) -> OperatorLayout:
        """``reduced``, laid out for a grid. It raises ``NotClassicalError`` for other gates."""
        return circuit_layout(self.reduced)


def circuit_layout(reduced: Reduced) -> OperatorLayout:
    """The layout of one classical circuit, as yet with no name for its random streams."""
    phases = not is_diagonal(reduced.operator)  # They cancel around a diagonal operator.
    gates = gate_arrays(reduced.circuit, phases=phases, origin=reduced.origin)
    sides = reduced.n_left, reduced.n_right
    return OperatorLayout(
        gates, *sides, "", operator=reduced.operator, sites=reduced.operator_sites
    )
