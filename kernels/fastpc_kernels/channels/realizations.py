"""Drawing one BS's estimates in blocks, and summing what its precoders make of them.

The symbols are those of `estimates`, `precoders` and `tallies`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.blas import ADJOINT, PLAIN, Blas, add_gram, factor, product, solve
from ..numerics.matrices import scaled
from ..numerics.sums import inner
from ..numerics.variates import normals, square_point, start
from ..runtime import Array, allocator, cancelled, empty, empty_of, step
from . import precoders
from .estimates import Counts, Station
from .precoders import M_MMSE, MR, S_MMSE, ZF, Design, normalize
from .tallies import Sums, add_own_gain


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
    filtered_waves: Array  # (filtered, M): a Z^-1
    phases: Array  # (B, 2): one user's exp(i phi)
    loud: Batch
    faint: Batch
    T: Array  # (B, filtered, 2M)
    w: Array  # (K, M, 2B)
    unit: Array  # (K, 2M): one realization's w at unit norm, which single precision can hold
    norms: Array  # (K,)
    variates: Array  # (3M B,), scratch
    state: Array


@allocator
def new_draws(plan: Plan, K: int, U: int) -> Draws:
    """Allocate for K precoders and U users."""
    M, B, wide = plan.M, plan.block, plan.M * plan.blas.parts
    z = empty_of(np.float32, 2, M, 2 * B)
    return Draws(
        empty(M, wide),
        empty(plan.filtered, M, wide),
        empty(plan.filtered, M),
        empty(B, 2),
        Batch(empty(M, 2 * B), empty(M, 2 * B), empty(B, U, 2 * M), empty(K, 2 * U)),
        Batch(z[0], z[1], empty_of(np.float32, B, U, 2 * M), empty_of(np.float32, 1, K, 2 * U)[0]),
        empty(B, plan.filtered, 2 * M),
        empty(K, M, 2 * B),
        empty_of(np.float32, 1, K, 2 * M)[0],
        empty(K),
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
    """Add the realizations to the sums of each half."""
    filtered, before = 0, 0
    if plan.filtered > 0:
        filtered = counts.own if plan.precoder == S_MMSE else counts.heard
        _make_filters(plan.blas, noise, filtered, bs, draws)
    for half in range(2):
        size = int(sums.size[half])
        for first in range(0, size, plan.block):
            stream = (b << 48) + (before + first) * len(bs.used)
            _draw(plan, key, stream, counts, filtered, bs, draws)
            count = min(plan.block, size - first)
            for r in range(count):
                if cancelled(queue):
                    return
                _find_precoders(plan, noise, r, counts, filtered, draws, design)
                _tally(plan, design.w[: counts.own], counts, r, half, first + r, draws, sums)
            for k in range(counts.own):
                for m in range(plan.M):
                    for j in range(2 * count, 2 * plan.block):
                        draws.w[k, m, j] = 0.0
                add_gram(plan.blas, 1.0, draws.w[k], PLAIN, sums.outer[half, k])
        before = size


@step
def _find_precoders(
    plan: Plan, noise: float, r: int, counts: Counts, filtered: int, draws: Draws, design: Design
) -> None:
    """Write the precoders for the block's realization r."""
    own, loud, heard, _ = counts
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


@step
def count_phased(plan: Plan, counts: Counts) -> int:
    """Return how many users' waves are drawn. No precoder depends on the others' waves."""
    if plan.realizations == 0:
        return 0
    return counts.heard if plan.precoder == M_MMSE else counts.own


@step
def _make_filters(blas: Blas, noise: float, filtered: int, bs: Station, draws: Draws) -> None:
    factor(blas, draws.Z, noise, 0.0, bs.c, bs.info)
    for n in range(filtered):
        scaled(1.0, bs.A[n], draws.filters[n])
        solve(blas, bs.c, draws.filters[n])
    if len(bs.wave) > 0:
        scaled(1.0, bs.wave[:filtered], draws.filtered_waves)
        solve(blas, bs.c, draws.filtered_waves[:filtered])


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
            for n in range(count_phased(plan, counts) if len(bs.wave) > 0 else 0):
                if bs.pilot[n] == p:
                    _draw_wave(n, counts.loud, filtered, bs, draws)


@step
def _draw_wave(n: int, loud: int, filtered: int, bs: Station, draws: Draws) -> None:
    """Add the n-th user's wave to its estimates, with a phase for each realization."""
    r = 0
    while r < len(draws.phases):
        u, v = square_point(draws.state)
        radius = math.sqrt(u * u + v * v)
        draws.phases[r, 0], draws.phases[r, 1] = u / radius, v / radius
        r += int(radius < 1.0)
    if n < loud:
        _add_turned(bs.wave[n], draws.phases, n, draws.loud.H)
    else:
        _add_turned(bs.wave[n], draws.phases, n - loud, draws.faint.H)
    if n < filtered:
        _add_turned(draws.filtered_waves[n], draws.phases, n, draws.T)


@step
def _add_turned(a: Array, phases: Array, n: int, out: Array) -> None:
    """Add exp(i phi) a to row n of each realization."""
    for r in range(len(out)):
        cos, sin, row = phases[r, 0], phases[r, 1], out[r, n]
        for m in range(len(a)):
            row[2 * m] += cos * a[m]
            row[2 * m + 1] += sin * a[m]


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
    plan: Plan, w: Array, counts: Counts, r: int, half: int, seen: int, draws: Draws, sums: Sums
) -> None:
    """Add the block's realization r, which follows `seen` others in its half."""
    H, faint = draws.loud.H[r][: counts.loud], draws.faint.H[r][: counts.heard - counts.loud]
    gains, faint_gains, coherent = draws.loud.gains, draws.faint.gains, sums.coherent[half]
    product(plan.complex, w, PLAIN, H, ADJOINT, gains)
    normalize(w, draws.unit, draws.norms)
    product(plan.faint_complex, draws.unit[: len(w)], PLAIN, faint, ADJOINT, faint_gains)
    for k in range(len(w)):
        coherent[k, k] += add_own_gain(gains[k, 2 * k], inner(H[k], H[k]), seen, sums.own[half, k])
        gains[k, 2 * k] = 0.0  # The own gain is real, and is now counted.
        for n in range(len(H)):
            coherent[k, n] += gains[k, 2 * n] ** 2 + gains[k, 2 * n + 1] ** 2
        for n in range(len(faint)):
            power = faint_gains[k, 2 * n] ** 2 + faint_gains[k, 2 * n + 1] ** 2
            coherent[k, len(H) + n] += draws.norms[k] ** 2 * power
        for m in range(w.shape[1] >> 1):
            draws.w[k, m, 2 * r], draws.w[k, m, 2 * r + 1] = w[k, 2 * m], w[k, 2 * m + 1]
