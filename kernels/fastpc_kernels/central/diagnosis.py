"""Why targets are infeasible, how far they can be scaled, and what each one costs."""

from typing import Any

import numpy as np

from ..model.limits import BatchLimits, ceilings, tightest
from ..model.margins import safety_margin
from ..model.needs import load_needs, load_weights
from ..model.operator import Source, apply, transpose
from ..model.rough import new_rough
from ..numerics.sums import fill
from ..runtime import Array, kernel, step
from ..runtime.lanes import (
    Index,
    Real,
    Table,
    any_lane,
    broadcast,
    flat,
    gather_drop,
    maximum,
    negate,
    scatter,
    scatter_drop,
    table,
    where,
)
from ..runtime.lanes.groups import claim_groups, group
from ..status import BUDGET, FEASIBLE, GAP, INACCURATE, INTERFERENCE, NO_SIGNAL, NONE, UNKNOWN
from .least_powers import Workspace, least_powers, load_drop, new_lean_workspace, respond, verdict
from .max_min import SETTLED, LevelSearch, highest_level, need_growth, new_level_search, set_needs
from .min_power import drop_infinite


@kernel
def diagnosis_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    xi: Array,
    nats: Array,
    packing: Index,
    cause: Array,
    scale: Array,
    needed: Array,
    edge: Array,
    share: Array,
    cost: Array,
) -> None:
    """Diagnose each drop, for targets given both as xi and as nats = ln(1 + xi).

    cause : BUDGET for any limit; the caller tells which from `needed`
    needed: (D, L, K)  the least powers, whatever the limits; NaN if none are known
    edge  : (D, L, K)  those for the targets times `scale`
    cost  : (D, L, K)  watts per nat of each target, for a feasible drop
    """
    work = new_lean_workspace(queue, source, batch_limits, packing)
    search, out = new_level_search(packing, work.rho.shape[0]), table(packing, work.rho.shape[0])
    rough = new_rough(source, packing)
    for first in claim_groups(queue, packing):
        d = group(packing, first, len(cause))
        load_drop(source, batch_limits, d, work)
        why = _find_cause(xi, d, work, out)
        scatter(cause, why, d)
        scatter_drop(needed, d, out)
        if any_lane(why <= NONE):
            _marginal_costs(work, search.image, out)
        scatter_drop(cost, d, out)
        scatter(scale, _find_edge(nats, d, rough, work, search, out), d)
        scatter_drop(edge, d, work.rho)
        scatter_drop(share, d, out)


@step
def blame(level: Real, tol: float, work: Workspace, search: LevelSearch, share: Table) -> None:
    """After `highest_level`, write the shares, -d ln(level) / d ln(weight). They sum to 1."""
    rho, pressure, unit = work.rho, search.image, work.spare
    set_needs(level * (1.0 - safety_margin(work.F)), work, search)
    tightest(work.limits, rho, pressure)
    for u in range(rho.shape[0]):
        unit[u] = where(rho[u] > 0.0, 1.0 / work.heard[u], 0.0)
    respond(transpose(work.F), pressure, unit, tol, share, work)
    need_growth(work, search, pressure)
    total = 0.0
    for u in range(rho.shape[0]):
        share[u] = maximum(share[u] * pressure[u], 0.0)
        total += share[u]
    for u in range(rho.shape[0]):
        share[u] = where(total > 0.0, share[u] / total, 0.0)


@step
def _find_cause(xi: Array, d: Index, work: Workspace, needed: Table) -> Real:
    signal, need = flat(work.F.signal), work.need
    finite, exact = load_needs(xi, d, signal, need)
    mute = broadcast(0.0, need[0])
    for u in range(need.shape[0]):
        mute = where((need[u] > 0.0) & (signal[u] <= 0.0), 1.0, mute)
    drop_infinite(finite, need)
    margins = least_powers(False, work)
    status, reached = verdict(margins, finite, exact), finite & margins.meets
    reached &= negate(margins.runaway)
    for u in range(need.shape[0]):
        needed[u] = where(reached, work.rho[u], np.nan)
    why = where(mute > 0.0, NO_SIGNAL, where(reached, BUDGET, INTERFERENCE))
    return where(status <= FEASIBLE, NONE, where(status >= INACCURATE, UNKNOWN, why))


@step
def _marginal_costs(work: Workspace, price: Table, cost: Table) -> None:
    """Differentiate the least total. With what it provokes, a watt costs 1 + F' price."""
    signal, need, unit, backwards = flat(work.F.signal), work.need, work.spare, transpose(work.F)
    apply(backwards, need, unit)
    for u in range(need.shape[0]):
        unit[u] = need[u] * (1.0 + unit[u])
    fill(1.0, cost)
    respond(backwards, cost, unit, 1e-9, price, work)
    apply(backwards, price, cost)
    for u in range(need.shape[0]):
        cost[u] = (1.0 + cost[u]) * (need[u] + 1.0 / signal[u]) * work.heard[u]


@step
def _find_edge(
    nats: Array, d: Index, rough: Any, work: Workspace, search: LevelSearch, share: Table
) -> Real:
    """Return the largest feasible factor on the targets, and leave its powers in work.rho."""
    ceilings(work.limits, work.rho)
    kept, lost = load_weights(nats, d, work.F.signal, work.rho, search.weight)
    low, high, _ = highest_level(SETTLED, rough, work, search)
    blame(low, 1e-8, work, search, share)
    asked = work.scratch
    gather_drop(nats, d, asked)
    for u in range(asked.shape[0]):  # Users out of reach take all the blame.
        share[u] = where(lost > 0.0, where(search.weight[u] < asked[u], 1.0 / lost, 0.0), share[u])
        work.rho[u] = where(lost > 0.0, 0.0, work.rho[u])
    found = where(high <= low * (1.0 + GAP), low, np.nan)
    return where(lost > 0.0, 0.0, where(kept > 0.0, found, np.inf))
