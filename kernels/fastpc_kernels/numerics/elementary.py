"""Logarithms and powers of two over whole arrays, in place.

Numba's own `log` and `exp` are library calls that keep a loop scalar. These are short series
without branches, so their loops vectorise. They are good to a few units in the last place.
"""

import math

import numpy as np

from ..runtime import Array, in_order
from ..runtime.lanes import maximum, minimum

LN2 = math.log(2.0)
_ATANH = tuple(2.0 / (math.log(2.0) * (2 * n + 1)) for n in range(10, -1, -1))
_EXP = tuple(math.log(2.0) ** n / math.factorial(n) for n in range(13, -1, -1))
_EXPM1 = _EXP[:-1]
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUND = 1.5 * 2.0**52  # Adding this leaves the nearest integer in a float's lowest bits.
_ROUND_BITS = int(np.float64(_ROUND).view(np.int64))


@in_order
def log2_each(x: Array) -> None:
    """Replace each positive, normal x by log2(x)."""
    for n in range(len(x)):
        x[n] = _log2(x[n])


@in_order
def _log2(x: float) -> float:
    """Return e + log2(m) for x = 2^e m, with m within sqrt(2) of 1."""
    bits = np.float64(x).view(np.int64)
    e = (bits - _ROOT_HALF) >> 52
    m = np.int64(bits - (e << 52)).view(np.float64)
    u = (m - 1.0) / (m + 1.0)
    series = 0.0
    for coefficient in _ATANH:
        series = series * (u * u) + coefficient
    return (np.int64(e + _ROUND_BITS).view(np.float64) - _ROUND) + u * series


@in_order
def exp2_each(x: Array) -> None:
    """Replace each x by 2^x, with x first clipped to +-1000."""
    for n in range(len(x)):
        clipped = minimum(1000.0, maximum(-1000.0, x[n]))
        rounded = np.float64(clipped + _ROUND)
        u = clipped - (rounded - _ROUND)
        series = 0.0
        for coefficient in _EXP:
            series = series * u + coefficient
        x[n] = series * np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)


@in_order
def log1p_each(x: Array) -> None:
    """Replace each x >= 0 by ln(1 + x). Infinity gives NaN."""
    for n in range(len(x)):
        whole = 1.0 + x[n]
        x[n] = LN2 * _log2(whole) + (x[n] - (whole - 1.0)) / whole


@in_order
def expm1_each(x: Array) -> None:
    """Replace each x >= 0 by exp(x) - 1, with x first clipped to 690."""
    for n in range(len(x)):
        exponent = minimum(x[n], 690.0) * (1.0 / LN2)
        rounded = np.float64(exponent + _ROUND)
        u = exponent - (rounded - _ROUND)
        series = 0.0
        for coefficient in _EXPM1:
            series = series * u + coefficient
        power = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
        x[n] = power * (series * u) + (power - 1.0)
