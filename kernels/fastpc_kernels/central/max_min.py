"""Max-min fairness: the highest level t at which ln(1 + SINR) >= t weight for every user.

Powers that just reach some limit bracket t between their users' lowest and highest level. That
bracket is the proof. The search starts as the fixed point rho = need (1 + F rho), scaled to the
limit and accelerated. If that has not closed the bracket in the time of a few factorizations, it
takes Newton steps: linearise the needs at the lowest level, and move along the line to the limit.
For equal weights those are Noda's inverse iteration, which never falls and converges quadratically.

A large dense drop takes most of its steps on rough products. Only exact ones move the bracket.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.limits import BatchLimits, ceilings, longest_step, scale_to_limit, usage
from ..model.links import NEVER
from ..model.margins import safety_margin
from ..model.needs import load_weights
from ..model.operator import Source, factor, factor_cost, solve
from ..model.rough import apply_roughly, follow, new_rough, restart
from ..numerics.anderson import RIDGE, Mixer, accelerate, new_mixer
from ..numerics.elementary import expm1_each, log1p_each
from ..numerics.sums import fill
from ..runtime import Array, allocator, cancelled, kernel, step
from ..runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
    broadcast,
    flat,
    maximum,
    minimum,
    numbers,
    scatter,
    scatter_drop,
    table,
    where,
)
from ..runtime.lanes.groups import claim_groups, group
from ..status import GAP, INACCURATE, OPTIMAL
from .least_powers import Workspace, load_drop, new_lean_workspace

SETTLED = 5e-10
_PLAIN_STEPS = 4  # Before them the iteration is too far from linear to extrapolate.
_MEMORY = 8
_REVIEW = 40  # Without Newton steps, a bracket must halve in so many, or the mix restarts.
_NEWTON_STEPS, _MOST_PLAIN = 200, 5000
_TRUST = 8.0  # The factor by which acceleration may change a power.


class LevelSearch(NamedTuple):
    weight: Table
    xi: Table
    image: Table
    mixer: Mixer


class Bracket(NamedTuple):
    low: Real  # A level that work.rho reaches.
    high: Real  # No powers reach a higher one.
    steps: Real


@allocator
def new_level_search(packing: Index, n: int) -> LevelSearch:
    return LevelSearch(
        table(packing, n),
        table(packing, n),
        table(packing, n),
        new_mixer(packing, n, _MEMORY, RIDGE),
    )


@kernel
def max_min_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    weights: Array,
    packing: Index,
    power: Array,
    level: Array,
    bound: Array,
    status: Array,
    iterations: Array,
) -> None:
    """Solve each drop. A user out of reach makes the level 0; the rest are still served."""
    work = new_lean_workspace(queue, source, batch_limits, packing)
    search = new_level_search(packing, work.rho.shape[0])
    rough = new_rough(source, packing)
    for first in claim_groups(queue, packing):
        d = group(packing, first, len(power))
        load_drop(source, batch_limits, d, work)
        ceilings(work.limits, work.rho)
        _, lost = load_weights(weights, d, work.F.signal, work.rho, search.weight)
        low, high, steps = highest_level(SETTLED, rough, work, search)
        scatter(
            status, where((high <= low * (1.0 + GAP)) & (high < np.inf), OPTIMAL, INACCURATE), d
        )
        scatter(level, where(lost > 0.0, 0.0, low), d)
        scatter(bound, where(lost > 0.0, 0.0, high), d)
        scatter(iterations, steps, d)
        scatter_drop(power, d, work.rho)


@step
def highest_level(tol: float, rough: Any, work: Workspace, search: LevelSearch) -> Bracket:
    """From the positive powers in work.rho, close the bracket to `tol`. work.heard goes with rho.

    search.weight comes from `load_weights`. If nobody has any, the bracket is 0 to 0.
    `rough` comes from `new_rough`, or is 0.
    """
    rho, weight = work.rho, search.weight
    heaviest = broadcast(0.0, rho[0])
    for u in range(rho.shape[0]):
        rho[u] = where(weight[u] > 0.0, rho[u], 0.0)
        heaviest = maximum(weight[u], heaviest)
    running, steps = heaviest > 0.0, broadcast(0.0, heaviest)
    low, bound = steps, broadcast(np.inf, heaviest)
    patience, finish = _patience(work)
    restart(rough, work.F)
    plain, mixing_from, before = _PLAIN_STEPS, _PLAIN_STEPS, bound
    for done in range(patience + finish):
        scale = where(running, 1.0 / usage(work.limits, rho), 1.0)
        for u in range(rho.shape[0]):
            rho[u] *= scale
        exact = apply_roughly(rough, work.F, rho, work.heard)
        low, high, middle = _levels(heaviest, work, search)
        steps = steps + where(running, 1.0, 0.0)
        moving = running & (high > low * (1.0 + tol)) & (high < np.inf)
        if exact:
            bound, running = minimum(high, bound), moving
            if not any_lane(running) or done + 1 == patience + finish:
                break
        else:
            moving &= low > 0.0  # Otherwise the copy has overflowed.
        if cancelled(work.queue):
            break
        follow(rough, high / low - 1.0, tol)
        if not finish and done > mixing_from and (done - mixing_from) % _REVIEW == 0:
            gap = high / low - 1.0
            if any_lane(gap > 0.5 * before):
                plain, mixing_from = min(2 * plain, 200), done + min(2 * plain, 200)
            before = gap
        if done < patience:
            _fixed_point_step(middle, done - mixing_from, moving, work, search)
        else:
            _newton_step(low * (1.0 - safety_margin(work.F)), running, work, search)
    low = where(heaviest > 0.0, low * (1.0 - safety_margin(work.F)), 0.0)
    return Bracket(low, bound * (1.0 + safety_margin(work.F)), steps)


@step
def set_needs(level: Real, work: Workspace, search: LevelSearch) -> None:
    """Write search.xi and work.need for this level."""
    signal, weight, xi = flat(work.F.signal), search.weight, search.xi
    for u in range(xi.shape[0]):
        xi[u] = level * weight[u]
    expm1_each(numbers(xi))
    for u in range(xi.shape[0]):
        work.need[u] = where(weight[u] > 0.0, xi[u] / signal[u], 0.0)


@step
def need_growth(work: Workspace, search: LevelSearch, out: Table) -> None:
    """Write the derivative of ln(need) in the level, times what each user hears."""
    for u in range(out.shape[0]):
        xi = search.xi[u]
        out[u] = where(xi > 0.0, search.weight[u] * (1.0 + 1.0 / xi) * work.heard[u], 0.0)


@step
def _patience(work: Workspace) -> tuple[int, int]:
    """Return the steps before factoring, and after. A few do as much as a first Newton step."""
    cost = factor_cost(work.F)
    return (_MOST_PLAIN, 0) if cost == NEVER else (4 if cost < 8 else 4 * cost, _NEWTON_STEPS)


@step
def _levels(heaviest: Real, work: Workspace, search: LevelSearch) -> tuple[Real, Real, Real]:
    """Add the noise to work.heard; return the lowest and highest level, and the best fit."""
    signal, rho, heard, nats = flat(work.F.signal), work.rho, work.heard, search.xi
    for u in range(rho.shape[0]):
        heard[u] += 1.0
        nats[u] = signal[u] * rho[u] / heard[u]
    log1p_each(numbers(nats))
    low, high = broadcast(np.inf, heaviest), broadcast(0.0, heaviest)
    along, square, scale = high, high, 1.0 / heaviest
    for u in range(rho.shape[0]):
        level, weight = nats[u] / search.weight[u], search.weight[u] * scale
        low, high = minimum(level, low), maximum(level, high)  # They pass over an idle user's NaN.
        along, square = along + weight * nats[u], square + weight * weight
    sound = (along < np.inf) | (heaviest <= 0.0)  # An overflow proves nothing.
    return where(sound, low, 0.0), where(sound, high, np.inf), along / square * scale


@step
def _fixed_point_step(
    level: Real, seen: int, lanes: Mask, work: Workspace, search: LevelSearch
) -> None:
    rho, image, mixed = work.rho, search.image, work.scratch
    set_needs(level, work, search)
    for u in range(rho.shape[0]):
        image[u] = work.need[u] * work.heard[u]
    scale_to_limit(work.limits, image)
    for u in range(rho.shape[0]):
        mixed[u] = where(rho[u] > 0.0, (image[u] - rho[u]) / (image[u] + rho[u]), 0.0)
    accelerate(image, mixed, seen if seen > 0 else 0, mixed, search.mixer)
    for u in range(rho.shape[0]):
        trusted = minimum(maximum(mixed[u], image[u] * (1.0 / _TRUST)), image[u] * _TRUST)
        rho[u] = where(lanes, trusted, rho[u])


@step
def _newton_step(level: Real, lanes: Mask, work: Workspace, search: LevelSearch) -> None:
    rho, base, direction = work.rho, search.image, work.scratch
    set_needs(level, work, search)
    sound = factor(work.queue, work.F, work.need, work.factors)
    fill(1.0, base)
    solve(work.F, work.factors, base, base)
    need_growth(work, search, direction)
    solve(work.F, work.factors, direction, direction)
    length = longest_step(work.limits, base, direction)
    sound &= length < np.inf
    for u in range(rho.shape[0]):
        moved = where(sound, base[u] + length * direction[u], work.need[u] * work.heard[u])
        rho[u] = where(lanes & (level > 0.0), moved, rho[u])
