"""A high weighted sum of ln(1 + SINR), or of ln SINR, or that sum per watt: a local search.

Tangents in ln SINR and in the interference bound the sum from below. They price user k at
q = worth / (1 + interference), with worth = weight * SINR / (1 + SINR). For the sum per watt, each
watt costs the ratio in hand. A user at its floor is worth as much more as keeps it there.

In the downlink that leaves max-min's problem of best weights, and its update of mu. In the uplink
each power has a closed form. The iterates need not keep the limits or the floors, so what is stored
is scaled to the limits, or with floors is the least powers for SINRs eased towards them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elementary import log1p_each
from ..numerics.sums import copy, fill, inner
from ..numerics.variates import square_point
from ..runtime import Array, cancelled, step
from ..runtime.windows import window
from ..search.means import power_mean
from ..status import FEASIBLE, SLACK
from .beams import DOWNLINK, store_powers, transmit
from .downlink import fullest, reprice, start_evenly
from .guard import Iteration
from .model import (
    Answer,
    Model,
    Work,
    best_weights,
    downlink_sinr,
    load_weights,
    sinr_at,
    take_powers,
    uplink_sinr,
)
from .systems import factor, solve

_ROUGH_STEPS, _FINE_STEPS = 500, 20_000  # Floors near the edge can take thousands.
_CALMING = 300.0  # After so many steps, the downlink's moves are halved, which ends any cycle.
_ROUGH, _FINE = 3e-5, 1e-9  # Relative changes per step at which a search stops.
_SAME = 1e-3  # Rough searches that end this near each other have found the same hill.
_FAINT = 1e-12  # Of the most. Powers stay above it, from where a user can still come back.


class AscentGoal(NamedTuple):
    weights: Array  # (K,)
    floors: Array  # (K,), on the SINRs. Only in the downlink.
    fixed: float  # If it is positive, the sum is divided by this plus the total power.
    alpha: float  # If it is positive, the value is the power mean. Only in the downlink.
    product: bool  # The value is then the geometric mean of the SINRs.
    patience: int


@step
def ascend(
    model: Model,
    limits: Array,
    goal: AscentGoal,
    given: Array,
    work: Work,
    search: Iteration,
    start: Array,
    best: Array,
) -> Answer:
    """Climb from each given start, and then from random changes to the best point.

    After `patience` changes in a row without a gain, a last climb polishes that point. Every drop
    draws the same random numbers, so its result depends on nothing else. The first start must meet
    the floors, or the value is -1.
    """
    for t in range(len(work.q)):  # A user with a floor counts, however little it is worth.
        work.spare[t] = max(goal.weights[t], 1e-100) if goal.floors[t] > 0.0 else goal.weights[t]
    kept, lost = load_weights(work.spare, limits, work)
    start_evenly(work, search.point)
    top = -1.0 if kept else 0.0
    steps = tries = idle = 0
    work.random[0] = 0
    while kept and idle <= goal.patience + 1 and not cancelled(work.beams.queue):
        last, fresh = idle > goal.patience, tries < len(given)
        if fresh:
            take_powers(given[tries], work.beams, start)
        else:
            copy(best, start)
        _leave_out(work, start)
        sinr_at(model, start, work)
        if fresh:
            top = _keep_if_better(1.0, goal, top, work, best)
        if top < 0.0:
            break
        if not (fresh or last):
            _shake(limits, work.random, work)
        value, taken = _climb(
            model, limits, goal, _FINE if last else _ROUGH, top, work, search, best
        )
        steps, tries = steps + taken, tries + 1
        gained = value > top * (1.0 + _SAME) and not last
        top, idle = value, 0 if gained or tries < len(given) else idle + 1
    return Answer(
        0.0 if lost and (goal.product or goal.alpha > 0.0) else top, np.nan, FEASIBLE, steps
    )


@step
def _climb(
    model: Model,
    limits: Array,
    goal: AscentGoal,
    tol: float,
    top: float,
    work: Work,
    search: Iteration,
    best: Array,
) -> tuple[float, int]:
    """Go from the powers in hand, storing any that beat `top`; return the top and the steps."""
    beams, K, calm, steps = work.beams, len(work.q), 0, 0
    if beams.link == DOWNLINK:
        transmit(beams)
    else:
        _wake(limits, work)
        best_weights(model, work.q, work.mu, beams)
        uplink_sinr(work.q, beams, work.sinr)
    fill(0.0, window(search.image, 0, 2 * K + 1))  # What the floors add to q, and the unit.
    copy(work.weight, work.xi)  # The worths.
    value, floored, allowed = max(top, 0.0), inner(goal.floors, goal.floors) > 0.0, 1.0
    most = _FINE_STEPS if tol == _FINE else _ROUGH_STEPS
    while calm < 3 and steps < most and not cancelled(beams.queue):
        price = value if goal.fixed > 0.0 else 0.0
        if beams.link == DOWNLINK:
            allowed = _downlink_step(
                model, goal, price, 1.0 / (1.0 + steps / _CALMING), work, search
            )
        else:
            _uplink_step(model, limits, goal, price, work)
        before, value, steps = value, _value(allowed, goal, work), steps + 1
        if top < value and not floored:
            top = _keep_if_better(allowed, goal, top, work, best)
        moving = abs(value - before) > tol * value or _shortfall(goal, work) > 10.0 * tol
        calm = 0 if moving else calm + 1
    return _repair(goal, top, work, search, best) if floored else top, steps


@step
def _downlink_step(
    model: Model, goal: AscentGoal, price: float, pace: float, work: Work, search: Iteration
) -> float:
    """Move q, the weights, p and mu; write the SINRs within the budgets, and return that scale."""
    beams, K, L = work.beams, len(work.q), len(work.P)
    q, p, worth = work.q, beams.p, work.xi
    needed, heard, shape = window(search.image, 0, K), work.spare, window(search.point, 2 * K, L)
    downlink_sinr(1.0, beams, work.sinr)
    _set_worths(goal, pace, work)
    total, spent = 0.0, 0.0
    for t in range(K):
        heard[t] = 1.0 + beams.heard[t]
        q[t] = max(worth[t] / heard[t], needed[t])
        total, spent = total + q[t], spent + p[t]
    unit = max(total - price * spent, 1e-6 * total)  # At a stationary point, it is Σ mu P.
    if search.image[2 * K] > 0.0 and (price > 0.0 or inner(needed, needed) > 0.0):
        unit = 0.3 * unit + 0.7 * search.image[2 * K]  # Prices and floors make it swing.
    search.image[2 * K] = unit
    for l in range(L):
        work.mu[l] = price + unit * shape[l] if work.P[l] > 0.0 else 0.0
    best_weights(model, q, work.mu, beams)
    most = 0.0
    for t in range(K):
        if work.weight[t] > 0.0:
            needed[t] = goal.floors[t] * beams.cost[t] / beams.signal[t]
            p[t] += pace * (max(worth[t], needed[t] * heard[t]) / beams.cost[t] - p[t])
            most = max(most, p[t])
    spent = 0.0
    for t in range(K):
        p[t] = max(p[t], _FAINT * most) if work.weight[t] > 0.0 else 0.0
        spent += p[t]
    transmit(beams)
    scale = min(1.0 / inner(shape, beams.S), math.sqrt(total / (price * spent)))
    reprice(scale, max(unit, 0.3 * total) / pace, work, search.point, search.point)
    _times(1.0 / inner(shape, work.P), shape)
    _times(scale, p)
    _times(scale, beams.S)
    _times(scale, beams.heard)
    allowed = min(1.0 / fullest(work), 1.0 if price > 0.0 else np.inf)
    downlink_sinr(allowed, beams, work.sinr)
    return allowed


@step
def _uplink_step(model: Model, caps: Array, goal: AscentGoal, price: float, work: Work) -> None:
    """Move the powers q, and write their SINRs."""
    beams, q, worth, K = work.beams, work.q, work.xi, len(work.q)
    _set_worths(goal, 1.0, work)
    total, load, spent, most = 0.0, 0.0, 0.0, 0.0
    for t in range(K):
        beams.p[t] = worth[t] / beams.cost[t] if worth[t] > 0.0 else 0.0
        total, most = total + beams.p[t], max(most, q[t])
    transmit(beams)  # What a watt of each user costs the others is a downlink's interference.
    for t in range(K):
        if work.weight[t] > 0.0:
            q[t] = min(max(worth[t] / (beams.heard[t] + price), _FAINT * most), caps[t])
            load, spent = max(load, q[t] / caps[t]), spent + q[t]
    _times(min(1.0 / load, math.sqrt(total / (price * spent))), q)
    best_weights(model, q, work.mu, beams)
    uplink_sinr(q, beams, work.sinr)


@step
def _repair(goal: AscentGoal, top: float, work: Work, search: Iteration, best: Array) -> float:
    """Ease the SINRs in hand towards the floors until their least powers keep the budgets."""
    beams, reached = work.beams, window(search.image, 0, len(work.q))
    copy(work.sinr, reached)
    ease = 0.25**20
    while ease <= 1.0 and not cancelled(beams.queue):
        for t in range(len(reached)):
            work.xi[t] = goal.floors[t] + (1.0 - ease) * max(reached[t] - goal.floors[t], 0.0)
        ease *= 4.0
        if not factor(beams, work.xi, work.system):
            continue
        copy(work.system.wanted, beams.p)
        solve(beams, work.system, True, beams.p)
        transmit(beams)
        downlink_sinr(1.0, beams, work.sinr)
        load = fullest(work)
        if load <= 1.0:
            return _keep_if_better(1.0, goal, top, work, best)
        ease = max(ease, min(0.25 ** math.ceil(-math.log(load - 1.0) / math.log(4.0)), 1.0))
    return top


@step
def _keep_if_better(scale: float, goal: AscentGoal, top: float, work: Work, best: Array) -> float:
    """Store the powers of work.sinr if they meet the floors and beat `top`; return the top."""
    value, slack = _value(scale, goal, work), SLACK - work.beams.rounding_bound[0]
    if not (top < value < np.inf and _shortfall(goal, work) <= slack):
        return top
    if work.beams.link == DOWNLINK:
        store_powers(scale, work.beams, best)
    else:
        copy(work.q, best)
    return value


@step
def _value(scale: float, goal: AscentGoal, work: Work) -> float:
    """Return the objective at work.sinr, whose powers are `scale` times those in hand."""
    logs, power = work.spare, work.beams.p if work.beams.link == DOWNLINK else work.q
    value, spent, count = 0.0, 0.0, 0
    if goal.product:
        for t in range(len(logs)):
            if work.weight[t] > 0.0:
                value, count = value + math.log(work.sinr[t]), count + 1
        return math.exp(value / count)
    copy(work.sinr, logs)
    log1p_each(logs)
    if goal.alpha > 0.0:
        return power_mean(goal.alpha, work.weight, logs)
    for t in range(len(logs)):
        value, spent = value + goal.weights[t] * logs[t], spent + scale * power[t]
    return value / (goal.fixed + spent) if goal.fixed > 0.0 else value


@step
def _shortfall(goal: AscentGoal, work: Work) -> float:
    """Return the largest share by which work.sinr misses a floor; below zero if there are none."""
    most = -np.inf
    for t in range(len(work.sinr)):
        if goal.floors[t] > 0.0:
            most = max(most, 1.0 - work.sinr[t] / goal.floors[t] if work.sinr[t] >= 0.0 else 1.0)
    return most


@step
def _set_worths(goal: AscentGoal, pace: float, work: Work) -> None:
    """Write the slopes in ln SINR to work.xi. A mean's are steep, so it only moves towards them."""
    worth = work.xi
    unit = _value(1.0, goal, work) if goal.alpha > 0.0 else 1.0
    for t in range(len(worth)):
        share = max(work.sinr[t] / (1.0 + work.sinr[t]), 1e-100)
        if goal.alpha > 0.0 and work.weight[t] > 0.0:
            nats = max(math.log1p(work.sinr[t]), 1e-100)
            slope = math.log(work.weight[t] * share / nats) + (1.0 - goal.alpha) * math.log(
                nats / unit
            )
            move = (slope - math.log(worth[t])) / (goal.alpha * share / nats + share)
            worth[t] *= math.exp(pace * min(max(move, -1.0), 1.0))
        else:
            worth[t] = work.weight[t] * (1.0 if goal.product else share)


@step
def _times(factor: float, x: Array) -> None:
    for n in range(len(x)):
        x[n] *= factor


@step
def _shake(caps: Array, state: Array, work: Work) -> None:
    """Switch some of the users off, and some others on."""
    downlink = work.beams.link == DOWNLINK
    power, most = work.beams.p if downlink else work.q, 0.0
    for t in range(len(power)):
        most = max(most, power[t])
    chance = 0.1 + 0.4 * abs(square_point(state)[0])
    for t in range(len(power)):
        full = (most if downlink else min(caps[t], 1e3 * most)) * (work.weight[t] > 0.0)
        if abs(square_point(state)[0]) < chance:
            power[t] = 1e-3 * power[t] if power[t] > 1e-3 * full else full
        else:
            power[t] = max(power[t], 1e-4 * full)


@step
def _wake(caps: Array, work: Work) -> None:
    """Give a faint uplink power to each user who counts and has none, so that it gets weights."""
    q, most = work.q, 0.0
    for t in range(len(q)):
        most = max(most, q[t])
    for t in range(len(q)):
        if work.weight[t] > 0.0 and q[t] == 0.0:
            q[t] = _FAINT * (min(most, caps[t]) if most > 0.0 else caps[t])


@step
def _leave_out(work: Work, power: Array) -> None:
    """Take the power from the users who do not count."""
    each = power.size // len(work.q)
    for t in range(len(work.q)):
        if not work.weight[t] > 0.0:
            fill(0.0, window(power, t * each, each))
