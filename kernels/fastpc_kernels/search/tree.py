"""The global search: depth first over boxes, discarding what is too low or cannot be stationary.

To prove that no value passes a level, it shows that the rates less level * cost . rho never pass
level * fixed - base. That function's maximum is stationary, so only such points need a bound. With
costs, they move with the level, so a search that has to raise its level starts again.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.limits import BatchLimits, ceilings, has_shares
from ..model.operator import Source
from ..numerics.sums import copy, fill
from ..runtime import Array, cancelled, claim, empty, kernel, step
from ..runtime.lanes import Index, flat, maximum, minimum, numbers
from ..runtime.references import by_reference
from .ascent import Climb, keep_if_better, load_climb, new_climb, polish
from .boxes import Box, contract, find_ranges, new_box, restore, save, whole_box
from .chords import HIGH, LOW, Chords, new_chords, shave, upper_bound
from .goals import BASE, FIXED, PRICED, BatchGoals, new_drop
from .terms import (
    CAP,
    CEILING,
    OWN,
    PRICE,
    A,
    Terms,
    W,
    by_senders,
    dot,
    load_terms,
    new_terms,
    plain,
)

DEPTH = 1000  # Of the stack. A box that would go deeper is left with its bound.
_PROGRESS = 0.97  # A box is split once a round leaves more than this share of its gap.
_TOTALS_FIRST = 15.0  # How much more a split of a total is worth than one of a power.
_RANGE = 1e50  # Of the numbers of a drop that gets a bound.
_TOP, _LEVEL, _LEFT, _NODES = range(4)  # The entries of `Tree.tally`.


class Tree(NamedTuple):
    queue: Array
    climb: Climb
    terms: Terms
    box: Box
    chords: Chords
    stack: Array  # (DEPTH, saved), the boxes that wait,
    bounds: Array  # (DEPTH,), and a bound on each
    tally: Array  # The best value, the level, the highest bound on a box left open, and the nodes.
    tol: float
    max_nodes: int
    best: Array


@kernel
def tree_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    goals: BatchGoals,
    given: Array,
    tol: float,
    max_nodes: int,
    packing: Index,
    power: Array,
    value: Array,
    nodes: Array,
    bound: Array,
) -> None:
    """Search each drop from its given point, (D, 1, L, K), until its bound is within `tol`."""
    climb = new_climb(0, new_drop(source, batch_limits))
    terms = new_terms(packing, climb.F, climb.bounds.limits)
    box, chords = new_box(packing, terms), new_chords(packing, terms)
    stack = empty(DEPTH, 2 * len(numbers(box.lo)) + box.totals.size)
    bounds, tally = empty(DEPTH), empty(4)
    for d in claim(queue, 1):
        best = flat(power[d])
        tree = Tree(queue, climb, terms, box, chords, stack, bounds, tally, tol, max_nodes, best)
        start = flat(given[d if d < len(given) else 0])
        bound[d] = _prove((source, batch_limits, goals), d, start, tree)
        value[d], nodes[d] = tally[_TOP], tally[_NODES]


@step
def _prove(
    batch: tuple[Source, BatchLimits, BatchGoals], d: int, start: Array, given: Tree
) -> float:
    """Return a bound on drop d's value."""
    climb, terms = by_reference(given.climb), by_reference(given.terms)
    box, chords = by_reference(given.box), by_reference(given.chords)
    tree = by_reference(Tree(given.queue, climb, terms, box, chords, *given[5:]))
    goal, tally = climb.goal, tree.tally
    load_climb(batch, d, climb)
    load_terms(climb.F, climb.bounds.limits, goal.weight, terms)
    fill(0.0, tree.best)
    tally[_TOP], tally[_NODES] = keep_if_better(start, 0.0, tree.best, climb), 0.0
    if goal.scalars[PRICED]:  # The level must be positive.
        tally[_TOP] = keep_if_better(goal.even, tally[_TOP], tree.best, climb)
    bound = np.inf
    if not _is_in_range(tree):
        return bound
    while True:
        level = tally[_LEVEL] = tally[_TOP] * (1.0 + tree.tol)
        tally[_LEFT], anchors = -np.inf, _set_prices(tree)
        for anchor in range(max(anchors, 1)):
            whole_box(terms, box)
            if not anchors or _anchor(anchor, tree):
                _search(tree)
        over = maximum(0.0, tally[_LEFT] - _target(tree)) / goal.scalars[FIXED]
        bound = minimum((tally[_LEVEL] + over) * (1.0 + 2.0 * terms.slack), bound)
        if not (goal.scalars[PRICED] and tally[_TOP] > level) or _is_spent(tree):
            return bound


@step
def _is_in_range(tree: Tree) -> bool:
    """Tell whether no product of the drop's numbers can overflow, or underflow and matter."""
    climb, users, R = tree.climb, plain(tree.terms.users), flat(plain(tree.terms.R))
    least = most = climb.goal.scalars[FIXED]
    for u in range(len(climb.goal.weight)):
        if climb.goal.weight[u] > 0.0:
            ceiling, cost = climb.bounds.filler.ceiling[u], climb.goal.cost[u]
            least = min(least, users[W, u], users[A, u], ceiling, cost if cost > 0.0 else 1.0)
            most = max(most, users[W, u], users[A, u], users[OWN, u], ceiling, cost)
    for gains in R, flat(plain(tree.terms.U)), flat(plain(tree.terms.V)):
        for n in range(len(gains)):
            most = max(most, gains[n])
    return least > 1.0 / _RANGE and most < _RANGE


@step
def _search(tree: Tree) -> None:
    """Search the box in hand. Those that it has to leave open raise the tally's bound."""
    waiting, bound = 0, np.inf
    while True:
        if not _must_stop(tree) or bound == np.inf:
            bound = _examine(bound, tree)
        if bound > _target(tree):
            if waiting < DEPTH and not _must_stop(tree) and _split(tree.stack[waiting], tree):
                tree.bounds[waiting], waiting = bound, waiting + 1
                continue
            tree.tally[_LEFT] = max(bound, tree.tally[_LEFT])
        if not waiting:
            return
        waiting -= 1
        bound = tree.bounds[waiting]
        restore(tree.stack[waiting], tree.box)


@step
def _examine(bound: float, tree: Tree) -> float:
    """Narrow the box in hand while that pays, and return a bound on what is left of it."""
    terms, box, chords, gap = tree.terms, tree.box, tree.chords, np.inf
    tree.tally[_NODES] += not _is_spent(tree)
    while find_ranges(terms, box):
        found, target = upper_bound(terms, box, chords), _target(tree)
        bound = minimum(found, bound)
        if bound <= target:
            break
        if not found - target < _PROGRESS * gap or cancelled(tree.queue):
            _try(numbers(chords.x), tree)
            return bound
        gap = found - target
        shave(gap, terms, box, chords)
        if not contract(terms, box):
            break
    return -np.inf


@step
def _try(power: Array, tree: Tree) -> None:
    """Climb from these powers if they beat the best."""
    tally, top = tree.tally, keep_if_better(power, tree.tally[_TOP], tree.best, tree.climb)
    if top > tally[_TOP]:
        tally[_TOP], _ = polish(tree.queue, top, tree.best, tree.climb)
        if not tree.climb.goal.scalars[PRICED]:
            tally[_LEVEL] = tally[_TOP] * (1.0 + tree.tol)


@step
def _split(other: Array, tree: Tree) -> bool:
    """Halve the box, and keep in hand the half with the bound's maximum; return whether it could.

    It splits where the range of the own rate, times that of the harm to others, is largest.
    """
    terms, box, chords = tree.terms, tree.box, tree.chords
    users, rates, U = plain(terms.users), plain(chords.rates), plain(terms.U)
    lo, hi, I, x = numbers(box.lo), numbers(box.hi), numbers(box.I_lo), numbers(chords.x)
    n, M, J = len(lo), len(U), numbers(box.J_hi)
    most, middle, upper = 0.0, 0.0, False
    low, high = 0, 0  # They index a saved box.
    for u in range(n):
        score = users[W, u] * (rates[HIGH, u] - rates[LOW, u]) * (hi[u] - lo[u]) * J[u]
        at = _middle(lo[u], hi[u], I[u] / users[A, u]) if score > most else np.nan
        if lo[u] < at < hi[u]:
            most, middle, upper = score, at, x[u] > at
            low, high = u, n + u
    for m in range(M):
        z_lo, z_hi, felt = box.z_lo[m], box.z_hi[m], 0.0
        for u in range(n):
            felt = max(felt, U[m, u] / I[u])
        own = math.log1p(felt * (z_hi - z_lo))
        score = _TOTALS_FIRST * own * (z_hi - z_lo) * dot(terms.U, m, box.y_hi)
        at = _middle(z_lo, z_hi, 1.0 / felt - z_lo) if score > most else np.nan
        if z_lo < at < z_hi:
            most, low, high, middle = score, 2 * n + m, 2 * n + M + m, at
            upper = dot(terms.V, m, chords.x) > at
    if not most > 0.0:
        return False
    save(box, other)
    near, far = (low, high) if upper else (high, low)
    end, other[near] = other[near], middle
    restore(other, box)
    other[near], other[far] = end, middle
    return True


@step
def _middle(lo: float, hi: float, offset: float) -> float:
    """Return the geometric mean of lo + offset and hi + offset, less the offset."""
    return lo + (hi - lo) / (1.0 + math.sqrt((hi + offset) / (lo + offset)))


@step
def _set_prices(tree: Tree) -> int:
    """Set what depends on the level; return the number of anchors, or 0 for one tree.

    With no costs, more power for all is better, so some limit binds. If the limits are few, each
    one in turn is the anchor of a tree in which it is the first to bind.
    """
    terms, goal, limits = tree.terms, tree.climb.goal, tree.climb.bounds.limits
    L, K = tree.climb.F.signal.shape
    users = plain(terms.users)
    ceilings(limits, users[CAP, : L * K])
    copy(terms.P, terms.binding)
    for u in range(L * K):
        users[PRICE, u] = tree.tally[_LEVEL] * goal.cost[u]
        affordable = (1.0 + terms.slack) * users[W, u] / users[PRICE, u]
        users[CEILING, u] = minimum(affordable, users[CAP, u]) if users[W, u] > 0.0 else 0.0
    few = K == 1 or (by_senders(limits, K) and len(limits.cap) == 0)
    return L if few and not (goal.scalars[PRICED] or has_shares(limits)) else 0


@step
def _anchor(first: int, tree: Tree) -> bool:
    """Make this limit bind, and those before it not; return whether it can."""
    terms, box, users = tree.terms, tree.box, plain(tree.terms.users)
    if len(terms.P):
        fill(np.inf, terms.binding[:first])
        box.z_lo[first] = (1.0 - terms.slack) * terms.P[first]
        return terms.P[first] < np.inf
    fill(np.inf, users[CAP, :first])
    numbers(box.lo)[first] = users[CEILING, first]
    return users[W, first] > 0.0


@step
def _target(tree: Tree) -> float:
    scalars = tree.climb.goal.scalars
    return tree.tally[_LEVEL] * scalars[FIXED] - scalars[BASE]


@step
def _is_spent(tree: Tree) -> bool:
    return tree.tally[_NODES] >= tree.max_nodes or cancelled(tree.queue)


@step
def _must_stop(tree: Tree) -> bool:
    return _is_spent(tree) or tree.tally[_TOP] > tree.tally[_LEVEL]
