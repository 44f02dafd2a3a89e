"""The table of methods for one circuit's OTOC and correlation.

Both are traces, so the evolution can move to the operator W that stays on one site:
``‖[U†·O_x·U, W]‖ = ‖[O_x, U·W·U†]‖``. So W is evolved forwards in time, once, and each step and
site x is then a measurement on that one site of ``W(t) = U·W·U†``.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage

from rpc_plugin.model.circuit import Circuit, place_of
from rpc_plugin.model.operators import OperatorLike, is_diagonal, operator_matrix
from rpc_plugin.model.profile import ScramblingProfile
from rpc_plugin.mpo.blocks import Array
from rpc_plugin.mpo.chain import Chain
from rpc_plugin.mpo.encoding import Encoding
from rpc_plugin.mpo.errors import truncation_error
from rpc_plugin.mpo.evolution import Evolution, Reading
from rpc_plugin.mpo.whole import WholeOperator
from rpc_plugin.quantities.matrix_product import MatrixProduct, places_of, refined, require_chain
from rpc_plugin.quantities.methods import Method, Question
from rpc_plugin.quantities.profiles.given import sampled_profile
from rpc_plugin.quantities.profiles.scores import correlation_score, otoc_score
from rpc_plugin.quantities.reduction import Reduced, cone_of, whole_cone
from rpc_plugin.recognition.circuits import first_failure, has_dense_gate, not_classical
from rpc_plugin.support.limits import RefusalError
from rpc_plugin.support.progress import reporting
from rpc_plugin.support.threads import Halt


@dataclass(frozen=True, eq=False)
class ProfileQuestion(Question):
    """An operator's OTOC with a ``perturbation`` on ``site``, or with none its correlation."""

    circuit: Circuit
    given: OperatorLike
    site: int
    perturbation: Array | None
    samples: int

    @functools.cached_property
    def operator(self) -> Array:
        """The operator's matrix, scaled to ``tr O†O = q``."""
        return operator_matrix(self.given, self.circuit.q)

    @functools.cached_property
    def source(self) -> Array:
        """The operator W that is evolved, less its mean, which neither quantity sees."""
        given = self.operator if self.perturbation is None else self.perturbation
        one = np.eye(len(given))
        given = given - given[0, 0] * one  # So that the identity leaves exactly zero.
        return given - given.trace() / len(given) * one

    @functools.cached_property
    def cone(self) -> Reduced:
        """The gates in the forward light cone of W."""
        circuit = self.circuit.upto(self.steps if self.source.any() else 0)
        start = self.source if self.source.any() else np.eye(circuit.q, dtype=complex)
        return whole_cone(circuit, start, (self.site,), forwards=True)

    @property
    def bounds(self) -> list[int]:
        """0, and then how many gates of the cone lie within 0, 1, 2, ... steps."""
        return [0, *self.cone.counts(np.minimum(range(self.steps + 1), self.cone.whole.n_steps))]


class Measurement:
    """Reads one row of the profile from the evolved operator, on the sites of its light cone.

    ``largest`` is the most that a value can be in modulus.
    """

    def __init__(self, question: ProfileQuestion) -> None:
        self._question, q, operator = question, question.circuit.q, question.operator
        self._weight = self.largest = float(np.vdot(question.source, question.source).real / q)
        if question.perturbation is not None:
            commutator = np.kron(operator, np.eye(q)) - np.kron(np.eye(q), operator.T)
            self.largest *= float(np.linalg.norm(commutator, 2)) ** 2 / 2

    def __call__(self, evolved: Chain | WholeOperator, encoding: Encoding) -> Array:
        """The value on each site. It is NaN where no gate has acted yet, and so is exactly 0."""
        question, q = self._question, encoding.q
        basis = encoding.matrices(np.eye(encoding.levels)[..., None])[..., 0]
        if question.perturbation is None:  # The overlap of W(t) with O on one site.
            form = np.tensordot(basis, question.source.conj()) * math.sqrt(self._weight / q)
            values = evolved.amplitudes_on(encoding.vector(np.eye(q))) @ form
        else:  # Half the squared norm of the commutator, which is a quadratic form on that site.
            rows = (question.operator @ basis - basis @ question.operator).reshape(len(basis), -1)
            form = self._weight / 2 * rows @ rows.conj().T
            values = np.tensordot(evolved.densities(), form).real.clip(0)
        return np.where(evolved.touched, values, np.nan)

    def errors(self, readings: Sequence[Reading]) -> Array:
        """The truncation error of each value of the last reading."""

        def change(new: Array, old: Array) -> Array:
            # One entry can stay the same by chance, so it takes the largest change near it.
            return scipy.ndimage.maximum_filter1d(np.abs(np.nan_to_num(new - old)), 5)

        values, steepness = readings[-1].value, self.largest
        if self._question.perturbation is not None:
            # A mean of numbers from 0 to L has a variance of at most mean × (L − mean).
            steepness = 2 * np.sqrt(np.abs(values * (self.largest - values)))
        errors = truncation_error(readings, change, steepness, self.largest)
        return np.where(np.isnan(values), 0.0, errors)

    def profile(self, method: str, sites: Array, rows: list[Array], errors: list[Any]) -> Any:
        """The result from the rows that were reached, which hold values for these ``sites``."""
        question, operator = self._question, self._question.operator
        is_otoc = question.perturbation is not None
        is_real = is_otoc or np.allclose(operator, operator.conj().T, 0, 1e-14)
        shape = question.steps + 1, question.circuit.n_sites
        values, stderr = np.zeros(shape, float if is_real else complex), np.zeros(shape)
        values[: len(rows), sites] = np.nan_to_num(np.real(rows) if is_real else rows)
        stderr[: len(rows), sites] = errors
        values[len(rows) :], stderr[len(rows) :] = np.nan, np.inf
        values.flags.writeable = stderr.flags.writeable = False
        converged = len(rows) == shape[0] and np.max(errors) <= (question.budget.rel_error or 0)
        details: dict[str, Any] = {"method": method, "converged": bool(converged)}
        details["quantity"] = "OTOC" if is_otoc else "correlation"
        return ScramblingProfile(values, stderr, question.site, 0, question.seed, **details)


class SampledProfile(Method[ProfileQuestion]):
    """Run random configurations through a permutation circuit."""

    names, call, samples = ("auto", "sampled"), 'method="sampled"', True

    def check(self, question: ProfileQuestion) -> None:
        circuit = question.circuit.upto(question.steps)
        shift = operator_matrix("shift", circuit.q)
        if not is_diagonal(question.operator):
            raise RefusalError("to be sampled, operator must be diagonal, such as 'parity'")
        if question.perturbation is not None and not np.array_equal(question.perturbation, shift):
            raise RefusalError("to be sampled, perturbation must be 'shift'")
        # A look at the first steps near the site spares a Trotter circuit the search for Toffolis.
        near = tuple(range(max(question.site - 16, 0), min(question.site + 17, circuit.n_sites)))
        start = cone_of(circuit.upto(min(circuit.n_steps, 32)), near, Halt(), controls=False)
        if has_dense_gate(circuit) and first_failure(circuit, start.tolist(), bool) is not None:
            raise not_classical(circuit, functools.partial(place_of, circuit))

    def run(self, question: ProfileQuestion) -> ScramblingProfile:
        score_of = correlation_score if question.perturbation is None else otoc_score
        given = question.circuit, question.site, score_of(question.given, question.circuit.q)
        return sampled_profile(*given, question.samples, question.seed, question.progress)


class ExactProfile(Method[ProfileQuestion]):
    """Evolve the whole operator on the sites of its light cone."""

    names, call = ("auto", "exact"), 'method="exact"'

    def check(self, question: ProfileQuestion) -> None:
        job = f"the whole operator on the {len(question.cone.sites)} sites of its light cone"
        question.budget.require(job, size := 48 * self._entries(question))
        question.require_room(job, self.cost(question), size)

    def _entries(self, question: ProfileQuestion) -> int:
        cone = question.cone
        return int(Encoding(cone.circuit, cone.operator).levels ** min(len(cone.sites), 10**4))

    def cost(self, question: ProfileQuestion) -> float:
        readings = question.steps * len(question.cone.sites) * (question.perturbation is not None)
        return (len(question.cone.circuit) + readings) * (3e4 + 4.0 * self._entries(question))

    def run(self, question: ProfileQuestion) -> ScramblingProfile:
        cone, rows = question.cone, []
        evolved = WholeOperator(cone.circuit, cone.operator, cone.operator_sites[0])
        measure = Measurement(question)
        with reporting(question.progress) as report:
            for start, stop in itertools.pairwise(question.bounds):
                report("evolving the operator", start, len(cone.circuit))
                evolved.evolve(start, stop)
                rows.append(measure(evolved, evolved.encoding))
        return measure.profile("exact", cone.sites, rows, [np.zeros(len(cone.sites))] * len(rows))


class TruncatedProfile(MatrixProduct[ProfileQuestion]):
    """Evolve the operator as a matrix product. Steps that the budget does not reach are NaN."""

    def check(self, question: ProfileQuestion) -> None:
        require_chain(question, question.cone, gates_count=False)

    def series(self, question: ProfileQuestion, steps: Sequence[int]) -> dict[int, Any]:
        cone, places = question.cone, places_of(question.cone)
        start = cone.operator, cone.operator_sites
        evolution = Evolution(cone.circuit, *start, places, cone.sites, question.bounds)
        measure = Measurement(question)
        found = refined(
            question,
            evolution,
            lambda chain: measure(chain, evolution.encoding),
            lambda readings: measure.errors(readings).max(),
        )
        if len(reached := [each for each in found if isinstance(each, list)]) < min(len(found), 2):
            return {question.steps: found[-1]}
        rows, errors = [each[-1].value for each in reached], list(map(measure.errors, reached))
        return {
            question.steps: measure.profile("mpo", cone.sites[np.argsort(places)], rows, errors)
        }


METHODS: list[Method[ProfileQuestion]] = [SampledProfile(), ExactProfile(), TruncatedProfile()]
