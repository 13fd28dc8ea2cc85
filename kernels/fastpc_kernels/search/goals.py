"""The objective (base + sum of weight ln(1 + SINR)) / (fixed + cost . rho), and one drop of it.

A sum SE has no costs, and fixed = 1. Only `floors.py` makes a base, or costs that differ.
"""

from typing import NamedTuple

import numpy as np

from ..model.filling import Filler, new_filler, reset_filler
from ..model.limits import BatchLimits, Limits, load_limits, new_limits
from ..model.needs import load_weights
from ..model.operator import Operator, Source, load, new_operator
from ..runtime import Array, allocator, empty, step
from ..runtime.lanes import gather, gather_drop

BASE, FIXED, PRICED = range(3)  # The entries of `Goal.scalars`. The last is 1 if there are costs.


class BatchGoals(NamedTuple):
    """The goals of a batch, as Python passes them."""

    weight: Array  # (D or 1, L, K)
    cost: Array  # (D or 1, L, K)
    base: Array  # (D or 1,)
    fixed: Array  # (D or 1,)


class Goal(NamedTuple):
    weight: Array  # (n,), zero for a user with no signal or no power to be had
    cost: Array  # (n,)
    even: Array  # (n,), equal powers within the limits, which cost no more than `fixed`
    scalars: Array


class Bounds(NamedTuple):
    limits: Limits
    filler: Filler


@allocator
def new_drop(source: Source, batch_limits: BatchLimits) -> tuple[Operator, Bounds, Goal]:
    F, limits = new_operator(source, 0), new_limits(batch_limits, 0)
    n = F.signal.size
    return F, Bounds(limits, new_filler(limits, n)), Goal(empty(n), empty(n), empty(n), empty(3))


@step
def load_drop(
    batch: tuple[Source, BatchLimits, BatchGoals], d: int, F: Operator, bounds: Bounds, goal: Goal
) -> None:
    """Load all of drop d but for fitting `goal.even` to the budgets."""
    source, batch_limits, goals = batch
    load(source, d, F)
    load_limits(batch_limits, d, bounds.limits)
    reset_filler(bounds.limits, bounds.filler)
    ceiling, fixed, priced = bounds.filler.ceiling, gather(goals.fixed, d), False
    users, _ = load_weights(goals.weight, d, F.signal, ceiling, goal.weight)
    gather_drop(goals.cost, d, goal.cost)
    for u in range(len(ceiling)):
        affordable = fixed / (users * goal.cost[u]) if goal.cost[u] > 0.0 else np.inf
        goal.even[u] = min(ceiling[u], affordable) if goal.weight[u] > 0.0 else 0.0
        priced |= goal.cost[u] > 0.0
    goal.scalars[BASE], goal.scalars[FIXED] = gather(goals.base, d), fixed
    goal.scalars[PRICED] = priced
