"""An observer's record of the rounds. It sees the whole network, and no method reads it."""

import math

from ..channels.lemma_1 import Structured
from ..model.structured import apply
from ..runtime import Array, step
from ..runtime.lanes import flat

TOTAL_POWER, LOWER_BOUND, SHORTFALL, EXCHANGED, COLUMNS = 0, 1, 2, 3, 4


@step
def record(
    model: Structured,
    xi: Array,
    rho: Array,
    bound: float,
    exchanged: int,
    n: int,
    trace: Array,
    powers: Array,
    scratch: Array,
) -> None:
    """Record round n, from 0, in one drop's trace (N, COLUMNS) and powers (N, L, K).

    N is 0 in an array that is not wanted. The shortfall is in log2(1 + SINR), and `exchanged`
    counts all numbers so far. scratch, (L, K), is overwritten.
    """
    if n >= len(trace):
        return
    L, K = rho.shape
    apply(model, flat(rho), flat(scratch))
    total, worst = 0.0, 1.0
    for l in range(L):
        for k in range(K):
            total += rho[l, k]
            sinr = model.signal[l, k] * rho[l, k] / (1.0 + scratch[l, k])
            worst = max(worst, (1.0 + xi[l, k]) / (1.0 + sinr))
            if n < len(powers):
                powers[n, l, k] = rho[l, k]
    trace[n, TOTAL_POWER], trace[n, LOWER_BOUND] = total, bound
    trace[n, SHORTFALL], trace[n, EXCHANGED] = math.log2(worst), exchanged
