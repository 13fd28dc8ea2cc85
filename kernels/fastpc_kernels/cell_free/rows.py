"""Local processing: Q[k, t] = diag(variance[k, t]), plus m m' if k shares t's pilot and is not t.

So Sigma is a diagonal, and a row sqrt(q_k) m for each other user on the pilot. A complex m gives
two rows. Closed-form MR is the case in which neither depends on t: its variance is beta_k, and its
m is b_k. `terms.py` loads either.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.needs import FLOOR
from ..numerics.sums import add_rows, copy, fill, inner, multiply
from ..runtime import Array, cancelled, in_order, inline, step
from ..runtime.windows import window
from .beams import (
    UPLINK_EQUAL,
    Beams,
    add_to_prices,
    aps_of,
    clear,
    cross_of,
    finish_prices,
    roots,
    shares_of,
    start_prices,
)
from .weights import Room, by_pair, by_row, descend, pick


class Rows(NamedTuple):
    """One drop, with the users in order of their pilots. A user's place in that is its row."""

    parts: int  # Rows for each user of a pilot.
    user: Array  # (K,), whose row that is
    end: Array  # (K,), the row after the last of that pilot
    means: Array  # Flat. It starts with MR's b, (K, L), and ends with room for one user's rows.
    at: Array  # (K,), where a user's rows start in it; -1 if they are picked from b each time
    variance: Array  # (pairs, K), of each pair at every user; empty for MR
    start: Array  # (K,), the first of a user's pairs in that
    r: Array  # (K, L), the last r by pair, whose signs start the next search
    u: Array  # (K, parts * crowd), the last u
    roots: Array  # (K,), sqrt(q) by row
    inverse: Array  # (2, L): 1 / d by AP, and by pair
    room: Room


@step
def best_weights(model: Rows, q: Array, mu: Array, beams: Beams) -> None:
    """Give each user with q > 0 and some signal its best weights."""
    K, L = model.r.shape
    local, room, first = len(model.variance) > 0, model.room, 0
    if local:
        start_prices(beams)
    else:
        copy(mu, beams.price)
        add_rows(beams.gain, 0, K, q, beams.price)
        _invert(beams.price, window(model.inverse, 0, L))
    for row in range(K):
        model.roots[row] = math.sqrt(q[model.user[row]])
    for row in range(K):
        first = row if row == model.end[first] else first
        t, group = model.user[row], model.end[row] - first
        if not (q[t] > 0.0 and beams.reached[t] > 0.0) or cancelled(beams.queue):
            continue
        rows, inverse = _rows_of(model, first, row, beams), _diagonal(model, t, q, mu, beams)
        _, m, n = rows.shape
        x, root, c = by_pair(room, 0, n), by_row(room, 0, m), by_row(room, 1, m)
        for part in range(0, m, group):
            for a in range(group):
                root[part + a] = 0.0 if first + a == row else model.roots[first + a]
        if beams.link == UPLINK_EQUAL:
            copy(window(rows, (row - first) * n, n), x)
            multiply(rows, 0, m, x, c)
            bound, cost = 0.0, 0.0
            for j in range(n):
                cost += x[j] * x[j] / inverse[j]
        else:
            r, u = window(model.r, row * L, n), window(model.u, row * model.u.shape[1], m)
            bound, cost = descend(rows, row - first, inverse, beams, r, u, room)
        for a in range(m):
            cost += (root[a] * c[a]) * (root[a] * c[a])
        beams.cost[t] = cost / _describe(model, first, row, x, c, beams)
        if beams.link == UPLINK_EQUAL:
            bound = beams.signal[t] / beams.cost[t]
        beams.best[t] = bound * (1.0 + beams.rounding_bound[0]) + FLOOR
        if local:
            add_to_prices(t, inverse, beams)
    if local:
        finish_prices(beams)


@step
def adopt(model: Rows, power: Array, beams: Beams) -> None:
    """Take p and the weights from the downlink's powers by pair, (K, L)."""
    clear(beams)
    first = 0
    for row in range(len(power)):
        first = row if row == model.end[first] else first
        t = model.user[row]
        x = by_pair(model.room, 0, beams.pairs[t])
        most = roots(power[t], x)
        if most != 0.0:
            rows = _rows_of(model, first, row, beams)
            c = by_row(model.room, 1, rows.shape[1])
            multiply(rows, 0, len(c), x, c)
            beams.p[t] = most * _describe(model, first, row, x, c, beams)


@step
def alone(model: Rows, mu: Array, beams: Beams, out: Array) -> None:
    """Write each user's Σ b² / mu: the most that s / q can be."""
    first = 0
    for row in range(len(out)):
        first = row if row == model.end[first] else first
        t, rows, total = model.user[row], _rows_of(model, first, row, beams), FLOOR
        for j in range(beams.pairs[t]):
            b = rows[0, row - first, j]
            total += b * (b / mu[beams.ap[t, j]])
        out[t] = total


@inline
def variances_of(model: Rows, t: int, pairs: int) -> Array:
    """Return the variances of user t's pairs, (1, pairs, K)."""
    K = len(model.user)
    return window(model.variance, model.start[t] * K, 1, pairs, K)


@inline
def _rows_of(model: Rows, first: int, row: int, beams: Beams) -> Array:
    """Return the rows of a user whose pilot's users start at `first`, over its APs."""
    L, t, at = model.r.shape[1], model.user[row], model.at[row]
    m, n = model.parts * (model.end[row] - first), beams.pairs[t]
    rows = window(model.means, len(model.means) - m * n if at < 0 else at, 1, m, n)
    if at < 0:
        pick(window(model.means, first * L, 1, m, L), aps_of(beams, t), rows)
    return rows


@inline
def _diagonal(model: Rows, t: int, q: Array, mu: Array, beams: Beams) -> Array:
    """Return one over the diagonal of user t's Sigma, by pair."""
    L, ap = model.r.shape[1], aps_of(beams, t)
    by_ap, inverse = window(model.inverse, 0, L), window(model.inverse, L, len(ap))
    if len(model.variance) > 0:
        multiply(variances_of(model, t, len(ap)), 0, len(ap), q, inverse)
        for j in range(len(ap)):
            inverse[j] += mu[ap[j]]
        _invert(inverse, inverse)
    elif len(ap) == L:
        return by_ap
    else:
        for j in range(len(ap)):
            inverse[j] = by_ap[ap[j]]
    return inverse


@step
def _invert(d: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = 1.0 / d[j] + 0.0 * d[j]  # An overflow must not pass for a zero.


@inline
def _describe(model: Rows, first: int, row: int, x: Array, c: Array, beams: Beams) -> float:
    """Write the terms of the weights x / |x|, given c = rows x; return |x|²."""
    t, square = model.user[row], inner(x, x)
    scale = 1.0 / math.sqrt(square) if square > FLOOR else np.nan
    share, cross, group = shares_of(beams, t), cross_of(beams, t), model.end[row] - first
    for j in range(len(x)):
        share[j] = _squared(x[j], scale)
    beams.signal[t] = _squared(c[row - first], scale)
    if len(model.variance) == 0:
        for a in range(group):
            cross[a] = _squared(c[a], scale)
        cross[row - first] = 0.0
        return square
    fill(0.0, cross)
    for part in range(0, len(c), group):
        for a in range(group):
            cross[model.user[first + a]] += _squared(c[part + a], scale)
    cross[t] = 0.0
    add_rows(variances_of(model, t, len(x)), 0, len(x), share, cross)
    return square


@in_order
def _squared(x: float, scale: float) -> float:
    return (x * scale) * (x * scale)
