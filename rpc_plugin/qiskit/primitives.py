"""The automaton as Qiskit's V2 sampler and estimator."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Iterable

import numpy as np
from qiskit import primitives
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult, SamplerPubResult
from qiskit.primitives.containers import EstimatorPubLike, SamplerPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobStatus
from qiskit.quantum_info import SparseObservable

from rpc_plugin.qiskit.backend import runnable, sample_clbits
from rpc_plugin.simulation.expectation import Expectations, Term
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.limits import TooLargeError, require_memory

# The projectors on the eigenstates of X and Y are (1 ± X)/2 and (1 ± Y)/2.
_PROJECTORS = {"+": ("X", 0.5), "-": ("X", -0.5), "r": ("Y", 0.5), "l": ("Y", -0.5)}
_MAX_PROJECTORS = 12


class AutomatonSampler(primitives.BaseSamplerV2):
    """A sampler for the circuits that ``AutomatonBackend`` runs.

    Args:
        default_shots: the shots of a pub that states none, unless ``run`` does.
        seed: an integer or a NumPy generator. With an integer, each ``run`` gives the same shots.

    >>> from qiskit import QuantumCircuit
    >>> qc = QuantumCircuit(1000)
    >>> _ = qc.h(0), qc.cx(range(999), range(1, 1000)), qc.measure_all()
    >>> bits = AutomatonSampler(seed=1).run([qc]).result()[0].data.meas
    >>> sorted(set(bits.bitcount().tolist()))
    [0, 1000]
    """

    def __init__(self, *, default_shots: int = 1024, seed: Seed = None) -> None:
        self.default_shots = arguments.integer("default_shots", default_shots, 1)
        self.seed = _checked(seed)

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None
    ) -> primitives.BasePrimitiveJob:
        """Sample each circuit at each of its sets of parameter values.

        Args:
            pubs: circuits, or tuples ``(circuit, parameter values, shots)``.
            shots: the shots of a pub that states none.

        Returns:
            A finished job. A pub's ``data`` has a ``BitArray`` for each classical register.
        """
        shots = self.default_shots if shots is None else arguments.integer("shots", shots, 1)
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        seed = arguments.resolve_seed(self.seed)
        rng = np.random.default_rng(seed)
        return _FinishedPrimitiveJob([_sample(pub, rng) for pub in coerced], seed)


def _sample(pub: SamplerPub, rng: np.random.Generator) -> SamplerPubResult:
    qc = pub.circuit
    if not qc.cregs:
        warnings.warn("the circuit has no classical register, so its result is empty", stacklevel=4)
    sizes = {register.name: (register.size + 7) // 8 for register in qc.cregs}
    require_memory(
        "these shots", pub.size * pub.shots * sum(sizes.values()), "take fewer at a time"
    )
    arrays = {name: np.zeros((*pub.shape, pub.shots, n), np.uint8) for name, n in sizes.items()}
    columns = {register.name: [qc.find_bit(bit).index for bit in register] for register in qc.cregs}
    for index in np.ndindex(pub.shape):
        clbits = sample_clbits(pub.parameter_values.bind(qc, index), pub.shots, rng)
        for name, bits in columns.items():
            arrays[name][index] = np.packbits(clbits[:, bits], axis=1, bitorder="little")[:, ::-1]
    data = {name: BitArray(arrays[name], len(bits)) for name, bits in columns.items()}
    metadata = {"shots": pub.shots, "circuit_metadata": qc.metadata}
    return SamplerPubResult(DataBin(**data, shape=pub.shape), metadata=metadata)


class AutomatonEstimator(primitives.BaseEstimatorV2):
    """An estimator for the circuits that ``AutomatonBackend`` runs. It ignores final measurements.

    A term is exact, with no error, if at most 20 Hadamards lie in its light cone. Beyond that a
    diagonal term is sampled to about the precision, and ``stds`` has the standard error. Any other
    term is then refused, since shots do not see coherence. A precision of 0 allows no sampling.

    The exact method lists the basis states in the light cone. The list must fit in 256 MiB, at a
    byte a qubit, so a cone of 10,000 qubits takes 14 Hadamards. Resets, and measurements that are
    not final or that a condition reads, are averaged over.

    Args:
        default_precision: the target standard error of a pub that states none, unless ``run`` does.
        seed: an integer or a NumPy generator, for the terms that are sampled. Those hold only I, Z
            and the projectors 0 and 1.

    >>> from qiskit import QuantumCircuit
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> result = AutomatonEstimator().run([(bell, ["XX", "YY", "ZZ"])]).result()
    >>> result[0].data.evs.round(12).tolist()
    [1.0, -1.0, 1.0]
    """

    def __init__(self, *, default_precision: float = 1 / 64, seed: Seed = None) -> None:
        self.default_precision = _precision("default_precision", default_precision)
        self.seed = _checked(seed)

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> primitives.BasePrimitiveJob:
        """Estimate ``⟨ψ|O|ψ⟩`` for each observable and set of parameter values, as they broadcast.

        Args:
            pubs: tuples ``(circuit, observables, parameter values, precision)``.
            precision: the target standard error of a pub that states none.

        Returns:
            A finished job. A pub's ``data`` has the values in ``evs`` and their errors in ``stds``.
        """
        wanted = self.default_precision if precision is None else _precision("precision", precision)
        coerced = [EstimatorPub.coerce(pub, wanted) for pub in pubs]
        seed = arguments.resolve_seed(self.seed)
        rng = np.random.default_rng(seed)
        return _FinishedPrimitiveJob([_estimate(pub, rng) for pub in coerced], seed)


def _estimate(pub: EstimatorPub, rng: np.random.Generator) -> PubResult:
    values = pub.parameter_values
    observables = np.broadcast_to(pub.observables.sparse_observables_array(), pub.shape).ravel()
    owners = np.broadcast_to(np.arange(values.size).reshape(values.shape), pub.shape).ravel()
    evs, stds, shots = np.zeros(pub.size), np.zeros(pub.size), np.zeros(pub.size, dtype=np.int64)
    for number, index in enumerate(np.ndindex(values.shape)):
        state = Expectations(runnable(values.bind(pub.circuit, index), final_measurements=False))
        for k in np.flatnonzero(owners == number):
            evs[k], stds[k], shots[k] = state.estimate(_terms(observables[k]), pub.precision, rng)
    data = DataBin(evs=evs.reshape(pub.shape), stds=stds.reshape(pub.shape), shape=pub.shape)
    metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}
    return PubResult(data, metadata={**metadata, "shots": shots.reshape(pub.shape)})


def _terms(observable: SparseObservable) -> list[Term]:
    """The observable as terms in X, Y, Z, 0 and 1. The projectors +, -, r and l are expanded."""
    terms = []
    for letters, sites, coefficient in observable.to_sparse_list():
        factors = list(zip(letters, sites, strict=True))
        plain = [(letter, site) for letter, site in factors if letter not in _PROJECTORS]
        if (count := len(factors) - len(plain)) > _MAX_PROJECTORS:
            raise TooLargeError(
                f"a term may hold at most {_MAX_PROJECTORS} of the projectors +, -, r and l; "
                f"got {count}"
            )
        sums = [Term("".join(f[0] for f in plain), [f[1] for f in plain], coefficient.real)]
        for letter, site in factors:
            if letter in _PROJECTORS:
                pauli, weight = _PROJECTORS[letter]
                halves = [Term(a, where, c / 2) for a, where, c in sums]
                sums = halves + [
                    Term(a + pauli, [*where, site], c * weight) for a, where, c in sums
                ]
        terms += sums
    return terms


def _precision(name: str, value: float) -> float:
    return 0.0 if value == 0 else arguments.positive(name, value)


def _checked(seed: Seed) -> Seed:
    return seed if isinstance(seed, np.random.Generator | None) else arguments.resolve_seed(seed)


class _FinishedPrimitiveJob(primitives.BasePrimitiveJob):
    """The work is done in the caller's thread, where Ctrl-C reaches it."""

    def __init__(self, results: list[PubResult], seed: int) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = PrimitiveResult(results, metadata={"version": 2, "seed": seed})

    def result(self) -> PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def in_final_state(self) -> bool:
        return True

    def cancel(self) -> bool:
        return False
