"""Max-min fairness: the highest level at which ln(1 + SINR) >= level * weight for every user.

Downlink: for any q and mu with Σ q = Σ mu P, no powers give every user more than its s, so the
highest level of s bounds the optimum. The best weights, scaled to the tightest budget, bound it
from below. The iteration evens out s through q, the SINRs through p, and the loads through mu.

Uplink: powers that just reach a cap bracket the optimum between their users' levels. Each step
takes the best weights, linearises the needs at the lowest level, and follows that line to a cap.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elementary import expm1_each, log1p_each
from ..numerics.elimination import substitute
from ..numerics.sums import copy, fill, inner
from ..runtime import Array, cancelled, step
from ..status import FEASIBLE, GAP, INACCURATE, OPTIMAL
from .beams import DOWNLINK, factor, store_powers, transmit
from .guard import Iteration, advance, new_guard
from .model import (
    Answer,
    Model,
    Work,
    best_weights,
    downlink_sinr,
    load_weights,
    uplink_sinr,
)

MAX_STEPS = 10_000
_UPLINK_STEPS = 200
_PLAIN_STEPS, _PLAIN_UPLINK_STEPS = 10, 3
_LEEWAY = 0.01  # Times the squared gap: far from the optimum, rough weights do as well as the best.
_UNLIMITED_W = 1e20  # Stands in for an infinite limit in a search, but never in a proof.


class Bracket(NamedTuple):
    low: float  # A level that the stored powers reach.
    high: float  # No powers reach a higher one.
    steps: int


@step
def max_min(
    model: Model, limits: Array, weights: Array, work: Work, search: Iteration, power: Array
) -> Answer:
    """Solve a loaded drop. A user out of reach makes the level 0; the rest are still served."""
    kept, lost = load_weights(weights, limits, work)
    if not kept:
        return Answer(0.0, 0.0, OPTIMAL, 0)
    low, high, steps = highest_level(model, limits, np.nan, work, search, power)
    closed = high <= low * (1.0 + GAP) < np.inf
    status = OPTIMAL if closed else FEASIBLE if 0.0 < low < np.inf else INACCURATE
    return Answer(0.0 if lost else low, 0.0 if lost else high, status, steps)


@step
def highest_level(
    model: Model, limits: Array, goal: float, work: Work, search: Iteration, power: Array
) -> Bracket:
    """Close the bracket, or stop once it lies to one side of `goal`. Store the best powers."""
    if work.beams.link == DOWNLINK:
        return _downlink(model, goal, work, search, power)
    return _uplink(model, limits, goal, work, power)


@step
def _downlink(model: Model, goal: float, work: Work, search: Iteration, power: Array) -> Bracket:
    beams, low, high, steps = work.beams, 0.0, np.inf, 0
    guard = new_guard(_PLAIN_STEPS)
    start_evenly(work, search.point)
    while True:
        unpack(search.point, work)
        best_weights(model, work.q, work.mu, beams)
        transmit(beams)
        allowed, priced = scales(work, search.point)
        downlink_sinr(allowed, beams, work.sinr)
        reached = _levels(work.sinr, work)[0] * (1.0 - beams.rounding_bound[0])
        if reached > low:
            low = reached
            store_powers(allowed, beams, power)
        bound, mean = _dual_levels(work)
        high, steps = min(high, bound), steps + 1
        if _is_over(low, high, goal, work) or steps == MAX_STEPS or not priced > 0.0:
            beams.leeway[0] = 0.0
            return Bracket(low, high, steps)
        beams.leeway[0] = _LEEWAY * min(high / low - 1.0, 1.0) ** 2
        _set_targets(mean, work)
        downlink_sinr(priced, beams, work.sinr)
        _even_out(work, search)
        reprice(priced, work, search)
        guard = advance(high / low - 1.0, guard, search)


@step
def start_evenly(work: Work, point: Array) -> None:
    """Start the point (q, p, mu) with even users, and every AP's mu P the same."""
    fill(1.0, point)
    for l in range(len(work.P)):
        if work.P[l] > 0.0:
            point[2 * len(work.q) + l] = 1.0 / _finite(work.P[l])


@step
def unpack(point: Array, work: Work) -> None:
    """Normalise the point, and copy it to q, p and mu, with zeros for whatever is left out."""
    K = len(work.q)
    _normalise(point, work)
    for t in range(K):
        counts = work.weight[t] > 0.0
        work.q[t], work.beams.p[t] = (point[t], point[K + t]) if counts else (0.0, 0.0)
    for l in range(len(work.P)):
        work.mu[l] = point[2 * K + l] if 0.0 < work.P[l] < np.inf else 0.0


@step
def scales(work: Work, point: Array) -> tuple[float, float]:
    """Return the factors on p at which the tightest budget is spent, and at which Σ mu S = 1."""
    S, load, priced = work.beams.S, 0.0, 0.0
    for l in range(len(S)):
        if work.P[l] > 0.0:
            load = max(load, S[l] / _finite(work.P[l]))
            priced += point[2 * len(work.q) + l] * S[l]
    return 1.0 / load, 1.0 / priced


@step
def reprice(scale: float, work: Work, search: Iteration) -> None:
    """Write the image of mu, which would bring each AP's load to its budget, and normalise."""
    K, beams = len(work.q), work.beams
    for l in range(len(work.P)):
        n, P, d = 2 * K + l, _finite(work.P[l]), beams.price[l]
        mu = search.point[n]
        moved = max(mu + d * (math.sqrt(scale * beams.S[l] / P) - 1.0), 0.3 * mu)
        search.image[n] = max(moved, 1e-13 * min(d, 1.0 / P)) if P > 0.0 else 1.0
        search.weight[n] = min(mu / d, 1.0) if P > 0.0 else 0.0
    _normalise(search.image, work)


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
        mu += point[2 * K + l] * _finite(work.P[l])
    for t in range(K):
        counts = work.weight[t] > 0.0
        point[t], point[K + t] = (point[t] / q, point[K + t] / p) if counts else (1.0, 1.0)
    for l in range(len(work.P)):
        point[2 * K + l] = point[2 * K + l] / mu if work.P[l] > 0.0 else 1.0


@step
def _uplink(model: Model, caps: Array, goal: float, work: Work, power: Array) -> Bracket:
    beams, q, low, high, steps = work.beams, work.q, 0.0, np.inf, 0
    for t in range(len(q)):
        q[t] = _finite(caps[t]) if work.weight[t] > 0.0 else 0.0
    while True:
        load = 0.0
        for t in range(len(q)):
            load = max(load, q[t] / _finite(caps[t]) if q[t] > 0.0 else 0.0)
        for t in range(len(q)):
            q[t] /= load
        bound = _uplink_bound(model, caps, work)
        uplink_sinr(q, beams, work.sinr)
        lowest = _levels(work.sinr, work)[0] * (1.0 - beams.rounding_bound[0])
        if lowest > low:
            low = lowest
            copy(q, power)
        high, steps = min(high, bound), steps + 1
        if _is_over(low, high, goal, work) or steps == _UPLINK_STEPS or not lowest > 0.0:
            return Bracket(low, high, steps)
        _set_targets(lowest, work)
        if not (steps > _PLAIN_UPLINK_STEPS and _newton_step(caps, work)):
            for t in range(len(q)):
                q[t] = work.xi[t] * beams.cost[t] / beams.signal[t] if q[t] > 0.0 else 0.0


@step
def _uplink_bound(model: Model, caps: Array, work: Work) -> float:
    """Find the best weights; return a bound on the level.

    The highest level is one if a real cap is reached. The highest without noise always is.
    """
    capped, bound = False, np.inf
    for t in range(len(caps)):
        capped |= work.q[t] > 0.0 and work.q[t] >= caps[t] * (1.0 - 1e-15)
    if not capped:
        fill(0.0, work.mu)
        best_weights(model, work.q, work.mu, work.beams)
        bound = _dual_levels(work)[0]
        fill(1.0, work.mu)
    best_weights(model, work.q, work.mu, work.beams)
    return _dual_levels(work)[0] if capped else bound


@step
def _newton_step(caps: Array, work: Work) -> bool:
    """Move q, unless rounding has spoilt the system for the targets xi; return whether it moved."""
    beams, base, slope = work.beams, work.sinr, work.spare
    if not factor(work.queue, beams, work.xi, work.system):
        return False
    for t in range(len(base)):
        xi = work.xi[t]
        base[t] = xi > 0.0
        slope[t] = work.weight[t] * (1.0 + 1.0 / xi) * beams.cost[t] if xi > 0.0 else 0.0
    substitute(work.system, 0, base)
    substitute(work.system, 0, slope)
    length = np.inf
    for t in range(len(base)):
        if slope[t] > 0.0:
            length = min(length, max(_finite(caps[t]) - base[t], 0.0) / slope[t])
    if not length < np.inf:
        return False
    for t in range(len(base)):
        work.q[t] = base[t] + length * slope[t]
    return True


@step
def _levels(sinr: Array, work: Work) -> tuple[float, float]:
    """Return the lowest and the highest level of these SINRs; work.spare gets each user's."""
    levels, low, high = work.spare, np.inf, 0.0
    copy(sinr, levels)
    log1p_each(levels)
    for t in range(len(levels)):
        levels[t] = levels[t] / work.weight[t] if work.weight[t] > 0.0 else 0.0
        if work.weight[t] > 0.0:
            if not (levels[t] < np.inf and sinr[t] > 1e-290):  # Out of range, nothing is proved.
                return 0.0, np.inf
            low, high = min(low, levels[t]), max(high, levels[t])
    return low, high


@step
def _dual_levels(work: Work) -> tuple[float, float]:
    """Return the highest level of s, rounded up, and the mean level of the weights in hand."""
    for t in range(len(work.q)):
        work.sinr[t] = work.q[t] * work.beams.best[t] if work.weight[t] > 0.0 else 0.0
        if work.weight[t] > 0.0 and not work.q[t] > 0.0:
            work.sinr[t] = np.nan
    high = _levels(work.sinr, work)[1]
    if not high < np.inf:
        uplink_sinr(work.q, work.beams, work.sinr)
        _levels(work.sinr, work)
    return high * (1.0 + 1e-14), inner(work.q, work.spare)


@step
def _set_targets(level: float, work: Work) -> None:
    for t in range(len(work.xi)):
        work.xi[t] = level * work.weight[t]
    expm1_each(work.xi)


@step
def _is_over(low: float, high: float, goal: float, work: Work) -> bool:
    return high <= low * (1.0 + GAP) or low > goal or high < goal or cancelled(work.queue)


@step
def _finite(limit: float) -> float:
    return limit if limit < np.inf else _UNLIMITED_W
