"""The power mean of the users' rates r = prelog ln(1 + SINR), and the tangents that bound it.

With the utility U = ((r / unit)^(1 - alpha) - 1) / (1 - alpha), which is ln(r / unit) at alpha = 1,
the mean is above `unit` exactly where the sum of weight U is positive. For alpha >= 1, U is concave
in ln SINR. So it lies under its tangents, and above a floor under any steeper line through that.
"""

import math

import numpy as np

from ..runtime import Array, inline, step
from ..runtime.lanes import maximum, minimum
from ..status import EPS
from .worths import UNIT, Demands, Point


@step
def power_mean(alpha: float, weight: Array, rate: Array) -> float:
    """Return the mean. Its least rate is the unit, for accuracy."""
    least, total, weights, bend = np.inf, 0.0, 0.0, 1.0 - alpha
    for u in range(len(weight)):
        least = minimum(rate[u], least) if weight[u] > 0.0 else least
    if not 0.0 < least < np.inf:
        return 0.0
    for u in range(len(weight)):
        if weight[u] > 0.0:
            ratio, weights = rate[u] / least, weights + weight[u]
            total += weight[u] * (ratio**bend if alpha > 1.5 else _utility(alpha, ratio))
    mean = total / weights
    return least * (mean ** (1.0 / bend) if alpha > 1.5 else _with_utility(alpha, mean))


@step
def tangents(at: Point, worth: Array) -> float:
    """Write slopes, and return a c such that sum of weight U <= c + sum of worth ln SINR.

    The lines touch at the point's SINRs, and its multipliers give the steeper ones at the floors.
    """
    demands, unit = at.demands, at.scalars[UNIT]
    excess = size = 0.0
    for u in range(len(worth)):
        weight, floor, multiplier = demands.weight[u], demands.floor[u], at.rules.multiplier[u]
        worth[u] = 0.0
        if weight > 0.0 or floor > 0.0:
            sinr = floor if multiplier > 0.0 else maximum(at.sinr[u], floor)
            worth[u] = _slope(demands, u, unit, sinr) + multiplier
            ratio = demands.prelog[u] * math.log1p(sinr) / unit
            utility = weight * _utility(demands.alpha, ratio) if weight > 0.0 else 0.0
            excess += utility - worth[u] * math.log(sinr)
            size += abs(utility) + weight + worth[u] * (64.0 + abs(math.log(sinr)))
    return excess + (32.0 + 4.0 * demands.alpha + math.log2(len(worth))) * EPS * size


@step
def raised_mean(demands: Demands, unit: float, excess: float) -> float:
    """Return the mean whose sum of weight U is `excess`, or infinity if there is none."""
    weights = 0.0
    for u in range(len(demands.weight)):
        weights += demands.weight[u]
    mean = unit * _with_utility(demands.alpha, excess / weights) * (1.0 + 8.0 * EPS)
    return mean if mean > 0.0 else np.inf


@inline
def _slope(demands: Demands, u: int, unit: float, sinr: float) -> float:
    if not demands.weight[u] > 0.0:
        return 0.0
    nats = math.log1p(sinr)
    factor = math.exp((1.0 - demands.alpha) * math.log(demands.prelog[u] * nats / unit))
    return demands.weight[u] * factor * (sinr / (1.0 + sinr) / nats)


@inline
def _utility(alpha: float, ratio: float) -> float:
    log = math.log(ratio)
    return log if alpha == 1.0 else math.expm1((1.0 - alpha) * log) / (1.0 - alpha)


@inline
def _with_utility(alpha: float, utility: float) -> float:
    bend = 1.0 - alpha
    return math.exp(utility if bend == 0.0 else math.log1p(bend * utility) / bend)
