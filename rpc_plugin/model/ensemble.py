"""An ensemble of random brickworks, whatever is measured on it."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from rpc_plugin.model.brickwork import MAX_STEPS, REPEATS
from rpc_plugin.model.gate_set import (
    GateSet,
    GatesLike,
    bank_of,
    check_phased,
    count_gates,
    count_listed,
    gate_set,
    is_dense,
    name_of,
    numbers_of,
)
from rpc_plugin.support import arguments

_MOST_RARE = 10**12
"""More circuits than any run draws."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The circuits that ``brickwork`` draws for these arguments.

    Attributes:
        n_sites: the length of the ring, or None for the infinite chain.
        gates: the name of ``gate_set`` in a results file: ``"uniform"``, ``"conserving"``,
            ``"dual-unitary"``, ``"haar"``, or a label and a hash, as in ``"own-3fa9c2d1e07b"``.
    """

    q: int
    steps: int
    phased: bool
    n_sites: int | None
    gates: str
    repeat: str | None
    gate_set: GateSet

    @classmethod
    def checked(
        cls,
        q: int,
        steps: int,
        *,
        phased: bool = False,
        n_sites: int | None = None,
        gates: GatesLike = None,
        repeat: str | None = None,
        label: str = "",
        dense: bool = False,
    ) -> Ensemble:
        """The ensemble for a user's arguments. ``label`` is what the user calls the gate set.

        Gates that make superpositions are refused unless ``dense`` is set.
        """
        drawn = gate_set(gates, q := arguments.dimension(q), dense)
        if not (name := name_of(drawn)) or (label and isinstance(gates, GateSet)):
            label = label or ("own" if count_listed(drawn) else "conserving")
            name = f"{label}-{stored_digest(numbers_of(drawn))[:12]}"
        if n_sites is not None and arguments.integer("n_sites", n_sites, 2) % 2:
            raise ValueError(f"n_sites must be even, since the chain is a ring; got {n_sites}")
        return cls(
            q=q,
            steps=arguments.integer("steps", steps, 0, MAX_STEPS),
            phased=check_phased(drawn, phased),
            n_sites=None if n_sites is None else int(n_sites),
            gates=name,
            repeat=None if repeat is None else arguments.choice("repeat", repeat, REPEATS),
            gate_set=drawn,
        )

    @property
    def has_phases(self) -> bool:
        """Whether the gates have phases, random ones or their own."""
        bank = bank_of(self.gate_set)
        return self.phased or (bank is not None and bank.phases is not None)

    @property
    def is_dense(self) -> bool:
        """Whether the gates make superpositions, so that no sampler can run them."""
        return is_dense(self.gate_set)

    @property
    def is_one_circuit(self) -> bool:
        """Whether nothing is random, because the set has one gate and no random phases."""
        return count_listed(self.gate_set) == 1 and not self.phased

    @property
    def rarest_gate_one_in(self) -> int:
        """1/p for the probability p of the rarest gate, or 1/p² for a list in a repeated step.

        It is 1 for fresh gates of a named family, among which no single gate matters much. Results
        files store it as ``odds`` and the size of a task's grid depends on it, so its value may
        never change.
        """
        is_list = count_listed(self.gate_set) > 0 and not name_of(self.gate_set)
        if self.repeat is None and not is_list:
            return 1
        if self.gates == "haar" or (self.repeat == "gate" and self.phased):
            return _MOST_RARE  # Such gates come arbitrarily near to any special choice.
        if not is_list:
            return min(count_gates(self.gate_set), _MOST_RARE)
        chance = float(self.gate_set.weights.min()) ** (1 + (self.repeat == "step"))
        return math.ceil(round(1 / max(chance, 1 / _MOST_RARE), 6))

    @property
    def stream_name(self) -> str:
        """A text that differs between any two ensembles, to key their random numbers."""
        return f"{self.q} {self.steps} {self.phased} {self.n_sites} {self.gates} {self.repeat}"


def has_fresh_uniform_gates(model: Any) -> bool:
    """Whether an ensemble, a task or a fit has an independent uniform gate in every place."""
    return bool(model.gates == "uniform" and model.repeat is None)


def stored_digest(numbers: NDArray[Any], digits: int = 10) -> str:
    """The hash by which results files know a matrix or a gate set. It may never change."""
    # Adding zero turns -0.0 into 0.0.
    return hashlib.sha256((numbers.round(digits) + 0j).astype("<c16").tobytes()).hexdigest()
