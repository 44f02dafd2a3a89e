"""A table look-up on one vector register, as LLVM IR for each family of processors."""

from __future__ import annotations

import functools
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

Value = Any
BYTE = ir.IntType(8)
INT = ir.IntType(32)


@functools.cache
def _vector(element: Any, values: tuple[int, ...]) -> Value:
    """A constant vector. The same few recur, and llvmlite is slow to build and to print them."""
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def constant(value: int, lanes: int, element: Any = BYTE) -> Value:
    """A vector with ``value`` in every lane."""
    return _vector(element, (value,) * lanes)


def pick(builder: Any, first: Value, second: Value, lanes: Sequence[int]) -> Value:
    """The chosen lanes of two vectors laid end to end."""
    return builder.shuffle_vector(first, second, _vector(INT, tuple(lanes)))


def call(builder: Any, name: str, result: Any, *arguments: Value) -> Value:
    """Call an LLVM intrinsic."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def read(builder: Any, pointer: Value, offset: int, size: int, lanes: int) -> Value:
    """``size`` bytes from memory, repeated to fill ``lanes``."""
    address = builder.gep(pointer, [INT(offset)])
    vector = builder.load(builder.bitcast(address, ir.VectorType(BYTE, size).as_pointer()), align=1)
    return (
        vector if size == lanes else pick(builder, vector, vector, [k % size for k in range(lanes)])
    )


def _vpermb(builder: Any, table: Value, size: int, index: Value) -> Value:
    if size <= 64:
        entries = read(builder, table, 0, size, 64)
        return call(builder, "llvm.x86.avx512.permvar.qi.512", index.type, entries, index)
    low, high = (read(builder, table, offset, 64, 64) for offset in (0, 64))
    return call(builder, "llvm.x86.avx512.vpermi2var.qi.512", index.type, low, index, high)


def _pshufb(name: str, builder: Any, table: Value, size: int, index: Value) -> Value:
    """Compose the look-up from 16-entry pieces.

    A shuffle gives zero for a negative index. So with each piece stored as its XOR with the one
    before, the XOR over pieces at ``index − 16·piece`` telescopes to the right entry.
    """
    lanes = index.type.count
    before = result = constant(0, lanes)
    for offset in range(0, size, 16):
        piece = read(builder, table, offset, 16, lanes)
        shifted = builder.sub(index, constant(offset, lanes))
        found = call(builder, name, index.type, builder.xor(piece, before), shifted)
        before, result = piece, builder.xor(result, found)
    return result


def _tbl(builder: Any, table: Value, size: int, index: Value) -> Value:
    pieces = [read(builder, table, offset, 16, 16) for offset in range(0, size, 16)]
    return call(builder, f"llvm.aarch64.neon.tbl{len(pieces)}.v16i8", index.type, *pieces, index)


def _one_by_one(builder: Any, table: Value, size: int, index: Value) -> Value:
    result = index
    for lane in map(INT, range(index.type.count)):
        entry = builder.gep(table, [builder.zext(builder.extract_element(index, lane), INT)])
        result = builder.insert_element(result, builder.load(entry), lane)
    return result


@dataclass(frozen=True)
class Shuffle:
    """How one family of processors looks bytes up.

    Attributes:
        width: the bytes in a register.
        registers: how many registers make a tile. Eight hide the latency of a shuffle.
        cheap_table: the largest table that takes one instruction.
        largest_table: the largest table that ``emit`` takes.
    """

    name: str
    width: int
    registers: int
    cheap_table: int
    largest_table: int
    emit: Callable[[Any, Value, int, Value], Value]

    def look_up(self, builder: Any, table: Value, size: int, index: Value) -> Value:
        """``table[index]`` in each lane of one register. ``size`` is a power of 2, 16 to 256."""
        if size <= self.largest_table:
            return self.emit(builder, table, size, index)
        half = size // 2
        inner = builder.and_(index, constant(half - 1, self.width))
        low = self.look_up(builder, table, half, inner)
        high = self.look_up(builder, builder.gep(table, [INT(half)]), half, inner)
        return builder.select(builder.icmp_unsigned("==", inner, index), low, high)


def _x86(name: str, width: int, intrinsic: str) -> Shuffle:
    return Shuffle(name, width, 8, 16, 128, functools.partial(_pshufb, f"llvm.x86.{intrinsic}"))


SHUFFLES = {
    shuffle.name: shuffle
    for shuffle in [
        Shuffle("avx512vbmi", 64, 8, 128, 128, _vpermb),
        _x86("avx512bw", 64, "avx512.pshuf.b.512"),
        _x86("avx2", 32, "avx2.pshuf.b"),
        _x86("ssse3", 16, "ssse3.pshuf.b.128"),
        Shuffle("neon", 16, 8, 32, 64, _tbl),
        Shuffle("scalar", 16, 4, 64, 256, _one_by_one),
    ]
}
"""By the processor feature that each needs, best first."""


def best_shuffle() -> Shuffle:
    """The shuffle for the processor that Numba compiles for, which NUMBA_CPU_FEATURES can set."""
    if platform.machine().lower() in ("aarch64", "arm64"):
        return SHUFFLES["neon"]
    chosen = getattr(numba.config, "CPU_FEATURES", None)
    features = (get_host_cpu_features() if chosen is None else chosen).split(",")
    return next((s for s in SHUFFLES.values() if f"+{s.name}" in features), SHUFFLES["scalar"])
