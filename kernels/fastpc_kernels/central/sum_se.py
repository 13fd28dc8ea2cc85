"""A high weighted sum of ln(1 + SINR), by minorise-maximise ascent from many starts.

ln(1 + SINR) lies above its tangent in ln SINR, and -ln(1 + F rho) above its tangent in rho.
Maximising that minorant is a water-filling, so a step never falls. It has the fixed points of
WMMSE, whose steps shrink as 1 / SINR where these do not. Momentum in ln(rho) speeds up the rest.
Arrays are flat.
"""

from typing import NamedTuple

import numpy as np

from ..model.filling import Filler, new_filler, reset_filler, water_fill
from ..model.limits import BatchLimits, Limits, load_limits, new_limits, scale_to_limit, shrink
from ..model.needs import load_weights
from ..model.operator import Operator, Source, apply, load, new_operator, transpose
from ..numerics.elementary import log1p_each
from ..numerics.sums import copy, inner
from ..numerics.variates import square_point
from ..runtime import Array, allocator, cancelled, claim, empty, empty_of, kernel, step
from ..runtime.lanes import flat, maximum, minimum

_MAX_STEPS = 2000
_ROUGH, _FINE = 1e-5, 1e-8  # Relative gains per step at which an ascent stops.
_SAME = 3e-4  # Rough ascents that end this near each other have found the same local maximum.
_NEARLY_CONCAVE = 1.1  # If the first start rises by less, the others lead to the same place.
_FAINT = 1e-12  # Of a ceiling. Powers stay above it, from where a user can still come back.


class Workspace(NamedTuple):
    queue: Array
    F: Operator
    limits: Limits
    filler: Filler
    weight: Array
    even: Array  # Equal shares of the limits.
    rho: Array  # The point that the next step starts from.
    filled: Array  # The last water-filling,
    before: Array  # and the one before it.
    worth: Array
    y: Array
    cost: Array


@allocator
def _new_workspace(queue: Array, source: Source, batch_limits: BatchLimits) -> Workspace:
    F, limits = new_operator(source, 0), new_limits(batch_limits, 0)
    a, filler = empty(8, F.signal.size), new_filler(limits, F.signal.size)
    return Workspace(queue, F, limits, filler, a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7])


@kernel
def sum_se_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    weights: Array,
    given: Array,
    patience: int,
    power: Array,
    total: Array,
    iterations: Array,
) -> None:
    """Ascend from each given start, (D, n, L, K), and then from random changes to the best point.

    The search ends after `patience` changes in a row without a gain. Every drop draws the same
    random numbers, so its result depends on nothing else.
    """
    work, state = _new_workspace(queue, source, batch_limits), empty_of(np.uint64, 1)
    for d in claim(queue, 1):
        load(source, d, work.F)
        load_limits(batch_limits, d, work.limits)
        reset_filler(work.limits, work.filler)
        load_weights(weights, d, work.F.signal, work.filler.ceiling, work.weight)
        starts, state[0] = given[d if d < len(given) else 0], 0
        total[d], iterations[d] = _search(starts, patience, state, flat(power[d]), work)


@step
def _search(
    starts: Array, patience: int, state: Array, best: Array, work: Workspace
) -> tuple[float, int]:
    """Write the best powers found; return their value, and the steps taken."""
    for u in range(len(best)):
        best[u], work.even[u] = 0.0, work.filler.ceiling[u] if work.weight[u] > 0.0 else 0.0
    shrink(work.limits, work.even)
    top, least, steps, tries, idle = 0.0, 0.0, 0, 0, 0
    while (tries < len(starts) or idle < patience) and not cancelled(work.queue):
        if tries < len(starts):
            start = flat(starts[tries])
            for u in range(len(best)):
                work.rho[u] = start[u] if work.weight[u] > 0.0 else 0.0
        else:
            _perturb(best, state, work)
        first, value, taken = _ascend(_ROUGH, least, work)
        if tries == 0 and patience == 0 and value < _NEARLY_CONCAVE * first:
            least = value
        steps, tries = steps + taken, tries + 1
        idle = 0 if value > top * (1.0 + _SAME) or tries <= len(starts) else idle + 1
        if value > top:
            top = value
            copy(work.rho, best)
    copy(best, work.rho)
    _, top, taken = _ascend(_FINE, 0.0, work)
    return _switch_off_faint(top, best, work), steps + taken


@step
def _ascend(tol: float, least: float, work: Workspace) -> tuple[float, float, int]:
    """Ascend from work.rho, and leave the best point there; return both values, and the steps.

    A start whose value is under `least` is left as it is.
    """
    first = _evaluate(work)
    if first < least:
        return first, first, 0
    value, gain = first, np.inf
    copy(work.rho, work.before)
    for steps in range(1, _MAX_STEPS + 1):
        apply(transpose(work.F), work.y, work.cost)
        water_fill(work.limits, work.worth, work.cost, work.filled, work.filler)
        _extrapolate(work)
        reached = _evaluate(work)
        if not reached >= value:
            copy(work.filled, work.rho)
            reached = _evaluate(work)
        copy(work.filled, work.before)
        # A gain that is small but growing means that the ascent is leaving a saddle.
        if not (reached - value > tol * value or reached - value > gain) or cancelled(work.queue):
            return first, reached, steps
        value, gain = reached, reached - value if steps > 1 else 0.0
    return first, value, _MAX_STEPS


@step
def _evaluate(work: Workspace) -> float:
    """Return the value at work.rho, and write the minorant's worth and y, with cost = F' y."""
    signal, rho, y, nats = flat(work.F.signal), work.rho, work.y, work.cost
    apply(work.F, rho, y)
    for u in range(len(rho)):
        wanted, over = signal[u] * rho[u], 1.0 / (1.0 + y[u])
        worth = work.weight[u] * wanted / (1.0 + y[u] + wanted)
        nats[u], work.worth[u], y[u] = wanted * over, worth, worth * over
    log1p_each(nats)
    return inner(work.weight, nats)


@step
def _extrapolate(work: Workspace) -> None:
    """Repeat the factor between the last two water-fillings, and fit the result to the limits."""
    for u in range(len(work.rho)):
        filled, before = work.filled[u], work.before[u]
        factor = minimum(maximum(filled / before, 0.1), 10.0) if before > 0.0 else 1.0
        least = _FAINT * work.filler.ceiling[u]
        work.rho[u] = maximum(filled * factor, least) if filled > 0.0 else 0.0
    shrink(work.limits, work.rho)
    scale_to_limit(work.limits, work.rho)


@step
def _perturb(best: Array, state: Array, work: Workspace) -> None:
    """Start near the best point: switch some of its users off, and some others on."""
    chance = 0.1 + 0.4 * abs(square_point(state)[0])
    for u in range(len(best)):
        even = work.even[u]
        if abs(square_point(state)[0]) < chance:
            work.rho[u] = 1e-4 * even if best[u] > 1e-2 * even else even
        else:
            work.rho[u] = maximum(best[u], 1e-4 * even)
    shrink(work.limits, work.rho)


@step
def _switch_off_faint(top: float, best: Array, work: Workspace) -> float:
    """Copy work.rho to best, with exact zeros for users on their way out if that loses nothing."""
    copy(work.rho, best)
    for u in range(len(best)):
        work.rho[u] *= work.worth[u] > 1e-5 * minimum(work.weight[u], top)
    value = _evaluate(work)
    if not value >= top:
        return top
    copy(work.rho, best)
    return value
