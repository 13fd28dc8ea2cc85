"""One user's best weights, where Sigma = diag(d) + M'M has a few rows in M. For any u,

    max over y of (b . y)² / y' Sigma y  <=  |u|² + Σ r² / d,   r = b - M'u,

with r clipped at zero in the downlink, where y >= 0. The least such bound is reached, by y ∝ r / d.
Newton's method on u has an unknown for each row, and starts from the APs last in use.

`rows`, (1, m, n), has b as its row `own`. Times `root` it is M, with a zero for b.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elimination import eliminate_rows, substitute
from ..numerics.sums import add_multiple, add_rows, copy, fill, four_from, inner, multiply
from ..runtime import Array, allocator, empty, empty_of, inline, step
from ..runtime.lanes import maximum, where
from ..runtime.windows import window
from .beams import DOWNLINK, Beams

_NEWTON_STEPS = 40
_EXACT = 1e-22  # The relative gap of a bound at which y is good to 1e-11.
_MANY = 8  # With more rows, it pays to leave the idle APs out of the Newton system.
ITERATE_FROM = 20  # Conjugate gradients come first if factoring costs as much as so many steps.


class Room(NamedTuple):
    by_row: Array  # (7, m): root, c = rows x, v = -root u before and after a step, and three more
    by_pair: Array  # (3, L): x, the Newton weights, and one more
    system: Array  # (m, m)
    picked: Array  # (m, L)
    chosen: Array  # (L,)


@allocator
def new_room(m: int, L: int) -> Room:
    return Room(empty(7, m), empty(3, L), empty(m, m), empty(m, L), empty_of(np.uint32, L))


@inline
def by_row(room: Room, which: int, m: int) -> Array:
    return window(room.by_row, which * room.by_row.shape[1], m)


@inline
def by_pair(room: Room, which: int, n: int) -> Array:
    return window(room.by_pair, which * room.by_pair.shape[1], n)


@step
def pick(rows: Array, columns: Array, out: Array) -> None:
    """Copy these columns of the rows."""
    for a in range(rows.shape[1]):
        for j in range(len(columns)):
            out[0, a, j] = rows[0, a, columns[j]]


@inline
def descend(
    rows: Array, own: int, inverse: Array, beams: Beams, r: Array, u: Array, room: Room
) -> tuple[float, float]:
    """Lower the bound, from the last r and u; write them, and x = r / d and c in the room.

    Return the bound and x' diag(d) x. A step that does not lower the bound is halved.
    """
    _, m, n = rows.shape
    root, c, before, v = (
        by_row(room, 0, m),
        by_row(room, 1, m),
        by_row(room, 2, m),
        by_row(room, 3, m),
    )
    x, weight = by_pair(room, 0, n), by_pair(room, 1, n)
    least, enough = 0.0 if beams.link == DOWNLINK else -np.inf, _EXACT + beams.leeway[0]
    lowest, bound, diagonal = np.inf, np.inf, 0.0
    for _ in range(_NEWTON_STEPS):
        if bound > lowest * (1.0 + 1e-9):
            for a in range(m):
                v[a] = 0.5 * (v[a] + before[a])
        elif m > 1:
            lowest = bound
            copy(v, before)
            for j in range(n):
                weight[j] = where(r[j] > least, inverse[j], 0.0)
            _newton(rows, own, beams, u, room)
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
            each = -v[a] / root[a] if root[a] > 0.0 else 0.0
            miss = each - root[a] * c[a]
            bound, gap = bound + each * each, gap + miss * miss
        if not gap > enough * bound:
            break
    return bound, diagonal


@inline
def _newton(rows: Array, own: int, beams: Beams, u: Array, room: Room) -> None:
    """Solve (I + M W M') u = M W b for v, where W is 1 / d at the APs in use, and else 0."""
    _, m, n = rows.shape
    root, v, weight = by_row(room, 0, m), by_row(room, 3, m), by_pair(room, 1, n)
    steps = min(m // 3 + m * m // (5 * n), m) if m >= ITERATE_FROM else 0
    tol = 1e-26 + 1e-10 * beams.leeway[0]
    if steps >= ITERATE_FROM and _iterate(rows, own, steps, tol, u, room):
        for a in range(m):
            v[a] = -root[a] * u[a]
        return
    if m > _MANY:
        used = 0
        for j in range(n):
            room.chosen[used], weight[used] = j, weight[j]
            used += weight[used] > 0.0
        every, rows = rows, window(room.picked, 0, 1, m, used)
        pick(every, window(room.chosen, 0, used), rows)
    system = window(room.system, 0, 1, m, m)
    _gram(rows, weight, system)
    for a in range(m):
        v[a] = root[a] * system[0, max(a, own), min(a, own)]
    for a in range(m):
        for k in range(a + 1):
            system[0, k, a] = system[0, a, k] = root[a] * system[0, a, k] * root[k]
        system[0, a, a] += 1.0
    eliminate_rows(beams.queue, system, 0, m)
    substitute(system, 0, v)
    if steps >= ITERATE_FROM:
        copy(v, u)
    for a in range(m):
        v[a] *= -root[a]


@step
def _iterate(rows: Array, own: int, steps: int, tol: float, u: Array, room: Room) -> bool:
    """Improve u by conjugate gradients; tell whether these steps were enough."""
    m = rows.shape[1]
    residual, direction, image = by_row(room, 4, m), by_row(room, 5, m), by_row(room, 6, m)
    _apply(rows, u, own, room, image)
    for a in range(m):
        residual[a] = direction[a] = -image[a]
    square = inner(residual, residual)
    for _ in range(steps):
        if not square > tol * inner(u, u):
            break
        _apply(rows, direction, -1, room, image)
        length = square / inner(direction, image)
        add_multiple(length, direction, u)
        add_multiple(-length, image, residual)
        before, square = square, inner(residual, residual)
        for a in range(m):
            direction[a] = residual[a] + square / before * direction[a]
    return square <= tol * inner(u, u) < np.inf


@inline
def _apply(rows: Array, u: Array, own: int, room: Room, out: Array) -> None:
    """Write (I + M W M') u, less M W b unless `own` is -1."""
    _, m, n = rows.shape
    root, weight, x = by_row(room, 0, m), by_pair(room, 1, n), by_pair(room, 2, n)
    for a in range(m):
        out[a] = root[a] * u[a]
    if own >= 0:
        out[own] = -1.0
    fill(0.0, x)
    add_rows(rows, 0, m, out, x)
    for j in range(n):
        x[j] *= weight[j]
    multiply(rows, 0, m, x, out)
    for a in range(m):
        out[a] = u[a] + root[a] * out[a]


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
