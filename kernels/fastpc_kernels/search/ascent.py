"""Minorise-maximise ascent to a local maximum of a goal, on plain arrays or in lanes.

ln(1 + SINR) lies above its tangent in ln SINR, and -ln(1 + F rho) above its tangent in rho.
Maximising that minorant, with the value in hand as the price of the costs, is a water-filling, so
a step never falls. It has the fixed points of WMMSE, whose steps shrink as 1 / SINR where these do
not. Momentum in ln(rho) speeds up the rest.

A climb goes in ticks of `advance` and `judge`, so that its lanes may be at different stages.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.filling import water_fill
from ..model.limits import BatchLimits, has_shares, scale_to_limit, shrink
from ..model.operator import Operator, Source, apply, transpose
from ..numerics.elementary import log1p_each
from ..numerics.sums import add_multiple, copy, inner
from ..runtime import Array, allocator, by_type, cancelled, inline, not_inlined, step
from ..runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
    flat,
    maximum,
    minimum,
    negate,
    table,
    where,
)
from ..status import EPS
from . import single
from .goals import BASE, FIXED, PRICED, BatchGoals, Bounds, Goal, load_drop

# The entries of `Climb.state`. A lane that is held goes to its last water-filling, and no further.
VALUE, GAIN, STEPS, HELD, ENDED = range(5)

_MAX_STEPS = 2000
# The relative gains per step at which `polish` stops. Powers just above their floors move slowly.
_FINE, _FINE_ABOVE_FLOORS = 1e-8, 1e-13
_LEAP = 20.0  # The most that momentum can multiply a power by. It repeats 90% of a small move.
_FAINT = 1e-12  # Of the even power. Powers stay above it, from where a user can still come back.


class Climb(NamedTuple):
    F: Operator
    bounds: Any  # `Bounds`, or in lanes `single.RoughBounds`.
    goal: Goal
    rho: Table  # The point in hand.
    filled: Table  # The last water-filling, or the start.
    worth: Table  # The minorant is the sum of worth ln(rho) - (F' y) rho.
    y: Table
    scratch: Table
    state: Table


@allocator
def new_climb(packing: Index, drop: tuple[Operator, Any, Goal]) -> Climb:
    F, bounds, goal = drop
    n = len(goal.weight)
    vectors = table(packing, n), table(packing, n), table(packing, n), table(packing, n)
    return Climb(F, bounds, goal, *vectors, table(packing, n), table(packing, 5))


@step
def load_climb(batch: tuple[Source, BatchLimits, BatchGoals], d: int, climb: Climb) -> None:
    """Load drop d into a plain climb. With costs, that makes every ceiling finite."""
    goal, limits, ceiling = climb.goal, climb.bounds.limits, climb.bounds.filler.ceiling
    load_drop(batch, d, climb.F, climb.bounds, goal)
    shrink(limits, goal.even)
    if has_shares(limits) and len(limits.cap) == 0:
        # The budgets imply the ceilings. One that bound along with them would stall the filling.
        add_multiple(1.0, ceiling, ceiling)
    if goal.scalars[PRICED]:
        price = value_at(goal.even, climb)
        for u in range(len(ceiling)):  # At a maximum, nobody's power costs more than its weight.
            ceiling[u] = minimum(goal.weight[u] / (price * goal.cost[u]), ceiling[u])
            ceiling[u] = maximum(ceiling[u], goal.even[u]) if goal.weight[u] > 0.0 else 0.0


@step
def keep_if_better(power: Array, top: float, best: Array, climb: Climb) -> float:
    """Fit these powers to the limits, and copy them to `best` if they beat it; return its value."""
    for u in range(len(best)):
        climb.rho[u] = maximum(power[u], 0.0) if climb.goal.weight[u] > 0.0 else 0.0
    shrink(climb.bounds.limits, climb.rho)
    value = value_at(climb.rho, climb)
    if not top < value < np.inf:
        return top
    copy(climb.rho, best)
    return value


@not_inlined
def polish(queue: Array, top: float, best: Array, climb: Climb) -> tuple[float, int]:
    """Climb from the best point, and replace it by the summit; return its value and the steps."""
    copy(best, climb.filled)
    climb.state[VALUE], climb.state[STEPS], climb.state[HELD] = -1.0, 0.0, 1.0
    while not cancelled(queue):
        advance(climb)
        if judge(_FINE_ABOVE_FLOORS if climb.goal.scalars[BASE] else _FINE, climb):
            break
    if top < climb.state[VALUE] < np.inf and not cancelled(queue):
        top = climb.state[VALUE]
        copy(climb.rho, best)
    for u in range(len(best)):  # Exact zeros for users on their way out, if that loses nothing.
        enough = 1e-5 * minimum(climb.goal.weight[u], top * climb.goal.scalars[FIXED])
        climb.rho[u] *= climb.worth[u] > enough
    return keep_if_better(climb.rho, top * (1.0 - EPS), best, climb), int(climb.state[STEPS])


@not_inlined
def advance(climb: Climb) -> None:
    """Water-fill, go further by most of the move from the last time, and keep the limits."""
    goal, rho, filled, cost = climb.goal, climb.rho, climb.filled, climb.scratch
    moving, price = climb.state[HELD] < 0.5, climb.state[VALUE]
    if any_lane(moving):
        apply(transpose(climb.F), climb.y, cost)
        for u in range(len(goal.cost) if goal.scalars[PRICED] else 0):
            cost[u] += price * goal.cost[u]
        _pour(climb.bounds, moving, climb.worth, cost, rho)
    for u in range(len(goal.even)):
        poured = where(moving, rho[u], filled[u])
        factor = (_LEAP * poured + filled[u]) / (poured + _LEAP * filled[u])
        rho[u], filled[u] = maximum(poured * factor, _FAINT * goal.even[u]), poured
    _fit(climb.bounds, not goal.scalars[PRICED], rho)


@step
def judge(tol: float, climb: Climb) -> Mask:
    """Take the point in hand unless momentum overshot; return which lanes have ended there."""
    state = climb.state
    reached, value, gain, steps = (
        value_at(climb.rho, climb),
        state[VALUE],
        state[GAIN],
        state[STEPS],
    )
    fell, rise = (state[HELD] < 0.5) & negate(reached >= value), reached - value
    # A gain that is small but growing means that the ascent is leaving a saddle.
    going = fell | (((rise > tol * value) | (rise > gain)) & (steps < _MAX_STEPS))
    state[VALUE] = where(fell, value, reached)
    state[GAIN] = where(fell, gain, where(steps > 1.5, rise, where(steps > 0.5, 0.0, np.inf)))
    state[STEPS], state[HELD] = where(fell, steps, steps + 1.0), where(fell, 1.0, 0.0)
    state[ENDED] = where(going, 0.0, 1.0)
    return negate(going)


@not_inlined
def value_at(rho: Table, climb: Climb) -> Real:
    """Return the goal's value, and write the minorant there."""
    goal, signal, y, sinr = climb.goal, flat(climb.F.signal), climb.y, climb.scratch
    apply(climb.F, rho, y)
    for u in range(len(signal)):
        wanted, heard = signal[u] * rho[u], 1.0 + y[u]
        part = wanted / (heard * (heard + wanted))
        sinr[u], y[u] = part * (heard + wanted), goal.weight[u] * part
        climb.worth[u] = y[u] * heard
    total = goal.scalars[BASE] + _log_sum(climb.bounds, goal.weight, sinr)
    return total / (goal.scalars[FIXED] + inner(goal.cost, rho))


@inline
def _pour_exactly(bounds: Bounds, moving: bool, worth: Array, cost: Array, rho: Array) -> None:
    water_fill(bounds.limits, worth, cost, rho, bounds.filler)


@inline
def _fit_exactly(bounds: Bounds, spend_all: bool, rho: Array) -> None:
    shrink(bounds.limits, rho)
    if spend_all:
        scale_to_limit(bounds.limits, rho)


@inline
def _log_sum_exactly(bounds: Bounds, weight: Array, sinr: Array) -> float:
    log1p_each(sinr)
    return inner(weight, sinr)


_pour = by_type({Bounds: _pour_exactly, single.RoughBounds: single.pour})
_fit = by_type({Bounds: _fit_exactly, single.RoughBounds: single.fit})
_log_sum = by_type({Bounds: _log_sum_exactly, single.RoughBounds: single.log_sum})
