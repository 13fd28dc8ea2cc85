"""What given powers prove about the least ones, however they were found.

A served user's margin m = rho / need - F rho is the noise that it could bear at its target. The
optimum has m = 1, and is a non-negative linear map of the margins. So if no margin passes 1 + e, no
power passes 1 + e times its optimum, and likewise from below. And if some rho >= 0, not all zero,
has no positive margin among the users that it feeds, no power is enough.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import inline, step
from ..runtime.lanes import Mask, Real, Table, broadcast, maximum, minimum, negate, where
from ..status import EPS, SLACK
from .limits import Limits, usage
from .operator import Operator, apply, terms


class Margins(NamedTuple):
    meets: Mask  # The powers are finite, and meet every target to SLACK.
    runaway: Mask  # No power is enough.
    over: Real  # No power passes its optimum by more than this share,
    error: Real  # or differs from it by more than this one.
    usage: Real  # Their largest ratio to a limit.


@inline
def rounding(F: Operator) -> float:
    """Bound the relative rounding of need F rho. The exponential in a need can be 40 ulp off."""
    return (terms(F) + 48) * EPS


@inline
def safety_margin(F: Operator) -> float:
    """Return a share of the needs that covers the rounding of any target and any solve."""
    return 1e-12 + 4.0 * terms(F) * EPS


@step
def measure(F: Operator, limits: Limits, need: Table, rho: Table, heard: Table) -> Margins:
    """Judge flat powers, and write what each user hears, 1 + F rho.

    Negative powers meet no target, but their negative part may prove a runaway. So if there are
    any, rho is replaced by that part.
    """
    least = broadcast(0.0, rho[0])
    for u in range(rho.shape[0]):
        least = minimum(rho[u], least)
    for u in range(rho.shape[0]):
        rho[u] = where(least < 0.0, maximum(-rho[u], 0.0), rho[u])
    apply(F, rho, heard)

    share, lowered = rounding(F), 1.0 - safety_margin(F)
    total = over = error = missed = decay = fed = broadcast(0.0, least)
    for u in range(rho.shape[0]):
        decay = maximum(rho[u] - lowered * need[u] * heard[u], decay)
        heard[u] += 1.0
        excess, doubt = rho[u] / need[u] - heard[u], share * heard[u]  # NaN for an idle user.
        over, error = maximum(excess + doubt, over), maximum(abs(excess) + doubt, error)
        missed = maximum(doubt - excess - SLACK * heard[u], missed)
        total, fed = total + need[u] * heard[u], fed + rho[u]
    finite = total + fed < np.inf
    return Margins(
        finite & (missed <= 0.0),
        finite & (decay <= 0.0) & (fed > 0.0),
        where(finite, over, np.inf),
        where(finite, error, np.inf),
        usage(limits, rho),
    )


@inline
def usable(margins: Margins) -> Mask:
    """Tell whether the powers meet every target and keep every limit."""
    return margins.meets & negate(margins.runaway) & (margins.usage <= 1.0 + SLACK)


@inline
def infeasible(margins: Margins) -> Mask:
    """Tell whether no powers can. The slack overlaps that of `usable`, so one of them holds."""
    return margins.runaway | (margins.usage > (1.0 + margins.over) * (1.0 + SLACK / 2))
