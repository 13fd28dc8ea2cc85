"""The terms of the SINR under correlated fading, one BS at a time.

A precoder w depends on the estimates alone, so the errors are averaged exactly:

    E w^H h = E w^H estimate        E |w^H h|^2 = E |w^H estimate|^2 + tr(C E w w^H)

Only the estimates are drawn, in `realizations`, and a wave that no precoder depends on counts as
error. For MR, w = A^H z + exp(i phi) a gives every mean in closed form. Each term is divided by
E |w|^2 at the end. The symbols are those of `estimates`.
"""

import math
from typing import NamedTuple

from ..numerics.blas import ADJOINT, LEFT, PLAIN, Blas, add_gram, divide, product
from ..numerics.matrices import add_lower, clear, pack, trace, trace_of_product
from ..numerics.sums import fill, inner
from ..runtime import Array, cancelled, claim, kernel, step
from ..runtime.windows import window
from .estimates import (
    RESOLUTION,
    Counts,
    Links,
    Station,
    add_wave,
    estimate,
    estimate_faint,
    hear_pilot,
    list_users,
    load_correlation,
    new_station,
    turn_to_faint,
)
from .precoders import M_MMSE, S_MMSE, new_design
from .realizations import Plan, count_phased, new_draws, simulate
from .tallies import MEAN_X, WHOLE, Sums, correct, new_sums, pool

_ENOUGH_FOR_A_SLOPE = 16  # Realizations.


class Terms(NamedTuple):
    """The outputs, which start as zeros. The halves have an axis after the drops."""

    signal: Array  # (D, LK)
    F: Array  # (D, LK, LK)


@kernel
def correlated_stations(
    queue: Array,
    links: Links,
    stations: Array,
    keys: Array,
    plan: Plan,
    whole: Terms,
    halves: Terms,
) -> None:
    """Write these BSs' parts of the terms, and of those from each half of any realizations.

    The queue holds each of the BSs in each drop, and `keys`, (D, 2), seeds the drops.
    """
    _, U, L = links.beta.shape
    bs, design = new_station(links, plan.M, plan.blas.parts), new_design(U // L, plan.M, plan.rows)
    sums, draws = new_sums(U // L, U, plan.M, plan.blas.parts), new_draws(plan, U // L, U)
    for task in claim(queue, 1):
        d, b = task // len(stations), stations[task % len(stations)]
        counts = list_users(links, d, b, plan.precoder == M_MMSE, plan.faint, bs)
        if counts.own == 0:
            continue
        _start_sums(plan.realizations, sums)
        clear(draws.Z)
        for p in range(links.tau):
            if bs.used[p] and not cancelled(queue):
                hear_pilot(plan.blas, links, d, b, p, counts, bs)
                if plan.realizations == 0:
                    _closed_form(plan.blas, links.length[d], p, counts.heard, bs, sums)
                else:
                    _estimate_all(plan, links.length[d], p, counts, bs, draws.Z)
        for n in range(counts.heard, counts.users):
            load_correlation(links, d, b, n, bs, bs.square)
            pack(bs.square, 1.0, bs.C[n])
            if plan.precoder == S_MMSE:
                add_lower(1.0, bs.square, draws.Z)
        if len(bs.wave) > 0:
            _add_undrawn_waves(plan, counts, bs, draws.Z)
        if plan.realizations > 0:
            noise = _noise(links, d, b, plan.M)
            simulate(queue, plan, keys[d], b, noise, counts, bs, draws, design, sums)
        _finish_sums(plan, counts, bs, sums)
        _write_terms(plan, links.power[d], counts, bs, sums, WHOLE, whole.signal[d], whole.F[d])
        for half in range(halves.F.shape[1]):
            signal, F = halves.signal[d, half], halves.F[d, half]
            _write_terms(plan, links.power[d], counts, bs, sums, half, signal, F)


@step
def _start_sums(realizations: int, sums: Sums) -> None:
    sums.size[WHOLE], sums.size[1] = max(realizations, 1), realizations >> 1
    sums.size[0] = sums.size[WHOLE] - sums.size[1]
    fill(0.0, sums.own)
    fill(0.0, sums.coherent)
    fill(0.0, sums.diffuse)
    fill(0.0, sums.energy)
    fill(0.0, sums.outer[: 2 if realizations > 1 else 1])


@step
def _closed_form(blas: Blas, lengths: Array, p: int, heard: int, bs: Station, sums: Sums) -> None:
    """Write MR's means for the BS's user on pilot p. The others' channels count whole."""
    k = 0
    while bs.pilot[k] != p:
        k += 1
    V, length = bs.A[k], lengths[bs.user[k]]
    pack(V, 1.0, bs.C[k])
    divide(blas, bs.c, PLAIN, LEFT, math.sqrt(length), V)
    add_gram(blas, 1.0, V, ADJOINT, sums.outer[0, k])
    if len(bs.wave) > 0:
        add_gram(blas, 1.0, bs.wave[k : k + 1], ADJOINT, sums.outer[0, k])
        sums.coherent[0, k, k] = -(inner(bs.wave[k], bs.wave[k]) ** 2)  # Its own wave is no error.
    sums.own[0, k, MEAN_X] = trace(sums.outer[0, k])
    divide(blas, bs.c, ADJOINT, LEFT, math.sqrt(length), V)  # n Y^-1 R
    for n in range(k + 1, heard):
        if bs.pilot[n] == p:
            pack(bs.A[n], 1.0, bs.C[n])
            real, imag = trace_of_product(bs.A[n], V)
            sums.coherent[0, k, n] = (real * real + imag * imag) * (lengths[bs.user[n]] / length)


@step
def _estimate_all(
    plan: Plan, lengths: Array, p: int, counts: Counts, bs: Station, Z: Array
) -> None:
    """Write A and C of the users on pilot p, and add to Z what the precoders take as noise."""
    inverted = False
    for n in range(counts.heard):
        if bs.pilot[n] == p:
            if n >= counts.loud and not inverted:
                turn_to_faint(plan.blas, bs)
                inverted = True
            whole = plan.precoder == S_MMSE and n >= counts.own
            if whole:
                add_lower(1.0, bs.A[bs.slot[n]], Z)
            if n < counts.loud:
                C = estimate(plan.blas, lengths[bs.user[n]], n, bs)
            else:
                C = estimate_faint(plan.faint_blas, lengths[bs.user[n]], n, counts.loud, bs)
            pack(C, 1.0, bs.C[n])
            if plan.precoder >= S_MMSE and not whole:
                add_lower(1.0, C, Z)


@step
def _add_undrawn_waves(plan: Plan, counts: Counts, bs: Station, Z: Array) -> None:
    """Count as errors the waves that get no phase. S-MMSE takes them as noise."""
    for n in range(count_phased(plan, counts), counts.users):
        add_wave(bs.wave[n], bs.C[n])
    if plan.precoder == S_MMSE:
        add_gram(plan.blas, 1.0, bs.wave[counts.own : counts.users], ADJOINT, Z)


@step
def _noise(links: Links, d: int, b: int, M: int) -> float:
    """Return the noise that Z gets: 1, unless that is lost in the rounding of the rest."""
    total = 0.0
    for u in range(links.beta.shape[1]):
        total += links.power[d, u] * links.beta[d, u, b]
    return max(1.0, RESOLUTION * M * total)


@step
def _finish_sums(plan: Plan, counts: Counts, bs: Station, sums: Sums) -> None:
    """Add the errors' part, pool the halves, and apply the control variate."""
    _, K, U = sums.diffuse.shape
    rows = (2 if plan.realizations > 1 else 1) * K
    for row in range(rows):
        outer = sums.outer[row // K, row % K]
        sums.energy[row // K, row % K] = trace(outer)
        pack(outer, 2.0, sums.packed[row])
    diffuse = window(sums.diffuse, 0, rows, U)
    product(plan.real, sums.packed[:rows], PLAIN, bs.C[: counts.users], ADJOINT, diffuse)
    for k in range(counts.own):
        pool(k, counts.users, sums)
        if plan.unit_norm and plan.realizations >= _ENOUGH_FOR_A_SLOPE:
            correct(plan.blas, k, bs, sums)


@step
def _write_terms(
    plan: Plan,
    power: Array,
    counts: Counts,
    bs: Station,
    sums: Sums,
    part: int,
    signal: Array,
    F: Array,
) -> None:
    """Take the sums of a half, or of the whole, to terms per watt and over the noise."""
    for k in range(counts.own):
        energy, own = sums.energy[part, k], bs.user[k]
        if energy <= 1e-290:  # The user has no channel, and so no precoder.
            continue
        wanted = sums.size[part] * sums.own[part, k, MEAN_X] ** 2
        signal[own] = wanted / energy * (plan.over_noise / power[own])
        for n in range(counts.users):
            u, diffuse = bs.user[n], max(sums.diffuse[part, k, n], 0.0)  # Rounding can cross zero.
            total = max(sums.coherent[part, k, n] + diffuse, 0.0)
            victim, source = (own, u) if plan.uplink else (u, own)
            F[victim, source] = total / energy * (plan.over_noise / power[u])
