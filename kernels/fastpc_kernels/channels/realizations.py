"""Drawing one BS's estimates in blocks, and summing what its precoders make of them.

The symbols are those of `estimates` and `precoders`.

A precoder of unit norm has an own gain x that follows y = |estimate|², whose mean is tr E and whose
variance is |E|², for E = A^H A. So y is a control variate: the part of x's mean and variance that a
line in y explains is taken from those exact values.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.blas import ADJOINT, PLAIN, Blas, add_gram, factor, product, solve
from ..numerics.matrices import clear, scaled, trace
from ..numerics.sums import inner
from ..numerics.variates import normals, start
from ..runtime import Array, allocator, cancelled, empty, empty_of, step
from . import precoders
from .estimates import Counts, Station
from .precoders import M_MMSE, MR, S_MMSE, ZF, Design, normalize

_ENOUGH_FOR_A_SLOPE = 16  # Realizations.


class Plan(NamedTuple):
    """What to compute, and with which routines."""

    precoder: int
    realizations: int  # 0 for the closed form
    block: int  # B: how many are drawn at once
    unit_norm: bool  # In each realization.
    over_noise: float  # The factor that takes beta over the receivers' noise.
    uplink: bool
    M: int
    filtered: int  # The most users for whom T differs from H.
    rows: int  # The most rows of a precoder's system.
    faint: float  # The largest trace of a faint user's R, or 0 if none is to count as faint.
    blas: Blas  # For the correlation matrices, which are real or complex.
    real: Blas
    complex: Blas
    faint_blas: Blas  # In single precision.
    faint_complex: Blas


class Sums(NamedTuple):
    """Sums over the realizations, for each of the BS's precoders."""

    signal: Array  # (K,): |sum of w^H estimate|^2 / realizations
    coherent: Array  # (K, LK): |w^H estimate|^2; for the user itself, about its mean
    outer: Array  # (K, M, M parts): w w^H
    packed: Array  # (K, M (M + 1) / 2 parts), scratch
    diffuse: Array  # (K, LK), scratch


class Batch(NamedTuple):
    """The estimates of the loud users, or in single precision those of the faint ones."""

    z: Array  # (M, 2B)
    drawn: Array  # (M, 2B), scratch
    H: Array  # (B, LK, 2M)
    gains: Array  # (K, 2LK): w^H estimate


class Draws(NamedTuple):
    """A block of realizations."""

    Z: Array  # (M, M parts), less the noise
    filters: Array  # (filtered, M, M parts): A Z^-1
    loud: Batch
    faint: Batch
    T: Array  # (B, filtered, 2M)
    w: Array  # (K, M, 2B)
    unit: Array  # (K, 2M): one realization's w at unit norm, which single precision can hold
    norms: Array  # (K,)
    mean: Array  # (K,): of the user's own gain, which is real, so far
    control: Array  # (K, 3): the mean of y so far, and the sums of its squares and products with x
    variates: Array  # (3M B,), scratch
    state: Array


@allocator
def new_sums(plan: Plan, K: int, U: int) -> Sums:
    """Allocate for K precoders and U users."""
    M, wide = plan.M, plan.M * plan.blas.parts
    return Sums(
        empty(K), empty(K, U), empty(K, M, wide), empty(K, wide * (M + 1) // 2), empty(K, U)
    )


@allocator
def new_draws(plan: Plan, K: int, U: int) -> Draws:
    """Allocate for K precoders and U users."""
    M, B, wide = plan.M, plan.block, plan.M * plan.blas.parts
    z = empty_of(np.float32, 2, M, 2 * B)
    return Draws(
        empty(M, wide),
        empty(plan.filtered, M, wide),
        Batch(empty(M, 2 * B), empty(M, 2 * B), empty(B, U, 2 * M), empty(K, 2 * U)),
        Batch(z[0], z[1], empty_of(np.float32, B, U, 2 * M), empty_of(np.float32, 1, K, 2 * U)[0]),
        empty(B, plan.filtered, 2 * M),
        empty(K, M, 2 * B),
        empty_of(np.float32, 1, K, 2 * M)[0],
        empty(K),
        empty(K),
        empty(K, 3),
        empty(3 * M * B),
        empty_of(np.uint64, 1),
    )


@step
def simulate(
    queue: Array,
    plan: Plan,
    key: Array,
    b: int,
    noise: float,
    counts: Counts,
    bs: Station,
    draws: Draws,
    design: Design,
    sums: Sums,
) -> None:
    """Fill the sums from all the realizations."""
    own, loud, heard, _ = counts
    filtered = 0
    if plan.filtered > 0:
        filtered = own if plan.precoder == S_MMSE else heard
        _make_filters(plan.blas, noise, filtered, bs, draws)
    clear(draws.control)
    for first in range(0, plan.realizations, plan.block):
        _draw(plan, key, (b << 48) + first * len(bs.used), counts, filtered, bs, draws)
        count = min(plan.block, plan.realizations - first)
        for r in range(count):
            if cancelled(queue):
                return
            H, faint = draws.loud.H[r][:loud], draws.faint.H[r][: heard - loud]
            if plan.precoder == MR:
                scaled(1.0, H[:own], design.w)
            elif plan.precoder == M_MMSE and filtered == 0:
                precoders.solve_by_antennas(
                    plan.complex, plan.faint_complex, H, faint, draws.Z, noise, own, design
                )
            else:
                T = draws.T[r][:filtered] if filtered else H[:own]
                precoders.solve_by_users(plan.complex, plan.precoder == ZF, H, T, own, design)
            if plan.unit_norm:
                normalize(design.w[:own], design.w, draws.norms)
            _tally(plan, design.w[:own], H, faint, r, first + r, draws, sums)
        for k in range(own):
            for m in range(plan.M):
                for j in range(2 * count, 2 * plan.block):
                    draws.w[k, m, j] = 0.0
            add_gram(plan.blas, 1.0, draws.w[k], PLAIN, sums.outer[k])
    for k in range(own):
        if plan.unit_norm and plan.realizations >= _ENOUGH_FOR_A_SLOPE:
            _correct(plan, k, bs, draws, sums)
        sums.signal[k] = plan.realizations * draws.mean[k] ** 2


@step
def _correct(plan: Plan, k: int, bs: Station, draws: Draws, sums: Sums) -> None:
    """Apply the control variate to user k's own gain."""
    mean, squares, products = draws.control[k, 0], draws.control[k, 1], draws.control[k, 2]
    if not squares > 1e-290:
        return
    E, spread = bs.square, 0.0
    clear(E)
    add_gram(plan.blas, 1.0, bs.A[k], ADJOINT, E)
    for i in range(plan.M):
        for j in range(plan.blas.parts * (i + 1)):
            spread += (2.0 if j < plan.blas.parts * i else 1.0) * E[i, j] * E[i, j]
    slope = products / squares
    draws.mean[k] -= slope * (mean - trace(E))
    unexplained = max(sums.coherent[k, k] - slope * products, 0.0)
    sums.coherent[k, k] = unexplained + plan.realizations * slope * (slope * spread)


@step
def _make_filters(blas: Blas, noise: float, filtered: int, bs: Station, draws: Draws) -> None:
    factor(blas, draws.Z, noise, 0.0, bs.c, bs.info)
    for n in range(filtered):
        scaled(1.0, bs.A[n], draws.filters[n])
        solve(blas, bs.c, draws.filters[n])


@step
def _draw(
    plan: Plan, key: Array, stream: int, counts: Counts, filtered: int, bs: Station, draws: Draws
) -> None:
    """Draw a block of H and T. Each pilot has its own stream, which all precoders share."""
    z, variates, pairs = draws.loud.z, draws.variates, plan.M * plan.block
    for p in range(len(bs.used)):
        if bs.used[p]:
            start(key, stream + p, draws.state)
            normals(draws.state, variates[: 2 * pairs], variates[2 * pairs :])
            for m in range(plan.M):
                for j in range(z.shape[1]):
                    z[m, j] = math.sqrt(0.5) * variates[m * z.shape[1] + j]
            scaled(1.0, z, draws.faint.z)
            for n in range(counts.loud):
                if bs.pilot[n] == p:
                    _colour(plan.blas, bs.A[n], ADJOINT, n, draws.loud, draws.loud.H)
                    if n < filtered:
                        _colour(plan.blas, draws.filters[n], ADJOINT, n, draws.loud, draws.T)
            for n in range(counts.heard - counts.loud):
                if bs.pilot[counts.loud + n] == p:
                    _colour(plan.faint_blas, bs.faint_A[n], PLAIN, n, draws.faint, draws.faint.H)


@step
def _colour(blas: Blas, matrix: Array, form: int, n: int, batch: Batch, out: Array) -> None:
    """Write matrix z, or matrix^H z, as row n of each realization."""
    drawn = batch.drawn
    product(blas, matrix, form, batch.z, PLAIN, drawn)
    for r in range(len(out)):
        for m in range(len(drawn)):
            out[r, n, 2 * m], out[r, n, 2 * m + 1] = drawn[m, 2 * r], drawn[m, 2 * r + 1]


@step
def _tally(
    plan: Plan, w: Array, H: Array, faint: Array, r: int, seen: int, draws: Draws, sums: Sums
) -> None:
    """Add the block's realization r, which follows `seen` others."""
    gains, faint_gains = draws.loud.gains, draws.faint.gains
    product(plan.complex, w, PLAIN, H, ADJOINT, gains)
    normalize(w, draws.unit, draws.norms)
    product(plan.faint_complex, draws.unit[: len(w)], PLAIN, faint, ADJOINT, faint_gains)
    for k in range(len(w)):
        # Welford's update, since the variance can be far below the rounding of the mean's square.
        before = draws.mean[k] if seen else 0.0
        change = gains[k, 2 * k] - before
        draws.mean[k] = before + change / (seen + 1)
        off = inner(H[k], H[k]) - draws.control[k, 0]
        draws.control[k, 0] += off / (seen + 1)
        draws.control[k, 1] += off * off * (seen / (seen + 1))
        draws.control[k, 2] += off * change * (seen / (seen + 1))
        gains[k, 2 * k] = change * math.sqrt(seen / (seen + 1))
        for n in range(len(H)):
            sums.coherent[k, n] += gains[k, 2 * n] ** 2 + gains[k, 2 * n + 1] ** 2
        for n in range(len(faint)):
            power = faint_gains[k, 2 * n] ** 2 + faint_gains[k, 2 * n + 1] ** 2
            sums.coherent[k, len(H) + n] += draws.norms[k] ** 2 * power
        for m in range(w.shape[1] >> 1):
            draws.w[k, m, 2 * r], draws.w[k, m, 2 * r + 1] = w[k, 2 * m], w[k, 2 * m + 1]
