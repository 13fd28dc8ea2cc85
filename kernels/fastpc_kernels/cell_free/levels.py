"""A user's level is ln(1 + SINR) / weight. Max-min brackets the highest that all can reach."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elementary import expm1_each, log1p_each
from ..numerics.sums import copy
from ..runtime import Array, cancelled, step
from ..status import GAP
from .model import Work


class Bracket(NamedTuple):
    low: float  # A level that the stored powers reach.
    high: float  # No powers reach a higher one.
    steps: int


@step
def is_over(bracket: Bracket, goal: float, work: Work) -> bool:
    """Tell whether the bracket is closed, or lies to one side of the goal."""
    low, high, _ = bracket
    return high <= low * (1.0 + GAP) or low > goal or high < goal or cancelled(work.beams.queue)


@step
def lowest_level(work: Work) -> float:
    """Return a level that work.sinr is sure to reach."""
    return _levels(work.sinr, work)[0] * (1.0 - work.beams.rounding_bound[0])


@step
def dual_bound(work: Work) -> float:
    """After `best_weights`, return the highest level of s, rounded up."""
    for t in range(len(work.q)):
        work.sinr[t] = work.q[t] * work.beams.best[t] if work.weight[t] > 0.0 else 0.0
        if work.weight[t] > 0.0 and not work.q[t] > 0.0:
            work.sinr[t] = np.nan
    return _levels(work.sinr, work)[1] * (1.0 + 1e-14)


@step
def set_targets(level: float, work: Work) -> None:
    for t in range(len(work.xi)):
        work.xi[t] = level * work.weight[t]
    expm1_each(work.xi)


@step
def even_level(guess: float, work: Work) -> float:
    """Return the level at which the q that the weights in hand need add up to 1, and set xi."""
    beams, need, level = work.beams, work.sinr, guess
    for t in range(len(need)):
        need[t] = beams.cost[t] / beams.signal[t] if work.weight[t] > 0.0 else 0.0
    excess, slope = 0.0, 1.0
    for _ in range(50):
        set_targets(level, work)
        excess, slope = -1.0, 0.0
        for t in range(len(need)):
            excess += work.xi[t] * need[t]
            slope += work.weight[t] * (1.0 + work.xi[t]) * need[t]
        if abs(excess) < 1e-5:
            break
        level = level - excess / slope if excess < len(need) else _one_user_level(work)
    for t in range(len(need)):  # A last step of Newton's, which is far finer than the iteration.
        work.xi[t] -= work.weight[t] * (1.0 + work.xi[t]) * excess / slope
    return level - excess / slope


@step
def _one_user_level(work: Work) -> float:
    """Return the level above which one user alone needs more than 1."""
    level = np.inf
    for t in range(len(work.q)):
        if work.weight[t] > 0.0:
            level = min(level, math.log1p(1.0 / work.sinr[t]) / work.weight[t])
    return level


@step
def _levels(sinr: Array, work: Work) -> tuple[float, float]:
    """Return the lowest and the highest level of these SINRs."""
    levels, low, high = work.spare, np.inf, 0.0
    copy(sinr, levels)
    log1p_each(levels)
    for t in range(len(levels)):
        if work.weight[t] > 0.0:
            level = levels[t] / work.weight[t]
            if not (level < np.inf and sinr[t] > 1e-290):  # Out of range, nothing is proved.
                return 0.0, np.inf
            low, high = min(low, level), max(high, level)
    return low, high
