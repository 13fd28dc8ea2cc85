"""The weights in hand. With them held still, a cell-free network is one with a power per user.

Its interference gains are F[t, k] = share[t] . gain[k] + cross[t, k], from t to k in the downlink
and from k to t in the uplink.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elimination import eliminate_rows
from ..numerics.sums import add_rows, fill, multiply
from ..runtime import Array, allocator, empty, empty_of, step
from ..runtime.windows import window

DOWNLINK, UPLINK, UPLINK_EQUAL = 0, 1, 2


class Beams(NamedTuple):
    link: int
    pairs: Array  # (K,), how many APs a user has
    ap: Array  # (K, L), which those are
    reached: Array  # (K,), 1 if any of them has a signal
    gain: Array  # (1, K, L), or (1, 0, L) if `cross` holds all of F
    share: Array  # (1, K, L), y²
    cross: Array  # (1, K, K)
    signal: Array  # (K,), (b . y)²
    cost: Array  # (K,), y' Sigma y
    best: Array  # (K,), s / q, or a little more: rounding cannot bring it under
    price: Array  # (L,), the diagonal of Sigma, or its mean over an AP's users
    p: Array  # (K,)
    S: Array  # (L,)
    heard: Array  # (K,), the downlink's interference, without the noise
    rounding_bound: Array  # (1,), a bound on the relative rounding of a SINR
    leeway: Array  # (1,), the share by which weights may fall short of `best`


@allocator
def new_beams(link: int, K: int, L: int, gains: int) -> Beams:
    return Beams(
        link,
        empty_of(np.int64, K),
        empty_of(np.int64, K, L),
        empty(K),
        empty(1, gains, L),
        empty(1, K, L),
        empty(1, K, K),
        empty(K),
        empty(K),
        empty(K),
        empty(L),
        empty(K),
        empty(L),
        empty(K),
        empty(1),
        empty(1),
    )


@step
def clear(beams: Beams) -> None:
    """Forget the last drop. A user who gets no weights keeps these zeros."""
    fill(0.0, beams.share)
    fill(0.0, beams.cross)
    fill(0.0, beams.signal)
    fill(0.0, beams.p)
    beams.leeway[0] = 0.0


@step
def roots(power: Array, t: int, beams: Beams, x: Array) -> float:
    """Write the roots of user t's powers by pair, over the largest; return that power."""
    most = 0.0
    for j in range(len(x)):
        x[j] = power[t, beams.ap[t, j]]
        most = most if x[j] <= most else x[j]
    for j in range(len(x)):
        x[j] = math.sqrt(x[j] / most)
    return most


@step
def transmit(beams: Beams) -> None:
    """Write S and `heard` for the downlink powers p."""
    K = len(beams.p)
    fill(0.0, beams.S)
    add_rows(beams.share, 0, K, beams.p, beams.S)
    fill(0.0, beams.heard)
    multiply(beams.gain, 0, beams.gain.shape[1], beams.S, beams.heard)
    add_rows(beams.cross, 0, K, beams.p, beams.heard)


@step
def factor(queue: Array, beams: Beams, xi: Array, system: Array) -> bool:
    """Factor diag(signal / xi) - F; return whether some powers meet xi with these weights.

    The system gives the uplink's powers, and transposed the downlink's. A user with xi = 0 gets a
    row and a column of the identity.
    """
    _, K, L = beams.share.shape
    for t in range(K):
        row = window(system, t * K, K)
        fill(0.0, row)
        if 4 * beams.pairs[t] > L:
            multiply(beams.gain, 0, beams.gain.shape[1], window(beams.share, t * L, L), row)
        else:
            for k in range(beams.gain.shape[1]):
                total = 0.0
                for j in range(beams.pairs[t]):
                    l = beams.ap[t, j]
                    total += beams.gain[0, k, l] * beams.share[0, t, l]
                row[k] = total
        for k in range(K):
            row[k] = -row[k] - beams.cross[0, t, k] if xi[k] > 0.0 and xi[t] > 0.0 else 0.0
        row[t] += beams.signal[t] / xi[t] if xi[t] > 0.0 else 1.0
    return eliminate_rows(queue, system, 0, K)


@step
def store_powers(scale: float, beams: Beams, power: Array) -> None:
    """Write the downlink's power of each pair, (K, L), for the users' powers scale * p."""
    K, L = power.shape
    for t in range(K):
        p, share = scale * beams.p[t], beams.share[0, t]
        for l in range(L):
            power[t, l] = p * share[l]
