"""A batch: eight small problems in lockstep, one in each lane.

Small matrix problems are too short for a compiler to vectorise, but eight of them side by side
are one problem on vectors. Slot i of a flat array is its elements 8i to 8i + 7.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from quantfield.arrays import Floats
from quantfield.compiled.alignment import WIDTH, aligned_zeros
from quantfield.compiled.lanes import (
    INDEX,
    LANE,
    LanesType,
    broadcaster,
    call,
    instruction,
    repeat,
    shuffle,
)

Lanes = Any  # For annotations: values of this type exist only in compiled code.

# Products may be fused, but each lane keeps the order of its sums.
BATCH = LanesType(WIDTH, ("contract",))
_VECTOR, INTEGERS = BATCH.vector, ir.VectorType(INDEX, WIDTH)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def slots(count: int) -> Floats:
    """A zeroed and aligned array of that many slots."""
    return aligned_zeros(count * WIDTH)


def _address(builder: Any, data: Any, slot: Any, vector: Any = _VECTOR) -> Any:
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [slot])


def _at_least(builder: Any, value: Any, floor: Any) -> Any:
    floor = repeat(builder, floor, WIDTH)
    return builder.select(builder.fcmp_ordered(">", value, floor), value, floor)


def _each(number: float) -> Any:
    return _VECTOR([number] * WIDTH)


def _fused(builder: Any, *operands: Any) -> Any:
    return call(builder, "llvm.fmuladd.v8f64", _VECTOR, *operands)


def _polynomial(builder: Any, coefficients: list[float], x: Any) -> Any:
    """Estrin's scheme, which has a fraction of the latency of Horner's."""
    terms = [_each(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [_fused(builder, high, x, low) for low, high in pairs] + terms[len(terms) & ~1 :]
        x = builder.fmul(x, x)
    return terms[0]


def _log_one_plus(builder: Any, value: Any) -> Any:
    """k log 2 + 2 atanh((m - 1) / (m + 1)), where 1 + x = 2^k m."""
    bits, shift = (
        builder.bitcast(builder.fadd(value, _each(1.0)), INTEGERS),
        INTEGERS([52] * WIDTH),
    )
    k = builder.ashr(builder.sub(bits, INTEGERS([_ROOT_HALF_BITS] * WIDTH)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(k, shift)), _VECTOR)
    is_near_one = builder.icmp_signed("==", k, INTEGERS([0] * WIDTH))
    less_one = builder.select(is_near_one, value, builder.fsub(mantissa, _each(1.0)))
    ratio = builder.fdiv(less_one, builder.fadd(less_one, _each(2.0)))
    # A square that small counts for nothing, and its powers would underflow, which is slow.
    square = _at_least(builder, builder.fmul(ratio, ratio), _each(1e-18))
    series = _polynomial(builder, [2 / power for power in range(1, 20, 2)], square)
    whole = builder.fmul(builder.sitofp(k, _VECTOR), _each(math.log(2)))
    return _fused(builder, ratio, series, whole)


def _exp(builder: Any, value: Any) -> Any:
    """2^k exp(r), with k the whole number nearest to x / log 2."""
    rounder = 1.5 * 2.0**52
    shifted = _fused(builder, value, _each(1 / math.log(2)), _each(rounder))
    k, rest = builder.fsub(shifted, _each(rounder)), value
    for part in (0.6931471803691238, 1.9082149292705877e-10):  # log 2, in two parts.
        rest = _fused(builder, k, _each(-part), rest)
    series = _polynomial(builder, [1 / math.factorial(power) for power in range(13)], rest)
    exponent = builder.add(builder.bitcast(shifted, INTEGERS), INTEGERS([1023] * WIDTH))
    factor = builder.bitcast(builder.shl(exponent, INTEGERS([52] * WIDTH)), _VECTOR)
    vanishes = builder.fcmp_ordered("<", value, _each(-708.0))
    return builder.select(vanishes, _each(0.0), builder.fmul(series, factor))


def _store_ranks(builder: Any, keys: Any, count: Any, slot: Any, ranks: Any) -> None:
    # Read as floats, keys that are not negative keep their order, and compare twice as quickly.
    floats = builder.bitcast(keys, ir.DoubleType().as_pointer())
    own = builder.load(_address(builder, floats, slot), align=8)
    total = cgutils.alloca_once_value(builder, INTEGERS([0] * WIDTH))
    with cgutils.for_range(builder, count) as loop:
        other = repeat(builder, builder.load(builder.gep(floats, [loop.index])), WIDTH)
        below = builder.sext(builder.fcmp_ordered("<", other, own), INTEGERS)
        builder.store(builder.sub(builder.load(total), below), total)
    builder.store(builder.load(total), _address(builder, ranks, slot, INTEGERS), align=8)


def _places(builder: Any, data: Any, indices: Any, slot: Any) -> list[Any]:
    first = builder.gep(indices, [builder.mul(slot, INDEX(WIDTH))])
    found = [builder.load(builder.gep(first, [INDEX(lane)])) for lane in range(WIDTH)]
    return [builder.gep(data, [index]) for index in found]


def _take(builder: Any, data: Any, indices: Any, slot: Any) -> Any:
    result = _VECTOR(ir.Undefined)
    for lane, address in enumerate(_places(builder, data, indices, slot)):
        result = builder.insert_element(result, builder.load(address), LANE(lane))
    return result


def _add_at(builder: Any, data: Any, indices: Any, slot: Any, value: Any) -> None:
    for lane, address in enumerate(_places(builder, data, indices, slot)):
        more = builder.extract_element(value, LANE(lane))
        builder.store(builder.fadd(builder.load(address), more), address)


def _combine_fours(builder: Any, data: Any, starts: Any, factors: Any, count: Any) -> Any:
    four = ir.VectorType(ir.DoubleType(), 4)
    offsets = [builder.load(builder.gep(starts, [INDEX(lane)])) for lane in range(WIDTH)]
    rows = [builder.gep(data, [offset]) for offset in offsets]
    sums = [cgutils.alloca_once_value(builder, four([0.0] * 4)) for _ in rows]
    with cgutils.for_range(builder, count) as loop:
        factor = repeat(builder, builder.load(builder.gep(factors, [loop.index])), 4)
        for row, so_far in zip(rows, sums, strict=True):
            term = builder.load(_address(builder, row, loop.index, four), align=8)
            added = call(builder, "llvm.fmuladd.v4f64", four, term, factor, builder.load(so_far))
            builder.store(added, so_far)
    parts = [builder.load(so_far) for so_far in sums]
    while len(parts) > 2:
        ends = list(range(2 * parts[0].type.count))
        parts = [
            shuffle(builder, *pair, ends) for pair in zip(parts[::2], parts[1::2], strict=True)
        ]
    entries = [shuffle(builder, parts[0], parts[1], list(range(k, 4 * WIDTH, 4))) for k in range(4)]
    return cgutils.pack_array(builder, entries)


# broadcast(number): the number in every lane.
broadcast = broadcaster(BATCH)
# load(array, slot) and store(array, slot, lanes).
load = instruction(
    BATCH, lambda builder, data, slot: builder.load(_address(builder, data, slot), align=8)
)
store = instruction(
    types.none,
    lambda builder, data, slot, value: builder.store(value, _address(builder, data, slot), align=8),
)
square_root = instruction(
    BATCH, lambda builder, value: call(builder, "llvm.sqrt.v8f64", _VECTOR, value)
)
# at_least(lanes, floor), which also replaces NaN.
at_least = instruction(BATCH, _at_least)
# exp(lanes), to a relative 1e-15, for values below 709. It is zero below -708.
exp = instruction(BATCH, _exp)
# log_one_plus(lanes), as accurate, for finite values above -1.
log_one_plus = instruction(BATCH, _log_one_plus)
# store_ranks(keys, count, slot, ranks): for each key in a slot, how many of the first `count` are
# below it. They are int64, and the bits of finite floats that are not negative.
store_ranks = instruction(types.none, _store_ranks)
# take(array, indices, slot): the entries that a slot of the indices names. add_at(array, indices,
# slot, lanes) is the reverse, which adds.
take = instruction(BATCH, _take)
add_at = instruction(types.none, _add_at)
# combine_fours(array, int64 starts, factors, count): each lane sums `count` successive fours of
# numbers from its start, times the factors. The k-th of the four Lanes holds each sum's entry k.
combine_fours = instruction(types.UniTuple(BATCH, 4), _combine_fours)
