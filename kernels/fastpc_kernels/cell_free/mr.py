"""Local MR in closed form: Q[k, t] = diag(beta_k), plus b_k b_k' if k shares t's pilot.

So Sigma = diag(d) + M'M, with a row sqrt(q_k) b_k of M for each other user on the pilot. For any u,

    max over y of (b . y)² / y' Sigma y  <=  |u|² + Σ r² / d,   r = b - M'u,

with r clipped at zero in the downlink, where y >= 0. The least such bound is reached, by y ∝ r / d.
Newton's method on u has one unknown per user of the pilot, and starts from the APs last in use.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.needs import FLOOR
from ..numerics.elimination import eliminate, substitute
from ..numerics.sums import add_rows, copy, fill, four_from, inner, multiply
from ..runtime import Array, allocator, empty, empty_of, in_order, inline, step
from ..runtime.lanes import gather, maximum, where
from ..runtime.windows import window
from ..status import EPS
from .beams import DOWNLINK, UPLINK_EQUAL, Beams, clear, new_beams, roots

_NEWTON_STEPS = 40
_EXACT = 1e-22  # The relative gap of a bound at which y is good to 1e-11.
_MANY = 8  # With more users on a pilot, it pays to leave the idle APs out of the Newton system.


class MrSource(NamedTuple):
    """A batch. An array's first axis has the drops, or length one."""

    beta: Array  # (D, K, L)
    serving: Array  # (D, K, L)
    pilots: Array  # (D, K)
    energy: Array  # (D, K), of each pilot: watts times symbols
    antennas: Array  # (1, L)
    over_noise: float
    link: int


class Mr(NamedTuple):
    b: Array  # (K, L), with the users in order of their pilots
    user: Array  # (K,), whose row that is
    end: Array  # (K,), the row after the last of that pilot
    r: Array  # (K, L), for each row the last r by pair, whose signs start the next search
    rows: Array  # (3, K, L): b, and twice room for a pilot's rows over some of the APs
    roots: Array  # (K,), sqrt(q) by row
    inverse: Array  # (L,), 1 / d
    by_pair: Array  # (3, L): 1 / d, x and the Newton weights
    by_user: Array  # (4, K): sqrt(q), rows x, and v = -sqrt(q) u before and after a step
    system: Array  # (K, K)
    chosen: Array  # (L,)


@allocator
def new_model(source: MrSource) -> tuple[Mr, Beams]:
    _, K, L = source.beta.shape
    rows = empty(3, K, L)
    mr = Mr(
        rows[0],
        empty_of(np.int64, K),
        empty_of(np.int64, K),
        empty(K, L),
        rows,
        empty(K),
        empty(L),
        empty(3, L),
        empty(4, K),
        empty(K, K),
        empty_of(np.int64, L),
    )
    return mr, new_beams(source.link, K, L, K)


@step
def load(mr: Mr, source: MrSource, d: int, P: Array, scoring: bool, beams: Beams) -> None:
    """Load drop d. A pair needs a gain, and in the downlink an AP with a budget.

    But powers that are given for `scoring` may be wasted on a pair with no gain, and interfere.
    """
    K, L = mr.b.shape
    wasteful = scoring and source.link == DOWNLINK
    clear(beams)
    fill(1.0, mr.r)
    for t in range(K):
        pairs, before, through = 0, 0, 0
        for l in range(L):
            beta = gather(source.beta, d, t, l)
            beams.gain[0, t, l], beams.ap[t, pairs] = beta * source.over_noise, l
            funded = source.link != DOWNLINK or P[l] > 0.0
            pairs += ((beta > 0.0) | wasteful) & (gather(source.serving, d, t, l) > 0.0) & funded
        for k in range(K):
            step_up = gather(source.pilots, d, t) - gather(source.pilots, d, k)
            before += (step_up > 0.0) | ((step_up == 0.0) & (k < t))
            through += step_up >= 0.0
        beams.pairs[t], mr.user[before], mr.end[before] = pairs, t, through
        beams.reached[t] = pairs > 0
    first, crowd, antennas = 0, 0, 0.0
    while first < K:
        _estimate(mr, source, d, first, beams)
        first, crowd = mr.end[first], max(crowd, mr.end[first] - first)
    for l in range(L):
        antennas += source.antennas[0, l]
    # r may cancel, but by a factor of sqrt(1 + antennas) at most, since b² <= antennas * beta.
    beams.rounding_bound[0] = EPS * (2.0 * (K + L) + 4.0 * (crowd + 8) * math.sqrt(1.0 + antennas))


@step
def _estimate(mr: Mr, source: MrSource, d: int, first: int, beams: Beams) -> None:
    """Write b = sqrt(antennas * gamma) for the users of one pilot."""
    received = mr.inverse
    fill(1.0, received)
    for row in range(first, mr.end[first]):
        t = mr.user[row]
        energy = gather(source.energy, d, t)
        for l in range(len(received)):
            received[l] += energy * beams.gain[0, t, l]
    for l in range(len(received)):  # An overflow must not pass for a missing signal.
        received[l] = math.sqrt(source.antennas[0, l] / received[l]) + 0.0 * received[l]
    for row in range(first, mr.end[first]):
        t = mr.user[row]
        root = math.sqrt(gather(source.energy, d, t))
        for l in range(len(received)):
            mr.b[row, l] = beams.gain[0, t, l] * (root * received[l])


@step
def best_weights(mr: Mr, q: Array, mu: Array, beams: Beams) -> None:
    """Give each user with q > 0 and some AP its best weights."""
    K, L = mr.b.shape
    copy(mu, beams.price)
    add_rows(beams.gain, 0, K, q, beams.price)
    for l in range(L):
        mr.inverse[l] = 1.0 / beams.price[l] + 0.0 * beams.price[l]
    for row in range(K):
        mr.roots[row] = math.sqrt(q[mr.user[row]])
    first = 0
    for row in range(K):
        first = row if row == mr.end[first] else first
        t, m = mr.user[row], mr.end[row] - first
        n = beams.pairs[t]
        if not (q[t] > 0.0 and n > 0):
            continue
        rows = window(mr.rows, _find_rows(mr, first, m, t, beams), 1, m, n)
        inverse = window(mr.by_pair, 0, n)
        x, root, c = window(mr.by_pair, L, n), window(mr.by_user, 0, m), window(mr.by_user, K, m)
        for a in range(m):
            root[a] = 0.0 if first + a == row else mr.roots[first + a]
        if n == L:
            inverse = mr.inverse
        else:
            for j in range(n):
                inverse[j] = mr.inverse[beams.ap[t, j]]
        if beams.link == UPLINK_EQUAL:
            copy(window(rows, (row - first) * n, n), x)
            multiply(rows, 0, m, x, c)
            bound, cost = 0.0, 0.0
            for j in range(n):
                cost += x[j] * x[j] / inverse[j]
        else:
            r = window(mr.r, row * L, n)
            bound, cost = _descend(mr, rows, row - first, beams, inverse, r, x)
        for a in range(m):
            cost += (root[a] * c[a]) * (root[a] * c[a])
        beams.cost[t] = cost / _describe(mr, first, row, x, c, beams)
        if beams.link == UPLINK_EQUAL:
            bound = beams.signal[t] / beams.cost[t]
        beams.best[t] = bound * (1.0 + beams.rounding_bound[0]) + FLOOR


@step
def adopt(mr: Mr, power: Array, beams: Beams) -> None:
    """Take p and the weights from the downlink's power of each pair, (K, L)."""
    K, L = mr.b.shape
    clear(beams)
    first = 0
    for row in range(K):
        first = row if row == mr.end[first] else first
        t, m = mr.user[row], mr.end[row] - first
        x, c = window(mr.by_pair, L, beams.pairs[t]), window(mr.by_user, K, m)
        most = roots(power, t, beams, x)
        if most != 0.0:
            rows = window(mr.rows, _find_rows(mr, first, m, t, beams), 1, m, len(x))
            multiply(rows, 0, m, x, c)
            beams.p[t] = most * _describe(mr, first, row, x, c, beams)


@step
def alone(mr: Mr, mu: Array, beams: Beams, out: Array) -> None:
    """Write each user's Σ b² / mu: the most that s / q can be."""
    for row in range(len(out)):
        t, total = mr.user[row], FLOOR
        for j in range(beams.pairs[t]):
            l = beams.ap[t, j]
            total += mr.b[row, l] * (mr.b[row, l] / mu[l])
        out[t] = total


@inline
def _find_rows(mr: Mr, first: int, m: int, t: int, beams: Beams) -> int:
    """Return where in mr.rows to find the b of m users over t's APs."""
    (K, L), n = mr.b.shape, beams.pairs[t]
    if n == L:
        return first * L
    columns = window(beams.ap, t * L, n)
    _pick(window(mr.b, first * L, 1, m, L), columns, window(mr.rows, K * L, 1, m, n))
    return K * L


@step
def _pick(rows: Array, columns: Array, out: Array) -> None:
    for a in range(rows.shape[1]):
        for j in range(len(columns)):
            out[0, a, j] = rows[0, a, columns[j]]


@inline
def _descend(
    mr: Mr, rows: Array, own: int, beams: Beams, inverse: Array, r: Array, x: Array
) -> tuple[float, float]:
    """Lower the bound, from the signs of r; write r, x = r / d and c = rows x.

    Return the bound and x' diag(d) x. A step that does not lower the bound is halved.
    """
    (K, L), (_, m, n) = mr.b.shape, rows.shape
    root, c = window(mr.by_user, 0, m), window(mr.by_user, K, m)
    before, v = window(mr.by_user, 2 * K, m), window(mr.by_user, 3 * K, m)
    least, enough = 0.0 if beams.link == DOWNLINK else -np.inf, _EXACT + beams.leeway[0]
    weight, lowest, bound, diagonal = window(mr.by_pair, 2 * L, n), np.inf, np.inf, 0.0
    for _ in range(_NEWTON_STEPS):
        if bound > lowest * (1.0 + 1e-9):
            for a in range(m):
                v[a] = 0.5 * (v[a] + before[a])
        elif m > 1:
            lowest = bound
            copy(v, before)
            for j in range(n):
                weight[j] = where(r[j] > least, inverse[j], 0.0)
            _newton(mr, rows, own, weight, v)
        v[own] = 1.0
        fill(0.0, r)
        add_rows(rows, 0, m, v, r)
        diagonal = 0.0
        for j in range(n):
            x[j] = maximum(least, r[j]) * inverse[j]
            diagonal += x[j] * r[j]
        bound, gap = diagonal, 0.0
        multiply(rows, 0, m, x, c)
        for a in range(m):
            u = -v[a] / root[a] if root[a] > 0.0 else 0.0
            bound, gap = bound + u * u, gap + (u - root[a] * c[a]) * (u - root[a] * c[a])
        if not gap > enough * bound:
            break
    return bound, diagonal


@inline
def _newton(mr: Mr, rows: Array, own: int, weight: Array, v: Array) -> None:
    """Solve (I + M W M') u = M W b, where the weight is 1 / d at the APs in use and else 0."""
    (K, L), m = mr.b.shape, len(v)
    root, system = window(mr.by_user, 0, m), window(mr.system, 0, 1, m, m)
    if m > _MANY:
        used = 0
        for j in range(len(weight)):
            mr.chosen[used], weight[used] = j, weight[j]
            used += weight[used] > 0.0
        every, rows = rows, window(mr.rows, 2 * K * L, 1, m, used)
        _pick(every, window(mr.chosen, 0, used), rows)
    _gram(rows, weight, system)
    for a in range(m):
        v[a] = root[a] * system[0, max(a, own), min(a, own)]
    for a in range(m):
        for k in range(a + 1):
            system[0, k, a] = system[0, a, k] = root[a] * system[0, a, k] * root[k]
        system[0, a, a] += 1.0
    eliminate(system, 0)
    substitute(system, 0, v)
    for a in range(m):
        v[a] *= -root[a]


@inline
def _gram(rows: Array, weight: Array, out: Array) -> None:
    """Write the lower half of rows diag(weight) rows'. Tiles of 2 by 4 share their loads."""
    _, m, n = rows.shape
    for s in range(0, m, 2):
        t = min(s + 1, m - 1)
        for a in range(0, t + 1, 4):
            b, c, d = four_from(a, m)
            sa, sb, sc, sd, ta, tb, tc, td = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for j in range(n):
                x, y = rows[0, s, j] * weight[j], rows[0, t, j] * weight[j]
                A, B, C, D = rows[0, a, j], rows[0, b, j], rows[0, c, j], rows[0, d, j]
                sa, sb, sc, sd = sa + x * A, sb + x * B, sc + x * C, sd + x * D
                ta, tb, tc, td = ta + y * A, tb + y * B, tc + y * C, td + y * D
            out[0, s, a], out[0, s, b], out[0, s, c], out[0, s, d] = sa, sb, sc, sd
            out[0, t, a], out[0, t, b], out[0, t, c], out[0, t, d] = ta, tb, tc, td


@inline
def _describe(mr: Mr, first: int, row: int, x: Array, c: Array, beams: Beams) -> float:
    """Write the terms of the weights x / |x|, given c = rows x; return |x|²."""
    t, square = mr.user[row], inner(x, x)
    scale = 1.0 / math.sqrt(square) if square > FLOOR else np.nan
    share = beams.share[0, t]
    if len(x) == len(share):
        for l in range(len(x)):
            share[l] = _squared(x[l], scale)
    else:
        for j in range(len(x)):
            share[beams.ap[t, j]] = _squared(x[j], scale)
    for a in range(len(c)):
        beams.cross[0, t, mr.user[first + a]] = _squared(c[a], scale)
    beams.signal[t], beams.cross[0, t, t] = beams.cross[0, t, t], 0.0
    return square


@in_order
def _squared(x: float, scale: float) -> float:
    return (x * scale) * (x * scale)
