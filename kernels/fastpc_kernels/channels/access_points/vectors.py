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
from ...runtime import Array, allocator, cancelled, empty, empty_of, not_inlined, step
from ...runtime.lanes import Index, Table, flat, numbers, sqrt, table, total, where
from ...runtime.windows import window
from ..estimates import RESOLUTION
from .algebra import add_turned, factor_gram, gains, gram, mix, put, solve, squared, times_adjoint
from .draws import Draws, first_phase, first_z
from .groups import NOBODY, Group, Known, Scheme, Sizes, add_errors
from .sums import Terms, add_outer, terms_at


class Vectors(NamedTuple):
    """Workspace for one group, whose APs have n antennas between them."""

    colour: Array  # (APs, K, N, N parts): A c^-H, so that x = colour^H z
    wave: Array  # (APs, K or 0, N): a c^-H, which x gains times exp(i phi)
    factors: Array  # (2, APs, N, N parts): c^-1; and for the ergodic SE, the c of everyone's errors
    exact: Array  # (K + 1, N, N parts): scratch, since those three have the precision of the lanes
    x: Table  # (K, n), in the group's order
    system: Table
    y: Table
    u: Table
    v: Table
    gain: Table  # (K,), of the vector in hand
    heard: Table  # (K, K, 3): for each vector and user, the sums of |gain|² and of gain
    own: Array  # (K, 2): the same for each vector's own user, whose gain is real
    outer: Array  # (K, APs, N, N parts): the sums of v v^H
    lanes: Table  # (1,), through which a `Real` is read
    square: Array  # (N, N parts), scratch
    packed: Array
    info: Array


@allocator
def new_vectors(
    scheme: Scheme, packing: Index, K: int, aps: int, users: int, waves: int
) -> Vectors:
    """Allocate for groups of up to so many APs, and so many users who get a vector."""
    N, wide = scheme.N, scheme.N * scheme.blas.parts
    n, size = aps * N, min(aps * N, K)
    squares = aps * (K + 2) * N * wide
    matrices = numbers(table(packing, (squares + aps * waves * N) // len(packing) + 1))
    return Vectors(
        window(matrices, 0, aps, K, N, wide),
        window(matrices, squares, aps, waves, N),
        window(matrices, aps * K * N * wide, 2, aps, N, wide),
        empty(K + 1, N, wide),
        table(packing, 2 * K * n),
        table(packing, 2 * size * size),
        table(packing, 2 * K),
        table(packing, 2 * n),
        table(packing, 2 * n),
        table(packing, 2 * K),
        table(packing, users, K, 3),
        empty(users, 2),
        empty(users, aps, N, wide),
        table(packing, 1),
        empty(N, wide),
        empty(wide * (N + 1) // 2),
        empty_of(np.int64, 1),
    )


@step
def simulate(
    queue: Array,
    scheme: Scheme,
    pilot: Array,
    counts: tuple[int, int],
    known: Known,
    group: Group,
    sizes: Sizes,
    draws: Draws,
    work: Vectors,
    halves: Terms,
) -> None:
    """Add so many of the drawn realizations to each half of a group's sums."""
    _whiten(scheme, known, group, sizes, work)
    for half in range(2):
        count, terms = counts[half], terms_at(halves, half)
        _sum_half(queue, scheme, pilot, half, count, group, sizes, draws, work, terms)
        if not scheme.ergodic:
            _collect(scheme, pilot, known, group, sizes, work, terms)


@step
def _sum_half(
    queue: Array,
    scheme: Scheme,
    pilot: Array,
    half: int,
    count: int,
    group: Group,
    sizes: Sizes,
    draws: Draws,
    work: Vectors,
    terms: Terms,
) -> None:
    """Write the sums by lane. Those of the ergodic SE go straight to the terms."""
    K, N, n = len(pilot), scheme.N, sizes.aps * scheme.N
    S = 0 if scheme.suppressed == NOBODY else sizes.stop
    clear(work.own)
    for target in range(sizes.stop - sizes.first):
        fill(0.0, window(work.outer[target], 0, n * work.outer.shape[3]))
        for m in range(3 * K):
            flat(work.heard)[3 * K * target + m] = 0.0
    for block in range((count - 1) // len(draws.packing) + 1):
        if cancelled(queue):
            return
        _colour(scheme, pilot, half, block, group, sizes.aps, draws, work)
        if work.wave.shape[1] > 0:
            _add_waves(scheme, half, block, group, sizes.aps, draws, work)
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
                terms.mean[group.row[place], 0, 0] += _nats(place, sizes.aps, N, K, work)
            else:
                _tally(scheme.unit_norm, place - sizes.first, sizes.aps, N, K, work)
                _tally_own(place, place - sizes.first, work)


@not_inlined
def _colour(
    scheme: Scheme,
    pilot: Array,
    half: int,
    block: int,
    group: Group,
    aps: int,
    draws: Draws,
    work: Vectors,
) -> None:
    """Write x, from one block of the draws."""
    colour, z, x, N, user = work.colour, draws.z, work.x, scheme.N, group.user
    for j in range(aps):
        first = first_z(draws, half, block, 0 if scheme.local else group.ap[j])
        for place in range(len(user)):
            at = first + int(pilot[user[place]]) * N
            times_adjoint(colour[j, user[place]], z, at, x, (place * aps + j) * N)


@not_inlined
def _add_waves(
    scheme: Scheme, half: int, block: int, group: Group, aps: int, draws: Draws, work: Vectors
) -> None:
    """Add each user's wave to x, at the phases of that block."""
    wave, phases, x, N, user = work.wave, draws.phases, work.x, scheme.N, group.user
    for j in range(aps):
        held = 0 if scheme.local else group.ap[j]
        first = first_phase(draws, half, block, held)
        # A lane past the last realization has no z, and must get no wave either.
        drawn = where(squared(draws.z, first_z(draws, half, block, held)) > 0.0, 1.0, 0.0)
        for place in range(len(user)):
            at = first + user[place] * draws.apart
            cos, sin = drawn * phases[2 * at], drawn * phases[2 * at + 1]
            add_turned(wave[j, user[place]], cos, sin, x, (place * aps + j) * N)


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
        if known.wave.shape[1] > 0:
            wave = window(work.exact, 0, K, N)
            copy(known.wave[held], wave)
            divide(scheme.blas, c, ADJOINT, RIGHT, 1.0, wave)
            copy(wave, work.wave[j])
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
def _tally_own(place: int, target: int, work: Vectors) -> None:
    """Sum the own gain in double precision: its variance may be 1e-6 of its square, or less."""
    work.lanes[0] = work.gain[2 * place]
    lanes, squares, gain = numbers(work.lanes), 0.0, 0.0
    for lane in range(len(lanes)):
        each = np.float64(lanes[lane])
        squares, gain = squares + each * each, gain + each
    work.own[target, 0] += squares
    work.own[target, 1] += gain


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
    for target in range(sizes.stop - sizes.first):
        t, row = group.user[sizes.first + target], group.row[sizes.first + target]
        terms.variance[row, t] += work.own[target, 0]
        terms.mean[row, known.mate[t], 0] += work.own[target, 1]
        for place in range(len(pilot)):
            k = group.user[place]
            if k == t:
                continue
            terms.variance[row, k] += total(work.heard[target, place, 0])
            for part in range(terms.mean.shape[2] if scheme.local and pilot[k] == pilot[t] else 0):
                terms.mean[row, known.mate[k], part] += total(work.heard[target, place, 1 + part])
        for j in range(sizes.aps):
            held = 0 if scheme.local else group.ap[j]
            add_outer(work.outer[target, j], known.C[held], row, held, work.packed, terms)
