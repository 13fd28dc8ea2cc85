"""The least total power at which every user meets its target.

Max-min on the targets comes first, until it has either refuted them or found weights that meet
them. For fixed weights, p and q are two linear solves with one matrix. The best weights at that q
can only do better, so the matrix stays sound. In the downlink an AP's watt costs 1 + mu, and mu
rises where a budget is passed.

Whenever every s <= xi, the total is at least Σ q - Σ mu P. q / s is concave in q, and 1 / `alone`
at q = 0, which says how far q has to shrink to get there.
"""

import math

import numpy as np

from ..numerics.elimination import substitute, substitute_transposed
from ..numerics.sums import copy, fill, multiply
from ..runtime import Array, cancelled, step
from ..status import FEASIBLE, INACCURATE, INFEASIBLE, OPTIMAL, SLACK
from .beams import DOWNLINK, factor, store_powers, transmit
from .guard import Iteration, advance, new_guard
from .max_min import MAX_STEPS, highest_level
from .model import (
    Answer,
    Model,
    Work,
    alone,
    best_weights,
    downlink_sinr,
    load_weights,
    uplink_sinr,
)

_GAP = 9e-7  # The promise is 1e-6.
_FAINTEST = 1e-60  # A lower target is raised to this, and then only FEASIBLE can be proved.
_PLAIN_STEPS = 3
_STALLED = 30  # Steps with no budget in play, after which only rounding can be left.


@step
def min_power(
    model: Model,
    limits: Array,
    nats: Array,
    work: Work,
    search: Iteration,
    prices: Iteration,
    power: Array,
) -> Answer:
    """Solve a loaded drop for the targets ln(1 + xi). An infeasible one gets NaN."""
    kept, lost = load_weights(nats, limits, work)
    exact = _raise_faint(work.weight)
    low, high, steps, least = 1.0, np.inf, 0, 0.0
    if kept and not lost:
        low, high, steps = highest_level(model, limits, 1.0, work, search, power)
    if lost or (high < 1.0 and exact):
        fill(np.nan, power)
        return Answer(np.nan, np.nan, INFEASIBLE, steps)
    if low > 1.0:
        least, more = _descend(model, limits, work, prices, power)
        steps += more
    total = _sum(power)
    bound = min(least, total) if exact else np.nan
    if not (low >= 1.0 - SLACK and total < np.inf):
        return Answer(total, bound, INACCURATE, steps)
    return Answer(total, bound, OPTIMAL if total <= bound * (1.0 + _GAP) else FEASIBLE, steps)


@step
def _descend(
    model: Model, limits: Array, work: Work, prices: Iteration, power: Array
) -> tuple[float, int]:
    """From weights that meet the targets, improve the stored powers; return a bound and steps."""
    beams, downlink = work.beams, work.beams.link == DOWNLINK
    total, least, steps, free = _sum(power), 0.0, 0, 0
    guard, excess = new_guard(_PLAIN_STEPS), 0.0
    for t in range(len(work.xi)):
        work.xi[t] = math.expm1(work.weight[t])
    fill(1.0, work.mu)
    while steps < MAX_STEPS and free < _STALLED and not cancelled(work.queue):
        if not factor(work.queue, beams, work.xi, work.system):
            break
        if downlink:
            spent, excess = _downlink_powers(work)
            if spent < total and excess <= SLACK:
                total = spent
                store_powers(1.0, beams, power)
            if steps > 0:
                _reprice(work, prices)
                guard = advance(max(excess, abs(spent / least - 1.0)), guard, prices)
                for l in range(len(work.mu)):
                    work.mu[l] = max(prices.point[l], 1.0) if 0.0 < work.P[l] < np.inf else 1.0
        if total <= least * (1.0 + _GAP):
            break
        multiply(beams.share, 0, len(work.q), work.mu, work.q)
        substitute(work.system, 0, work.q)
        best_weights(model, work.q, work.mu, beams)
        if not downlink and _uplink_total(limits, work) < total:
            copy(work.q, power)
            total = _sum(power)
        bound, priced = _lower_bound(model, work)
        least, steps, free = max(least, bound), steps + 1, 0 if priced else free + 1
    return least, steps


@step
def _downlink_powers(work: Work) -> tuple[float, float]:
    """Solve for p; return its total, or infinity if it misses a target, and the worst overload."""
    beams, total, excess = work.beams, 0.0, 0.0
    for t in range(len(work.xi)):
        beams.p[t] = work.xi[t] > 0.0
    substitute_transposed(work.system, 0, beams.p)
    transmit(beams)
    downlink_sinr(1.0, beams, work.sinr)
    for l in range(len(work.P)):
        total += beams.S[l]
        excess = max(excess, beams.S[l] / work.P[l] - 1.0 if work.P[l] > 0.0 else 0.0)
    return total if _meets(work) else np.inf, excess


@step
def _uplink_total(caps: Array, work: Work) -> float:
    """Return the sum of q, or infinity if it misses a target or passes a cap."""
    uplink_sinr(work.q, work.beams, work.sinr)
    total = 0.0
    for t in range(len(caps)):
        total += work.q[t] if work.q[t] <= caps[t] * (1.0 + SLACK) else np.inf
    return total if _meets(work) else np.inf


@step
def _meets(work: Work) -> bool:
    met = True
    for t in range(len(work.xi)):
        met &= work.xi[t] * (1.0 - SLACK + work.beams.rounding_bound[0]) <= work.sinr[t] < np.inf
    return met


@step
def _reprice(work: Work, prices: Iteration) -> None:
    """Write the point 1 + mu, and the image that would bring each AP's load to its budget."""
    for l in range(len(work.P)):
        d, limited = work.beams.price[l], 0.0 < work.P[l] < np.inf
        moved = work.mu[l] + d * (math.sqrt(work.beams.S[l] / work.P[l]) - 1.0)
        prices.point[l], prices.image[l] = work.mu[l], max(moved, 1.0) if limited else 1.0
        prices.weight[l] = work.mu[l] / d


@step
def _lower_bound(model: Model, work: Work) -> tuple[float, bool]:
    """Return the bound that q and mu give, rounding included, and whether any mu is positive."""
    beams, shrink, earned, paid = work.beams, 1.0, 0.0, 0.0
    down = 1.0 - beams.rounding_bound[0]
    alone(model, work.mu, beams, work.spare)
    for t in range(len(work.q)):
        if work.xi[t] > 0.0:
            need = down * work.xi[t] / work.spare[t]
            over = max(work.q[t] - (1.0 - 1e-14) * work.xi[t] / beams.best[t], 0.0)
            if not (over < np.inf and 0.0 < need < np.inf and beams.best[t] > 0.0):
                return 0.0, False
            shrink, earned = min(shrink, need / (need + over)), earned + work.q[t]
    for l in range(len(work.P)):
        paid += (work.mu[l] - 1.0) * work.P[l] if work.mu[l] > 1.0 else 0.0
    return down * shrink * earned - paid / down, paid > 0.0


@step
def _raise_faint(weight: Array) -> bool:
    """Raise the targets that are too low to compute with; return whether there were none."""
    exact = True
    for t in range(len(weight)):
        if 0.0 < weight[t] < _FAINTEST:
            weight[t], exact = _FAINTEST, False
    return exact


@step
def _sum(power: Array) -> float:
    total = 0.0
    for t in range(power.shape[0]):
        for l in range(power.shape[1]):
            total += power[t, l]
    return total
