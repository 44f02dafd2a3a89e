"""The results of ``AutomatonSimulator``: samples in each qudit's base, and sparse final states."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rpc_plugin.cirq.gate import JSON_NAMESPACE
from rpc_plugin.support.limits import require_memory


def _numbers(digits: NDArray[Any], shape: Sequence[int]) -> NDArray[Any]:
    """Each row of digits as one integer, the first digit the most significant."""
    numbers = np.zeros(len(digits), dtype=np.int64 if math.prod(shape) <= 2**63 else object)
    # Python's long integers are slow, so each takes as many digits at once as 31 bits hold.
    at_once = 31 // max(shape, default=1).bit_length()
    for start in range(0, len(shape), at_once):
        bases = tuple(shape[start : start + at_once])
        word = np.ravel_multi_index(tuple(digits[:, start : start + at_once].T), bases)
        numbers = numbers * math.prod(bases) + word.astype(numbers.dtype)
    return numbers


class QuditResult(cirq.ResultDict):
    """Samples that know the dimensions of their qudits.

    Cirq packs digits in base 2 for ``data``, so that the qutrit outcomes ``[0, 2]`` and ``[1, 0]``
    would both be 2. Here they are 2 and 3, in histograms as well.
    """

    def __init__(
        self,
        *,
        params: cirq.ParamResolver,
        records: Mapping[str, NDArray[Any]],
        qid_shapes: Mapping[str, Sequence[int]],
    ) -> None:
        super().__init__(params=params, records=records)
        self.qid_shapes = {key: tuple(shape) for key, shape in qid_shapes.items()}

    @property
    def data(self) -> pd.DataFrame:
        """A column for each key, with each outcome as one integer."""
        packed = {key: _numbers(d, self.qid_shapes[key]) for key, d in self.measurements.items()}
        return pd.DataFrame({key: pd.Series(v, dtype=v.dtype) for key, v in packed.items()})

    def multi_measurement_histogram(  # type: ignore[override]
        self, *, keys: Any, fold_func: Any = None
    ) -> collections.Counter[Any]:
        """Count the tuples of outcomes, by default each as one integer."""
        keys = list(keys)
        if fold_func is None:
            shapes = [self.qid_shapes[_key_name(key)] for key in keys]

            def fold_func(outcomes: Sequence[Any]) -> tuple[int, ...]:
                pairs = zip(outcomes, shapes, strict=True)
                return tuple(cirq.big_endian_digits_to_int(d.tolist(), base=s) for d, s in pairs)

        return super().multi_measurement_histogram(keys=keys, fold_func=fold_func)

    def histogram(  # type: ignore[override]
        self, *, key: Any, fold_func: Any = None, **options: Any
    ) -> collections.Counter[Any]:
        """Count the outcomes of one key, by default each as one integer."""
        if fold_func is not None or options.get("fold_base") is not None:
            return super().histogram(key=key, fold_func=fold_func, **options)
        name = _key_name(key)
        return collections.Counter(
            _numbers(self.measurements[name], self.qid_shapes[name]).tolist()
        )

    def __add__(self, other: cirq.Result) -> cirq.Result:
        joined = super().__add__(other)
        if joined is NotImplemented:
            return NotImplemented
        if getattr(other, "qid_shapes", self.qid_shapes) != self.qid_shapes:
            raise ValueError("results to add must have measured qudits of the same dimensions")
        return QuditResult(params=self.params, records=joined.records, qid_shapes=self.qid_shapes)

    def __repr__(self) -> str:
        arguments = super().__repr__().removeprefix("cirq.ResultDict(").removesuffix(")")
        return f"rpc_plugin.cirq.results.QuditResult({arguments}, qid_shapes={self.qid_shapes})"

    @classmethod
    def _json_namespace_(cls) -> str:
        return JSON_NAMESPACE

    def _json_dict_(self) -> dict[str, Any]:
        return {**super()._json_dict_(), "qid_shapes": self.qid_shapes}

    @classmethod
    def _from_json_dict_(cls, params: cirq.ParamResolver, **fields: Any) -> QuditResult:
        shapes = fields["qid_shapes"]
        return cls._from_packed_records(fields["records"], params=params, qid_shapes=shapes)


def _key_name(key: Any) -> str:
    """Cirq names a measurement by a string, a qudit or several qudits."""
    return (
        str(key)
        if isinstance(key, str | cirq.Qid | cirq.MeasurementKey)
        else ",".join(map(str, key))
    )


@dataclass(frozen=True)
class SparseState:
    """A state as the amplitude of each basis state that it holds."""

    qubit_map: Mapping[cirq.Qid, int]
    amplitudes: Mapping[tuple[int, ...], complex]


class AutomatonTrialResult(cirq.SimulationTrialResult[SparseState]):
    """The outcomes and the final state of ``AutomatonSimulator.simulate``, phases included."""

    @property
    def amplitudes(self) -> Mapping[tuple[int, ...], complex]:
        """The amplitude of each basis state in the final state, by its digits in qudit order."""
        return self._final_simulator_state.amplitudes

    @property
    def final_digits(self) -> tuple[int, ...]:
        """The final basis state, in qudit order. A superposition is refused."""
        if len(self.amplitudes) > 1:
            raise ValueError(
                f"the final state is a superposition of {len(self.amplitudes)} basis states, so it "
                "has no digits; read amplitudes or final_state_vector"
            )
        return next(iter(self.amplitudes))

    @functools.cached_property
    def final_state_vector(self) -> NDArray[np.complex128]:
        """The dense state of a small circuit, as ``cirq.Simulator`` gives it."""
        shape = cirq.qid_shape(self)
        size = math.prod(shape)
        require_memory("the state vector", 16 * size, "read final_digits or amplitudes")
        vector = np.zeros(size, dtype=np.complex128)
        vector[_numbers(np.array(list(self.amplitudes)), shape)] = list(self.amplitudes.values())
        return vector

    def __str__(self) -> str:
        if len(self.amplitudes) > 1:
            state = f"a superposition of {len(self.amplitudes)} basis states"
        else:
            wide = max(self.final_digits, default=0) > 9
            state = "|" + ("," if wide else "").join(map(str, self.final_digits)) + "⟩"
        return f"measurements: {super().__str__()}\noutput state: {state}"
