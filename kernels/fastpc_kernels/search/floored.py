"""The ascent of `multipliers.py` on each drop: a sum above floors, or a power mean with a proof.

Its points need not quite meet the floors. But floors and limits are linear in the powers, so the
point that is kept is the nearest one that does, on the line to a start that meets them with room.
"""

import math
from typing import NamedTuple

import numpy as np

from ..central.product_bound import Dual, new_dual, set_worths, upper_bound
from ..model.filling import new_filler, reset_filler
from ..model.limits import BatchLimits, load_limits, new_limits, shrink
from ..model.needs import load_weights
from ..model.operator import Source, load, new_operator
from ..numerics.sums import copy, inner
from ..numerics.variates import point_ahead
from ..runtime import Array, cancelled, claim, empty, kernel, not_inlined, step
from ..runtime.lanes import flat, gather, gather_drop, maximum, minimum
from ..runtime.references import by_reference
from ..status import GAP, SLACK
from .means import power_mean, raised_mean, tangents
from .multipliers import PRODUCTS, Ascent, begin, climb, new_ascent
from .worths import FIXED, GAINED, SPENT, UNIT, Demands, evaluate, new_point, penalty

_ROUGH, _FINE = 2e-2, 1e-4  # The gradients at which a sum's climb is judged, and at which it ends.
_NEAR = 1e-6  # The share of its value that a climb may lose to meet the floors exactly.
_SAME, _APART = 1e-4, 1e-3  # Climbs that end so near each other are on one hill, or so far on two.
_FEW_USERS = 24  # With so few, two climbs may end on the same one of many hills by chance.
_SILENT = 1e-2  # A SINR. Many hills come with many users who are switched off.
_TOP, _BOUND, _CLIMBED = range(3)  # The entries of `Floored.tally`.


class BatchDemands(NamedTuple):
    """What a batch asks for, as Python passes it."""

    weight: Array  # (D or 1, L, K)
    floor: Array  # (D or 1, L, K), on the SINRs
    prelog: Array  # (D or 1, L, K)
    fixed: Array  # (D or 1,). If it is positive, the sum is divided by this plus the total power.
    alpha: float


class Floored(NamedTuple):
    ascent: Ascent
    dual: Dual
    summit: Array  # Where the ascent stands, while other points are tried.
    own: Array  # Its margins.
    margins: Array  # (S, n), of each start: its powers less those that its floors need
    tally: Array


@kernel
def floored_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    batch: BatchDemands,
    given: Array,
    patience: int,
    power: Array,
    value: Array,
    bound: Array,
    iterations: Array,
) -> None:
    """Search each drop from its starts, (D, S, L, K). The first must meet the floors, or be NaN."""
    F, limits = new_operator(source, 0), new_limits(batch_limits, 0)
    n = F.signal.size
    a, filler = empty(5, n), new_filler(limits, n)
    at = new_point(F, limits, Demands(a[0], a[1], a[2], batch.alpha))
    ascent, dual = new_ascent(queue, at), new_dual(F, limits, filler)
    work = Floored(ascent, dual, a[3], a[4], empty(given.shape[1], n), empty(3))
    for d in claim(queue, 1):
        load(source, d, F)
        load_limits(batch_limits, d, limits)
        reset_filler(limits, filler)
        _, lost = load_weights(batch.weight, d, F.signal, filler.ceiling, at.demands.weight)
        gather_drop(batch.floor, d, at.demands.floor)
        gather_drop(batch.prelog, d, at.demands.prelog)
        at.scalars[FIXED], ascent.state[PRODUCTS] = gather(batch.fixed, d), 0.0
        _search(given[d if d < len(given) else 0], patience, flat(power[d]), work)
        zeroed = lost > 0.0 and batch.alpha > 0.0
        value[d], bound[d] = (0.0, 0.0) if zeroed else (work.tally[_TOP], work.tally[_BOUND])
        iterations[d] = ascent.state[PRODUCTS]


@step
def _search(starts: Array, patience: int, best: Array, given: Floored) -> None:
    work = by_reference(given)
    at, tally, leader = work.ascent.at, work.tally, 0
    tally[_TOP], tally[_BOUND], at.scalars[UNIT] = -1.0, np.inf, 1.0
    tally[_CLIMBED] = 0.0
    copy(starts[0], best)
    if not best[0] >= 0.0:
        return
    for s in range(len(starts)):
        _try(flat(starts[s]), work)
        _margins(work.margins[s], work)
        leader = s if _keep_if_better(best, work) else leader
    if not inner(at.demands.weight, at.demands.weight) > 0.0:
        tally[_TOP], tally[_BOUND] = 0.0, 0.0
    elif at.demands.alpha > 0.0:
        last = _value(work)  # It may miss the floors, but gives every user who counts its due.
        poor = tally[_TOP] < last * 0.5 ** (1.0 / at.demands.alpha)
        at.scalars[UNIT] = last if poor else tally[_TOP] if tally[_TOP] > 0.0 else 1.0
        _start(flat(starts[len(starts) - 1]) if poor else best, flat(starts[0]), work)
        _prove(starts, best, work)
    elif leader < len(starts) - 1:  # The last is the optimum without floors.
        _climb_often(starts, patience, best, work)


@step
def _climb_often(starts: Array, patience: int, best: Array, work: Floored) -> None:
    """Climb from the best start and from the last, and in a small drop from each user's corner.

    Random changes to the best point follow only if two of those climbs end apart.
    """
    least, ceiling, start = flat(starts[0]), work.dual.filler.ceiling, work.summit
    at, users, silenced = work.ascent.at, 0, 0
    for u in range(len(best)):  # The point in hand is the last start.
        users += at.demands.weight[u] > 0.0
        silenced += at.demands.weight[u] > 0.0 and at.sinr[u] < _SILENT
    corners = len(best) if patience and users <= min(_FEW_USERS, 4 * silenced) else 0
    _start(best, least, work)
    _climb(starts, best, work)
    tries, end, apart = -1, corners, False
    while tries < end and not cancelled(work.ascent.queue):
        top = work.tally[_TOP]
        if tries < 0:
            copy(starts[len(starts) - 1], start)
        else:
            _shake(tries, corners, best, ceiling, start)
        _start(start, least, work)
        gap, tries = abs(_climb(starts, best, work) - top), tries + 1
        if work.tally[_TOP] > top + _SAME * abs(top) or (gap > _APART * top and not apart):
            end, apart = max(tries, corners) + patience, True


@step
def _shake(number: int, corners: int, best: Array, ceiling: Array, out: Array) -> None:
    """Switch on one user alone, or some off and some on. All drops draw the same numbers."""
    stream = np.uint64(number) << np.uint64(32)
    chance, most = 0.1 + 0.4 * point_ahead(stream, len(best))[0], 0.0
    for u in range(len(best)):
        most = maximum(best[u], most)
    for u in range(len(best)):
        full = minimum(ceiling[u], most)
        on = u == number if number < corners else best[u] <= 0.1 * full
        changes = number < corners or point_ahead(stream, u)[0] < chance
        out[u] = (full if on else 1e-4 * full) if changes else best[u]


@step
def _start(rho: Array, least: Array, work: Floored) -> None:
    """Begin an ascent near these powers, with some for every user who counts."""
    at, most = work.ascent.at, 0.0
    for u in range(len(rho)):
        most = maximum(rho[u], most)
    for u in range(len(rho)):
        faint = 1e-6 * minimum(work.dual.filler.ceiling[u], most if most > 0.0 else 1.0)
        floored = at.demands.floor[u] > 0.0
        raised = maximum(rho[u], least[u]) if floored else rho[u] if rho[u] > 0.0 else faint
        at.rho[u] = raised if floored or at.demands.weight[u] > 0.0 else 0.0
    shrink(at.limits, at.rho)
    begin(work.ascent)


@step
def _climb(starts: Array, best: Array, work: Floored) -> float:
    """Climb to a local maximum, unless it proves no better than the best; return its value."""
    at, tol, slack = work.ascent.at, _ROUGH, 0.3 * _ROUGH
    while True:
        arrived = climb(tol, slack, work.ascent)
        fixed = at.scalars[FIXED]  # Less what the rules take, the value errs in the second order.
        hope = (at.scalars[GAINED] - penalty(at)) / (fixed + at.scalars[SPENT] if fixed else 1.0)
        if hope < work.tally[_TOP] * (1.0 + _SAME) and work.tally[_CLIMBED] and tol == _ROUGH:
            return hope
        if tol < _ROUGH or not arrived:
            reached = _settle(starts, best, work)
            if reached >= hope * (1.0 - _NEAR) or not arrived or slack < 1e-11:
                work.tally[_CLIMBED] = 1.0
                return reached
            copy(work.summit, at.rho)
            evaluate(at)
        tol, slack = _FINE, minimum(0.03 * slack, _NEAR)


@step
def _prove(starts: Array, best: Array, work: Floored) -> None:
    """Climb ever more exactly, until the bound on the power mean meets its value."""
    at, tally, tol = work.ascent.at, work.tally, 3e-4
    while True:
        arrived = climb(tol, maximum(1e-4 * tol, 1e-13), work.ascent)
        _settle(starts, best, work)
        copy(work.summit, at.rho)
        evaluate(at)
        penalty(at)
        tally[_BOUND] = minimum(_bound(work), tally[_BOUND])
        if tally[_BOUND] <= tally[_TOP] * (1.0 + 0.5 * GAP) or not arrived or tol < 1e-12:
            tally[_BOUND] = maximum(tally[_BOUND], tally[_TOP])
            return
        tol *= 0.05


@step
def _bound(work: Floored) -> float:
    """Return a bound on the power mean, from tangents at the point in hand."""
    at, worth, y = work.ascent.at, work.own, work.summit
    excess = tangents(at, worth)
    for u in range(len(y)):
        y[u] = 1.0 / at.heard[u]
    excess += set_worths(worth, work.dual)
    excess += upper_bound(worth, y, work.dual)
    return raised_mean(at.demands, at.scalars[UNIT], excess)


@not_inlined
def _settle(starts: Array, best: Array, work: Floored) -> float:
    """Bring the point in hand within the limits and the floors, and keep it if it is the best."""
    at, reached = work.ascent.at, -1.0
    copy(at.rho, work.summit)
    _try(work.summit, work)
    _margins(work.own, work)
    for s in range(len(starts)):
        share, start = 0.0, flat(starts[s])  # Its share in the blend.
        for u in range(len(best)):
            if work.own[u] < 0.0:
                room = work.margins[s, u] - work.own[u]
                share = maximum(-work.own[u] / room if room > 0.0 else np.inf, share)
        if share <= 1.0:
            copy(work.summit, at.rho)
            shrink(at.limits, at.rho)
            for u in range(len(best)):
                at.rho[u] += share * (start[u] - at.rho[u])
            _try(at.rho, work)
            reached = maximum(_value(work), reached)
            _keep_if_better(best, work)
        if share == 0.0:
            break
    return reached


@not_inlined
def _try(rho: Array, work: Floored) -> None:
    """Evaluate these powers, within the limits and without the users who do not count."""
    at = work.ascent.at
    for u in range(len(rho)):
        at.rho[u] = rho[u] if at.demands.weight[u] > 0.0 or at.demands.floor[u] > 0.0 else 0.0
    shrink(at.limits, at.rho)
    evaluate(at)


@step
def _margins(out: Array, work: Floored) -> None:
    """Write how much more than its floor needs each user has, at the point that was evaluated."""
    at = work.ascent.at
    signal, floor = flat(at.F.signal), at.demands.floor
    for u in range(len(out)):
        needed = floor[u] / signal[u] * at.heard[u] if floor[u] > 0.0 else 0.0
        out[u] = at.rho[u] - (1.0 - 0.2 * SLACK) * needed


@step
def _keep_if_better(best: Array, work: Floored) -> bool:
    """Copy the point that was evaluated to `best`, if it meets the floors and beats it."""
    at, value, meets = work.ascent.at, _value(work), True
    for u in range(len(best)):
        meets &= at.sinr[u] >= (1.0 - 0.5 * SLACK) * at.demands.floor[u]
    if not (meets and work.tally[_TOP] <= value < np.inf):
        return False
    copy(at.rho, best)
    work.tally[_TOP] = value
    return True


@step
def _value(work: Floored) -> float:
    """Return the objective at the point that was evaluated, in nats."""
    at = work.ascent.at
    if at.demands.alpha > 0.0:
        for u in range(len(at.first)):
            at.first[u] = at.demands.prelog[u] * math.log1p(at.sinr[u])
        return power_mean(at.demands.alpha, at.demands.weight, at.first)
    fixed = at.scalars[FIXED]
    return at.scalars[GAINED] / (fixed + at.scalars[SPENT] if fixed > 0.0 else 1.0)
