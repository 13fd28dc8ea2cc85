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
from ...runtime import Array, allocator, cancelled, empty, empty_of, inline, step
from ...runtime.lanes import WIDE, Index, Real, Table, numbers, sqrt, table, where
from ...runtime.windows import window
from ..estimates import RESOLUTION
from .algebra import factor_gram, gains, mix, put, solve, squared, times_adjoint
from .groups import NOBODY, Group, Known, Scheme, Sizes, add_errors
from .strata import draw_strata
from .sums import Terms, add_outer

_WIDTH = len(WIDE)


class Draws(NamedTuple):
    z: Table  # (blocks, L or 1, tau, N) numbers
    stride: int  # The numbers in a block.
    width: int  # Lanes.
    strata: Array  # (4, chunk and more)
    state: Array


class Vectors(NamedTuple):
    """Workspace for one group, whose APs have n antennas between them."""

    colour: Array  # (APs, K, N, N parts): A c^-H, so that x = colour^H z
    factors: Array  # (2, APs, N, N parts): c^-1; and for the ergodic SE, the c of everyone's errors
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
    return Draws(z, stride, len(packing), strata, empty_of(np.uint64, 1))


@allocator
def new_vectors(scheme: Scheme, packing: Index, K: int, aps: int, users: int) -> Vectors:
    """Allocate for groups of up to so many APs, and so many users who get a vector."""
    N, wide = scheme.N, scheme.N * scheme.blas.parts
    n, size = aps * N, min(aps * N, K)
    return Vectors(
        empty(aps, K, N, wide),
        empty(2, aps, N, wide),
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
def draw(key: Array, stream: int, count: int, held: int, entries: int, draws: Draws) -> None:
    """Draw one AP's entries of z, for so many realizations."""
    z, width, strata = numbers(draws.z), draws.width, draws.strata
    start(key, stream, draws.state)
    for entry in range(held * entries, (held + 1) * entries):
        draw_strata(draws.state, count, strata)
        for block in range(strata.shape[1] // width):
            at = 2 * (block * draws.stride + entry) * width
            for lane in range(width):
                z[at + lane] = strata[0, block * width + lane]
                z[at + width + lane] = strata[1, block * width + lane]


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
    fill(0.0, work.heard)
    fill(0.0, work.outer)
    for block in range((count + draws.width - 1) // draws.width):
        if cancelled(queue):
            return
        for j in range(sizes.aps):
            entries = draws.stride // len(known.A)
            z = block * draws.stride + (0 if scheme.local else group.ap[j] * entries)
            for place in range(K):
                k = group.user[place]
                at = z + int(pilot[k]) * N
                times_adjoint(work.colour[j, k], draws.z, at, work.x, place * n + j * N)
        if S > n:
            factor_gram(work.x, n, 1, S, n, work.system)
        else:
            factor_gram(work.x, S, n, n, 1, work.system)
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


@step
def _whiten(scheme: Scheme, known: Known, group: Group, sizes: Sizes, work: Vectors) -> None:
    K, N, wide = known.A.shape[1:]
    for j in range(sizes.aps):
        held, c = 0 if scheme.local else group.ap[j], work.factors[0, j]
        _factor_errors(scheme, known.C[held], group.user[: sizes.stop * scheme.errors], c, work)
        copy(known.A[held], work.colour[j])
        divide(scheme.blas, c, ADJOINT, RIGHT, 1.0, window(work.colour[j], 0, K * N, wide))
        invert(scheme.blas, c, work.info)
        if scheme.ergodic:
            _factor_errors(scheme, known.C[held], group.user, work.factors[1, j], work)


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
                outer[a, parts * b] += _total(ar * br + ai * bi, work.lanes)
                if parts == 2:
                    outer[a, 2 * b + 1] += _total(ai * br - ar * bi, work.lanes)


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
    sinr, total = numbers(work.lanes), 0.0
    for lane in range(len(sinr)):
        total += math.log1p(sinr[lane])
    return total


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
            terms.variance[k, t, column] += _total(work.heard[target, place, 0], work.lanes)
            shared = scheme.local and pilot[k] == pilot[t]
            for part in range(1 if k == t else terms.mean.shape[3] if shared else 0):
                total = _total(work.heard[target, place, 1 + part], work.lanes)
                terms.mean[k, t, column, part] += total
        for j in range(sizes.aps):
            C = known.C[0 if scheme.local else group.ap[j]]
            add_outer(work.outer[target, j], C, t, group.ap[j], column, work.row, terms)


@inline
def _total(value: Real, lanes: Table) -> float:
    lanes[0] = value
    each, total = numbers(lanes), 0.0
    for lane in range(_WIDTH):
        total += each[lane]
    return total
