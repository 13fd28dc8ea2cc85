"""Max-min fairness: the highest level t at which ln(1 + SINR) >= t w for every user.

Powers that spend some budget exactly bracket t between their users' lowest and highest level. That
bracket is the proof. Each step linearises the needs at the lowest level, and moves along the line
to where a budget binds. For equal weights this is Noda's inverse iteration for a Perron root: the
lowest level only rises, and it converges quadratically.
"""

import math

import numpy as np

from ..model.primitives import Source, apply, factor, load, solve, solve_transposed
from ..numerics.sums import cell_sum, copy
from ..runtime import Array, claim, empty, kernel, step
from ..status import EPS, GAP, INACCURATE, OPTIMAL
from .budgets import load_weights, scale_to_budget
from .min_power import Workspace, new_workspace

_POWER_STEPS = 4  # They cost a fifth of a Newton step, and do as much at first.
_MAX_STEPS = 200
_SETTLED = 1e-10
_INSIDE = 1e-12  # This far below the lowest level, rounding leaves the pivots positive.


@step
def highest_level(P: Array, w: Array, work: Workspace, slope: Array) -> tuple[float, float, int]:
    """Return a level that work.rho reaches, a bound on the highest one, and the steps taken.

    w comes from `load_weights`, and must keep some user. work.residual is left holding F rho, and
    slope, (L, K), is overwritten.
    """
    model, factors, need, rho, interference = work
    L, K = w.shape
    for l in range(L):
        for k in range(K):
            rho[l, k] = P[l] if w[l, k] > 0.0 else 0.0
    bound, steps = np.inf, 0
    while True:
        scale_to_budget(P, rho)
        apply(model, rho, interference)
        low, high = _levels(w, work)
        bound, steps = min(bound, high), steps + 1
        if not high > low * (1.0 + _SETTLED) or steps == _MAX_STEPS:
            break
        _linearise(low * (1.0 - _INSIDE), w, work, slope)
        if steps > _POWER_STEPS and factor(model, need, factors):
            solve(factors, need, rho)
            solve(factors, slope, slope)
            _move_to_budget(P, slope, rho)
        else:
            for l in range(L):
                for k in range(K):
                    rho[l, k] = need[l, k] * (1.0 + interference[l, k])
    return low * (1.0 - _INSIDE), bound * (1.0 + (L * K + 8) * EPS), steps


@step
def blame(level: float, P: Array, w: Array, work: Workspace, slope: Array, share: Array) -> None:
    """After `highest_level`, write each user's share, -d ln(level) / d ln(w). They add up to 1."""
    L, K = w.shape
    busiest, most = 0, 0.0
    for l in range(L):
        if cell_sum(work.rho, l) > most * P[l]:
            busiest, most = l, cell_sum(work.rho, l) / P[l]
    for l in range(L):
        for k in range(K):
            share[l, k] = 1.0 if l == busiest else 0.0
    _linearise(level, w, work, slope)
    factor(work.model, work.need, work.factors)
    solve_transposed(work.factors, share, share)
    total = 0.0
    for l in range(L):
        for k in range(K):
            share[l, k] *= slope[l, k]
            total += share[l, k]
    for l in range(L):
        for k in range(K):
            share[l, k] /= total


@step
def _levels(w: Array, work: Workspace) -> tuple[float, float]:
    L, K = w.shape
    low, high = np.inf, 0.0
    for l in range(L):
        for k in range(K):
            if w[l, k] > 0.0:
                sinr = work.model.signal[l, k] * work.rho[l, k] / (1.0 + work.residual[l, k])
                level = math.log1p(sinr) / w[l, k]
                if not level >= 0.0:  # An overflow proves nothing.
                    return 0.0, np.inf
                low, high = min(low, level), max(high, level)
    return low, high


@step
def _linearise(level: float, w: Array, work: Workspace, slope: Array) -> None:
    """Write the needs at this level, and the derivative in it of need (1 + F rho)."""
    L, K = w.shape
    weight, xi = 0.0, 0.0
    for l in range(L):
        for k in range(K):
            if w[l, k] != weight:
                weight, xi = w[l, k], math.expm1(level * w[l, k])
            over_signal = 1.0 / work.model.signal[l, k] if weight > 0.0 else 0.0
            work.need[l, k] = xi * over_signal
            slope[l, k] = weight * (1.0 + xi) * over_signal * (1.0 + work.residual[l, k])


@step
def _move_to_budget(P: Array, direction: Array, rho: Array) -> None:
    L, K = rho.shape
    length = np.inf
    for l in range(L):
        if cell_sum(direction, l) > 0.0:
            length = min(length, max(P[l] - cell_sum(rho, l), 0.0) / cell_sum(direction, l))
    for l in range(L):
        for k in range(K):
            rho[l, k] += length * direction[l, k]


@kernel
def max_min_drops(
    queue: Array,
    source: Source,
    weights: Array,
    budgets: Array,
    power: Array,
    level: Array,
    bound: Array,
    status: Array,
    iterations: Array,
) -> None:
    """Solve each drop. A user out of reach makes the level 0; the rest are still served."""
    work = new_workspace(source, 0)
    L, K = work.need.shape
    w, slope = empty(L, K), empty(L, K)
    for d in claim(queue, 8 if L <= 8 else 1):
        P = budgets[min(d, len(budgets) - 1)]
        load(source, d, work.model)
        kept, lost = load_weights(weights, d, work.model.signal, P, w)
        low, high, iterations[d] = highest_level(P, w, work, slope) if kept else (0.0, 0.0, 0)
        status[d] = OPTIMAL if high <= low * (1.0 + GAP) < np.inf else INACCURATE
        level[d], bound[d] = (0.0, 0.0) if lost else (low, high)
        copy(work.rho if kept else w, power[d])
