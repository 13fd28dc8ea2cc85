"""An `Implicit` matrix: Lemma 1's F for one drop, computed from the gains in each product.

A product with a large F takes as long as reading it. The gains are half the size of c and z, and
are read where they lie. With a link's share of the pilot energy that its BS receives,

    c = G beta share,    z = beta (1 - share) where ZF nulls that pilot, and otherwise beta.

1 - share would cancel for a link that dominates. At most one does at each pilot and BS, so its
value is kept, summed from the other links. Both forms hold near the threshold between them.
"""

from typing import NamedTuple

from ..channels.lemma_1 import Gains
from ..numerics.sums import fill, four_from
from ..runtime import Array, allocator, empty, in_order, inline, step, wide_loops
from ..runtime.lanes import gather, gather_drop, maximum, minimum, where

_DOMINANT = 0.6  # A share that only the largest can pass, whatever the rounding.


class Implicit(NamedTuple):
    signal: Array  # (L, K)
    beta: Array  # (D, L, K, L)
    drop: Array  # (1,), the index into that
    over_noise: float
    pilot: Array  # (L, K)
    G: Array  # (L,)
    inverse: Array  # (K, L), of the energy that BS i receives on pilot k, noise included
    nulls: Array  # (K, L), 1 where BS i nulls pilot k, and otherwise 0
    top: Array  # (K, L), the largest share
    rest: Array  # (K, L), z / beta for that link
    scratch: Array  # (2 K + 1, L)


@allocator
def new_matrix(gains: Gains) -> Implicit:
    _, L, K, _ = gains.beta.shape
    return Implicit(
        empty(L, K),
        gains.beta,
        empty(1),
        gains.over_noise,
        empty(L, K),
        empty(L),
        empty(K, L),
        empty(K, L),
        empty(K, L),
        empty(K, L),
        empty(2 * K + 1, L),
    )


@step
def load(matrix: Implicit, gains: Gains, d: int) -> None:
    """Point the matrix at drop d, and sum its pilot energies."""
    signal, beta, pilot, G = matrix.signal, matrix.beta, matrix.pilot, matrix.G
    inverse, nulls, top, rest = matrix.inverse, matrix.nulls, matrix.top, matrix.rest
    L, K = signal.shape
    at = d if d < len(beta) else 0
    matrix.drop[0] = at
    gather_drop(gains.pilot, d, pilot)
    fill(0.0, top)
    fill(1.0, rest)
    for l in range(L):
        for k in range(K):
            sent = pilot[l, k]
            for i in range(L):
                energy, largest = sent * beta[at, l, k, i], top[k, i]
                rest[k, i] += minimum(energy, largest)
                top[k, i] = maximum(energy, largest)
    for i in range(L):
        G[i] = gather(gains.antennas, d, i)
        for k in range(K):
            nulls[k, i] = where(pilot[i, k] > 0.0, gains.nulling, 0.0)
            G[i] -= nulls[k, i]
        for k in range(K):
            inverse[k, i] = 1.0 / (top[k, i] + rest[k, i])
            top[k, i] *= inverse[k, i]
            rest[k, i] = where(nulls[k, i] > 0.0, rest[k, i] * inverse[k, i], 1.0)
            own = beta[at, i, k, i]
            share = _share(own, pilot[i, k], inverse[k, i])
            signal[i, k] = _coherent(G[i], own, matrix.over_noise, share)


@inline
def link(matrix: Implicit, l: int, k: int, i: int) -> tuple[float, float]:
    """Return c[l, k, i] and z[l, k, i]."""
    beta, pilot = matrix.beta[int(matrix.drop[0]), l, k, i], matrix.pilot[l, k]
    share = _share(beta, pilot, matrix.inverse[k, i])
    scale = where(pilot > 0.0, matrix.over_noise, 0.0)
    c = where(i == l, 0.0, _coherent(matrix.G[i], beta, scale, share))
    return c, _spread(beta * scale, share, matrix.nulls[k, i], matrix.rest[k, i])


@wide_loops
def apply(matrix: Implicit, rho: Array, out: Array) -> None:
    """Over its gain, a link brings S + share * slope, or `peak` if it dominates."""
    beta, pilot, G, scratch = matrix.beta, matrix.pilot, matrix.G, matrix.scratch
    inverse, nulls, top, rest = matrix.inverse, matrix.nulls, matrix.top, matrix.rest
    L, K = pilot.shape
    d, slope, peak, S = int(matrix.drop[0]), scratch[:K], scratch[K : 2 * K], scratch[2 * K]
    for i in range(L):
        total = 0.0
        for k in range(K):
            total += rho[i * K + k]
        S[i] = total
        for k in range(K):
            beam = G[i] * rho[i * K + k]
            slope[k, i] = beam - nulls[k, i] * total
            peak[k, i] = top[k, i] * beam + rest[k, i] * total
    for l in range(0, L, 4):
        m, n, o = four_from(l, L)
        for k in range(K):
            p, q, r, s = pilot[l, k], pilot[m, k], pilot[n, k], pilot[o, k]
            first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
            for i in range(L):
                sender = inverse[k, i], S[i], slope[k, i], peak[k, i]
                first += _heard(i != l, beta[d, l, k, i], p, sender)
                second += _heard(i != m, beta[d, m, k, i], q, sender)
                third += _heard(i != n, beta[d, n, k, i], r, sender)
                fourth += _heard(i != o, beta[d, o, k, i], s, sender)
            out[o * K + k], out[n * K + k] = fourth, third
            out[m * K + k], out[l * K + k] = second, first
    for l in range(L):
        for k in range(K):
            scale = where(pilot[l, k] > 0.0, matrix.over_noise, 0.0)
            out[l * K + k] = scale * out[l * K + k] + link(matrix, l, k, l)[1] * S[l]


@wide_loops
def apply_transposed(matrix: Implicit, y: Array, out: Array) -> None:
    beta, pilot, G, scratch = matrix.beta, matrix.pilot, matrix.G, matrix.scratch
    inverse, nulls, rest = matrix.inverse, matrix.nulls, matrix.rest
    L, K = pilot.shape
    d, coherent, spread = int(matrix.drop[0]), scratch[:K], scratch[K]
    fill(0.0, scratch[: K + 1])
    for l in range(0, L, 2):
        m = four_from(l, L)[0]
        for k in range(K):
            p, q = pilot[l, k], pilot[m, k]
            first = where(p > 0.0, y[l * K + k], 0.0)
            second = where((q > 0.0) & (m > l), y[m * K + k], 0.0)
            for i in range(L):
                receiver = inverse[k, i], nulls[k, i], rest[k, i]
                a, b = _sent(i != l, beta[d, l, k, i], p, first, receiver)
                c, e = _sent(i != m, beta[d, m, k, i], q, second, receiver)
                coherent[k, i] += a + c
                spread[i] += b + e
    for i in range(L):
        for k in range(K):
            out[i * K + k] = matrix.over_noise * (G[i] * coherent[k, i] + spread[i])


# These keep their order. A share is at most 1, and other groupings of the factors can underflow.
@in_order
def _share(beta: float, pilot: float, inverse: float) -> float:
    return pilot * beta * inverse


@in_order
def _coherent(G: float, beta: float, scale: float, share: float) -> float:
    return G * (beta * scale) * share


@in_order
def _spread(gain: float, share: float, nulls: float, rest: float) -> float:
    return gain * where(share > _DOMINANT, rest, 1.0 - nulls * share)


@in_order
def _heard(counts: bool, beta: float, pilot: float, sender: tuple[float, ...]) -> float:
    inverse, S, slope, peak = sender
    share = _share(beta, pilot, inverse)
    return where(counts, beta * where(share > _DOMINANT, peak, S + share * slope), 0.0)


@in_order
def _sent(
    counts: bool, beta: float, pilot: float, y: float, receiver: tuple[float, ...]
) -> tuple[float, float]:
    inverse, nulls, rest = receiver
    share = _share(beta, pilot, inverse)
    return where(counts, y * beta * share, 0.0), _spread(y * beta, share, nulls, rest)
