"""One drop in single precision, for rough climbs from a different start in each lane.

Its numbers are plain arrays, which all lanes share. Powers are in units of the highest ceiling, and
weights of the highest weight. Nothing that is found here is kept until it is scored in doubles.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.kinds import by_kind
from ..model.limits import has_shares
from ..model.operator import Operator, apply
from ..numerics.elementary import LN2
from ..numerics.sums import copy_scaled
from ..runtime import Array, allocator, empty_of, inline, step
from ..runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
    broadcast,
    flat,
    frexp,
    maximum,
    minimum,
    table,
    where,
)
from .goals import BASE, FIXED, PRICED, Bounds, Goal

_RANGE = 1e14  # Of the gains and the powers that single precision is trusted with.
_MET = 1e-2  # How near a water-filling comes to a binding budget, before it is scaled to it.
_ROOT_HALF = math.sqrt(0.5)
_new_matrix = by_kind("new_single")
_load_matrix = by_kind("load_single")


class RoughBounds(NamedTuple):
    P: Array  # (L,) or empty
    cap: Array  # (n,)
    mu: Table  # (L,) or empty; each search starts from the last answer


@allocator
def new_single(packing: Index, F: Operator, bounds: Bounds) -> tuple[Operator, RoughBounds, Goal]:
    matrix, n, B = _new_matrix(F.matrix, packing), F.signal.size, len(bounds.limits.P)
    rows = empty_of(np.float32, 4, n)
    return (
        Operator(matrix.signal, matrix, F.transposed),
        RoughBounds(empty_of(np.float32, B), rows[3], table(packing, B)),
        Goal(rows[0], rows[1], rows[2], empty_of(np.float32, 3)),
    )


@step
def power_unit(F: Operator, bounds: Bounds, goal: Goal, scratch: Array) -> float:
    """Return the unit of the powers, or 0 if this drop needs plain doubles."""
    ceiling, signal = bounds.filler.ceiling, flat(F.signal)
    apply(F, ceiling, scratch)
    unit, least, loudest, best = 0.0, np.inf, 0.0, 0.0
    for u in range(len(ceiling)):
        unit, loudest = max(unit, ceiling[u]), max(loudest, scratch[u] + signal[u] * ceiling[u])
        if goal.weight[u] > 0.0:
            least, best = min(least, goal.even[u]), max(best, signal[u] * goal.even[u])
    suits = loudest < _RANGE * min(best, 1.0) and best * _RANGE > 1.0 and unit < 1e6 * least
    return unit if suits and not has_shares(bounds.limits) else 0.0


@step
def load_single(
    unit: float, drop: tuple[Operator, Bounds, Goal], out: tuple[Operator, RoughBounds, Goal]
) -> float:
    """Copy a loaded drop; return the unit of its values."""
    (F, (limits, _), goal), (copied, bounds, rough) = drop, out
    _load_matrix(F.matrix, unit, copied.matrix)
    most, fixed = 0.0, goal.scalars[FIXED]
    for u in range(len(goal.weight)):
        most = max(most, goal.weight[u])
        bounds.cap[u] = min(limits.cap[u] / unit, _RANGE) if len(limits.cap) else _RANGE
    for b in range(len(limits.P)):
        bounds.P[b], bounds.mu[b] = min(limits.P[b] / unit, _RANGE), 0.0
    copy_scaled(1.0 / most, goal.weight, rough.weight)
    copy_scaled(unit / fixed, goal.cost, rough.cost)
    copy_scaled(1.0 / unit, goal.even, rough.even)
    rough.scalars[BASE], rough.scalars[FIXED] = goal.scalars[BASE] / most, 1.0
    rough.scalars[PRICED] = goal.scalars[PRICED]
    return most / fixed


@step
def pour(bounds: RoughBounds, moving: Mask, worth: Table, cost: Table, rho: Table) -> None:
    """Water-fill roughly, as `model/filling.py` does exactly."""
    n, B = len(bounds.cap), len(bounds.P)
    for u in range(0 if B else n):
        rho[u] = minimum(worth[u] / (cost[u] + 1e-30), bounds.cap[u])
    for b in range(B):
        _settle(bounds, b, moving, worth, cost, rho)


@inline
def _settle(
    bounds: RoughBounds, b: int, moving: Mask, worth: Table, cost: Table, rho: Table
) -> None:
    K, P = len(bounds.cap) // len(bounds.P), bounds.P[b]
    high = zero = broadcast(0.0, worth[0])
    for u in range(b * K, b * K + K):
        high += worth[u]
    high = high / max(P, 1e-20) + 1e-20
    least, low = 1e-6 * high, zero  # The least stands in for a multiplier of zero.
    mu, free, S = minimum(maximum(bounds.mu[b], least), high), zero, zero
    for _ in range(8):
        S, free, slope = zero, zero, zero
        for u in range(b * K, b * K + K):
            inverse = 1.0 / (cost[u] + mu)
            wanted = worth[u] * inverse
            rho[u], loose = minimum(wanted, bounds.cap[u]), where(wanted < bounds.cap[u], wanted, 0)
            S, free, slope = S + rho[u], free + loose, slope + loose * inverse
        over = S > P
        unmet = moving & (abs(S - P) > _MET * P) & (over | (mu > least))
        low, high = where(over, mu, low), where(over, high, mu)
        newton = maximum(mu + (S - P) * free / (slope * maximum(P - S + free, 0.0)), least)
        last, mu = mu, where((newton >= low) & (newton <= high), newton, 0.5 * (low + high))
        if not any_lane(unmet):
            break
    bounds.mu[b], factor = mu, where(over | (last > least), P / maximum(S, 0.5 * P + 1e-30), 1.0)
    for u in range(b * K, b * K + K):
        rho[u] = minimum(rho[u] * factor, bounds.cap[u])


@step
def fit(bounds: RoughBounds, spend_all: bool, rho: Table) -> None:
    """Do as `shrink`, and then if so asked as `scale_to_limit`."""
    n, B = len(bounds.cap), len(bounds.P)
    used = broadcast(1e-30, rho[0])
    for b in range(max(B, 1)):
        K, P, S, fullest = n // max(B, 1), bounds.P[b] if B else _RANGE, 0.0, 0.0
        for u in range(b * K, b * K + K):
            rho[u] = minimum(rho[u], bounds.cap[u])
            S, fullest = S + rho[u], maximum(rho[u] * (1.0 / bounds.cap[u]), fullest)
        factor = minimum(P / S, 1.0)
        used = maximum(factor * maximum(S / P, fullest), used)
        for u in range(b * K, b * K + K):
            rho[u] *= factor
    if spend_all and any_lane(used < 0.9999):
        factor = 1.0 / used
        for u in range(n):
            rho[u] *= factor


@step
def log_sum(bounds: RoughBounds, weight: Array, sinr: Table) -> Real:
    """Return the sum of weight ln(1 + SINR), by the series of atanh."""
    total = 0.0
    for u in range(len(weight)):
        x = sinr[u]
        (m, e), small = frexp(1.0 + x), x < 0.4
        t = where(small, x, m - _ROOT_HALF) / where(small, 2.0 + x, m + _ROOT_HALF)
        square = t * t
        series = t * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
        total += weight[u] * (series + where(small, 0.0, LN2 * (e - 0.5)))
    return total
