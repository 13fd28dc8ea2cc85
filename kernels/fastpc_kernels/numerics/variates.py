"""Random numbers from SplitMix64, whose whole state is one counter.

Each drop hashes its number into a starting state, so it needs no other drop's draws. Seeded drops
must stay the same across releases: neither these methods nor the order of draws may change.
"""

import math

import numpy as np

from ..runtime import Array, inline, step
from .elementary import LN2, log2_each

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inline
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * _MIX[0]
    x = (x ^ (x >> np.uint64(27))) * _MIX[1]
    return x ^ (x >> np.uint64(31))


@step
def start(key: Array, drop: int, state: Array) -> None:
    """Set state[0] to the start of this drop's stream, for a key of two 64-bit words."""
    state[0] = _mix(_mix(key[0] + np.uint64(drop) * _STRIDE) ^ key[1])


@inline
def square_point(state: Array) -> tuple[float, float]:
    """Draw a point of (-1, 1) x (-1, 1), on a grid of 2^32 steps that misses 0."""
    state[0] += _STRIDE
    bits = _mix(state[0])
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))
    return (high - (2.0**31 - 0.5)) * 2.0**-31, (low - (2.0**31 - 0.5)) * 2.0**-31


@inline
def point_ahead(state: np.uint64, n: int) -> tuple[float, float]:
    """Return the n-th point from here of (0, 1) x (0, 1). A loop over n vectorises."""
    bits = _mix(state + np.uint64(n + 1) * _STRIDE)
    high, low = np.int32(bits >> np.uint64(32)), np.int32(bits & np.uint64(0xFFFFFFFF))
    return (high + (2.0**31 + 0.5)) * 2.0**-32, (low + (2.0**31 + 0.5)) * 2.0**-32


@step
def normals(state: Array, out: Array, scratch: Array) -> None:
    """Fill out, of length 2 len(scratch), with standard normals by the polar method."""
    pairs = len(scratch)
    n = 0
    while n < pairs:
        u, v = square_point(state)
        out[n], out[pairs + n], scratch[n] = u, v, u * u + v * v
        n += int(u * u + v * v < 1.0)
    log2_each(scratch)
    first, second = out[:pairs], out[pairs:]
    for n in range(pairs):
        u, v = first[n], second[n]
        scale = math.sqrt(abs(2.0 * LN2 * scratch[n]) / (u * u + v * v))
        first[n], second[n] = u * scale, v * scale


@step
def normal_above(state: Array, least: float) -> float:
    """Draw a standard normal given that it is at least `least`.

    Redrawing until it is would give the same law, but can take any time far out in the tail.
    There this uses Robert's rejection from a shifted exponential.
    """
    while True:
        u, v = square_point(state)
        if least > 0.0:
            rate = 0.5 * (least + math.sqrt(least * least + 4.0))
            x = least - math.log(abs(u)) / rate
            if -2.0 * math.log(abs(v)) >= (x - rate) ** 2:
                return x
        elif u * u + v * v < 1.0:
            x = u * math.sqrt(abs(2.0 * math.log(u * u + v * v)) / (u * u + v * v))
            if x >= least:
                return x
