"""Verdicts from margins, which a distributed method can work out from its messages.

A served user's margin is m = rho / need - F rho: the noise that it could bear at its target. The
optimum has m = 1 and is a non-negative linear map of the margins. So with `low` and `high` the
least and the greatest margin, each widened by its rounding, and for rho of any sign:

    rho <= max(high, 0) * optimum,   and, if low > 0,   rho / low >= optimum,

where a non-negative rho / low meets every target.
"""

import numpy as np

from ..runtime import Array, inline, step
from ..status import EPS, SLACK


@inline
def rounding_share(L: int, K: int, D: float) -> float:
    """Bound the relative rounding of an interference, given the smallest D of any cell.

    A cell's solve amplifies the rounding of its needs, whose exponentials can be 40 ulp off.
    """
    return (L + K + 8 + (K + 40) * (1.0 / D - 1.0)) * EPS


@inline
def widen(
    allowed: float, real: float, share: float, low: float, high: float
) -> tuple[float, float]:
    """Take in the margin `allowed - real`, whose two sides are each good to this share.

    Start from low = inf and high = -inf. A NaN margin leaves a range that proves nothing.
    """
    margin = allowed - real
    rounding = share * (abs(allowed) + abs(real))
    if not rounding < 1e300:
        return -np.inf, np.inf
    return min(low, margin - rounding), max(high, margin + rounding)


@step
def overspends(S: Array, P: Array, high: float) -> bool:
    """Tell whether some BS's power S proves that the targets are infeasible."""
    for l in range(len(S)):
        # Half of the slack leaves a band where both this and `affordable` hold, and none where
        # neither does.
        if S[l] > 0.0 and (high <= 0.0 or S[l] > P[l] * high * (1.0 + SLACK / 2)):
            return True
    return False


@step
def affordable(S: Array, P: Array, low: float) -> bool:
    """Tell whether a non-negative rho, divided by `low`, meets every target and every budget."""
    for l in range(len(S)):
        if not S[l] <= P[l] * low * (1.0 + SLACK):
            return False
    return low > 0.0
