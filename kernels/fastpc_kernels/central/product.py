"""The highest product of SINRs: a geometric program, concave in x = ln(rho). Arrays are flat.

With y = 1 / (1 + F rho) and cost = F' y, the sum of ln SINR has the gradient 1 - rho cost, and
minus its Hessian is diag(rho cost) - B' B with B = diag(y) F diag(rho). Each round water-fills
against the costs, which always rises and finds the limits that bind, and then takes a Newton step
along them by conjugate gradients.

The bound is that of `product_bound.py`, at the y and the water-filling that a round has anyway.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.filling import Filler, balance, new_filler, reset_filler, water_fill
from ..model.limits import (
    BatchLimits,
    Limits,
    charge,
    load_limits,
    new_limits,
    scale_to_limit,
    shrink,
    spend,
    usage,
)
from ..model.needs import load_weights
from ..model.operator import Operator, Source, apply, load, new_operator, transpose
from ..numerics.elementary import LN2, exp2_each, log2_each
from ..numerics.sums import copy, fill, inner
from ..runtime import Array, allocator, cancelled, claim, empty, inline, kernel, step
from ..runtime.lanes import flat, gather_drop, maximum, minimum
from ..status import GAP, INACCURATE, OPTIMAL
from .product_bound import LARGEST_LOG, Dual, rise, set_worths

_MAX_ROUNDS = 200
_SETTLED = 2e-9  # The gap in the mean of ln SINR.
_MAX_MOVE = 3.0  # In x.
_TIGHT = 1.0 - 1e-9


class ProductWork(NamedTuple):
    queue: Array
    F: Operator
    limits: Limits
    filler: Filler
    counts: Array  # 1 for a user who counts, else 0
    y: Array
    cost: Array
    floor: Array  # The least power that an optimum can give.
    base: Array  # rho before a step
    free: Array  # rho, or 0 where the step keeps a user at its ceiling
    diagonal: Array  # Of the Lagrangian's Hessian.
    move: Array  # The Newton step in x, and the vectors of the conjugate gradients.
    residual: Array
    direction: Array
    product: Array
    scratch: Array
    held: Array  # (B,), 1 where the step keeps a budget spent
    excess: Array  # (B,), scratch


@allocator
def _new_workspace(queue: Array, source: Source, batch_limits: BatchLimits) -> ProductWork:
    F, limits = new_operator(source, 0), new_limits(batch_limits, 0)
    a, b = empty(12, F.signal.size), empty(2, len(limits.P))
    filler = new_filler(limits, F.signal.size)
    vectors = a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], b[0], b[1]
    return ProductWork(queue, F, limits, filler, *vectors)


@kernel
def product_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    active: Array,
    start: Array,
    power: Array,
    mean: Array,
    bound: Array,
    status: Array,
    iterations: Array,
) -> None:
    """Maximise each drop's geometric mean SINR, from a start that need not keep the limits.

    A user who cannot be reached makes it 0; the mean of the rest is still maximised.
    """
    work = _new_workspace(queue, source, batch_limits)
    for d in claim(queue, 1):
        load(source, d, work.F)
        load_limits(batch_limits, d, work.limits)
        reset_filler(work.limits, work.filler)
        users, lost = load_weights(active, d, work.F.signal, work.filler.ceiling, work.counts)
        gather_drop(start, d, power[d])
        value, gap, iterations[d] = _maximise(users, flat(power[d]), work)
        status[d] = OPTIMAL if gap <= GAP * users and abs(value) < np.inf else INACCURATE
        mean[d], bound[d] = 0.0, 0.0
        if users and not lost:
            mean[d], bound[d] = math.exp(value / users), math.exp((value + gap) / users)


@step
def _maximise(users: float, rho: Array, work: ProductWork) -> tuple[float, float, int]:
    """Return the sum of ln SINR that rho reaches, a bound on what it lacks, and the rounds."""
    limits, backwards = work.limits, transpose(work.F)
    rounding = _start(rho, work)
    _evaluate(rho, work)
    rounds = 0
    while True:
        apply(backwards, work.y, work.cost)
        water_fill(limits, work.counts, work.cost, rho, work.filler)
        gap, used = rise(work.counts, _dual(rho, work)), usage(limits, rho)
        copy(work.y, work.base)
        scale_to_limit(limits, rho)
        value, rounds = _evaluate(rho, work), rounds + 1
        gap = maximum(0.0, gap + _lag(used, work)) if users else 0.0
        if not gap > _SETTLED * users + rounding or rounds == _MAX_ROUNDS or cancelled(work.queue):
            return value, gap + rounding, rounds

        apply(backwards, work.y, work.cost)
        water_fill(limits, work.counts, work.cost, work.base, work.filler)  # For its multipliers.
        _hold_binding(rho, work)
        shrinkage = 0.1 * _SETTLED * users / gap
        _newton_direction(shrinkage, rho, work)
        while _hold_overspending(rho, work):
            _newton_direction(shrinkage, rho, work)
        _line_search(value - rounding, rho, work)


@inline
def _dual(rho: Array, work: ProductWork) -> Dual:
    arrays = work.floor, work.cost, rho, work.diagonal, work.residual, work.scratch
    return Dual(work.F, work.limits, work.filler, *arrays)


@step
def _start(rho: Array, work: ProductWork) -> float:
    """Bring rho to where an optimum can lie; return the rounding of the value and its bound."""
    rounding = set_worths(work.counts, _dual(rho, work))
    for u in range(len(rho)):
        most = work.filler.ceiling[u] if work.counts[u] else 0.0
        rho[u] = maximum(minimum(rho[u], most), work.floor[u])
    shrink(work.limits, rho)
    return rounding


@step
def _evaluate(rho: Array, work: ProductWork) -> float:
    """Write y, and return the sum of ln SINR."""
    signal, y, sinr = flat(work.F.signal), work.y, work.scratch
    apply(work.F, rho, y)
    sound = True
    for u in range(len(rho)):
        y[u] = work.counts[u] / (1.0 + y[u])
        sinr[u] = signal[u] * rho[u] * y[u] + (1.0 - work.counts[u])
        sound &= (sinr[u] > 1e-300) & (sinr[u] < np.inf)
    log2_each(sinr)
    return LN2 * inner(sinr, work.counts) if sound else -np.inf


@step
def _lag(used: float, work: ProductWork) -> float:
    """Return the bound's other terms, less the value of its rho / `used`. work.base is its y."""
    p, ratio, stale = work.residual, work.scratch, work.direction
    lag = 0.0
    for u in range(len(p)):
        before, counts = work.base[u], work.counts[u] > 0.0
        stale[u] = before / work.y[u] * used if counts else 1.0
        left = 1.0 - stale[u] + before * used
        p[u], lag = maximum(left, 0.0), lag + LARGEST_LOG * maximum(0.0, -left)
        ratio[u] = maximum(left / before, 1e-300) if counts else 1.0
    log2_each(ratio)
    log2_each(stale)
    return lag + LN2 * (inner(p, ratio) + inner(work.counts, stale))


@step
def _hold_binding(rho: Array, work: ProductWork) -> None:
    """Hold each limit that is reached, and that the next water-filling, work.base, presses on."""
    limits, ceiling = work.limits, work.filler.ceiling
    spend(limits, rho, limits.spent)
    for b in range(len(limits.P)):
        work.held[b] = work.filler.mu[b] > 0.0 and limits.spent[b] >= limits.P[b] * _TIGHT
        work.excess[b] = work.held[b] * work.filler.mu[b]
    copy(work.cost, work.diagonal)
    charge(limits, work.excess, work.diagonal)
    for u in range(len(rho)):
        work.diagonal[u] *= rho[u]
        work.free[u] = 0.0 if minimum(rho[u], work.base[u]) >= ceiling[u] * _TIGHT else rho[u]


@step
def _hold_overspending(rho: Array, work: ProductWork) -> bool:
    """Also hold each limit that is reached and that the move would pass; return whether any is."""
    limits, found = work.limits, False
    for u in range(len(rho)):
        work.scratch[u] = rho[u] * work.move[u]
        if work.move[u] > 0.0 and work.free[u] >= work.filler.ceiling[u] * _TIGHT:
            work.free[u], found = 0.0, True
    spend(limits, work.scratch, work.excess)
    spend(limits, rho, limits.spent)
    for b in range(len(limits.P)):
        if not work.held[b] and work.excess[b] > 0.0 and limits.spent[b] >= limits.P[b] * _TIGHT:
            work.held[b], found = 1.0, True
    return found


@step
def _newton_direction(shrinkage: float, rho: Array, work: ProductWork) -> None:
    """Solve for work.move, though no better than would shrink the gap by this factor.

    It needs no preconditioner, since after water-filling the Hessian's diagonal part is near 1.
    """
    move, residual, direction, product = work.move, work.residual, work.direction, work.product
    for u in range(len(rho)):
        residual[u], move[u], direction[u] = work.counts[u] - work.diagonal[u], 0.0, 0.0
    square, carry = _project(work), 0.0
    enough = maximum(square * maximum(minimum(1e-2, square), shrinkage), 1e-28)
    for _ in range(len(rho) + 20):
        if not square > enough or cancelled(work.queue):
            break
        for u in range(len(rho)):
            direction[u] = residual[u] + carry * direction[u]
        curvature = _apply_hessian(rho, work)
        if not curvature > 0.0:
            break
        length = square / curvature
        for u in range(len(rho)):
            move[u] += length * direction[u]
            residual[u] -= length * product[u]
        before, square = square, _project(work)
        carry = square / before


@step
def _project(work: ProductWork) -> float:
    """Take from the residual what would move a held limit; return its squared norm."""
    free, residual, scratch = work.free, work.residual, work.scratch
    for u in range(len(free)):
        scratch[u] = free[u] * residual[u]
    spend(work.limits, scratch, work.excess)
    for u in range(len(free)):
        scratch[u] = free[u] * free[u]
    balance(work.limits, work.held, scratch, work.excess, work.filler)
    fill(0.0, scratch)
    charge(work.limits, work.excess, scratch)
    for u in range(len(free)):
        residual[u] = residual[u] - free[u] * scratch[u] if free[u] > 0.0 else 0.0
    return inner(residual, residual)


@step
def _apply_hessian(rho: Array, work: ProductWork) -> float:
    """Write product = -(the Lagrangian's Hessian) direction; return direction . product."""
    direction, product, scratch = work.direction, work.product, work.scratch
    for u in range(len(rho)):
        product[u] = rho[u] * direction[u]
    apply(work.F, product, scratch)
    for u in range(len(rho)):
        scratch[u] *= work.y[u] * work.y[u]
    apply(transpose(work.F), scratch, product)
    for u in range(len(rho)):
        product[u] = work.diagonal[u] * direction[u] - rho[u] * product[u]
    return inner(direction, product)


@step
def _line_search(least: float, rho: Array, work: ProductWork) -> None:
    """Move rho as far along work.move as leaves a value of at least `least`, and update y.

    A water-filling against 1 / (the powers tried) brings those back within the limits.
    """
    longest, inverse = _MAX_MOVE, work.product
    for u in range(len(rho)):
        work.base[u], longest = rho[u], maximum(abs(work.move[u]), longest)
    length = _MAX_MOVE / longest
    copy(work.filler.mu, work.held)
    for tries_left in range(12, -1, -1):
        for u in range(len(rho)):
            inverse[u] = -length / LN2 * work.move[u] if tries_left else 0.0
        exp2_each(inverse)
        for u in range(len(rho)):
            inverse[u] = inverse[u] / work.free[u] if work.free[u] > 0.0 else 0.0
        fill(0.0, work.filler.mu)
        water_fill(work.limits, work.counts, inverse, rho, work.filler)
        if _evaluate(rho, work) >= least:
            break
        length *= 0.4
    copy(work.held, work.filler.mu)
