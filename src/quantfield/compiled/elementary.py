"""Elementary functions that vectorise inside compiled loops, which the C library's do not."""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from quantfield.compiled.decorators import strict_inline
from quantfield.compiled.lanes import instruction


@intrinsic
def _bits_of(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return numba.int64(numba.float64), generate


@intrinsic
def _float_of(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return numba.float64(numba.int64), generate


# A float64's bit pattern as an int64, and back. They exist only in compiled code.
float_bits: Any = _bits_of
float_from_bits: Any = _float_of


def _either(builder: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    choice = builder.select(condition, then, otherwise)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


# either(condition, then, otherwise): a choice by a coin's toss, which must not become a branch.
either = instruction(lambda condition, then, otherwise: then, _either)

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / k for k in range(19, 0, -2))
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@strict_inline
def fast_exp(x: float) -> float:
    """exp(x) to a relative 1e-15 as 2^k exp(r), without branches. x is clamped to [-708, 709]."""
    x = min(max(x, -708.0), 709.0)
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    return series * float_from_bits((float_bits(shifted) + 1023) << 52)


@strict_inline
def fast_log(x: float) -> float:
    """log(x) to a relative 1e-15 as k log 2 + 2 atanh((m-1)/(m+1)), for finite x above 1e-308."""
    bits = float_bits(x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float_from_bits(bits - (k << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + coefficient
    return k * _LN2_HIGH + (k * _LN2_LOW + s * series)
