"""The terms of the SINR under correlated Rayleigh fading, one BS at a time.

A precoder w depends on the estimates alone, so the errors are averaged exactly:

    E w^H h = E w^H estimate        E |w^H h|^2 = E |w^H estimate|^2 + tr(C E w w^H)

Only the estimates are drawn, in `realizations`. For MR, w = A^H z gives every mean in closed
form. Each term is divided by E |w|^2 at the end. The symbols are those of `estimates`.
"""

import math

from ..numerics.blas import ADJOINT, LEFT, PLAIN, Blas, add_gram, divide, product
from ..numerics.matrices import add_lower, clear, pack, trace, trace_of_product
from ..runtime import Array, cancelled, claim, kernel, step
from .estimates import (
    RESOLUTION,
    Counts,
    Links,
    Station,
    estimate,
    estimate_faint,
    hear_pilot,
    list_users,
    load_correlation,
    new_station,
    turn_to_faint,
)
from .precoders import M_MMSE, S_MMSE, new_design
from .realizations import Plan, Sums, new_draws, new_sums, simulate


@kernel
def correlated_stations(
    queue: Array, links: Links, stations: Array, keys: Array, plan: Plan, signal: Array, F: Array
) -> None:
    """Write these BSs' parts of signal, (D, LK), and F, (D, LK, LK), which start as zeros.

    The queue holds each of the BSs in each drop, and `keys`, (D, 2), seeds the drops.
    """
    _, U, L = links.beta.shape
    bs, design = new_station(links, plan.M, plan.blas.parts), new_design(U // L, plan.M, plan.rows)
    sums, draws = new_sums(plan, U // L, U), new_draws(plan, U // L, U)
    for task in claim(queue, 1):
        d, b = task // len(stations), stations[task % len(stations)]
        counts = list_users(links, d, b, plan.precoder == M_MMSE, plan.faint, bs)
        if counts.own == 0:
            continue
        clear(sums.coherent)
        clear(draws.Z)
        for k in range(counts.own):
            clear(sums.outer[k])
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
        if plan.realizations > 0:
            noise = _noise(links, d, b, plan.M)
            simulate(queue, plan, keys[d], b, noise, counts, bs, draws, design, sums)
        _write_terms(plan, links.power[d], counts, bs, sums, signal[d], F[d])


@step
def _closed_form(blas: Blas, lengths: Array, p: int, heard: int, bs: Station, sums: Sums) -> None:
    """Write MR's means for the BS's user on pilot p. The others' channels count whole."""
    k = 0
    while bs.pilot[k] != p:
        k += 1
    V, length = bs.A[k], lengths[bs.user[k]]
    pack(V, 1.0, bs.C[k])
    divide(blas, bs.c, PLAIN, LEFT, math.sqrt(length), V)
    add_gram(blas, 1.0, V, ADJOINT, sums.outer[k])
    sums.signal[k] = trace(sums.outer[k]) ** 2
    divide(blas, bs.c, ADJOINT, LEFT, math.sqrt(length), V)  # n Y^-1 R
    for n in range(k + 1, heard):
        if bs.pilot[n] == p:
            pack(bs.A[n], 1.0, bs.C[n])
            real, imag = trace_of_product(bs.A[n], V)
            sums.coherent[k, n] = (real * real + imag * imag) * (lengths[bs.user[n]] / length)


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
def _noise(links: Links, d: int, b: int, M: int) -> float:
    """Return the noise that Z gets: 1, unless that is lost in the rounding of the rest."""
    total = 0.0
    for u in range(links.beta.shape[1]):
        total += links.power[d, u] * links.beta[d, u, b]
    return max(1.0, RESOLUTION * M * total)


@step
def _write_terms(
    plan: Plan, power: Array, counts: Counts, bs: Station, sums: Sums, signal: Array, F: Array
) -> None:
    """Add the errors' part, and take the sums to terms per watt, over the noise."""
    for k in range(counts.own):
        pack(sums.outer[k], 2.0, sums.packed[k])
    product(
        plan.real, sums.packed[: counts.own], PLAIN, bs.C[: counts.users], ADJOINT, sums.diffuse
    )
    for k in range(counts.own):
        energy, own = trace(sums.outer[k]), bs.user[k]
        if energy <= 1e-290:  # The user has no channel, and so no precoder.
            continue
        signal[own] = sums.signal[k] / energy * (plan.over_noise / power[own])
        for n in range(counts.users):
            u = bs.user[n]
            total = sums.coherent[k, n] + max(sums.diffuse[k, n], 0.0)  # Rounding can cross zero.
            victim, source = (own, u) if plan.uplink else (u, own)
            F[victim, source] = total / energy * (plan.over_noise / power[u])
