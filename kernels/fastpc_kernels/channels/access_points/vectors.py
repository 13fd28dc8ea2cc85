"""A group's vectors in a chunk of realizations, and the sums of what they hear.

With Z = c c^H at each AP, let x = c^-1 estimate. Then v = c^-H u, where

    u = (I + Σ_S x x^H)^-1 x_t = X (I + X^H X)^-1 e_t

The left side is a system by antennas, and the right one by users. The smaller is solved.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.blas import ADJOINT, RIGHT, divide, factor, invert
from ...numerics.matrices import clear, trace
from ...numerics.sums import copy, fill
from ...numerics.variates import start
from ...runtime import Array, allocator, cancelled, empty, empty_of, not_inlined, step
from ...runtime.lanes import Index, Table, flat, numbers, sqrt, table, total, where
from ...runtime.windows import window
from ..estimates import RESOLUTION
from .algebra import factor_gram, gains, gram, mix, put, solve, squared, times_adjoint
from .groups import NOBODY, Group, Known, Scheme, Sizes, add_errors
from .strata import draw_strata
from .sums import Terms, add_outer


class Draws(NamedTuple):
    z: Table  # (blocks, L or 1, tau, N) numbers
    entries: int  # The numbers of one AP.
    stride: int  # The numbers in a block.
    packing: Index
    strata: Array  # (4, chunk and more)
    state: Array


class Vectors(NamedTuple):
    """Workspace for one group, whose APs have n antennas between them."""

    colour: Array  # (APs, K, N, N parts): A c^-H, so that x = colour^H z
    factors: Array  # (2, APs, N, N parts): c^-1; and for the ergodic SE, the c of everyone's errors
    exact: Array  # (K + 1, N, N parts): scratch, since those two have the precision of the lanes
    x: Table  # (K, n), in the group's order
    system: Table
    y: Table
    u: Table
    v: Table
    gain: Table  # (K,), of the vector in hand
    heard: Table  # (K, K, 3): for each vector and user, the sums of |gain|² and of gain
    outer: Array  # (K, APs, N, N parts): the sums of v v^H
    lanes: Table  # (1,), through which a `Real` is read
    square: Array  # (N, N parts), scratch
    row: Array
    info: Array


@allocator
def new_draws(scheme: Scheme, packing: Index, L: int, tau: int) -> Draws:
    blocks = (scheme.chunk + len(packing) - 1) // len(packing)
    stride = (1 if scheme.local else L) * tau * scheme.N
    z, strata = table(packing, 2 * blocks * stride), empty(4, blocks * len(packing))
    return Draws(z, tau * scheme.N, stride, packing, strata, empty_of(np.uint64, 1))


@allocator
def new_vectors(scheme: Scheme, packing: Index, K: int, aps: int, users: int) -> Vectors:
    """Allocate for groups of up to so many APs, and so many users who get a vector."""
    N, wide = scheme.N, scheme.N * scheme.blas.parts
    n, size = aps * N, min(aps * N, K)
    matrices = numbers(table(packing, aps * (K + 2) * N * wide // len(packing) + 1))
    return Vectors(
        window(matrices, 0, aps, K, N, wide),
        window(matrices, aps * K * N * wide, 2, aps, N, wide),
        empty(K + 1, N, wide),
        table(packing, 2 * K * n),
        table(packing, 2 * size * size),
        table(packing, 2 * K),
        table(packing, 2 * n),
        table(packing, 2 * n),
        table(packing, 2 * K),
        table(packing, users, K, 3),
        empty(users, aps, N, wide),
        table(packing, 1),
        empty(N, wide),
        empty(wide * (N + 1) // 2),
        empty_of(np.int64, 1),
    )


@step
def draw(key: Array, stream: int, count: int, held: int, draws: Draws) -> None:
    """Draw one AP's entries of z, for so many realizations."""
    z, width, strata = numbers(draws.z), len(draws.packing), draws.strata
    start(key, stream, draws.state)
    for entry in range(draws.entries):
        draw_strata(draws.state[0], entry, count, strata)
        for block in range(strata.shape[1] // width):
            at = 2 * (block * draws.stride + held * draws.entries + entry) * width
            for part in range(2):
                copy(
                    window(strata[part], block * width, width), window(z, at + part * width, width)
                )


@step
def simulate(
    queue: Array,
    scheme: Scheme,
    pilot: Array,
    count: int,
    known: Known,
    group: Group,
    sizes: Sizes,
    draws: Draws,
    work: Vectors,
    terms: Terms,
) -> None:
    """Add so many of the drawn realizations to a group's sums."""
    K, N, n = len(pilot), scheme.N, sizes.aps * scheme.N
    S = 0 if scheme.suppressed == NOBODY else sizes.stop
    _whiten(scheme, known, group, sizes, work)
    for target in range(sizes.stop - sizes.first):
        fill(0.0, window(work.outer[target], 0, n * work.outer.shape[3]))
        for m in range(3 * K):
            flat(work.heard)[3 * K * target + m] = 0.0
    for block in range((count - 1) // len(draws.packing) + 1):
        if cancelled(queue):
            return
        _colour(scheme, pilot, block, group, sizes.aps, draws, work)
        if S > n:
            gram(work.x, n, 1, S, n, work.system)
        else:
            gram(work.x, S, n, n, 1, work.system)
        factor_gram(work.system, min(S, n))
        for place in range(sizes.first, sizes.stop):
            _find_vector(place, S, n, K, work)
            for j in range(sizes.aps):
                times_adjoint(work.factors[0, j], work.u, j * N, work.v, j * N)
            if scheme.ergodic:
                t = group.user[place]
                terms.mean[t, t, 0, 0] += _nats(place, sizes.aps, N, K, work)
            else:
                _tally(scheme.unit_norm, place - sizes.first, sizes.aps, N, K, work)
    if not scheme.ergodic:
        _collect(scheme, pilot, known, group, sizes, work, terms)


@not_inlined
def _colour(
    scheme: Scheme, pilot: Array, block: int, group: Group, aps: int, draws: Draws, work: Vectors
) -> None:
    """Write x, from one block of the draws."""
    colour, z, x, N, user = work.colour, draws.z, work.x, scheme.N, group.user
    for j in range(aps):
        first = block * draws.stride + (0 if scheme.local else group.ap[j] * draws.entries)
        for place in range(len(user)):
            at = first + int(pilot[user[place]]) * N
            times_adjoint(colour[j, user[place]], z, at, x, (place * aps + j) * N)


@step
def _whiten(scheme: Scheme, known: Known, group: Group, sizes: Sizes, work: Vectors) -> None:
    K, N, wide = known.A.shape[1:]
    for j in range(sizes.aps):
        held, c = 0 if scheme.local else group.ap[j], work.exact[K]
        _factor_errors(scheme, known.C[held], group.user[: sizes.stop * scheme.errors], c, work)
        colour = window(work.exact, 0, K * N, wide)
        copy(known.A[held], colour)
        divide(scheme.blas, c, ADJOINT, RIGHT, 1.0, colour)
        copy(colour, work.colour[j])
        invert(scheme.blas, c, work.info)
        copy(c, work.factors[0, j])
        if scheme.ergodic:
            _factor_errors(scheme, known.C[held], group.user, c, work)
            copy(c, work.factors[1, j])


@step
def _factor_errors(scheme: Scheme, C: Array, users: Array, c: Array, work: Vectors) -> None:
    add_errors(C, users, work.square)
    clear(c)
    factor(scheme.blas, work.square, max(1.0, RESOLUTION * trace(work.square)), 0.0, c, work.info)


@step
def _find_vector(place: int, S: int, n: int, K: int, work: Vectors) -> None:
    """Write u and every gain, for the user in this place."""
    x, y, u, gain = work.x, work.y, work.u, work.gain
    if 0 < S <= n:
        for m in range(2 * S):
            y[m] = 0.0
        y[2 * place] = 1.0
        solve(work.system, S, place, y)
        mix(x, S, n, y, u)
        for m in range(2 * S):  # The system itself gives the others' gains.
            gain[m] = -y[m]
        gains(u, x, place, place + 1, n, gain)
        gains(u, x, S, K, n, gain)
        return
    for m in range(2 * n):
        u[m] = x[2 * place * n + m]
    if S > 0:
        solve(work.system, n, 0, u)
    gains(u, x, 0, K, n, gain)


@step
def _tally(unit_norm: bool, target: int, aps: int, N: int, K: int, work: Vectors) -> None:
    v, gain, heard = work.v, work.gain, work.heard
    if unit_norm:
        energy = 0.0
        for m in range(aps * N):
            energy += squared(v, m)
        scale = where(energy > 1e-290, 1.0 / sqrt(energy), 0.0)
        for m in range(aps * N):
            put(v, m, scale * v[2 * m], scale * v[2 * m + 1])
        for k in range(K):
            put(gain, k, scale * gain[2 * k], scale * gain[2 * k + 1])
    for k in range(K):
        heard[target, k, 0] += squared(gain, k)
        heard[target, k, 1] += gain[2 * k]
        heard[target, k, 2] += gain[2 * k + 1]
    parts = work.outer.shape[3] // N
    for j in range(aps):
        outer = work.outer[target, j]
        for a in range(N):
            ar, ai = v[2 * (j * N + a)], v[2 * (j * N + a) + 1]
            for b in range(a + 1):
                br, bi = v[2 * (j * N + b)], v[2 * (j * N + b) + 1]
                outer[a, parts * b] += total(ar * br + ai * bi)
                if parts == 2:
                    outer[a, 2 * b + 1] += total(ai * br - ar * bi)


@step
def _nats(place: int, aps: int, N: int, K: int, work: Vectors) -> float:
    """Return the sum over the lanes of ln(1 + SINR), given the estimates."""
    rest = 0.0
    for j in range(aps):
        times_adjoint(work.factors[1, j], work.v, j * N, work.u, j * N)
    for m in range(aps * N):
        rest += squared(work.u, m)
    for k in range(K):
        if k != place:
            rest += squared(work.gain, k)
    work.lanes[0] = where(rest > 0.0, squared(work.gain, place) / rest, 0.0)
    sinr, nats = numbers(work.lanes), 0.0
    for lane in range(len(sinr)):
        nats += math.log1p(np.float64(sinr[lane]))
    return nats


@step
def _collect(
    scheme: Scheme,
    pilot: Array,
    known: Known,
    group: Group,
    sizes: Sizes,
    work: Vectors,
    terms: Terms,
) -> None:
    """Add the lanes together. A gain's mean is zero off t's pilot, and real if the matrices are."""
    column = group.ap[0] if scheme.local else 0
    for target in range(sizes.stop - sizes.first):
        t = group.user[sizes.first + target]
        for place in range(len(pilot)):
            k = group.user[place]
            terms.variance[k, t, column] += total(work.heard[target, place, 0])
            shared = scheme.local and pilot[k] == pilot[t]
            for part in range(1 if k == t else terms.mean.shape[3] if shared else 0):
                terms.mean[k, t, column, part] += total(work.heard[target, place, 1 + part])
        for j in range(sizes.aps):
            C = known.C[0 if scheme.local else group.ap[j]]
            add_outer(work.outer[target, j], C, t, group.ap[j], column, work.row, terms)
