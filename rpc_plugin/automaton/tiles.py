"""Vector operations on a tile, which holds one byte for each of ``LANES`` configurations.

A permutation gate is a table look-up. Processors have a *byte shuffle* instruction, which looks up
every byte of a vector register in a small table at once. A *tile* is a few such registers treated
as one value, and a *lane* is one of its bytes. With AVX2, for example, a tile is 8 registers of 32
bytes, so it holds the digits of one site in 256 configurations. A circuit runs one tile at a time,
so that its sites stay in the processor's fastest cache.

Numba cannot vectorise a table look-up, so the operations are written in LLVM's intermediate
representation (IR). The first half of this file writes the look-up on one register for each family
of processors. The second half defines the operations that kernels call. A kernel leaves out their
first argument, as in ``add(first, second)``. They address a C-contiguous array by a byte offset and
check no bounds, so callers must pad their arrays to whole tiles.
"""

from __future__ import annotations

import functools
import math
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model
from numpy.typing import ArrayLike, NDArray

Value = Any
"""A value in LLVM IR. llvmlite has no type hints."""

BYTE = ir.IntType(8)
_INT = ir.IntType(32)


@functools.cache
def _vector(element: Any, values: tuple[int, ...]) -> Value:
    """A constant vector. The same few recur, and llvmlite is slow to build and to print them."""
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def _constant(value: int, lanes: int, element: Any = BYTE) -> Value:
    """A vector with ``value`` in every lane."""
    return _vector(element, (value,) * lanes)


def _pick(builder: Any, first: Value, second: Value, lanes: Sequence[int]) -> Value:
    """The chosen lanes of two vectors laid end to end."""
    return builder.shuffle_vector(first, second, _vector(_INT, tuple(lanes)))


def _call(builder: Any, name: str, result: Any, *arguments: Value) -> Value:
    """Call an LLVM intrinsic."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _read(builder: Any, pointer: Value, offset: int, size: int, lanes: int) -> Value:
    """``size`` bytes from memory, repeated to fill ``lanes``."""
    address = builder.gep(pointer, [_INT(offset)])
    vector = builder.load(builder.bitcast(address, ir.VectorType(BYTE, size).as_pointer()), align=1)
    if size == lanes:
        return vector
    return _pick(builder, vector, vector, [k % size for k in range(lanes)])


def _vpermb(builder: Any, table: Value, size: int, index: Value) -> Value:
    """The look-up with AVX-512 VBMI, where one instruction takes a table of up to 128 bytes."""
    if size <= 64:
        entries = _read(builder, table, 0, size, 64)
        return _call(builder, "llvm.x86.avx512.permvar.qi.512", index.type, entries, index)
    low, high = (_read(builder, table, offset, 64, 64) for offset in (0, 64))
    return _call(builder, "llvm.x86.avx512.vpermi2var.qi.512", index.type, low, index, high)


def _pshufb(name: str, builder: Any, table: Value, size: int, index: Value) -> Value:
    """The look-up with the x86 shuffle ``name``, which takes only 16 entries at a time.

    The table is cut into pieces T_0, T_1, ... of 16 entries, and ``T_p XOR T_(p−1)`` is looked up
    at ``index − 16·p``. The instruction reads the lowest four bits of an index, and gives zero for
    a negative one. So only the pieces up to the index's own contribute, and their XOR telescopes to
    the wanted entry.
    """
    lanes = index.type.count
    before = result = _constant(0, lanes)
    for offset in range(0, size, 16):
        piece = _read(builder, table, offset, 16, lanes)
        shifted = builder.sub(index, _constant(offset, lanes))
        found = _call(builder, name, index.type, builder.xor(piece, before), shifted)
        before, result = piece, builder.xor(result, found)
    return result


def _tbl(builder: Any, table: Value, size: int, index: Value) -> Value:
    """The look-up with ARM's NEON, where one instruction takes a table of up to 64 bytes."""
    pieces = [_read(builder, table, offset, 16, 16) for offset in range(0, size, 16)]
    return _call(builder, f"llvm.aarch64.neon.tbl{len(pieces)}.v16i8", index.type, *pieces, index)


def _one_by_one(builder: Any, table: Value, size: int, index: Value) -> Value:
    """The look-up one lane at a time, for a processor with no byte shuffle."""
    result = index
    for lane in map(_INT, range(index.type.count)):
        entry = builder.gep(table, [builder.zext(builder.extract_element(index, lane), _INT)])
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
        inner = builder.and_(index, _constant(half - 1, self.width))
        low = self.look_up(builder, table, half, inner)
        high = self.look_up(builder, builder.gep(table, [_INT(half)]), half, inner)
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


def _best_shuffle() -> Shuffle:
    """The shuffle for the processor that Numba compiles for, which NUMBA_CPU_FEATURES can set."""
    if platform.machine().lower() in ("aarch64", "arm64"):
        return SHUFFLES["neon"]
    chosen = getattr(numba.config, "CPU_FEATURES", None)
    features = (get_host_cpu_features() if chosen is None else chosen).split(",")
    return next((s for s in SHUFFLES.values() if f"+{s.name}" in features), SHUFFLES["scalar"])


SHUFFLE = _best_shuffle()
LANES = SHUFFLE.width * SHUFFLE.registers
WORD_LANES = LANES // 8
"""A tile read as 64-bit words has this many lanes."""

TABLE_SIZES = (16, 32, 64, 128, 256)
"""The sizes, in bytes, to which the table of a shuffle is padded."""

LARGEST_TABLE = TABLE_SIZES[-1]
"""An index is one byte, so a gate with more entries than this runs one lane at a time."""

_VECTOR = ir.VectorType(BYTE, LANES)
_WORDS = ir.VectorType(ir.IntType(64), WORD_LANES)


class _TileType(types.Type):
    """Numba's type for a tile, so that a kernel can hold one in a local variable."""

    def __init__(self) -> None:
        super().__init__("Tile")


@register_model(_TileType)
class _TileModel(models.PrimitiveModel):
    """Tells Numba that a tile is one LLVM vector of ``LANES`` bytes."""

    def __init__(self, manager: Any, tile_type: Any) -> None:
        super().__init__(manager, tile_type, _VECTOR)


_TILE = _TileType()


def aligned_zeros(*shape: int) -> NDArray[np.uint8]:
    """Zero bytes that start on a cache line, so that no register straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].reshape(shape)


def padded_sizes(entries: ArrayLike) -> NDArray[np.int64]:
    """The smallest of ``TABLE_SIZES`` that holds each number of entries, or 0 if none does.

    >>> padded_sizes([9, 81, 729]).tolist()
    [16, 128, 0]
    """
    return np.array([*TABLE_SIZES, 0])[np.searchsorted(TABLE_SIZES, entries)]


def _operation(result: Any) -> Callable[[Callable[..., Value]], Callable[..., Any]]:
    """A decorator that makes ``emit(builder, *values)`` an operation that kernels can call.

    ``result`` is the Numba type that the operation returns, and ``emit`` writes its IR. It receives
    an array as a pointer to bytes, an integer as a 64-bit value, and a literal integer as a
    constant, for which it may write special code.
    """

    def decorate(emit: Callable[..., Value]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Value:
            values = []
            pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True)
            for kind, value in pairs:
                if isinstance(kind, types.Array):
                    data = context.make_array(kind)(context, builder, value).data
                    value = builder.bitcast(data, BYTE.as_pointer())
                elif isinstance(kind, types.IntegerLiteral):
                    value = ir.IntType(64)(kind.literal_value)
                elif isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.int64)
                values.append(value)
            emitted = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else emitted

        def typer(_context: Any, *kinds: Any) -> Any:
            if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in kinds):
                return None
            return result(types.StarArgTuple.from_types(kinds)), lower

        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(prefer_literal=True)(typer)

    return decorate


def _splat(builder: Any, value: Value, bits: int) -> Value:
    """A tile's worth of integers of ``bits`` bits each, all equal to ``value``."""
    lanes, element = LANES * 8 // bits, ir.IntType(bits)
    empty = ir.Constant(ir.VectorType(element, lanes), None)
    narrow = value if bits == 64 else builder.trunc(value, element)
    return _pick(builder, builder.insert_element(empty, narrow, _INT(0)), empty, [0] * lanes)


def _address(builder: Any, array: Value, offset: Value, kind: Any) -> Value:
    """A pointer to a value of the LLVM type ``kind``, at a byte offset in an array."""
    return builder.bitcast(builder.gep(array, [offset]), kind.as_pointer())


def _look_up(builder: Any, table: Value, size: int, index: Value) -> Value:
    """Look a whole tile up, one register at a time, in a table of a size known when compiling."""
    width = SHUFFLE.width
    parts = [
        SHUFFLE.look_up(builder, table, size, _pick(builder, index, index, range(k, k + width)))
        for k in range(0, LANES, width)
    ]
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_pick(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


@_operation(_TILE)
def filled(builder: Any, byte: Value) -> Value:
    """The tile with ``byte`` in every lane."""
    return _splat(builder, byte, 8)


@_operation(_TILE)
def load(builder: Any, array: Value, offset: Value) -> Value:
    """The tile at a byte offset."""
    return builder.load(_address(builder, array, offset, _VECTOR), align=1)


@_operation(types.void)
def store(builder: Any, array: Value, offset: Value, tile: Value) -> None:
    """Write a tile at a byte offset."""
    builder.store(tile, _address(builder, array, offset, _VECTOR), align=1)


@_operation(_TILE)
def add(builder: Any, first: Value, second: Value) -> Value:
    """The sum in each lane."""
    return builder.add(first, second)


@_operation(_TILE)
def scaled(builder: Any, tile: Value, factor: Value) -> Value:
    """Each lane times ``factor``.

    Every product must fit in a byte, because neighbouring lanes are multiplied as one 16-bit
    number, and an overflow would spill from one into the other.
    """
    factors = _splat(builder, factor, 16)
    return builder.bitcast(builder.mul(builder.bitcast(tile, factors.type), factors), _VECTOR)


@_operation(_TILE)
def blend(builder: Any, mask: Value, chosen: Value, other: Value) -> Value:
    """The bits of ``chosen`` where ``mask`` is set, and those of ``other`` elsewhere."""
    return builder.xor(other, builder.and_(mask, builder.xor(chosen, other)))


@_operation(_TILE)
def look_up(builder: Any, tables: Value, offset: Value, size: Value, index: Value) -> Value:
    """``tables[offset + index]`` in each lane. ``size`` is one of ``TABLE_SIZES``."""
    table = builder.gep(tables, [offset])
    if isinstance(size, ir.Constant):
        return _look_up(builder, table, size.constant, index)
    cases = {option: builder.append_basic_block() for option in TABLE_SIZES}
    done = builder.append_basic_block()
    switch = builder.switch(size, cases[TABLE_SIZES[0]])
    builder.position_at_end(done)
    result = builder.phi(_VECTOR)
    for option, block in cases.items():
        switch.add_case(option, block)
        builder.position_at_end(block)
        result.add_incoming(_look_up(builder, table, option, index), block)
        builder.branch(done)
    builder.position_at_end(done)
    return result


@_operation(types.void)
def store_matches(builder: Any, array: Value, offset: Value, tile: Value, byte: Value) -> None:
    """Write one bit a lane at a byte offset: whether the lane equals ``byte``."""
    matches = builder.icmp_unsigned("==", tile, _splat(builder, byte, 8))
    bits = builder.bitcast(matches, ir.VectorType(BYTE, LANES // 8))
    builder.store(bits, _address(builder, array, offset, bits.type), align=1)


@_operation(types.void)
def store_words(builder: Any, array: Value, offset: Value, *tiles: Value) -> None:
    """Write a 64-bit word for each lane at a byte offset. Its eight bytes come from eight tiles."""
    width = SHUFFLE.width
    for start in range(0, LANES, width):
        parts = [_pick(builder, tile, tile, range(start, start + width)) for tile in tiles]
        zipped = [lane for k in range(width) for lane in (k, width + k)]
        for bits in (16, 32, 64):
            kind = ir.VectorType(ir.IntType(bits), width)
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [builder.bitcast(_pick(builder, a, b, zipped), kind) for a, b in pairs]
        place = builder.add(offset, offset.type(8 * start))
        builder.store(parts[0], _address(builder, array, place, parts[0].type), align=1)


@_operation(_TILE)
def add_shared_bits(builder: Any, counts: Value, words: Value, word: Value) -> Value:
    """``counts + popcount(words & word)``, with both tiles read as 64-bit words."""
    shared = builder.and_(builder.bitcast(words, _WORDS), _splat(builder, word, 64))
    ones = _call(builder, f"llvm.ctpop.v{WORD_LANES}i64", _WORDS, shared)
    return builder.bitcast(builder.add(builder.bitcast(counts, _WORDS), ones), _VECTOR)


@_operation(types.uint64)
def high_product(builder: Any, first: Value, second: Value) -> Value:
    """The upper 64 bits of the product of two unsigned words."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(first, wide), builder.zext(second, wide))
    return builder.trunc(builder.lshr(product, wide(64)), first.type)


@_operation(types.uint64)
def at_least(builder: Any, array: Value, offset: Value, least: Value) -> Value:
    """A bit for each of 64 int32 numbers at a byte offset: whether it is at least ``least``."""
    numbers = builder.load(_address(builder, array, offset, ir.VectorType(_INT, 64)), align=1)
    bound = _splat(builder, least, 32)
    reached = builder.icmp_signed(">=", numbers, _pick(builder, bound, bound, [0] * 64))
    return builder.bitcast(reached, ir.IntType(64))


@_operation(types.int64)
def trailing_zeros(builder: Any, word: Value) -> Value:
    """The place of a word's lowest set bit."""
    return builder.cttz(word, ir.IntType(1)(0))


@_operation(types.boolean)
def halted(builder: Any, flag: Value) -> Value:
    """Whether a ``Halt``'s flag is set. The read is atomic, so it is not moved out of a loop."""
    return builder.icmp_unsigned("!=", builder.load_atomic(flag, "monotonic", 1), BYTE(0))
