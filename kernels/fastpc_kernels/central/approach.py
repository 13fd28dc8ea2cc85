"""A start for `product.py`, near its optimum: rough water-fillings with momentum, a drop a lane.

Far from the optimum, these gain as much as a Newton step at a fraction of its cost. Their number is
fixed, so no lane affects another. They see budgets per cell and caps, and `product.py` the rest.
"""

import numpy as np

from ..model.limits import (
    BatchLimits,
    Limits,
    ceilings,
    has_shares,
    load_limits,
    new_limits,
    scale_to_limit,
)
from ..model.needs import load_weights
from ..model.operator import Operator, Source, apply, load, new_operator, transpose
from ..numerics.sums import copy, fill
from ..runtime import Array, kernel, step
from ..runtime.lanes import Index, Table, maximum, minimum, scatter_drop, table, where
from ..runtime.lanes.groups import claim_groups, group

_STEPS = 18
_MOMENTUM = 0.55


@kernel
def approach_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    active: Array,
    packing: Index,
    power: Array,
) -> None:
    """Write each drop's start."""
    F, limits = new_operator(source, packing), new_limits(batch_limits, packing)
    n = power.shape[1] * power.shape[2]
    counts, ceiling, rho = table(packing, n), table(packing, n), table(packing, n)
    room = (
        table(packing, n),
        table(packing, n),
        table(packing, n),
        table(packing, limits.P.shape[0]),
    )
    for first in claim_groups(queue, packing):
        d = group(packing, first, len(power))
        load(source, d, F)
        load_limits(batch_limits, d, limits)
        ceilings(limits, ceiling)
        load_weights(active, d, F.signal, ceiling, counts)
        _approach(F, limits, counts, ceiling, rho, room)
        scatter_drop(power, d, rho)


@step
def _approach(
    F: Operator, limits: Limits, counts: Table, ceiling: Table, rho: Table, room: tuple[Table, ...]
) -> None:
    y, cost, before, mu = room
    n = rho.shape[0]
    for u in range(n):
        rho[u] = ceiling[u] = where(counts[u] > 0.0, ceiling[u], 0.0)
    copy(rho, before)
    fill(0.0, mu)
    for steps in range(_STEPS):
        scale_to_limit(limits, rho)
        apply(F, rho, y)
        for u in range(n):
            y[u] = counts[u] / (1.0 + y[u])
        apply(transpose(F), y, cost)
        for b in range(0 if has_shares(limits) else mu.shape[0]):
            _add_multiplier(b, limits, ceiling, mu, cost)
        momentum = _MOMENTUM if steps else 0.0
        for u in range(n):
            filled = minimum(1.0 / cost[u], ceiling[u])
            factor = minimum(maximum(filled / before[u], 0.3), 3.0)
            rho[u], before[u] = minimum(filled * (1 + momentum * (factor - 1)), ceiling[u]), filled
        for b in range(0 if has_shares(limits) else mu.shape[0]):
            _keep_budget(b, limits, rho)


@step
def _add_multiplier(b: int, limits: Limits, ceiling: Table, mu: Table, cost: Table) -> None:
    """Take one Newton step in budget b's multiplier, and add it to its users' costs."""
    K, P, S, slope = cost.shape[0] // mu.shape[0], limits.P[b], 0.0, 0.0
    for u in range(b * K, b * K + K):
        power = minimum(1.0 / (cost[u] + mu[b]), ceiling[u])
        S, slope = S + power, slope + power * power
    mu[b] = where(P < np.inf, minimum(maximum(mu[b] + (S - P) / slope * S / P, 0.0), K / P), 0.0)
    for u in range(b * K, b * K + K):
        cost[u] += mu[b]


@step
def _keep_budget(b: int, limits: Limits, rho: Table) -> None:
    K, S = rho.shape[0] // limits.P.shape[0], 0.0
    for u in range(b * K, b * K + K):
        S += rho[u]
    factor = minimum(limits.P[b] / S, 1.0)
    for u in range(b * K, b * K + K):
        rho[u] *= factor
