"""Find the local conserved charges of a repeated classical gate, exactly.

Let ``n_a(x)`` be 1 if site x holds the level a, and else 0. A *term* is a product of such factors
with a ≥ 1, summed over all even shifts. Every charge is a unique combination of terms, and no
combination is a constant or a telescoping sum. Conservation is a linear equation on the
coefficients for each configuration. A few random configurations give candidates. Those are then
checked on a set of configurations that is large enough to prove conservation on any chain.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.evolve import evolve
from rpc_plugin.model.circuit import Circuit
from rpc_plugin.model.gate import Gate
from rpc_plugin.model.operators import OperatorLike, operator_matrix
from rpc_plugin.model.rule import circuit_of_gate, repeated_gate
from rpc_plugin.quantities.classical.null_space import null_space, row_reduced
from rpc_plugin.support import arguments
from rpc_plugin.support.formatting import Cells, TableList
from rpc_plugin.support.limits import TooLargeError

MAX_TERMS, MAX_CHECKS = 3000, 2**22
"""The limits on the unknowns, ``2(q − 1)·q^(width − 1)``, and on ``q^(width + 2·period)``."""

_BATCH, _SHOWN_LETTERS = 2**14, 100

Factors = tuple[tuple[int, int], ...]


@dataclass(frozen=True, repr=False)
class Charge:
    """A conserved quantity: the sum of a density over all even sites x.

    ``print`` shows the density, in which ``n2(x+1)`` is 1 if site x + 1 holds the level 2, and
    else 0. The density less its mean is also an operator, on the sites ``sites(x)``.

    Attributes:
        q: the levels of a site.
        terms: the density, as pairs of an integer coefficient and a product. The product lists the
            pair (distance from x, level) of each factor.
        period: the fewest steps after which the sum has its old value again.
    """

    q: int
    terms: tuple[tuple[int, Factors], ...]
    period: int

    @property
    def width(self) -> int:
        """The most adjacent sites that one term spans."""
        return max(factors[-1][0] - factors[0][0] + 1 for _, factors in self.terms)

    def sites(self, x: int) -> list[int]:
        """The sites on which the density at the even site x acts."""
        if arguments.integer("x", x) % 2:
            raise ValueError(f"x must be even, since a charge sums over the even sites; got {x}")
        distances = [distance for _, factors in self.terms for distance, _ in factors]
        return list(range(x + min(distances), x + max(distances) + 1))

    def matrix(self) -> NDArray[np.float64]:
        """The density less its mean, as a diagonal matrix on ``sites(x)`` of up to 256 states."""
        sites = self.sites(0)
        if self.q ** len(sites) > arguments.MAX_Q:
            raise ValueError(
                f"this density is too wide to be an operator: its {len(sites)} sites have more "
                f"than {arguments.MAX_Q} states together"
            )
        digits = np.indices((self.q,) * len(sites)).reshape(len(sites), -1)
        values = np.zeros(digits.shape[1])
        for coefficient, factors in self.terms:
            values += coefficient * np.all([digits[x - sites[0]] == a for x, a in factors], axis=0)
        return np.diag(values - values.mean())

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.asarray(self.matrix(), dtype)

    def __str__(self) -> str:
        text = ""
        for coefficient, factors in self.terms:
            names = [
                f"n{level if self.q > 2 else ''}(x{f'{distance:+}' if distance else ''})"
                for distance, level in factors
            ]
            words = [str(abs(coefficient))] * (abs(coefficient) > 1) + names
            text += (" - " if coefficient < 0 else " + ") + " ".join(words)
        return text.removeprefix(" + ").strip()

    def __repr__(self) -> str:
        return f"<Charge of period {self.period}: the sum over even x of {self}>"


def overlaps(charge: Charge, operator: OperatorLike, site: int) -> bool:
    """Whether a one-site operator, less its mean, has a non-zero trace with the charge."""
    values = operator_matrix(operator, charge.q).diagonal()
    parts = [
        coefficient * (values[level] - values.mean()) / charge.q ** len(factors)
        for coefficient, factors in charge.terms
        for distance, level in factors
        if (distance - site) % 2 == 0
    ]
    return bool(abs(sum(parts)) > 1e-12 * np.abs(parts).sum())


class Charges(TableList[Charge]):
    """A list of ``Charge`` that shows as a table."""

    def _columns(self) -> dict[str, Any]:
        columns = {name: [getattr(charge, name) for charge in self] for name in ("width", "period")}
        return columns | {"density": [str(charge) for charge in self]}

    def _cells(self) -> Cells:
        densities = [str(charge) for charge in self]
        rows = [
            [c.width, c.period, text if len(text) <= _SHOWN_LETTERS else f"{len(c.terms)} terms"]
            for c, text in zip(self, densities, strict=True)
        ]
        note = "n1(x) is 1 if site x holds the level 1, and else 0. The other levels are alike."
        note = "n(x) is the bit on site x." if self and self[0].q == 2 else note
        return Cells(["width", "period", "density, summed over even x"], rows, [note])


def conserved_charges(gate: Any, *, width: int = 3, period: int = 1) -> Charges:
    """Every local charge that a gate conserves when it is repeated in space and time.

    A charge is a sum, over even shifts, of functions of at most ``width`` adjacent sites. It is
    conserved if ``period`` steps of the circuit leave it unchanged, for every configuration of any
    long ring. Constants and telescoping sums do not count. Only functions of the configuration are
    sought, which are diagonal operators, so the gate's phases play no part.

    Args:
        gate: a two-site permutation gate, which is repeated in a brickwork. You can also give the
            three-site gate or the Wolfram number of a cellular automaton that ``staggered`` builds.
            A gate may come from Qiskit or Cirq.
        width: the largest number of adjacent sites in one term of a charge.
        period: the number of steps after which a charge must return to its value. Charges whose
            period divides this number are included.

    Returns:
        A list of independent charges of which all others are combinations, by rising period and
        then width. It shows as a table, and has ``to_pandas()``.

    Raises:
        TooLargeError: at once, if ``2(q − 1)·q^(width − 1)`` is above 3,000, or
            ``q^(width + 2·period)`` above 2²². For qutrits the largest width is 7.

    >>> from rpc_plugin import Gate, brickwork, loe
    >>> gate = Gate([2, 5, 3, 1, 6, 7, 0, 4, 8], q=3)
    >>> (charge,) = conserved_charges(gate, width=2)
    >>> print(charge)
    n1(x+1) + n2(x+1)
    >>> loe(brickwork(20, 2, 3, gate=gate), charge, charge.sites(10), range(10)).error_kind
    'none'
    """
    gate = repeated_gate(gate)
    width, period = arguments.integer("width", width, 1), arguments.integer("period", period, 1)
    if not is_within_limits(gate.q, width, period):
        widths = [w for w in range(1, 23) if is_within_limits(gate.q, w, period)]
        advice = f"the largest width is {widths[-1]}" if widths else "no width is within the limits"
        raise TooLargeError(
            f"at q = {gate.q} and period = {period}, {advice}; got width = {width}. The limits are "
            f"2(q - 1) q^(width - 1) <= {MAX_TERMS} and q^(width + 2 period) <= {MAX_CHECKS}"
        )
    return charges_of(gate, width, [p for p in range(1, period + 1) if period % p == 0])


def is_within_limits(q: int, width: int, period: int) -> bool:
    """Whether the search is small enough."""
    return q ** min(width + 2 * period, 64) <= MAX_CHECKS and count_terms(q, width) <= MAX_TERMS


def count_terms(q: int, width: int) -> int:
    """The number of unknown coefficients."""
    return 2 * (q - 1) * q ** (width - 1)


def charges_of(gate: Gate, width: int, periods: list[int]) -> Charges:
    """The charges of each of the rising ``periods`` that are independent of the earlier ones."""
    terms = _Terms(gate.q, width)
    found = [(period, row) for period in periods for row in _conserved(gate, terms, period)]
    kept = row_reduced(np.array([row for _, row in found]).T)[1] if found else []
    return Charges(terms.charge(found[k][1], found[k][0]) for k in kept)


class _Terms:
    """All terms up to a width, the narrowest first.

    A term is the parity of its first site and a *word*: the number that ``width`` levels spell in
    base q, where the level 0 stands for no factor. The first level is never 0.
    """

    def __init__(self, q: int, width: int) -> None:
        self.q, self.width = q, width
        self.levels = np.indices((q,) * width).reshape(width, -1).T
        words = np.flatnonzero(self.levels[:, 0])
        widths = width - np.argmax(self.levels[words, ::-1] > 0, axis=1)
        parities, words = np.repeat([0, 1], len(words)), np.tile(words, 2)
        order = np.lexsort((words, parities, np.tile(widths, 2)))
        self.parities, self.words = parities[order], words[order]

    def windows(self, states: NDArray[np.uint8]) -> NDArray[np.int16]:
        """At each site of each ring, the word that starts there, plus ``q^width`` on odd sites."""
        words = np.broadcast_to(np.arange(states.shape[1], dtype=np.int16) % 2, states.shape)
        for distance in range(self.width):
            words = words * self.q + np.roll(states, -distance, axis=1)
        return words

    def values(self, states: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The value of each term on each ring."""
        counts = np.zeros((len(states), 2 * len(self.levels)), dtype=np.int64)
        np.add.at(counts, (np.arange(len(states))[:, None], self.windows(states)), 1)
        for distance in range(self.width):  # No factor means any level.
            grouped = counts.reshape(-1, self.q, self.q**distance)
            grouped[:, 0] = grouped.sum(axis=1)
        return counts[:, self.parities * len(self.levels) + self.words]

    def density(self, coefficients: NDArray[np.int64]) -> NDArray[np.int64]:
        """What a combination of terms adds for each entry of ``windows``."""
        table = np.zeros(2 * len(self.levels), dtype=np.int64)
        table[self.parities * len(self.levels) + self.words] = coefficients
        for distance in range(self.width):
            grouped = table.reshape(-1, self.q, self.q**distance)
            grouped[:, 1:] += grouped[:, :1]
        return table

    def charge(self, coefficients: NDArray[np.int64], period: int) -> Charge:
        """The terms on odd sites start at x + 1, or at x − 1 if that makes the density narrower."""
        used = np.flatnonzero(coefficients)
        signed = (coefficients[used] * np.sign(coefficients[used[0]])).tolist()

        def starting(odd: int) -> Charge:
            products = [
                tuple((odd * parity + k, level) for k, level in enumerate(levels) if level)
                for parity, levels in zip(
                    self.parities[used].tolist(),
                    self.levels[self.words[used]].tolist(),
                    strict=True,
                )
            ]
            return Charge(self.q, tuple(zip(signed, products, strict=True)), period)

        return min(starting(1), starting(-1), key=lambda charge: len(charge.sites(0)))


def _conserved(gate: Gate, terms: _Terms, period: int) -> NDArray[np.int64]:
    """The coefficients of a basis of the charges.

    Each configuration stands halfway through the period, and runs both backwards and forwards. Each
    half has ``period`` layers, so the charge's change is a sum of functions of ``reach`` sites.
    """
    reach, rng = terms.width + 2 * period, np.random.default_rng(0)
    n_sites = 2 * reach
    gates = list(circuit_of_gate(gate, n_sites, period))
    halves = gates[: len(gates) // 2], gates[len(gates) // 2 :]
    first, second = (Circuit(n_sites, gate.q, half) for half in halves)
    ends = functools.partial(evolve, first, inverse=True), functools.partial(evolve, second)

    def equations(states: NDArray[np.uint8]) -> NDArray[np.int64]:
        return terms.values(ends[1](states)) - terms.values(ends[0](states))

    rows = equations(rng.integers(gate.q, size=(len(terms.words) + 20, n_sites), dtype=np.uint8))
    while len(basis := null_space(rows)):
        if (rows.astype(float) @ basis.T).any():
            raise TooLargeError("a charge has coefficients too large to find; use a smaller width")
        # One random combination stands for all. A failure hides in it by a chance near 2⁻⁶⁴.
        density = terms.density(rng.integers(-(2**63), 2**63, len(basis)) @ basis)
        for states in _patches(gate.q, reach):
            before, after = (density[terms.windows(end(states))].sum(axis=1) for end in ends)
            if len(failed := states[before != after]):
                rows = np.vstack([rows, equations(rng.permutation(failed)[: len(basis) + 20])])
                break
        else:
            break
    return basis


def _patches(q: int, reach: int) -> Iterator[NDArray[np.uint8]]:
    """Every ring of ``2·reach`` sites that is 0 but for ``reach`` adjacent ones, in batches.

    A sum of functions of ``reach`` adjacent sites that vanishes on these vanishes on every ring.
    """
    patches = np.indices((q,) * reach, dtype=np.uint8).reshape(reach, -1).T
    for start, parity in itertools.product(range(0, len(patches), _BATCH), (0, 1)):
        yield np.pad(patches[start : start + _BATCH], [(0, 0), (parity, reach - parity)])
