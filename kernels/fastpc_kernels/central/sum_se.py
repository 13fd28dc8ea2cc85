"""A high weighted sum of ln(1 + SINR), by minorise-maximise ascent from many starts.

ln(1 + SINR) lies above its tangent in ln SINR, and -ln(1 + F rho) above its tangent in rho.
Maximising that minorant is a water-filling, so a step never falls. It has the fixed points of
WMMSE, whose steps shrink as 1 / SINR where these do not. Momentum in ln(rho) speeds up the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.primitives import Model, Source, apply, apply_transposed, load, new_model
from ..numerics.sums import cell_sum, copy
from ..numerics.variates import square_point
from ..runtime import Array, allocator, cancelled, claim, empty, kernel, step
from ..runtime.lanes import gather
from .budgets import load_weights, scale_cell, scale_to_budget, water_fill

_MAX_STEPS = 2000
_ROUGH, _FINE = 1e-5, 1e-12  # Relative gains per step at which an ascent stops.
_SAME = 3e-4  # Rough ascents that end this near each other have found the same hill.
_FAINT = 1e-12  # Of a budget. Powers stay above it, from where a user can still come back.


class Hill(NamedTuple):
    """All are (L, K)."""

    w: Array
    rho: Array  # The point that the next step starts from.
    filled: Array  # The last water-filling,
    before: Array  # and the one before it.
    worth: Array
    y: Array
    cost: Array


@allocator
def _new_hill(L: int, K: int) -> Hill:
    a = empty(7, L, K)
    return Hill(a[0], a[1], a[2], a[3], a[4], a[5], a[6])


@kernel
def sum_se_drops(
    queue: Array,
    source: Source,
    weights: Array,
    budgets: Array,
    given: Array,
    patience: int,
    power: Array,
    total: Array,
    iterations: Array,
) -> None:
    """Climb from each given start, (D, n, L, K), and then from random changes to the best point.

    The search ends after `patience` changes in a row without a gain. Every drop draws the same
    random numbers, so its result depends on nothing else.
    """
    model = new_model(source, 0)
    L, K = model.signal.shape
    hill, state = _new_hill(L, K), np.empty(1, np.uint64)
    for d in claim(queue, 1):
        P, best = budgets[min(d, len(budgets) - 1)], power[d]
        load(source, d, model)
        load_weights(weights, d, model.signal, P, hill.w)
        best.fill(0.0)
        top, steps, tries, idle, state[0] = 0.0, 0, 0, 0, 0
        while idle <= patience and not cancelled(queue):
            if tries < given.shape[1]:
                for l in range(L):
                    for k in range(K):
                        hill.rho[l, k] = gather(given, d, tries, l, k) * (hill.w[l, k] > 0.0)
            else:
                _shake(P, best, state, hill)
            value, taken = _climb(model, P, _ROUGH, hill)
            steps, tries = steps + taken, tries + 1
            idle = 0 if value > top * (1.0 + _SAME) or tries < given.shape[1] else idle + 1
            if value > top:
                top = value
                copy(hill.rho, best)

        copy(best, hill.rho)
        top, taken = _climb(model, P, _FINE, hill)
        total[d], iterations[d] = _switch_off_faint(model, top, best, hill), steps + taken


@step
def _climb(model: Model, P: Array, tol: float, hill: Hill) -> tuple[float, int]:
    """Ascend from hill.rho, and leave the best point there; return its value and the steps."""
    value, gain = _evaluate(model, hill), np.inf
    copy(hill.rho, hill.before)
    for steps in range(1, _MAX_STEPS + 1):
        apply_transposed(model, hill.y, hill.cost)
        water_fill(hill.worth, hill.cost, P, hill.filled)
        _extrapolate(P, hill)
        reached = _evaluate(model, hill)
        if not reached >= value:
            copy(hill.filled, hill.rho)
            reached = _evaluate(model, hill)
        copy(hill.filled, hill.before)
        # A gain that is small but growing means that the ascent is leaving a saddle.
        if not (reached - value > tol * value or reached - value > gain):
            return reached, steps
        value, gain = reached, reached - value if steps > 1 else 0.0
    return value, _MAX_STEPS


@step
def _evaluate(model: Model, hill: Hill) -> float:
    """Return the value at hill.rho, and write the minorant's worth and y, with cost = F' y."""
    L, K = hill.rho.shape
    apply(model, hill.rho, hill.y)
    value = 0.0
    for l in range(L):
        for k in range(K):
            over = 1.0 / (1.0 + hill.y[l, k])
            sinr = model.signal[l, k] * hill.rho[l, k] * over
            value += hill.w[l, k] * math.log1p(sinr)
            hill.worth[l, k] = hill.w[l, k] * sinr / (1.0 + sinr)
            hill.y[l, k] = hill.worth[l, k] * over
    return value


@step
def _extrapolate(P: Array, hill: Hill) -> None:
    """Repeat the factor between the last two water-fillings, and fit the result to the budgets."""
    L, K = hill.rho.shape
    for l in range(L):
        for k in range(K):
            filled, before = hill.filled[l, k], hill.before[l, k]
            factor = min(max(filled / before, 0.1), 10.0) if before > 0.0 else 1.0
            hill.rho[l, k] = max(filled * factor, _FAINT * P[l]) if filled > 0.0 else 0.0
        S = cell_sum(hill.rho, l)
        if S > P[l] or (S > 0.0 and cell_sum(hill.filled, l) >= P[l] * (1.0 - 1e-12)):
            scale_cell(P[l] / S, l, hill.rho)
    scale_to_budget(P, hill.rho)


@step
def _shake(P: Array, best: Array, state: Array, hill: Hill) -> None:
    """Start near the best point: switch some of its users off, and some others on."""
    L, K = best.shape
    chance = 0.1 + 0.4 * abs(square_point(state)[0])
    for l in range(L):
        for k in range(K):
            on = best[l, k] > 1e-2 * P[l] / K
            if abs(square_point(state)[0]) < chance:
                hill.rho[l, k] = (1e-4 if on else 1.0) * P[l] / K
            else:
                hill.rho[l, k] = max(best[l, k], 1e-4 * P[l] / K)
            hill.rho[l, k] *= hill.w[l, k] > 0.0
        if cell_sum(hill.rho, l) > P[l]:
            scale_cell(P[l] / cell_sum(hill.rho, l), l, hill.rho)


@step
def _switch_off_faint(model: Model, top: float, best: Array, hill: Hill) -> float:
    """Copy hill.rho to best, with exact zeros for users on their way out if that loses nothing."""
    L, K = best.shape
    copy(hill.rho, best)
    for l in range(L):
        for k in range(K):
            hill.rho[l, k] *= hill.worth[l, k] > 1e-5 * min(hill.w[l, k], top)
    value = _evaluate(model, hill)
    if not value >= top:
        return top
    copy(hill.rho, best)
    return value
