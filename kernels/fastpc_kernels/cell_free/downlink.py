"""The downlink's highest level.

For any q and mu with Σ q >= Σ mu P, no powers give every user more than its s, so the highest level
of s bounds the optimum. The best weights, scaled to the tightest budget, bound it from below.

A quick iteration evens out s through q, the SINRs through p, and the loads through mu. Where it has
not closed the bracket in good time, the barrier method starts afresh.
"""

import math

import numpy as np

from ..numerics.sums import fill, inner
from ..runtime import Array, step
from .barrier import Barrier, move_prices, settle, start
from .beams import store_powers, transmit
from .guard import Iteration, advance, new_guard
from .levels import Bracket, dual_bound, even_level, is_over, lowest_level, set_targets
from .model import Model, Work, best_weights, downlink_sinr, uplink_sinr

NEWTON_STEPS = 80
_PLAIN_STEPS = 10
_LEEWAY = 0.01  # Times the squared gap: far from the optimum, rough weights do as well as the best.
_LEAST_PRICES = 1e-10  # Of Σ mu P. Without a floor, a part that does not bind would sink for ever.


@step
def quick_steps(work: Work) -> int:
    """Return how many steps a quick iteration gets: a share of what the barrier method costs."""
    return 100 + 10 * len(work.P)


@step
def highest_level(
    model: Model, goal: float, work: Work, search: Iteration, barrier: Barrier, power: Array
) -> Bracket:
    """Close the bracket, or stop once it lies to one side of `goal`. Store the best powers."""
    bracket = _iterate(model, goal, work, search, power)
    work.beams.leeway[0] = 0.0
    if is_over(bracket, goal, work):
        return bracket
    return _follow_barrier(model, goal, bracket, work, barrier, power)


@step
def _iterate(model: Model, goal: float, work: Work, search: Iteration, power: Array) -> Bracket:
    beams, bracket, level = work.beams, Bracket(0.0, np.inf, 0), np.inf
    guard = new_guard(_PLAIN_STEPS)
    start_evenly(work, search.point)
    while True:
        _unpack(search.point, work)
        best_weights(model, work.q, work.mu, beams)
        low = _keep_if_higher(bracket.low, work, power)
        bracket = Bracket(low, min(bracket.high, dual_bound(work)), bracket.steps + 1)
        priced = 1.0 / inner(work.mu, beams.S)
        if is_over(bracket, goal, work) or bracket.steps == quick_steps(work) or not priced > 0.0:
            return bracket
        gap = bracket.high / low - 1.0
        beams.leeway[0] = _LEEWAY * min(gap, 1.0) ** 2
        level = even_level(level, work)
        downlink_sinr(priced, beams, work.sinr)
        _even_out(work, search)
        reprice(priced, 1.0, work, search.point, search.image)
        for l in range(len(work.P)):
            n = 2 * len(work.q) + l
            search.weight[n] = min(work.mu[l] / beams.price[l], 1.0) if work.P[l] > 0.0 else 0.0
        _normalise(search.image, work)
        guard = advance(gap, guard, search)


@step
def _follow_barrier(
    model: Model, goal: float, bracket: Bracket, work: Work, barrier: Barrier, power: Array
) -> Bracket:
    beams, q = work.beams, work.q
    tau = start(1.0, 0.0, work, barrier)
    for t in range(len(q)):
        q[t] = (work.weight[t] > 0.0) / len(q)
    best_weights(model, q, work.mu, beams)
    uplink_sinr(q, beams, work.sinr)
    level = lowest_level(work) * (1.0 - 1e-6)
    set_targets(level, work)
    if not (level > 0.0 and settle(model, work)):
        return bracket
    for _ in range(NEWTON_STEPS):
        level = _spend_the_prices(model, level, tau, work)
        low = _keep_if_higher(bracket.low, work, power)
        bracket = Bracket(low, min(bracket.high, bound_at_prices(model, work)), bracket.steps + 1)
        if is_over(bracket, goal, work) or not settle(model, work):
            break
        tau = move_prices(model, 0.0, tau, work, barrier)
        if not tau * len(work.P) > 1e-14:  # Only rounding is left.
            break
    return bracket


@step
def _spend_the_prices(model: Model, level: float, tau: float, work: Work) -> float:
    """From a settled point, move the level until the least cost is near 1; return it.

    The cost has a pole, where interference sets the limit, so Newton's method is on its inverse.
    """
    beams = work.beams
    for _ in range(60):
        cost, slope = 0.0, 0.0
        for t in range(len(work.q)):
            if work.xi[t] > 0.0:
                rise = work.weight[t] * (1.0 + 1.0 / work.xi[t])
                cost, slope = cost + work.q[t], slope + work.q[t] * (1.0 + beams.heard[t]) * rise
        change = 1.0 / (1.0 / level + cost * (cost - 1.0) / (slope * level * level)) - level
        change = change if -level < change < level else level
        if not (abs(cost - 1.0) > min(tau, 0.1) and abs(change) > 1e-15 * level):
            break
        for _ in range(60):
            set_targets(level + change, work)
            if settle(model, work):
                break
            change *= 0.5
        level += change
    return level


@step
def bound_at_prices(model: Model, work: Work) -> float:
    """Return the bound of the prices, with q raised to Σ q >= Σ mu P."""
    total = 0.0
    for t in range(len(work.q)):
        total += work.q[t]
    raised = max(inner(work.mu, work.P) / total, 1.0)
    for t in range(len(work.q)):
        work.q[t] *= raised
    best_weights(model, work.q, work.mu, work.beams)
    return dual_bound(work)


@step
def _keep_if_higher(low: float, work: Work, power: Array) -> float:
    """Transmit, and store the powers at the tightest budget if they beat `low`."""
    transmit(work.beams)  # A `settle` that fails leaves loads that belong to other weights.
    allowed = 1.0 / fullest(work)
    downlink_sinr(allowed, work.beams, work.sinr)
    reached = lowest_level(work)
    if reached > low:
        store_powers(allowed, work.beams, power)
    return max(reached, low)


@step
def fullest(work: Work) -> float:
    """Return the largest share of a budget that the loads take."""
    load = 0.0
    for l in range(len(work.P)):
        if work.P[l] > 0.0:
            load = max(load, work.beams.S[l] / work.P[l])
    return load


@step
def start_evenly(work: Work, point: Array) -> None:
    """Start the point (q, p, mu) with even users, and every AP's mu P the same."""
    fill(1.0, point)
    for l in range(len(work.P)):
        if work.P[l] > 0.0:
            point[2 * len(work.q) + l] = 1.0 / work.P[l]
    _normalise(point, work)


@step
def reprice(scale: float, unit: float, work: Work, point: Array, image: Array) -> None:
    """Write the mu, in `unit`s, that would bring each load times `scale` to its budget."""
    K, L, beams = len(work.q), len(work.P), work.beams
    for l in range(L):
        P, mu = work.P[l], point[2 * K + l]
        moved = max(
            mu + beams.price[l] / unit * (math.sqrt(scale * beams.S[l] / P) - 1.0), 0.3 * mu
        )
        image[2 * K + l] = max(moved, _LEAST_PRICES / (L * P)) if P > 0.0 else 1.0


@step
def _unpack(point: Array, work: Work) -> None:
    """Normalise the point, and copy it to q, p and mu, with zeros for whatever is left out."""
    K = len(work.q)
    _normalise(point, work)
    for t in range(K):
        counts = work.weight[t] > 0.0
        work.q[t], work.beams.p[t] = (point[t], point[K + t]) if counts else (0.0, 0.0)
    for l in range(len(work.P)):
        work.mu[l] = point[2 * K + l] if work.P[l] > 0.0 else 0.0


@step
def _even_out(work: Work, search: Iteration) -> None:
    """Write the images of q and p, which would bring s and the SINRs to xi."""
    K, beams = len(work.q), work.beams
    for t in range(K):
        counts = work.weight[t] > 0.0
        search.image[t] = work.xi[t] * beams.cost[t] / beams.signal[t] if counts else 1.0
        search.image[K + t] = beams.p[t] * work.xi[t] / work.sinr[t] if counts else 1.0
        search.weight[t] = search.weight[K + t] = 1.0


@step
def _normalise(point: Array, work: Work) -> None:
    """Make Σ q = Σ p = Σ mu P = 1. Entries that are left out become 1."""
    K, q, p, mu = len(work.q), 0.0, 0.0, 0.0
    for t in range(K):
        if work.weight[t] > 0.0:
            q, p = q + point[t], p + point[K + t]
    for l in range(len(work.P)):
        mu += point[2 * K + l] * work.P[l]
    for t in range(K):
        counts = work.weight[t] > 0.0
        point[t], point[K + t] = (point[t] / q, point[K + t] / p) if counts else (1.0, 1.0)
    for l in range(len(work.P)):
        point[2 * K + l] = point[2 * K + l] / mu if work.P[l] > 0.0 else 1.0
