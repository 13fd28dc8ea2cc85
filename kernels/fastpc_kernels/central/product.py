"""The highest product of SINRs: a geometric program, concave in x = ln(rho).

With y = 1 / (1 + F rho) and cost = F' y, the sum of ln SINR has the gradient g = 1 - rho cost, and
minus its Hessian is diag(rho cost) - B' B with B = diag(y) F diag(rho). Each round water-fills
against the costs, which always rises and finds the budgets that bind, and then takes a Newton step
along them by conjugate gradients. The tangent plane at the last point gives the bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.primitives import Model, Source, apply, apply_transposed, load, new_model
from ..numerics.sums import cell_sum
from ..runtime import Array, allocator, cancelled, claim, empty, kernel, step
from ..status import EPS, GAP, INACCURATE, OPTIMAL
from .budgets import load_weights, scale_cell, scale_to_budget, water_fill

_MAX_ROUNDS = 200
_SETTLED = 1e-11  # The gap in the mean of ln SINR.
_MAX_MOVE = 3.0  # In x.


class Ascent(NamedTuple):
    """All are (L, K), but for the last two."""

    w: Array  # 1 for a user who counts, else 0
    y: Array
    cost: Array
    span: Array  # ln(P / the least power that an optimum can give)
    base: Array  # rho before a step
    move: Array  # The Newton step in x, and the vectors of the conjugate gradients.
    residual: Array
    search: Array
    bent: Array
    scratch: Array
    mu: Array  # (L,), each budget's multiplier
    held: Array  # (L,), 1 where the step keeps a BS at its budget


@allocator
def _new_ascent(L: int, K: int) -> Ascent:
    a = empty(10, L, K)
    return Ascent(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], empty(L), empty(L))


@step
def _maximise(
    queue: Array, model: Model, P: Array, users: int, rho: Array, work: Ascent
) -> tuple[float, float, int]:
    """Return the sum of ln SINR that rho reaches, a bound on what it lacks, and the rounds."""
    _start(model, P, rho, work)
    _evaluate(model, rho, work)
    rounds = 0
    while True:
        apply_transposed(model, work.y, work.cost)
        water_fill(work.w, work.cost, P, rho)
        scale_to_budget(P, rho)
        value = _evaluate(model, rho, work)
        apply_transposed(model, work.y, work.cost)
        gap, rounding = _gap(P, rho, work)
        rounds += 1
        if not gap > _SETTLED * users + rounding or rounds == _MAX_ROUNDS or cancelled(queue):
            return value, gap + rounding, rounds

        _hold_binding(P, rho, work)
        _newton_direction(model, rho, work)
        while _hold_overspending(P, rho, work):
            _newton_direction(model, rho, work)
        _line_search(model, P, value - rounding, rho, work)


@step
def _start(model: Model, P: Array, rho: Array, work: Ascent) -> None:
    """Start from equal powers. An optimum has rho = 1 / (cost + mu), y <= 1 and mu <= K / P."""
    L, K = rho.shape
    apply_transposed(model, work.w, work.span)
    for l in range(L):
        for k in range(K):
            rho[l, k] = work.w[l, k] * P[l] / K
            work.span[l, k] = work.w[l, k] * math.log(P[l] * work.span[l, k] + K)


@step
def _evaluate(model: Model, rho: Array, work: Ascent) -> float:
    """Write y, and return the sum of ln SINR."""
    L, K = rho.shape
    apply(model, rho, work.y)
    value = 0.0
    for l in range(L):
        for k in range(K):
            work.y[l, k] = work.w[l, k] / (1.0 + work.y[l, k])
            if work.w[l, k] > 0.0:
                value += math.log(model.signal[l, k] * rho[l, k] * work.y[l, k])
    return value


@step
def _gap(P: Array, rho: Array, work: Ascent) -> tuple[float, float]:
    """Return the most that the tangent plane rises where an optimum can lie, and its rounding."""
    L, K = rho.shape
    gap, size = 0.0, 0.0
    for l in range(L):
        rising = 0.0
        for k in range(K):
            rising += max(work.w[l, k] - rho[l, k] * work.cost[l, k], 0.0)
        for k in range(K):
            g = work.w[l, k] - rho[l, k] * work.cost[l, k]
            gap += g * (math.log(P[l] * g / (rising * rho[l, k])) if g > 0.0 else -work.span[l, k])
            size += work.span[l, k] + work.w[l, k]
    return max(gap, 0.0) if gap < np.inf else np.inf, (L * K + 8) * EPS * size


@step
def _hold_binding(P: Array, rho: Array, work: Ascent) -> None:
    L, K = rho.shape
    for l in range(L):
        pull = 0.0
        for k in range(K):
            pull += work.w[l, k] - rho[l, k] * work.cost[l, k]
        binds = pull > 0.0 and cell_sum(rho, l) >= P[l] * (1.0 - 1e-9)
        work.mu[l], work.held[l] = (pull / P[l], 1.0) if binds else (0.0, 0.0)


@step
def _hold_overspending(P: Array, rho: Array, work: Ascent) -> bool:
    """Also hold each BS that is at its budget and would move past it; return whether any is."""
    L, K = rho.shape
    found = False
    for l in range(L):
        growth = 0.0
        for k in range(K):
            growth += rho[l, k] * work.move[l, k]
        if work.held[l] == 0.0 and growth > 0.0 and cell_sum(rho, l) >= P[l] * (1.0 - 1e-9):
            work.held[l], found = 1.0, True
    return found


@step
def _newton_direction(model: Model, rho: Array, work: Ascent) -> None:
    """Solve for work.move. After water-filling the Hessian's diagonal part is near 1."""
    L, K = rho.shape
    move, residual, search, bent = work.move, work.residual, work.search, work.bent
    for l in range(L):
        for k in range(K):
            residual[l, k] = work.w[l, k] - rho[l, k] * (work.cost[l, k] + work.mu[l])
            move[l, k], search[l, k] = 0.0, 0.0
    square, carry = _project(rho, work), 0.0
    enough = max(square * min(1e-2, square), 1e-30)
    for _ in range(L * K + 20):
        if not square > enough:
            break
        for l in range(L):
            for k in range(K):
                search[l, k] = residual[l, k] + carry * search[l, k]
        curvature = _bend(model, rho, work)
        if not curvature > 0.0:
            break
        length = square / curvature
        for l in range(L):
            for k in range(K):
                move[l, k] += length * search[l, k]
                residual[l, k] -= length * bent[l, k]
        before, square = square, _project(rho, work)
        carry = square / before


@step
def _project(rho: Array, work: Ascent) -> float:
    """Take from the residual what would change a held BS's total; return its squared norm."""
    L, K = rho.shape
    square = 0.0
    for l in range(L):
        along, norm = 0.0, 0.0
        for k in range(K):
            along += rho[l, k] * work.residual[l, k]
            norm += rho[l, k] * rho[l, k]
        along = along / norm if work.held[l] > 0.0 and norm > 0.0 else 0.0
        for k in range(K):
            work.residual[l, k] -= along * rho[l, k]
            square += work.residual[l, k] ** 2
    return square


@step
def _bend(model: Model, rho: Array, work: Ascent) -> float:
    """Write bent = -(the Lagrangian's Hessian) search; return search . bent."""
    L, K = rho.shape
    search, bent, scratch = work.search, work.bent, work.scratch
    for l in range(L):
        for k in range(K):
            bent[l, k] = rho[l, k] * search[l, k]
    apply(model, bent, scratch)
    for l in range(L):
        for k in range(K):
            scratch[l, k] *= work.y[l, k] ** 2
    apply_transposed(model, scratch, bent)
    curvature = 0.0
    for l in range(L):
        for k in range(K):
            bent[l, k] = rho[l, k] * ((work.cost[l, k] + work.mu[l]) * search[l, k] - bent[l, k])
            curvature += search[l, k] * bent[l, k]
    return curvature


@step
def _line_search(model: Model, P: Array, least: float, rho: Array, work: Ascent) -> None:
    """Move rho as far along work.move as leaves a value of at least `least`, and update y."""
    L, K = rho.shape
    longest = _MAX_MOVE
    for l in range(L):
        for k in range(K):
            work.base[l, k] = rho[l, k]
            longest = max(longest, abs(work.move[l, k]))
    length = _MAX_MOVE / longest
    for tries_left in range(12, -1, -1):
        for l in range(L):
            for k in range(K):
                exponent = length * work.move[l, k] if tries_left else 0.0
                rho[l, k] = work.base[l, k] * math.exp(exponent)
            S = cell_sum(rho, l)
            if S > P[l] or work.held[l] > 0.0 < S:
                scale_cell(P[l] / S, l, rho)
        if _evaluate(model, rho, work) >= least:
            return
        length *= 0.4


@kernel
def product_drops(
    queue: Array,
    source: Source,
    active: Array,
    budgets: Array,
    power: Array,
    mean: Array,
    bound: Array,
    status: Array,
    iterations: Array,
) -> None:
    """Maximise each drop's geometric mean SINR.

    A user who cannot be reached makes it 0; the mean of the rest is still maximised.
    """
    model = new_model(source, 0)
    L, K = model.signal.shape
    work = _new_ascent(L, K)
    for d in claim(queue, 2 if L <= 8 else 1):
        P = budgets[min(d, len(budgets) - 1)]
        load(source, d, model)
        users, lost = load_weights(active, d, model.signal, P, work.w)
        value, gap, iterations[d] = _maximise(queue, model, P, users, power[d], work)
        status[d] = OPTIMAL if gap <= GAP * users and abs(value) < np.inf else INACCURATE
        mean[d], bound[d] = 0.0, 0.0
        if users and not lost:
            mean[d], bound[d] = math.exp(value / users), math.exp((value + gap) / users)
