"""A high weighted sum of ln(1 + SINR), by a local search from many starts.

Tangents in ln SINR and in the interference bound the sum from below. They price user k at
q = worth / (1 + interference), with worth = weight * SINR / (1 + SINR).

In the downlink that leaves max-min's problem of best weights, and its update of mu. The iterates
need not keep the budgets, so each is scaled to them before it is scored. In the uplink each power
has a closed form, and no step falls.
"""

import math

import numpy as np

from ..numerics.sums import copy, fill
from ..numerics.variates import square_point
from ..runtime import Array, cancelled, step
from ..runtime.windows import window
from ..status import FEASIBLE
from .beams import DOWNLINK, store_powers, transmit
from .guard import Iteration
from .max_min import reprice, scales, start_evenly, unpack
from .model import (
    Answer,
    Model,
    Work,
    best_weights,
    downlink_sinr,
    load_weights,
    sinr_at,
    uplink_sinr,
)

_MAX_STEPS = 2000
_ROUGH, _FINE = 3e-5, 1e-9  # Relative changes per step at which a search stops.
_SAME = 1e-3  # Rough searches that end this near each other have found the same hill.
_FAINT = 1e-12  # Of the most. Powers stay above it, from where a user can still come back.


@step
def sum_se(
    model: Model,
    limits: Array,
    weights: Array,
    given: Array,
    patience: int,
    work: Work,
    search: Iteration,
    start: Array,
    best: Array,
) -> Answer:
    """Climb from each given start, and then from random changes to the best point.

    After `patience` changes in a row without a gain, a last climb polishes that point. Every drop
    draws the same random numbers, so its result depends on nothing else.
    """
    kept, _ = load_weights(weights, limits, work)
    start_evenly(work, search.point)
    top, steps, tries, idle, work.random[0] = 0.0, 0, 0, 0, 0
    while kept and idle <= patience + 1 and not cancelled(work.queue):
        last, fresh = idle > patience, tries < len(given)
        if fresh:
            copy(given[tries], start)
        else:
            copy(best, start)
        _leave_out(work, start)
        sinr_at(model, start, work)
        if fresh and top < _value(work) < np.inf:
            top = _value(work)
            _store(1.0, work, best)
        if not (fresh or last):
            _shake(limits, work.random, work)
        value, taken = _climb(model, limits, _FINE if last else _ROUGH, top, work, search, best)
        steps, tries = steps + taken, tries + 1
        gained = value > top * (1.0 + _SAME) and not last
        top, idle = value, 0 if gained or tries < len(given) else idle + 1
    return Answer(top, np.nan, FEASIBLE, steps)


@step
def _climb(
    model: Model, limits: Array, tol: float, top: float, work: Work, search: Iteration, best: Array
) -> tuple[float, int]:
    """Go from the powers in hand, storing any that beat `top`; return the top and the steps."""
    beams, value, calm = work.beams, 0.0, 0
    for steps in range(1, _MAX_STEPS + 1):
        allowed = 1.0
        if beams.link == DOWNLINK:
            allowed = _downlink_step(model, steps == 1, work, search)
        else:
            _uplink_step(model, limits, steps == 1, work)
        before, value = value, _value(work)
        if top < value < np.inf:
            top = value
            _store(allowed, work, best)
        calm = 0 if abs(value - before) > tol * value else calm + 1
        if calm == 3 or cancelled(work.queue):
            return top, steps
    return top, _MAX_STEPS


@step
def _downlink_step(model: Model, first: bool, work: Work, search: Iteration) -> float:
    """Move q, the weights, p and mu; write the SINRs within the budgets, and return that scale."""
    beams, K = work.beams, len(work.q)
    q, p, heard = window(search.point, 0, K), window(search.point, K, K), work.xi
    transmit(beams)
    scale = 1.0 if first else scales(work, search.point)[1]
    downlink_sinr(scale, beams, work.sinr)
    most = 0.0
    for t in range(K):
        heard[t] = 1.0 + scale * beams.heard[t]
        q[t] = work.weight[t] * max(work.sinr[t] / (1.0 + work.sinr[t]), 1e-100) / heard[t]
        p[t] = 1.0
    unpack(search.point, work)
    best_weights(model, work.q, work.mu, beams)
    for t in range(K):
        beams.p[t] = heard[t] * work.q[t] / beams.cost[t] if work.weight[t] > 0.0 else 0.0
        most = max(most, beams.p[t])
    for t in range(K):
        beams.p[t] = max(beams.p[t], _FAINT * most) if work.weight[t] > 0.0 else 0.0
    transmit(beams)
    allowed, priced = scales(work, search.point)
    copy(search.point, search.image)
    reprice(priced, work, search)
    copy(search.image, search.point)
    downlink_sinr(allowed, beams, work.sinr)
    return allowed


@step
def _uplink_step(model: Model, caps: Array, first: bool, work: Work) -> None:
    """Move the powers q, and write their SINRs."""
    beams, q, worth = work.beams, work.q, work.xi
    if first:
        best_weights(model, q, work.mu, beams)
        uplink_sinr(q, beams, work.sinr)
    for t in range(len(q)):
        worth[t] = work.weight[t] * work.sinr[t] / (1.0 + work.sinr[t])
        beams.p[t] = worth[t] / beams.cost[t] if worth[t] > 0.0 else 0.0
    transmit(beams)  # What a watt of each user costs the others is a downlink's interference.
    load = 0.0
    for t in range(len(q)):
        if work.weight[t] > 0.0:
            q[t] = min(max(worth[t] / beams.heard[t], _FAINT * caps[t]), caps[t])
            load = max(load, q[t] / caps[t])
    for t in range(len(q)):
        q[t] /= load
    best_weights(model, q, work.mu, beams)
    uplink_sinr(q, beams, work.sinr)


@step
def _shake(caps: Array, state: Array, work: Work) -> None:
    """Switch some of the users off, and some others on."""
    downlink = work.beams.link == DOWNLINK
    power, most = work.beams.p if downlink else work.q, 0.0
    for t in range(len(power)):
        most = max(most, power[t])
    chance = 0.1 + 0.4 * abs(square_point(state)[0])
    for t in range(len(power)):
        full = (most if downlink else caps[t]) * (work.weight[t] > 0.0)
        if abs(square_point(state)[0]) < chance:
            power[t] = 1e-3 * power[t] if power[t] > 1e-3 * full else full
        else:
            power[t] = max(power[t], 1e-4 * full)


@step
def _leave_out(work: Work, power: Array) -> None:
    """Take the power from the users who do not count."""
    each = len(power[0]) * len(power) // len(work.q)
    for t in range(len(work.q)):
        if not work.weight[t] > 0.0:
            fill(0.0, window(power, t * each, each))


@step
def _store(scale: float, work: Work, power: Array) -> None:
    if work.beams.link == DOWNLINK:
        store_powers(scale, work.beams, power)
    else:
        copy(work.q, power)


@step
def _value(work: Work) -> float:
    value = 0.0
    for t in range(len(work.q)):
        value += work.weight[t] * math.log1p(work.sinr[t])
    return value
