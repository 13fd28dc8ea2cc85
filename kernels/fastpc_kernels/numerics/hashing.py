"""A 64-bit hash of numbers. It tells arrays apart, and is no defence against an adversary."""

import numpy as np

from ..runtime import Array, inline, step
from ..runtime.lanes import flat

_STRIDE, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53)
)


@inline
def combine(digest: np.uint64, word: int) -> np.uint64:
    """Return the digest of one more integer."""
    x = (digest + _STRIDE) ^ (np.uint64(word) * _STRIDE)
    x = (x ^ (x >> np.uint64(33))) * _FIRST
    x = (x ^ (x >> np.uint64(33))) * _SECOND
    return x ^ (x >> np.uint64(33))


@step
def absorb(digest: np.uint64, array: Array) -> np.uint64:
    """Return the digest of one more array of floats. No entry waits for the one before."""
    entries, total, salt = flat(array), np.uint64(0), digest
    for n in range(len(entries)):
        salt += _STRIDE
        x = np.float64(entries[n]).view(np.uint64) + salt
        x = (x ^ (x >> np.uint64(32))) * _FIRST
        total += x ^ (x >> np.uint64(29))
    return combine(digest ^ total, len(entries))


@inline
def fraction(digest: np.uint64) -> float:
    """Return 53 bits of a digest as a number in [0, 1)."""
    return np.int64(digest >> np.uint64(11)) * 2.0**-53
