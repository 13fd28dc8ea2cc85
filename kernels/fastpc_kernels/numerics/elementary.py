"""Logarithms and powers of two over whole arrays, in place.

Numba's own `log` and `exp` are library calls that keep a loop scalar. These are short series
without branches, so their loops vectorise. Both are good to a few units in the last place.
"""

import math

import numpy as np

from ..runtime import Array, in_order

_ATANH = tuple(2.0 / (math.log(2.0) * (2 * n + 1)) for n in range(10, -1, -1))
_EXP = tuple(math.log(2.0) ** n / math.factorial(n) for n in range(13, -1, -1))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUND = 1.5 * 2.0**52  # Adding this leaves the nearest integer in a float's lowest bits.
_ROUND_BITS = int(np.float64(_ROUND).view(np.int64))


@in_order
def log2_each(x: Array) -> None:
    """Replace each positive, normal x = 2^e m by e + log2 m, with m within sqrt(2) of 1."""
    for n in range(len(x)):
        bits = np.float64(x[n]).view(np.int64)
        e = (bits - _ROOT_HALF) >> 52
        m = np.int64(bits - (e << 52)).view(np.float64)
        u = (m - 1.0) / (m + 1.0)
        series = 0.0
        for coefficient in _ATANH:
            series = series * (u * u) + coefficient
        x[n] = (np.int64(e + _ROUND_BITS).view(np.float64) - _ROUND) + u * series


@in_order
def exp2_each(x: Array) -> None:
    """Replace each x by 2^x, with x first clipped to +-1000."""
    for n in range(len(x)):
        clipped = min(max(x[n], -1000.0), 1000.0)
        rounded = np.float64(clipped + _ROUND)
        u = clipped - (rounded - _ROUND)
        series = 0.0
        for coefficient in _EXP:
            series = series * u + coefficient
        x[n] = series * np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
