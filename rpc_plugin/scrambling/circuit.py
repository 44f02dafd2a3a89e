"""Scrambling in one given circuit."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.assembler import assemble
from rpc_plugin.automaton.classical import classical_steps
from rpc_plugin.automaton.gate_arrays import gate_arrays
from rpc_plugin.automaton.machine import Program
from rpc_plugin.model.adapters import CircuitLike, as_labelled_circuit
from rpc_plugin.model.circuit import Circuit, step_ends_of
from rpc_plugin.model.fingerprint import fingerprint
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import site_number
from rpc_plugin.recognition.circuits import has_dense_gate
from rpc_plugin.scrambling.pairs import circuit_step, extend_cone
from rpc_plugin.scrambling.profile import Score, ScramblingProfile, damage_score, otoc_score
from rpc_plugin.scrambling.sampling import Dynamics, sample_profile
from rpc_plugin.support.arguments import Seed, frozen


def damage_spreading(
    circuit: CircuitLike, site: Any, *, samples: int = 1024, seed: Seed = None
) -> ScramblingProfile:
    """The chance that each site differs between two configurations, after each step.

    The first configuration is uniformly random. The second is a copy with 1 added, mod q, on
    ``site``. Phases play no part. The circuit must be classical as a whole. If it is compiled, a
    site that is inside a Toffoli at the end of a step has no digit there, and its entry is NaN.

    >>> from rpc_plugin import Circuit, Gate
    >>> cnot = Gate([0, 1, 3, 2], q=2)
    >>> damage_spreading(Circuit(3, 2, [(cnot, (0, 1)), (cnot, (1, 2))]), 0).values.tolist()
    [[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 1.0, 1.0]]
    """
    return _profile(circuit, site, damage_score, samples, seed)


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
    ``tr O†O = q``, visits every site x. Entries are NaN where they are in ``damage_spreading``.

    >>> from rpc_plugin import Circuit, Gate
    >>> cnot = Gate([0, 1, 3, 2], q=2)
    >>> otoc(Circuit(2, 2, [(cnot, (0, 1))]), "Z", 0).values.tolist()
    [[2.0, 0.0], [2.0, 2.0]]
    """
    return _profile(circuit, site, functools.partial(otoc_score, operator), samples, seed)


def _profile(
    given: CircuitLike, site: Any, score_of: Callable[[int], Score], samples: int, seed: Seed
) -> ScramblingProfile:
    circuit, labels = as_labelled_circuit(given)
    site, score = site_number("site", site, circuit.n_sites, labels), score_of(circuit.q)
    if not has_dense_gate(circuit):
        return sample_profile(_dynamics(circuit, site), score, samples, seed)
    tables, is_open = classical_steps(circuit)
    profile = sample_profile(_dynamics(tables, site), score, samples, seed)
    values, stderr = (
        frozen(np.where(is_open, np.nan, a)) for a in (profile.values, profile.stderr)
    )
    return replace(profile, values=values, stderr=stderr)


def _dynamics(circuit: Circuit, site: int) -> Dynamics:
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
