"""The local search: climbs from given starts, and then from random changes to the best point."""

from typing import NamedTuple

import numpy as np

from ..model.limits import BatchLimits
from ..model.operator import Source
from ..numerics.sums import fill
from ..numerics.variates import point_ahead
from ..runtime import Array, allocator, by_type, cancelled, claim, empty, kernel, not_inlined, step
from ..runtime.lanes import SINGLE, Index, any_lane, flat, numbers
from ..runtime.references import by_reference
from .ascent import (
    ENDED,
    HELD,
    STEPS,
    VALUE,
    Climb,
    advance,
    judge,
    keep_if_better,
    load_climb,
    new_climb,
    polish,
)
from .goals import BASE, FIXED, BatchGoals, new_drop
from .single import load_single, new_single, power_unit

_ROUGH = 1e-5  # The relative gain per step at which a restart stops.
_SAME = 3e-4  # Rough climbs that end this near each other have found the same local maximum.
_NEARLY_CONCAVE = 1.1  # If the best start rises by less, the others lead to the same place.
_RUGGED, _WARY = 0.03, 8  # Once a climb ends this far from the best, patience grows by this factor,
_MOST_WARY = 160  # though not past this.


class LocalSearch(NamedTuple):
    queue: Array
    exact: Climb
    starts: Array  # (S, L, K)
    patience: int
    best: Array  # (n,)
    trial: Array  # (n,), scratch
    busy: Array  # For each lane, whether its climb counts.


@kernel
def local_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    goals: BatchGoals,
    given: Array,
    patience: int,
    packing: Index,
    power: Array,
    value: Array,
    iterations: Array,
) -> None:
    """Search each drop, from its given starts, (D, S, L, K). `packing` is SINGLE, or else 0.

    A search ends after `patience` random starts in a row without a gain. Every drop draws the same
    random numbers, so its result depends on nothing else.
    """
    drop = new_drop(source, batch_limits)
    exact = new_climb(0, drop)
    rough = _new_rough(packing, exact)
    trial, busy = empty(len(exact.rho)), empty(len(SINGLE))
    for d in claim(queue, 1):
        starts = given[d if d < len(given) else 0]
        search = LocalSearch(queue, exact, starts, patience, flat(power[d]), trial, busy)
        value[d], iterations[d] = _search((source, batch_limits, goals), d, search, rough, packing)


@step
def _search(
    batch: tuple[Source, BatchLimits, BatchGoals],
    d: int,
    given: LocalSearch,
    in_lanes: Climb,
    packing: Index,
) -> tuple[float, int]:
    """Write the best powers found; return their value, and the steps taken."""
    exact, rough, best = by_reference(given.exact), by_reference(in_lanes), given.best
    search = by_reference(
        LocalSearch(given.queue, exact, given.starts, given.patience, best, given.trial, given.busy)
    )
    load_climb(batch, d, exact)
    fill(0.0, best)
    first = exact.goal.scalars[BASE] / exact.goal.scalars[FIXED]
    if len(search.starts) == 0 or first > 0.0:
        first = keep_if_better(exact.goal.even, first, best, exact)
    for s in range(len(search.starts)):
        first = keep_if_better(flat(search.starts[s]), first, best, exact)
    top, steps = polish(search.queue, first, best, exact)
    if search.patience == 0 and top < _NEARLY_CONCAVE * first:
        return top, steps

    found, taken = _restart_in(packing, top, search, rough)
    top, last = polish(search.queue, found, best, exact) if found > top else (top, 0)
    return top, steps + taken + last


@allocator
def _new_lanes(packing: Index, exact: Climb) -> Climb:
    return new_climb(packing, new_single(packing, exact.F, exact.bounds))


@step
def _the_same(packing: int, exact: Climb) -> Climb:
    return exact


@step
def _in_lanes(packing: Index, top: float, search: LocalSearch, rough: Climb) -> tuple[float, int]:
    exact = search.exact
    unit = power_unit(exact.F, exact.bounds, exact.goal, search.trial)
    if not unit > 0.0:
        return _restart(top, 1.0, 1.0, search, exact)
    drop, copied = (exact.F, exact.bounds, exact.goal), (rough.F, rough.bounds, rough.goal)
    return _restart(top, unit, load_single(unit, drop, copied), search, rough)


@step
def _in_doubles(packing: int, top: float, search: LocalSearch, rough: Climb) -> tuple[float, int]:
    return _restart(top, 1.0, 1.0, search, search.exact)


_new_rough = by_type({tuple: _new_lanes, int: _the_same})
_restart_in = by_type({tuple: _in_lanes, int: _in_doubles})


@not_inlined
def _restart(
    top: float, unit: float, value_unit: float, search: LocalSearch, climb: Climb
) -> tuple[float, int]:
    """Keep every lane climbing while there are starts; return the best value and the steps."""
    state, rho, trial, busy = numbers(climb.state), numbers(climb.rho), search.trial, search.busy
    lanes, begun, running, steps = len(rho) // len(trial), 0, 0, 0
    quiet_from, patience = len(search.starts), search.patience
    fill(0.0, busy)
    fill(0.0, climb.filled)
    fill(1.0, climb.state)
    while not cancelled(search.queue):
        for lane in range(lanes):
            if not busy[lane] and begun < quiet_from + patience:
                _begin(begun, lane, unit, search, climb)
                busy[lane], begun, running = 1.0, begun + 1, running + 1
        if not running:
            break
        advance(climb)
        if not any_lane(judge(_ROUGH, climb)):
            continue
        for lane in range(lanes):
            if busy[lane] and state[ENDED * lanes + lane]:
                busy[lane], running = 0.0, running - 1
                steps, before = steps + int(state[STEPS * lanes + lane]), top
                reached = value_unit * state[VALUE * lanes + lane]
                if abs(reached - top) > _RUGGED * top:
                    patience = max(min(_WARY * search.patience, _MOST_WARY), search.patience)
                if reached > top:
                    for u in range(len(trial)):
                        trial[u] = unit * rho[u * lanes + lane]
                    top = keep_if_better(trial, top, search.best, search.exact)
                if top > before * (1.0 + _SAME):
                    quiet_from = max(begun, len(search.starts))
    return top, steps


@step
def _begin(number: int, lane: int, unit: float, search: LocalSearch, climb: Climb) -> None:
    """Put a given start in a lane, or the best point with some users switched off and some on."""
    even, best, start = search.exact.goal.even, search.best, search.trial
    if number < len(search.starts):
        given = flat(search.starts[number])
        for u in range(len(start)):
            start[u] = max(given[u], 1e-6 * even[u]) if even[u] > 0.0 else 0.0
    else:
        stream = np.uint64(number - len(search.starts)) << np.uint64(32)
        chance = 0.1 + 0.4 * point_ahead(stream, len(start))[0]
        for u in range(len(start)):
            switched = 1e-4 * even[u] if best[u] > 1e-2 * even[u] else even[u]
            kept = max(best[u], 1e-4 * even[u])
            start[u] = switched if point_ahead(stream, u)[0] < chance else kept
    state, filled = numbers(climb.state), numbers(climb.filled)
    lanes = len(filled) // len(start)
    for u in range(len(start)):
        filled[u * lanes + lane] = start[u] * (1.0 / unit)
    state[VALUE * lanes + lane], state[STEPS * lanes + lane] = -1.0, 0.0
    state[HELD * lanes + lane] = 1.0
