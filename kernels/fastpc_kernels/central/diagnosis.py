"""Why targets are infeasible, how far they can be scaled, and what each one costs."""

import math

import numpy as np

from ..model.primitives import Source, apply, factor, load, solve_transposed
from ..model.sinr import load_needs
from ..numerics.sums import cell_sum
from ..runtime import Array, claim, empty, kernel, step
from ..runtime.lanes import gather
from ..status import GAP, INFEASIBLE
from .budgets import load_weights
from .max_min import blame, highest_level
from .min_power import Workspace, least_powers, new_workspace

NONE, INTERFERENCE, BUDGET, NO_SIGNAL = 0, 1, 2, 3
_UNLIMITED = 1e50  # Watts, where the search for the edge needs a finite budget.


@step
def load_finite_budgets(budgets: Array, d: int, P: Array) -> None:
    """Copy drop d's budgets, with a huge one for an infinite one."""
    for l in range(len(P)):
        P[l] = min(gather(budgets, d, l), _UNLIMITED)


@kernel
def diagnosis_drops(
    queue: Array,
    source: Source,
    xi: Array,
    nats: Array,
    budgets: Array,
    cause: Array,
    scale: Array,
    needed: Array,
    binding: Array,
    share: Array,
    cost: Array,
) -> None:
    """Diagnose each drop, for targets given both as xi and as nats = ln(1 + xi).

    needed : (D, L)     what each BS would have to spend; left alone if no power is enough
    binding: (D, L)     whether it passes its budget, or is the first to as the targets grow
    cost   : (D, L, K)  watts per nat of each target; left alone if they are infeasible
    """
    work = new_workspace(source, 0)
    L, K = work.need.shape
    w, slope, P = empty(L, K), empty(L, K), empty(L)
    for d in claim(queue, 8 if L <= 8 else 1):
        load(source, d, work.model)
        load_finite_budgets(budgets, d, P)
        cause[d] = INTERFERENCE
        if load_needs(xi, d, work.model.signal, work.need):
            verdict, _ = least_powers(budgets, d, work)
            if verdict != INFEASIBLE:
                cause[d] = NONE
                _marginal_costs(work, cost[d])
            elif factor(work.model, work.need, work.factors):
                cause[d] = BUDGET
            for l in range(L if cause[d] != INTERFERENCE else 0):
                needed[d, l] = cell_sum(work.rho, l)

        kept, lost = load_weights(nats, d, work.model.signal, P, w)
        scale[d] = 0.0 if lost else np.inf
        if kept and not lost:
            low, high, _ = highest_level(P, w, work, slope)
            scale[d] = low if high <= low * (1.0 + GAP) else math.nan
            blame(low, P, w, work, slope, share[d])
        for l in range(L):
            tight = kept > 0 and lost == 0 and 0.0 < P[l] < _UNLIMITED
            tight &= cell_sum(work.rho, l) >= P[l] * (1.0 - 1e-9)
            binding[d, l] = tight or (cause[d] == BUDGET and needed[d, l] > P[l])
            for k in range(K if lost else 0):
                if w[l, k] < gather(nats, d, l, k):
                    share[d, l, k] = 1.0 / lost
                    binding[d, l] |= P[l] == 0.0
                    cause[d] = cause[d] if work.model.signal[l, k] > 0.0 else NO_SIGNAL


@step
def _marginal_costs(work: Workspace, cost: Array) -> None:
    """Differentiate the total of rho = N^-1 need, after `least_powers`."""
    model, factors, need, rho, interference = work
    L, K = need.shape
    cost.fill(1.0)
    solve_transposed(factors, cost, cost)
    apply(model, rho, interference)
    for l in range(L):
        for k in range(K):
            cost[l, k] *= (need[l, k] + 1.0 / model.signal[l, k]) * (1.0 + interference[l, k])
