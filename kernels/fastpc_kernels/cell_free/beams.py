"""The weights in hand. With them held still, a cell-free network is one with a power per user.

Its interference gains are F[t, k] = share[t] . gain[k] + cross[t, k], from t to k in the downlink
and from k to t in the uplink. Whatever a user has for each of its APs is kept by pair: entry j of
its row is for AP ap[t, j].
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.sums import add_rows, fill, inner, multiply
from ..runtime import Array, allocator, empty, empty_of, inline, step
from ..runtime.windows import window

DOWNLINK, UPLINK, UPLINK_EQUAL = 0, 1, 2


class Beams(NamedTuple):
    queue: Array
    link: int
    pairs: Array  # (K,), how many APs a user has
    ap: Array  # (K, L), which those are
    complete: Array  # (1,), 1 if every user has every AP
    reached: Array  # (K,), 1 if any of a user's APs has a signal
    gain: Array  # (1, K, L), or (1, 0, L) if `cross` holds all of F
    share: Array  # (1, K, L), y² by pair
    cross: Array  # (K, crowd), from t to the users user[first[t] : first[t] + group[t]]
    user: Array  # (K,)
    first: Array  # (K,)
    group: Array  # (K,)
    signal: Array  # (K,), (b . y)²
    cost: Array  # (K,), y' Sigma y
    best: Array  # (K,), s / q, or a little more: rounding cannot bring it under
    price: Array  # (L,), the diagonal of Sigma, or its mean over an AP's users
    p: Array  # (K,)
    S: Array  # (L,)
    heard: Array  # (K,), the downlink's interference, without the noise
    sums: Array  # (K + L,), room
    rounding_bound: Array  # (1,), a bound on the relative rounding of a SINR
    leeway: Array  # (1,), the share by which weights may fall short of `best`


@allocator
def new_beams(queue: Array, link: int, K: int, L: int, gains: int, crowd: int) -> Beams:
    return Beams(
        queue,
        link,
        empty_of(np.int64, K),
        empty_of(np.uint32, K, L),
        empty(1),
        empty(K),
        empty(1, gains, L),
        empty(1, K, L),
        empty(K, crowd),
        empty_of(np.int64, K),
        empty_of(np.int64, K),
        empty_of(np.int64, K),
        empty(K),
        empty(K),
        empty(K),
        empty(L),
        empty(K),
        empty(L),
        empty(K),
        empty(K + L),
        empty(1),
        empty(1),
    )


@step
def form_one_group(beams: Beams) -> None:
    """Give `cross` a term for every two users."""
    for t in range(len(beams.user)):
        beams.user[t], beams.first[t], beams.group[t] = t, 0, len(beams.user)


@step
def clear(beams: Beams) -> None:
    """Forget the weights, once the pairs are loaded. A user who gets none keeps these zeros."""
    beams.complete[0], beams.leeway[0] = 1.0, 0.0
    for t in range(len(beams.p)):
        fill(0.0, shares_of(beams, t))
        fill(0.0, cross_of(beams, t))
        beams.signal[t] = beams.p[t] = 0.0
        beams.complete[0] *= beams.pairs[t] == len(beams.S)


@inline
def shares_of(beams: Beams, t: int) -> Array:
    return window(beams.share, t * len(beams.S), beams.pairs[t])


@inline
def aps_of(beams: Beams, t: int) -> Array:
    return window(beams.ap, t * len(beams.S), beams.pairs[t])


@inline
def cross_of(beams: Beams, t: int) -> Array:
    return window(beams.cross, t * beams.cross.shape[1], beams.group[t])


@step
def roots(power: Array, x: Array) -> float:
    """Write the roots of one user's powers by pair, over the largest; return that power."""
    most = 0.0
    for j in range(len(x)):
        most = most if power[j] <= most else power[j]
    for j in range(len(x)):
        x[j] = math.sqrt(power[j] / most)
    return most


@step
def spread(beams: Beams, p: Array, S: Array) -> None:
    """Write what each AP sends at the users' powers p."""
    fill(0.0, S)
    if beams.complete[0] > 0.0:
        add_rows(beams.share, 0, len(p), p, S)
        return
    for t in range(len(p)):
        share, ap, power = shares_of(beams, t), aps_of(beams, t), p[t]
        for j in range(len(ap)):
            S[ap[j]] += power * share[j]


@step
def collect(beams: Beams, mu: Array, out: Array) -> None:
    """Write each user's mean of mu over its APs, by its shares. It is the transpose of `spread`."""
    if beams.complete[0] > 0.0:
        multiply(beams.share, 0, len(out), mu, out)
        return
    for t in range(len(out)):
        out[t] = dot_by_pair(beams, t, mu)


@inline
def dot_by_pair(beams: Beams, t: int, by_ap: Array) -> float:
    share, ap, total = shares_of(beams, t), aps_of(beams, t), 0.0
    if len(ap) == len(by_ap):
        return inner(share, by_ap)
    for j in range(len(ap)):
        total += share[j] * by_ap[ap[j]]
    return total


@step
def transmit(beams: Beams) -> None:
    """Write S and `heard` for the downlink powers p."""
    K, heard = len(beams.p), beams.heard
    spread(beams, beams.p, beams.S)
    coherent = window(beams.sums, 0, K)
    fill(0.0, coherent)
    for t in range(K):
        cross, first, power = cross_of(beams, t), beams.first[t], beams.p[t]
        for a in range(len(cross)):
            coherent[first + a] += power * cross[a]
    fill(0.0, heard)
    multiply(beams.gain, 0, beams.gain.shape[1], beams.S, heard)
    for row in range(K):
        heard[beams.user[row]] += coherent[row]


@step
def store_powers(scale: float, beams: Beams, power: Array) -> None:
    """Write the downlink's powers by pair, (K, L), for the users' powers scale * p."""
    for t in range(len(power)):
        p, share, row = scale * beams.p[t], shares_of(beams, t), power[t]
        for j in range(len(share)):
            row[j] = p * share[j]


@step
def start_prices(beams: Beams) -> None:
    """Begin `price` as a harmonic mean, for a model whose users each have their own diagonal."""
    fill(0.0, beams.price)
    fill(0.0, beams.sums)


@step
def add_to_prices(t: int, inverse: Array, beams: Beams) -> None:
    """Count one over user t's diagonal, by the power of each pair."""
    share, ap, weights = shares_of(beams, t), aps_of(beams, t), beams.sums
    for j in range(len(ap)):
        weight = beams.p[t] * share[j] + 1e-150
        weights[ap[j]] += weight
        beams.price[ap[j]] += weight * inverse[j]


@step
def finish_prices(beams: Beams) -> None:
    for l in range(len(beams.price)):
        beams.price[l] = beams.sums[l] / beams.price[l] if beams.price[l] > 0.0 else 1.0
