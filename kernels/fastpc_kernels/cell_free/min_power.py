"""The least total power at which every user meets its target.

Max-min on the targets comes first, until it has either refuted them or found weights that meet
them. For fixed weights, p and q are two linear solves with one matrix. The best weights at that q
can only do better, so the matrix stays sound. In the downlink an AP's watt costs 1 + mu, and mu
rises where a budget is passed: by a quick iteration, or failing that by the barrier method.

Whenever every s <= xi, the total is at least Σ q - Σ mu P. q / s is concave in q, and 1 / `alone`
at q = 0, which says how far q has to shrink to get there.
"""

import math

import numpy as np

from ..numerics.sums import copy, fill
from ..runtime import Array, cancelled, step
from ..status import FEASIBLE, INACCURATE, INFEASIBLE, OPTIMAL, SLACK
from . import downlink, uplink
from .barrier import Barrier, is_limited, move_prices, settle, start
from .beams import DOWNLINK, Beams, collect, store_powers, transmit
from .guard import Iteration, advance, new_guard
from .levels import Bracket
from .model import (
    Answer,
    Model,
    Work,
    adopt,
    alone,
    best_weights,
    downlink_sinr,
    load_weights,
    uplink_sinr,
)
from .systems import factor, solve

_GAP = 9e-7  # The promise is 1e-6.
_FAINTEST = 1e-60  # A lower target is raised to this, and then only FEASIBLE can be proved.
_PLAIN_STEPS = 3
_GROWTHS = 6
_STALLED = 30  # Steps with no budget in play, after which only rounding can be left.


@step
def min_power(
    model: Model,
    limits: Array,
    nats: Array,
    work: Work,
    search: Iteration,
    prices: Iteration,
    barrier: Barrier,
    power: Array,
) -> Answer:
    """Solve a loaded drop for the targets ln(1 + xi). The powers are by pair."""
    kept, lost = load_weights(nats, limits, work)
    exact = _raise_faint(work.weight)
    low, high, steps, least = 1.0, np.inf, 0, 0.0
    if kept and not lost and work.beams.link == DOWNLINK:
        low, high, steps = _downlink_level(model, limits, work, search, barrier, power)
    elif kept and not lost:
        low, high, steps = uplink.highest_level(model, limits, 1.0, work, power)
    if lost or (high < 1.0 and exact):
        return Answer(np.nan, np.nan, INFEASIBLE, steps)
    if low > 1.0:
        least, more, priced = _descend(model, limits, work, prices, power)
        steps += more
        if priced and _sum(work.beams, power) > least * (1.0 + _GAP):
            least, more = _follow_barrier(model, least, work, barrier, power)
            steps += more
    total = _sum(work.beams, power)
    bound = min(least, total) if exact else np.nan
    if not (low >= 1.0 - SLACK and total < np.inf):
        return Answer(total, bound, INACCURATE, steps)
    return Answer(total, bound, OPTIMAL if total <= bound * (1.0 + _GAP) else FEASIBLE, steps)


@step
def _downlink_level(
    model: Model, limits: Array, work: Work, search: Iteration, barrier: Barrier, power: Array
) -> Bracket:
    """Bracket the level. Infinite budgets stand in as finite ones, which grow until they suffice.

    A bound holds for infinite ones only with their prices at zero.
    """
    fill(1.0, work.mu)
    alone(model, work.mu, work.beams, work.spare)
    budget, steps, unlimited = 0.0, 0, False
    for t in range(len(work.q)):
        budget += math.expm1(min(work.weight[t], 100.0)) / work.spare[t] if work.weight[t] else 0.0
    for _ in range(_GROWTHS):
        budget *= 1e5
        for l in range(len(limits)):
            if work.P[l] > 0.0 and limits[l] == np.inf:
                work.P[l], unlimited = budget, True
        low, high, more = downlink.highest_level(model, 1.0, work, search, barrier, power)
        steps += more
        if unlimited and not low > 1.0:
            for l in range(len(limits)):
                work.mu[l] *= limits[l] < np.inf
            high = downlink.bound_at_prices(model, work)
        if not unlimited or low > 1.0 or high < 1.0:
            break
    for l in range(len(limits)):
        work.P[l] = limits[l] if work.P[l] > 0.0 else 0.0
    return Bracket(low, high, steps)


@step
def _descend(
    model: Model, limits: Array, work: Work, prices: Iteration, power: Array
) -> tuple[float, int, bool]:
    """From weights that meet the targets, improve the stored powers.

    Return a bound, the steps, and whether some budget came into play.
    """
    beams, down, ever_priced = work.beams, work.beams.link == DOWNLINK, False
    total, least, steps, free = _sum(work.beams, power), 0.0, 0, 0
    guard, excess = new_guard(_PLAIN_STEPS), 0.0
    for t in range(len(work.xi)):
        work.xi[t] = math.expm1(work.weight[t])
    fill(1.0, work.mu)
    while steps < downlink.quick_steps(work) and free < _STALLED and not cancelled(beams.queue):
        if not factor(beams, work.xi, work.system):
            break
        if down:
            spent, excess = _downlink_powers(work)
            if spent < total and excess <= SLACK:
                total = spent
                store_powers(1.0, beams, power)
            if steps > 0:
                _reprice(work, prices)
                guard = advance(max(excess, abs(spent / least - 1.0)), guard, prices)
                for l in range(len(work.mu)):
                    work.mu[l] = max(prices.point[l], 1.0) if is_limited(work, l) else 1.0
        if total <= least * (1.0 + _GAP):
            break
        collect(beams, work.mu, work.q)
        solve(beams, work.system, False, work.q)
        best_weights(model, work.q, work.mu, beams)
        if not down and _uplink_total(limits, work) < total:
            copy(work.q, power)
            total = _sum(work.beams, power)
        bound, priced = _lower_bound(model, work)
        least, steps, free = max(least, bound), steps + 1, 0 if priced else free + 1
        ever_priced |= priced
    return least, steps, ever_priced


@step
def _follow_barrier(
    model: Model, least: float, work: Work, barrier: Barrier, power: Array
) -> tuple[float, int]:
    """Do as `_descend`, from the stored powers; return the better bound, and the steps."""
    total, steps = _sum(work.beams, power), 0
    adopt(model, power, work.beams)
    tau = start(total, 1.0, work, barrier)
    settled = settle(model, work)
    while settled and total > least * (1.0 + _GAP) and steps < downlink.NEWTON_STEPS:
        tau = move_prices(model, 1.0, tau, work, barrier)
        if not tau * len(work.P) > 1e-10 * total:  # Only rounding is left.
            break
        spent, excess = _downlink_powers(work)
        if spent < total and excess <= SLACK:
            total = spent
            store_powers(1.0, work.beams, power)
        best_weights(model, work.q, work.mu, work.beams)
        least, steps = max(least, _lower_bound(model, work)[0]), steps + 1
        settled = settle(model, work)
    return least, steps


@step
def _downlink_powers(work: Work) -> tuple[float, float]:
    """Solve for p; return its total, or infinity if it misses a target, and the worst overload."""
    beams, total, excess = work.beams, 0.0, 0.0
    for t in range(len(work.xi)):
        beams.p[t] = work.xi[t] > 0.0
    solve(beams, work.system, True, beams.p)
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
        d, limited = work.beams.price[l], is_limited(work, l)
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
def _sum(beams: Beams, power: Array) -> float:
    total = 0.0
    for t in range(len(power)):
        for j in range(beams.pairs[t] if beams.link == DOWNLINK else power.shape[1]):
            total += power[t, j]
    return total
