"""Admission for a city, in time that grows as its links. Arrays are flat.

A cell that is over its limits drops the user who takes most for its worth, unless a neighbour has
a costlier one, until none is over. Then the users who are out are tried again, one by one. A change
is followed only as far as it matters: a cell wakes once its neighbours would have moved its total
by `_STIR`. That can miss a little, so the result is settled, shed once more if need be, and proved.
"""

from typing import NamedTuple

import numpy as np

from ..model.limits import BatchLimits
from ..model.links import Links, Terms, collect, hear, terms_of
from ..model.margins import measure, usable
from ..model.needs import load_needs
from ..numerics.sums import copy, fill
from ..runtime import Array, cancelled, claim, empty, empty_of, inline, kernel, step
from ..runtime.lanes import flat, maximum, minimum
from ..runtime.references import by_reference
from ..runtime.windows import window
from ..status import BUDGET, CAP, INTERFERENCE, NO_SIGNAL, NONE, SLACK
from .least_powers import Workspace, least_powers, load_drop, new_workspace
from .sweeps import CUT, System, adopt, settle, solve_cell

_STIR = 2e-3
_ROUGH, _FINE = 1e-3, 1e-11  # Of the changes at which powers count as settled.
_LOUDEST = 1e9  # Stands in for a limit that is missing.
_MOST_VISITS = 20_000  # Of cells, for one user's trial.


class Neighbours(NamedTuple):
    """For each cell, those that it hears or that hear it."""

    first: Array
    cell: Array
    echo: Array  # Roughly the watts that the other needs for each of this one's.


class _City(NamedTuple):
    work: Workspace
    terms: Terms
    near: Neighbours
    system: System  # Its limits are lowered, so that a cell that is not cut keeps the true ones.
    wanted: Array  # Every user's need.
    worth: Array
    why: Array
    before: Array  # The powers before a trial, for the cells in `touched`.
    calm: Array  # (L,), the watts by which a cell may yet be stirred before it wakes
    marks: Array  # (2, L): whether a cell is in the ring of those awake, and in `touched`
    ring: Array  # (L,)
    touched: Array  # (L,)
    counts: Array  # The ring's start, its length, and how many cells are touched.


@kernel
def shedding_drops(
    queue: Array,
    source: Links,
    batch_limits: BatchLimits,
    xi: Array,
    worth: Array,
    near: Neighbours,
    turn: Array,
    start: Array,
    power: Array,
    reason: Array,
    interferer: Array,
    cost: Array,
) -> None:
    """Choose the users of one drop, with the outputs of `admission_drops`.

    With no `turn`s it only sheds, and its powers are rough unless it serves all. `cost` gets
    roughly the watts that each user who is out would need. Those powers are the `start` of a second
    call, in which each of these users is tried in its turn, from 1.
    """
    work = new_workspace(queue, source, batch_limits, 0)
    n, L, limits = len(work.rho), len(source.first_user) - 1, work.limits
    a, b, order = empty(6, n), empty_of(np.int64, 4, L), empty_of(np.int64, n)
    budget, cap, calm = empty(len(limits.P)), empty(len(limits.cap)), empty(L)
    system = System(work.need, a[0], a[1], budget, cap, _LOUDEST, source.transposed, a[2], 0.0)
    lists = calm, b[:2], b[2], b[3], empty_of(np.int64, 3)
    for d in claim(queue, 1):
        load_drop(source, batch_limits, d, work)
        terms = by_reference(terms_of(work.F.matrix))
        city = _City(work, terms, near, system, a[3], flat(worth[d]), a[4], a[5], *lists)
        load_needs(xi, d, work.F.signal, city.wanted)
        _choose(flat(turn[d]), flat(start[d]), order, by_reference(city))
        copy(work.rho, power[d])
        _explain(flat(reason[d]), flat(interferer[d]), flat(cost[d]), by_reference(city))


@step
def _choose(turn: Array, start: Array, order: Array, city: _City) -> None:
    work, system, tried = city.work, city.system, 0
    for b in range(len(system.budget)):
        system.budget[b] = work.limits.P[b] / (CUT * (1.0 + 1e-5))
    for u in range(len(system.cap)):
        system.cap[u] = work.limits.cap[u] / (CUT * (1.0 + 1e-5))
    for l in range(len(city.calm)):
        city.marks[0, l] = city.marks[1, l] = 0
        for u in range(city.terms.first_user[l], city.terms.first_user[l + 1]):
            city.why[u] = _try_alone(l, u, city) if city.wanted[u] > 0.0 else NONE
            system.need[u] = city.wanted[u] if city.why[u] == NONE and not turn[u] else 0.0
            if turn[u]:
                order[int(turn[u]) - 1], tried = u * len(city.calm) + l, tried + 1
    city.counts[0] = city.counts[1] = city.counts[2] = 0
    fill(1.0, system.noise)
    if not tried and usable(least_powers(True, work)):
        return
    copy(start if tried else system.need, system.rho)
    _shed(_ROUGH, city)
    for j in range(tried):
        u, l = divmod(order[j], len(city.calm))
        if city.why[u] == NONE and not cancelled(work.queue):
            city.why[u] = _try_beside(l, u, city)
    copy(system.rho, work.rho)
    for u in range(0 if tried else len(turn)):
        if city.why[u] != NONE:
            return  # The second call finishes.
    for attempt in range(len(turn) + 1):
        _shed(_FINE, city)
        copy(system.rho, work.rho)
        margins = measure(work.F, work.limits, work.need, work.rho, work.heard)
        if usable(margins) or cancelled(work.queue):
            return
        slowest = 0  # The powers do not settle, so some cells are at the edge of running away.
        for l in range(len(city.calm)):
            slowest = l if work.iteration.moved[l] > work.iteration.moved[slowest] else slowest
        for l in range(len(city.calm) if attempt > 0 and not _drop_one(slowest, city) else 0):
            _drop_one(l, city)


@step
def _shed(goal: float, city: _City) -> None:
    """Drop users until the settled powers keep the limits."""
    work, system, sweeps = city.work, city.system, city.work.iteration
    costs = sweeps.lively  # `settle` fills it anew.
    while not cancelled(work.queue):
        for u in range(len(system.rho)):
            system.floor[u] = system.need[u] + system.rho[u]
        _, cut = settle(work.queue, work.F.matrix, system, (goal, 1e-2), sweeps)
        for l in range(len(city.calm)):
            city.calm[l] = _STIR * _total(l, city)
        if not cut:
            return
        while cut and not cancelled(work.queue):
            cut = False
            for l in range(len(city.calm)):
                costs[l] = _costliest(l, city)[1] if sweeps.is_cut[l] > 0.0 else -1.0
            for l in range(len(city.calm)):
                cut |= costs[l] >= 0.0 and _is_peak(l, costs, city.near) and _drop_one(l, city)
            _spread(False, city)
            _end_trial(False, city)


@step
def _costliest(l: int, city: _City) -> tuple[int, float]:
    """Return the user who takes most of a cell's limits for its worth, and how much; or -1."""
    system, chosen, most = city.system, -1, -1.0
    for u in range(city.terms.first_user[l], city.terms.first_user[l + 1]):
        limit = minimum(_cap(u, system), system.budget[l] if len(system.budget) else np.inf)
        if system.need[u] > 0.0 and not system.rho[u] / (limit * city.worth[u]) <= most:
            chosen, most = u, system.rho[u] / (limit * city.worth[u])
    return chosen, most


@step
def _is_peak(l: int, values: Array, near: Neighbours) -> bool:
    highest = values[l]
    for j in range(near.first[l], near.first[l + 1]):
        highest = maximum(values[near.cell[j]], highest)
    return values[l] >= highest


@step
def _drop_one(l: int, city: _City) -> bool:
    """Switch off a cell's costliest user; tell if there is one."""
    system, chosen = city.system, _costliest(l, city)[0]
    if chosen >= 0:
        city.why[chosen] = _broken(l, chosen, system.rho[chosen], _total(l, city), system)
        system.need[chosen] = 0.0
        _wake(l, city)
    return chosen >= 0


@step
def _try_alone(l: int, u: int, city: _City) -> int:
    limits, loop = city.work.limits, city.wanted[u] * city.terms.own[u] * city.terms.turns[u]
    if not flat(city.work.F.signal)[u] > 0.0:
        return NO_SIGNAL
    if not loop < 1.0:
        return INTERFERENCE
    power = city.wanted[u] / (1.0 - loop) / (1.0 + SLACK)
    if len(limits.cap) and power > limits.cap[u]:
        return CAP
    return BUDGET if len(limits.P) and power > limits.P[l] else NONE


@step
def _try_beside(l: int, u: int, city: _City) -> int:
    """Serve user u of cell l if no cell is then cut; return what keeps it out, or NONE."""
    system, room, first = city.system, city.work.iteration.room[0], city.terms.first_user[l]
    system.need[u] = city.wanted[u]
    _wake(l, city)
    over, why = _spread(True, city), NONE
    if over >= 0:
        total = 0.0
        for j in range(city.terms.first_user[l + 1] - first if over == l else 0):
            total += room[0, j]
        why = _broken(l, u, room[0, u - first], total, system) if over == l else INTERFERENCE
        system.need[u] = 0.0
    _end_trial(over >= 0, city)
    return why


@inline
def _cap(u: int, system: System) -> float:
    return minimum(system.cap[u] if len(system.cap) else np.inf, _LOUDEST * system.need[u])


@inline
def _broken(l: int, u: int, power: float, total: float, system: System) -> int:
    """Return the limit that a user of a cut cell is at."""
    if len(system.cap) and power >= system.cap[u]:
        return CAP
    return BUDGET if len(system.budget) and total >= system.budget[l] else INTERFERENCE


@step
def _spread(stops: bool, city: _City) -> int:
    """Solve the cells that are awake until none is. If it `stops`, return the first that is cut."""
    terms, system, counts, sweeps = city.terms, city.system, city.counts, city.work.iteration
    table, room, L = city.work.F.matrix.tables[0], sweeps.room[0], len(city.calm)
    for visits in range(_MOST_VISITS if stops else 100 * L):
        if counts[1] == 0:
            return -1
        l = city.ring[counts[0]]
        counts[0], counts[1], city.marks[0, l] = (counts[0] + 1) % L, counts[1] - 1, 0
        cut = solve_cell(terms, l, table, system, room)
        if stops and (cut or visits + 1 == _MOST_VISITS):
            return l
        if not city.marks[1, l]:
            city.marks[1, l], city.touched[counts[2]], counts[2] = 1, l, counts[2] + 1
            for u in range(terms.first_user[l], terms.first_user[l + 1]):
                city.before[u] = system.rho[u]
        sweeps.is_cut[l] = cut
        before = _total(l, city)
        adopt(terms, l, room[0], system, table)
        total = _total(l, city)
        city.calm[l] = _STIR * total if total > 0.0 else np.inf
        for j in range(city.near.first[l], city.near.first[l + 1]):
            m = city.near.cell[j]
            city.calm[m] -= abs(total - before) * city.near.echo[j]
            if city.calm[m] < 0.0:
                _wake(m, city)
    return -1


@inline
def _wake(l: int, city: _City) -> None:
    if not city.marks[0, l]:
        city.ring[(city.counts[0] + city.counts[1]) % len(city.ring)] = l
        city.marks[0, l], city.counts[1] = 1, city.counts[1] + 1


@step
def _end_trial(undo: bool, city: _City) -> None:
    terms, counts, table = city.terms, city.counts, city.work.F.matrix.tables[0]
    for j in range(counts[1]):
        city.marks[0, city.ring[(counts[0] + j) % len(city.ring)]] = 0
    for j in range(counts[2]):
        l = city.touched[j]
        first, city.marks[1, l] = terms.first_user[l], 0
        if undo:
            before = window(city.before, first, terms.first_user[l + 1] - first)
            adopt(terms, l, before, city.system, table)
            city.calm[l] = _STIR * _total(l, city)
    counts[1] = counts[2] = 0


@inline
def _total(l: int, city: _City) -> float:
    total = 0.0
    for u in range(city.terms.first_user[l], city.terms.first_user[l + 1]):
        total += city.system.rho[u]
    return total


@step
def _explain(reason: Array, interferer: Array, cost: Array, city: _City) -> None:
    """The table is that of the final powers."""
    terms, table, work = city.terms, city.work.F.matrix.tables[0], city.work
    for l in range(len(city.calm)):
        for u in range(terms.first_user[l], terms.first_user[l + 1]):
            reason[u], interferer[u], cost[u] = city.why[u], 0, 0.0
            if city.why[u] != NONE:
                heard = collect(terms, l, u, table) if work.F.transposed else hear(terms, u, table)
                cost[u] = city.wanted[u] * (1.0 + heard)
            loudest, most = l, _caused(l, l, u, city) if city.why[u] == INTERFERENCE else np.inf
            for j in range(city.near.first[l], city.near.first[l + 1] if most < np.inf else 0):
                caused = _caused(city.near.cell[j], l, u, city)
                if caused > most:
                    loudest, most = city.near.cell[j], caused
            interferer[u] = 1 + loudest if city.why[u] == INTERFERENCE else 0


@step
def _caused(i: int, l: int, u: int, city: _City) -> float:
    """Return the interference from cell i at user u of cell l."""
    terms, transposed, total = city.terms, city.work.F.transposed, 0.0
    for v in range(terms.first_user[i], terms.first_user[i + 1]):
        victim, source, station = (v, u, l) if transposed else (u, v, i)
        same = terms.pilot[u] == terms.pilot[v]
        gain = terms.own[victim] if i == l and not same else 0.0
        for n in range(terms.first_link[victim], terms.first_link[victim + 1]):
            if terms.station[n] == station:
                gain += terms.z[n] + (terms.c[n] * terms.weight[source] if same else 0.0)
        total += gain * city.work.rho[v]
    return total
