"""Verdicts from margins, which a distributed method can work out from its messages.

A served user's margin is m = rho / need - F rho: the noise that it could bear at its target. Its BS
planned for some interference, so m is 1 plus that less the real one. The optimum has m = 1 and is
a non-negative linear map of the margins. So with `low` and `high` the least and the greatest
margin, each widened by its rounding, and for rho of any sign:

    rho <= max(high, 0) * optimum,   and, if low > 0,   rho / low >= optimum,

where a non-negative rho / low meets every target.
"""

from typing import NamedTuple

import numpy as np

from ..model.cells import Cells, need_rounding
from ..model.operator import terms
from ..runtime import inline, step
from ..status import EPS, ITERATION_LIMIT, SLACK

UNDECIDED = ITERATION_LIMIT


class Verdict(NamedTuple):
    status: int  # UNDECIDED while nothing is proved.
    scale: float  # The factor that turns the BSs' powers into the answer.
    bound: float  # The best lower bound so far.


class Range(NamedTuple):
    low: float
    high: float
    blur: float  # How far the rounding of the targets themselves could move either.


NO_USERS = Range(np.inf, -np.inf, 0.0)


@inline
def rounding_share(cells: Cells, amplification: float) -> float:
    """Bound the relative rounding of an interference, given the worst amplification of a solve."""
    return (terms(cells.F) + 4) * EPS + need_rounding(cells.need.shape[1]) * amplification


@inline
def widen(margins: Range, allowed: float, real: float, share: float) -> Range:
    """Take in the margin `allowed - real`, whose two sides are each good to this share.

    A NaN margin leaves a range that proves nothing.
    """
    margin, rounding = allowed - real, share * (abs(allowed) + abs(real))
    if not rounding < 1e300:
        return Range(-np.inf, np.inf, 0.0)
    blur = max(margins.blur, need_rounding(0) * abs(real))
    return Range(min(margins.low, margin - rounding), max(margins.high, margin + rounding), blur)


@inline
def or_one(margins: Range) -> Range:
    """Give a network where nobody is served the margins of an optimum."""
    return Range(1.0, 1.0, 0.0) if margins.low == np.inf else margins


@step
def overspends(margins: Range, powered: bool, used: float) -> bool:
    """Tell whether the powers prove the targets infeasible.

    `powered` says that some power is positive, and `used` is their largest ratio to a limit.
    """
    high = margins.high + margins.blur
    # Half of the slack leaves a band where both this and `affordable` hold, and none where
    # neither does.
    return powered and (high <= 0.0 or used > high * (1.0 + SLACK / 2))


@inline
def affordable(margins: Range, used: float) -> bool:
    """Tell whether non-negative powers, divided by `low`, meet every target and every limit."""
    return margins.low > 0.0 and used <= margins.low * (1.0 + SLACK)


@inline
def raised(bound: float, margins: Range, power: float) -> float:
    """Return the better of a lower bound and the one that this total power gives."""
    return (
        power / margins.high
        if margins.high > 0.0 and bound < power / margins.high < np.inf
        else bound
    )
