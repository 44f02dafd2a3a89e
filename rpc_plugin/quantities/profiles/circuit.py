"""Damage spreading, OTOCs and correlations in one circuit: the functions that users call."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rpc_plugin.model.adapters import CircuitLike, as_labelled_circuit
from rpc_plugin.model.circuit import Circuit, dt_of, step_notes, step_refusal, unknown_steps
from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.model.problem import site_number
from rpc_plugin.model.profile import ScramblingProfile
from rpc_plugin.quantities.methods import answer, checked_options, named
from rpc_plugin.quantities.profiles.given import sampled_profile, without
from rpc_plugin.quantities.profiles.methods import METHODS, ProfileQuestion
from rpc_plugin.quantities.profiles.scores import MAX_SAMPLES, damage_score
from rpc_plugin.recognition.circuits import NotClassicalError
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.budget import Budget
from rpc_plugin.support.formatting import as_ranges
from rpc_plugin.support.limits import with_advice
from rpc_plugin.support.progress import Progress, reporting


def damage_spreading(
    circuit: CircuitLike,
    site: Any,
    *,
    samples: int = 1024,
    seed: Seed = None,
    progress: bool | Progress = True,
) -> ScramblingProfile:
    """The chance that each site differs between two configurations, after each step.

    ``values[t, x]`` estimates ``P(s_x(t) ≠ s′_x(t))``. The configuration s is uniformly random, and
    s′ is a copy with 1 added, mod q, on ``site``. Phases play no part.

    Args:
        circuit: a ``Circuit``, or a Qiskit or Cirq circuit. Taken as a whole, it must send each
            basis state to one basis state.
        site: the site on which the two configurations differ at first, as a number or as a qubit of
            the circuit.
        samples: the number of random pairs of configurations. The error falls as 1/√samples.
        seed: an integer or a NumPy generator, which makes the result repeatable. By default a fresh
            seed is drawn.
        progress: whether a long call shows a progress bar. You can also pass a function, which is
            called with ``(text, done, total)``.

    Returns:
        A ``ScramblingProfile``. In a compiled circuit, a step may end in the middle of a Toffoli
        gate. The sites of that gate then have no definite value, and their entries are NaN.

    >>> from rpc_plugin import Circuit, Gate
    >>> cnot = Gate([0, 1, 3, 2], q=2)
    >>> damage_spreading(Circuit(3, 2, [(cnot, (0, 1)), (cnot, (1, 2))]), 0).values.tolist()
    [[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 1.0, 1.0]]
    """
    with reporting(progress) as report:
        ours, labels = as_labelled_circuit(circuit)
        site = site_number("site", site, ours.n_sites, labels)
        try:
            profile = sampled_profile(ours, site, damage_score(ours.q), samples, seed, report)
        except NotClassicalError as refusal:
            raise with_advice(refusal, "for such gates use otoc, its quantum counterpart") from None
    return _on_steps(profile, ours, stacklevel=3)


def otoc(
    circuit: CircuitLike,
    operator: OperatorLike,
    site: Any,
    *,
    samples: int = 1024,
    seed: Seed = None,
    progress: bool | Progress = True,
    perturbation: OperatorLike = "shift",
    method: str = "auto",
    abs_error: float = 0.01,
    max_bond: int | None = None,
    max_work: float | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
) -> ScramblingProfile:
    """The out-of-time-order correlator (OTOC) of two operators, at infinite temperature.

    ``values[t, x]`` is ``½ tr(C†C) / q^n_sites`` for ``C = [U†·O_x·U, W_site]``, where U is the
    first t steps. The perturbation W stays on ``site``, and the operator O visits every site x.

    Args:
        circuit: a ``Circuit``, or a Qiskit or Cirq circuit.
        operator: the operator O on one site, as a name such as ``"Z"`` or ``"parity"``, a q × q
            matrix, or a gate of Qiskit or Cirq. It is scaled so that ``tr O†O = q``.
        site: the site of the perturbation, as a number or as a qubit of the circuit.
        samples: the number of random pairs of configurations that sampling draws. Its error falls
            as 1/√samples.
        seed: an integer or a NumPy generator, which makes the result repeatable. By default a fresh
            seed is drawn.
        progress: whether a long call shows a progress bar. You can also pass a function, which is
            called with ``(text, done, total)``.
        perturbation: the operator W, given and scaled like O. The default, ``"shift"``, is X on a
            qubit.
        method: ``"sampled"`` takes a permutation circuit, a diagonal O and the default W, at any
            size. ``"exact"`` evolves the whole operator, on up to about 13 qubits. ``"mpo"``
            evolves it as a truncated matrix product. The default, ``"auto"``, samples if it can,
            and otherwise takes the quicker of the other two.
        abs_error: the error at which the matrix product stops, for every entry.
        max_bond: the largest bond dimension that ``"mpo"`` may use. By default only the budget
            limits it.
        max_work: the budget of ``"exact"`` and ``"mpo"``, in roughly seconds of one core. The
            default is 120, or no limit if ``max_seconds`` is given.
        max_seconds: a limit on the elapsed time, in seconds. By default there is none.
        max_memory: a limit on the memory, in bytes. By default it may use most of the machine's.

    Returns:
        A ``ScramblingProfile``. Where a matrix product is unresolved, ``stderr`` is infinite, and a
        warning says so. Sampling gives NaN on the sites of a compiled Toffoli gate if a step ends
        in the middle of it.

    >>> from rpc_plugin import Circuit, Gate
    >>> cnot = Gate([0, 1, 3, 2], q=2)
    >>> otoc(Circuit(2, 2, [(cnot, (0, 1))]), "Z", 0).values.tolist()
    [[2.0, 0.0], [2.0, 2.0]]
    """
    budget = _budget(abs_error, max_work, max_seconds, max_memory)
    asked = checked_options(method, 2, seed, max_bond, budget) | {"progress": progress}
    if perturbation is None:
        raise TypeError("perturbation must be an operator; got None")
    return _profile(circuit, operator, site, perturbation, samples, method, asked)


def correlation(
    circuit: CircuitLike,
    operator: OperatorLike,
    site: Any,
    *,
    samples: int = 1024,
    seed: Seed = None,
    progress: bool | Progress = True,
    method: str = "auto",
    abs_error: float = 0.01,
    max_bond: int | None = None,
    max_work: float | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
) -> ScramblingProfile:
    """The connected correlation of an operator with itself, at infinite temperature.

    ``values[t, x]`` is ``⟨O_x(t)†·O_site⟩ − |⟨O⟩|²``, where ``⟨A⟩ = tr A / q^n_sites``,
    ``O_x(t) = U†·O_x·U`` and U is the first t steps. So the later operator is the conjugated one.

    Args:
        circuit: a ``Circuit``, or a Qiskit or Cirq circuit.
        operator: the operator O on one site, as a name such as ``"Z"`` or ``"parity"``, a q × q
            matrix, or a gate of Qiskit or Cirq. It is scaled so that ``tr O†O = q`` before its mean
            is subtracted, so ``values[0, site]`` is 1 if O is traceless.
        site: where the operator is at time 0, as a number or as a qubit of the circuit.
        samples: the number of random configurations that sampling draws. Its error falls as
            1/√samples.
        seed: an integer or a NumPy generator, which makes the result repeatable. By default a fresh
            seed is drawn.
        progress: whether a long call shows a progress bar. You can also pass a function, which is
            called with ``(text, done, total)``.
        method: ``"sampled"`` takes a permutation circuit and a diagonal operator, at any
            size. ``"exact"`` evolves the whole operator, on up to about 13 qubits. ``"mpo"``
            evolves it as a truncated matrix product. The default, ``"auto"``, samples if it can,
            and otherwise takes the quicker of the other two.
        abs_error: the error at which the matrix product stops, for every entry.
        max_bond: the largest bond dimension that ``"mpo"`` may use. By default only the budget
            limits it.
        max_work: the budget of ``"exact"`` and ``"mpo"``, in roughly seconds of one core. The
            default is 120, or no limit if ``max_seconds`` is given.
        max_seconds: a limit on the elapsed time, in seconds. By default there is none.
        max_memory: a limit on the memory, in bytes. By default it may use most of the machine's.

    Returns:
        A ``ScramblingProfile``, which is complex unless O is Hermitian. Where a matrix product is
        unresolved, ``stderr`` is infinite, and a warning says so. Sampling gives NaN on the sites
        of a compiled Toffoli gate if a step ends in the middle of it.

    >>> from rpc_plugin import Circuit, Gate
    >>> shift = Circuit(2, 4, [(Gate([1, 2, 3, 0], q=4), (0,))])
    >>> correlation(shift, "clock", 0).values.tolist()
    [[(1+0j), 0j], [-1j, 0j]]
    """
    budget = _budget(abs_error, max_work, max_seconds, max_memory)
    asked = checked_options(method, 2, seed, max_bond, budget) | {"progress": progress}
    return _profile(circuit, operator, site, None, samples, method, asked)


def _budget(abs_error: float, max_work: Any, max_seconds: Any, max_memory: Any) -> Budget:
    target = arguments.positive("abs_error", abs_error)
    return Budget.checked(target, max_work, None, max_seconds, max_memory)


def _profile(
    given: CircuitLike,
    operator: OperatorLike,
    site: Any,
    perturbation: OperatorLike | None,
    samples: int,
    method: str,
    asked: dict[str, Any],
) -> ScramblingProfile:
    named(METHODS, method)
    samples, budget = arguments.integer("samples", samples, 1, MAX_SAMPLES), asked["budget"]
    with reporting(asked["progress"]), budget.binding():
        circuit, labels = as_labelled_circuit(given)
        site = site_number("site", site, circuit.n_sites, labels)
        matrix = None if perturbation is None else operator_matrix(perturbation, circuit.q)
        limits = {"steps": circuit.n_steps, "most_work": budget.allowed_work}
        question = ProfileQuestion(circuit, operator, site, matrix, samples, **asked | limits)
        profile = answer(METHODS, method, question)
    if not profile.converged:
        worst = profile.stderr.max(axis=1)
        rough = as_ranges(np.flatnonzero(worst > budget.rel_error))
        text = f"the error exceeds abs_error at steps {rough}"
        if np.isinf(worst).any():
            text += f", and is unresolved from step {np.isinf(worst).argmax()}"
        warnings.warn(f"{text}; raise the budget, or any max_bond", stacklevel=3)
    return _on_steps(profile, circuit, stacklevel=4)


def _on_steps(profile: ScramblingProfile, circuit: Circuit, stacklevel: int) -> ScramblingProfile:
    """The profile with the circuit's times and notes, and with NaN at its unknown steps."""
    if (unknown := unknown_steps(circuit)).any():
        text = f"{unknown.sum()} of {circuit.n_steps} steps have no value, and their rows are NaN"
        reason = step_refusal(circuit, int(unknown.argmax()))
        warnings.warn(f"{text}: {reason}", stacklevel=stacklevel)
    noted = replace(profile, _notes=tuple(step_notes(circuit)), _dt=dt_of(circuit))
    return without(noted, unknown[:, None])
