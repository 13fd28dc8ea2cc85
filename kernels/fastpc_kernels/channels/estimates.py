"""What one BS knows of correlated channels: the law of its MMSE estimates, and of their errors.

Here a channel includes the root of its user's design power, over the uplink noise. A user's
`length` n is its pilot's energy over that power. On one pilot,

    Y = I + sum of n R = c c^H      A = sqrt(n) c^-1 R      estimate = A^H z      C = R - A^H A

with the same white z for all of the pilot's users. So no R needs a root, and it may be singular.
A user whom the precoders do not depend on is not estimated: its whole channel is error, C = R.

A line of sight adds exp(i phi) a to the channel, and R is then the scattered part alone. The BS
knows the wave a and its uniform phase, so it adds the same to the estimate, and C stays as it is.

Most users of other cells are faint. Their A, A^H A and estimates are computed in single precision,
which takes half the time, and errs by about 1e-4 of the noise at most.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.blas import (
    ADJOINT,
    LEFT,
    PLAIN,
    Blas,
    add_gram,
    divide,
    factor,
    invert,
    times_adjoint,
)
from ..numerics.matrices import add_lower, clear, scaled
from ..numerics.sums import add_multiple
from ..runtime import Array, allocator, empty, empty_of, step
from ..runtime.lanes import flat
from .scattering import Direction, Scattering, first_row, new_weights, real_matrix, real_wave

# Rounding blurs a matrix by this share of its trace, so noise below that is raised to it.
RESOLUTION = 1e-13
_VANISHING = 1e-12  # Below this trace, products would underflow in single precision.


class Links(NamedTuple):
    """A batch of networks, as Python passes it. Users are u = l K + k, in the caller's order."""

    beta: Array  # (D, LK, L)
    power: Array  # (D, LK): design power over the uplink noise, 0 in an empty place
    length: Array  # (D, LK)
    pilot: Array  # (D, LK)
    tau: int  # The number of pilots.
    scattering: Scattering
    angle: Array  # (D, LK, L), or else the link's index into `matrices`
    spread: Array  # (D, LK, L)
    elevation: Array  # (D, LK, L), as is its spread, or else (D, LK, 0) for both
    elevation_spread: Array
    rician: Array  # (D, LK, L), or (D, LK, 0) if no link has a line of sight
    antennas: Array  # (L,)
    matrices: Array  # (n, M, M parts): the caller's own, if n > 0


class Station(NamedTuple):
    """The users as one BS sees them: its own, the others that it estimates, and the rest."""

    user: Array  # (LK,): u
    pilot: Array  # (LK,)
    used: Array  # (tau,): whether the BS estimates the channels on this pilot
    slot: Array  # (LK,): its place in A; a faint user has one only until it is estimated
    A: Array  # (LK, M, M parts); R until the user is estimated
    faint_A: Array  # (LK, M, M parts): A^H in single precision, from the first faint user on
    C: Array  # (LK, M (M + 1) / 2 parts): lower triangles
    wave: Array  # (LK, M): a, which is real; or (0, M) if no link has one
    c: Array  # (M, M parts)
    square: Array  # (M, M parts), scratch
    faint_squares: Array  # (2, M, M parts), in single precision: c^-1, and scratch
    row: Array  # (2, M), scratch
    lags: Array  # (2, 2M - 1), scratch
    weights: Array  # scratch
    info: Array


class Counts(NamedTuple):
    """Where the groups of a `Station` end."""

    own: int
    loud: int
    heard: int  # The faint users are the last of these.
    users: int


@allocator
def new_station(links: Links, M: int, parts: int) -> Station:
    """Allocate for a BS of M antennas."""
    U, wide = links.beta.shape[1], M * parts
    return Station(
        empty_of(np.int64, U),
        empty_of(np.int64, U),
        empty_of(np.int64, links.tau),
        empty_of(np.int64, U),
        empty(U, M, wide),
        empty_of(np.float32, U, M, wide),
        empty(U, wide * (M + 1) // 2),
        empty(U if links.rician.shape[2] > 0 else 0, M),
        empty(M, wide),
        empty(M, wide),
        empty_of(np.float32, 2, M, wide),
        empty(2, M),
        empty(2, 2 * M - 1),
        new_weights(links.scattering),
        empty_of(np.int64, 1),
    )


@step
def list_users(links: Links, d: int, b: int, everyone: bool, faint: float, bs: Station) -> Counts:
    """Put the users in order for BS b, which estimates everyone or those on its own pilots.

    `faint` is the largest trace of a faint user's R.
    """
    U = links.beta.shape[1]
    K = U // links.beta.shape[2]
    for p in range(links.tau):
        bs.used[p] = 0
    own, loud, heard, n = 0, 0, 0, 0
    for group in range(4):
        own, loud, heard = loud, heard, n
        for u in range(U):
            p = int(links.pilot[d, u])
            if links.power[d, u] > 0.0:
                if b * K <= u < b * K + K:
                    belongs = 0
                elif everyone or bs.used[p]:
                    size = len(bs.c) * links.power[d, u] * links.beta[d, u, b]
                    belongs = 2 if _VANISHING < size < faint else 1
                else:
                    belongs = 3
                if belongs == group:
                    bs.user[n], bs.pilot[n], bs.used[p] = u, p, group < 3
                    n += 1
    return Counts(own, loud, heard, n)


@step
def load_correlation(links: Links, d: int, b: int, n: int, bs: Station, out: Array) -> None:
    """Write R of the n-th user, and its wave."""
    u = bs.user[n]
    gain = links.power[d, u] * links.beta[d, u, b]
    if len(links.matrices) == 0:
        angle, spread = links.angle[d, u, b], links.spread[d, u, b]
        direction = Direction(angle, spread, 0.0, 0.0)
        if links.elevation.shape[2] > 0:
            elevation = links.elevation[d, u, b], links.elevation_spread[d, u, b]
            direction = Direction(angle, spread, elevation[0], elevation[1])
        if len(bs.wave) > 0:
            rician = links.rician[d, u, b]  # It may be 0 or infinite.
            direct, gain = gain / (1.0 + 1.0 / rician), gain / (1.0 + rician)
            real_wave(links.scattering, direction, links.antennas[b], direct, bs.wave[n])
        first_row(links.scattering, direction, bs.weights, bs.row)
        if links.antennas[b] < len(out):
            clear(out)
        real_matrix(bs.row, links.antennas[b], gain, bs.lags, out)
    else:
        scaled(gain, links.matrices[int(links.angle[d, u, b])], out)


@step
def hear_pilot(blas: Blas, links: Links, d: int, b: int, p: int, ends: Counts, bs: Station) -> None:
    """Load the R of each user on pilot p into A, and factor their Y into c."""
    Y, total, spare = bs.square, 0.0, ends.loud
    clear(Y)
    for n in range(ends.heard):
        if bs.pilot[n] == p:
            bs.slot[n] = n if n < ends.loud else spare
            spare += n >= ends.loud
            load_correlation(links, d, b, n, bs, bs.A[bs.slot[n]])
            length = links.length[d, bs.user[n]]
            add_lower(length, bs.A[bs.slot[n]], Y)
            total += length * links.power[d, bs.user[n]] * links.beta[d, bs.user[n], b]
    factor(blas, Y, max(1.0, RESOLUTION * len(Y) * total), 0.0, bs.c, bs.info)


@step
def estimate(blas: Blas, length: float, n: int, bs: Station) -> Array:
    """After `hear_pilot`, turn the n-th user's R into A, and return its C."""
    A, C = bs.A[n], bs.square
    scaled(1.0, A, C)
    divide(blas, bs.c, PLAIN, LEFT, math.sqrt(length), A)
    add_gram(blas, -1.0, A, ADJOINT, C)
    return C


@step
def turn_to_faint(blas: Blas, bs: Station) -> None:
    """After a pilot's loud users, invert c. A product is far quicker than a division."""
    invert(blas, bs.c, bs.info)
    clear(bs.faint_squares[0])
    add_lower(1.0, bs.c, bs.faint_squares[0])


@step
def estimate_faint(fast: Blas, length: float, n: int, loud: int, bs: Station) -> Array:
    """Do as `estimate` for a faint user."""
    R, A, known = bs.A[bs.slot[n]], bs.faint_A[n - loud], bs.faint_squares[1]
    scaled(1.0, R, A)
    times_adjoint(fast, math.sqrt(length), bs.faint_squares[0], A)
    clear(known)
    add_gram(fast, 1.0, A, PLAIN, known)
    add_multiple(-1.0, flat(known), flat(R))
    return R


@step
def add_wave(a: Array, packed: Array) -> None:
    """Add a a^T to a real matrix, as `pack` gives it."""
    at = 0
    for i in range(len(a)):
        add_multiple(a[i], a[: i + 1], packed[at : at + i + 1])
        at += i + 1
