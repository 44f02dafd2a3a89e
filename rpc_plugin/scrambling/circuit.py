"""Scrambling in one given circuit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.assembler import assemble
from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.automaton.machine import Program
from rpc_plugin.model.adapters import CircuitLike, as_labelled_circuit
from rpc_plugin.model.circuit import step_ends_of
from rpc_plugin.model.fingerprint import fingerprint
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import site_number
from rpc_plugin.scrambling.pairs import circuit_step, extend_cone
from rpc_plugin.scrambling.profile import ScramblingProfile, damage_score, otoc_score
from rpc_plugin.scrambling.sampling import Dynamics, sample_profile
from rpc_plugin.support.arguments import Seed


def damage_spreading(
    circuit: CircuitLike, site: Any, *, samples: int = 1024, seed: Seed = None
) -> ScramblingProfile:
    """The chance that each site differs between two configurations, after each step.

    The first configuration is uniformly random. The second is a copy with 1 added, mod q, on
    ``site``. Phases play no part, and a gate that makes superpositions is refused.

    >>> from rpc_plugin import Circuit, Gate
    >>> cnot = Gate([0, 1, 3, 2], q=2)
    >>> damage_spreading(Circuit(3, 2, [(cnot, (0, 1)), (cnot, (1, 2))]), 0).values.tolist()
    [[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 1.0, 1.0]]
    """
    dynamics = _dynamics(circuit, site)
    return sample_profile(dynamics, damage_score(dynamics.q), samples, seed)


def otoc(
    circuit: CircuitLike,
    operator: OperatorLike,
    site: Any,
    *,
    samples: int = 1024,
    seed: Seed = None,
) -> ScramblingProfile:
    """The out-of-time-order correlator of a diagonal operator on each site with one shift.

    ``values[t, x]`` estimates ``½ tr(C†C) / q^n_sites`` for ``C = [U†·O_x·U, shift_site]``, where
    U is the first t steps. The shift stays on ``site``, and the operator, normalised to
    ``tr O†O = q``, visits every site x.

    >>> from rpc_plugin import Circuit, Gate
    >>> cnot = Gate([0, 1, 3, 2], q=2)
    >>> otoc(Circuit(2, 2, [(cnot, (0, 1))]), "Z", 0).values.tolist()
    [[2.0, 0.0], [2.0, 2.0]]
    """
    dynamics = _dynamics(circuit, site)
    return sample_profile(dynamics, otoc_score(operator, dynamics.q), samples, seed)


def _dynamics(given: CircuitLike, site: Any) -> Dynamics:
    circuit, labels = as_labelled_circuit(given)
    site = site_number("site", site, circuit.n_sites, labels)
    bounds = np.concatenate([[0], step_ends_of(circuit)])

    def prepare(step: int, reached: NDArray[np.bool_]) -> Program:
        gates = gate_arrays(circuit, range(bounds[step], bounds[step + 1]), phases=False)
        extend_cone(gates, reached)
        return assemble(gates, circuit.n_sites)

    entries = int(np.diff(bounds).max(initial=0)) * circuit.q**2
    label = f"scrambling in {fingerprint(circuit)}"
    return Dynamics(
        circuit.q, circuit.n_sites, circuit.n_steps, site, label, circuit_step, prepare, entries
    )
