"""One BS's sums over the realizations, kept for two halves of them and then pooled.

A precoder of unit norm has an own gain x that follows y = |estimate|². For E = A^H A, the mean of y
is tr E + |a|², and its variance |E|² + 2 a^T E a. So y is a control variate: the part of x's mean
and variance that a line in y explains is taken from those exact values.
"""

from typing import NamedTuple

from ..numerics.blas import ADJOINT, Blas, add_gram
from ..numerics.matrices import clear, trace
from ..numerics.sums import inner
from ..runtime import Array, allocator, empty, inline, step
from .estimates import Station

WHOLE = 2  # On a first axis, it follows the two halves.
MEAN_X, MEAN_Y, SQUARES, PRODUCTS = range(4)  # The last two are of y, and of x y, about the means.


class Sums(NamedTuple):
    """For each of the BS's precoders. A closed form is a first half of one realization."""

    size: Array  # (3,): how many realizations
    own: Array  # (3, K, 4)
    coherent: Array  # (3, K, LK): |w^H estimate|^2; for the user itself, about its mean
    diffuse: Array  # (3, K, LK): what the errors add
    energy: Array  # (3, K): |w|^2
    outer: Array  # (2, K, M, M parts): w w^H
    packed: Array  # (2K, M (M + 1) / 2 parts), scratch


@allocator
def new_sums(K: int, U: int, M: int, parts: int) -> Sums:
    """Allocate for K precoders and U users."""
    return Sums(
        empty(3),
        empty(3, K, 4),
        empty(3, K, U),
        empty(3, K, U),
        empty(3, K),
        empty(2, K, M, M * parts),
        empty(2 * K, M * parts * (M + 1) // 2),
    )


@inline
def add_own_gain(x: float, y: float, seen: int, own: Array) -> float:
    """Count a realization that follows `seen` others; return what it adds to the squares of x.

    This is Welford's update, since a variance can be far below the rounding of the mean's square.
    """
    dx, dy, share = x - own[MEAN_X], y - own[MEAN_Y], seen / (seen + 1)
    own[MEAN_X] += dx / (seen + 1)
    own[MEAN_Y] += dy / (seen + 1)
    own[SQUARES] += dy * dy * share
    own[PRODUCTS] += dy * dx * share
    return dx * dx * share


@step
def pool(k: int, users: int, sums: Sums) -> None:
    """Write precoder k's sums for the whole. Those about a mean gain from the halves' distance."""
    first, second, whole = sums.own[0, k], sums.own[1, k], sums.own[WHOLE, k]
    share = sums.size[1] / sums.size[WHOLE]
    dx, dy = second[MEAN_X] - first[MEAN_X], second[MEAN_Y] - first[MEAN_Y]
    whole[MEAN_X], whole[MEAN_Y] = first[MEAN_X] + share * dx, first[MEAN_Y] + share * dy
    weight = share * sums.size[0]
    whole[SQUARES] = first[SQUARES] + second[SQUARES] + weight * dy * dy
    whole[PRODUCTS] = first[PRODUCTS] + second[PRODUCTS] + weight * dy * dx
    for n in range(users):
        sums.coherent[WHOLE, k, n] = sums.coherent[0, k, n] + sums.coherent[1, k, n]
        sums.diffuse[WHOLE, k, n] = sums.diffuse[0, k, n] + sums.diffuse[1, k, n]
    sums.coherent[WHOLE, k, k] += weight * dx * dx
    sums.energy[WHOLE, k] = sums.energy[0, k] + sums.energy[1, k]


@step
def correct(blas: Blas, k: int, bs: Station, sums: Sums) -> None:
    """Apply the control variate to user k's own gain, in each half and in the whole."""
    mean, variance = _law_of_y(blas, k, bs)
    for part in range(3):
        own = sums.own[part, k]
        if own[SQUARES] > 1e-290 + 1e-24 * mean * mean:  # A pure wave varies by rounding alone.
            slope = own[PRODUCTS] / own[SQUARES]
            own[MEAN_X] -= slope * (own[MEAN_Y] - mean)
            unexplained = max(sums.coherent[part, k, k] - slope * own[PRODUCTS], 0.0)
            sums.coherent[part, k, k] = unexplained + sums.size[part] * slope * (slope * variance)


@step
def _law_of_y(blas: Blas, k: int, bs: Station) -> tuple[float, float]:
    E, variance = bs.square, 0.0
    clear(E)
    add_gram(blas, 1.0, bs.A[k], ADJOINT, E)
    for i in range(len(E)):
        for j in range(blas.parts * (i + 1)):
            variance += (2.0 if j < blas.parts * i else 1.0) * E[i, j] * E[i, j]
    if len(bs.wave) == 0:
        return trace(E), variance
    for i in range(len(E)):
        variance += 2.0 * inner(bs.A[k, i], bs.wave[k]) ** 2
    return trace(E) + inner(bs.wave[k], bs.wave[k]), variance
