"""Exponentials and logarithms, good to about 1e-13, without calls or branches.

A loop that calls the C library's runs one value at a time. One that uses these is turned into vector
instructions, and is several times faster.
"""

import math
from typing import Any

import numpy as np
from numba import float64
from numba.extending import intrinsic

from portopt.models.compiled import inlined

_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the lowest bits.
_BITS_OF_ONE = int(np.float64(1).view(np.int64))
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@intrinsic
def mul_add(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has it."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        double = arguments[0].type
        shape = builder.module.declare_intrinsic("llvm.fma", [double] * 3).function_type
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], shape), arguments)

    return float64(float64, float64, float64), generate


@inlined
def _cubic(x: float, a: float, b: float, c: float, d: float) -> float:
    return mul_add(x * x, mul_add(x, d, c), mul_add(x, b, a))


@inlined
def clip(x: float, lowest: float, highest: float) -> float:
    x = x if x > lowest else lowest
    return x if x < highest else highest


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """2^k and exp(r) - 1, where x = k log 2 + r."""
    x = clip(x, -700.0, 700.0)
    rounded = mul_add(x, 1 / _LOG_2, _ROUNDER)
    r = mul_add(rounded - _ROUNDER, -_LOG_2, x)
    power = np.int64((np.float64(rounded).view(np.int64) << 52) + _BITS_OF_ONE).view(np.float64)
    r2 = r * r
    r4 = r2 * r2
    low = _cubic(r, 1 / 2, 1 / 6, 1 / 24, 1 / 120)
    middle = _cubic(r, 1 / 720, 1 / 5040, 1 / 40320, 1 / 362880)
    high = mul_add(r, 1 / 39916800, 1 / 3628800)
    return power, mul_add(r2, mul_add(r4, mul_add(r4, high, middle), low), r)


@inlined
def exp(x: float) -> float:
    power, rest = _split_exp(x)
    return mul_add(power, rest, power)


@inlined
def expm1(x: float) -> float:
    power, rest = _split_exp(x)
    return mul_add(power, rest, power - 1)


@inlined
def log(x: float) -> float:
    """k log 2 + 2 artanh((m - 1) / (m + 1)), where x = 2^k m. The logarithm of zero is -709."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _BITS_OF_ROOT_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    series = mul_add(s4 * s4, _cubic(s2, 2 / 9, 2 / 11, 2 / 13, 2 / 15), _cubic(s2, 2, 2 / 3, 2 / 5, 2 / 7))
    return mul_add(s, series, float(np.int32(k)) * _LOG_2)


@inlined
def log1p(x: float) -> float:
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded
