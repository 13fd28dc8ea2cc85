"""The uplink's highest level.

Powers that just reach a cap bracket the optimum between their users' levels. Each step takes the
best weights, linearises the needs at the lowest level, and follows that line to a cap.
"""

import numpy as np

from ..numerics.sums import copy, fill
from ..runtime import Array, step
from .levels import Bracket, dual_bound, is_over, lowest_level, set_targets
from .model import Model, Work, best_weights, uplink_sinr
from .systems import factor, solve

_MAX_STEPS, _PLAIN_STEPS = 200, 3
_UNLIMITED_W = 1e20  # Stands in for an infinite cap in the search, but never in a proof.


@step
def highest_level(model: Model, caps: Array, goal: float, work: Work, power: Array) -> Bracket:
    """Close the bracket, or stop once it lies to one side of `goal`. Store the best powers."""
    beams, q, bracket = work.beams, work.q, Bracket(0.0, np.inf, 0)
    for t in range(len(q)):
        q[t] = _finite(caps[t]) if work.weight[t] > 0.0 else 0.0
    while True:
        load = 0.0
        for t in range(len(q)):
            load = max(load, q[t] / _finite(caps[t]) if q[t] > 0.0 else 0.0)
        for t in range(len(q)):
            q[t] /= load
        high = min(bracket.high, _bound(model, caps, work))
        uplink_sinr(q, beams, work.sinr)
        lowest = lowest_level(work)
        if lowest > bracket.low:
            copy(q, power)
        bracket = Bracket(max(lowest, bracket.low), high, bracket.steps + 1)
        if is_over(bracket, goal, work) or bracket.steps == _MAX_STEPS or not lowest > 0.0:
            return bracket
        set_targets(lowest, work)
        if not (bracket.steps > _PLAIN_STEPS and _newton_step(caps, work)):
            for t in range(len(q)):
                q[t] = work.xi[t] * beams.cost[t] / beams.signal[t] if q[t] > 0.0 else 0.0


@step
def _bound(model: Model, caps: Array, work: Work) -> float:
    """Find the best weights; return a bound on the level.

    The highest level is one if a real cap is reached. The highest without noise always is.
    """
    capped, bound = False, np.inf
    for t in range(len(caps)):
        capped |= work.q[t] > 0.0 and work.q[t] >= caps[t] * (1.0 - 1e-15)
    if not capped:
        fill(0.0, work.mu)
        best_weights(model, work.q, work.mu, work.beams)
        bound = dual_bound(work)
        fill(1.0, work.mu)
    best_weights(model, work.q, work.mu, work.beams)
    return dual_bound(work) if capped else bound


@step
def _newton_step(caps: Array, work: Work) -> bool:
    """Move q, unless rounding has spoilt the system for the targets xi; return whether it moved."""
    beams, base, slope = work.beams, work.sinr, work.spare
    if not factor(beams, work.xi, work.system):
        return False
    for t in range(len(base)):
        xi = work.xi[t]
        base[t] = xi > 0.0
        slope[t] = work.weight[t] * (1.0 + 1.0 / xi) * beams.cost[t] if xi > 0.0 else 0.0
    solve(beams, work.system, False, base)
    solve(beams, work.system, False, slope)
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
def _finite(cap: float) -> float:
    return cap if cap < np.inf else _UNLIMITED_W
