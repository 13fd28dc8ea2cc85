"""Serving users of as much worth as possible. That is NP-hard, so this is a local search.

Switch off the user who holds the others back most for its worth, until the rest are feasible. Then
let users back in: alone, or in trade for a served user, or by forcing in one who is worth more.
Arrays are flat.
"""

from typing import NamedTuple

import numpy as np

from ..model.limits import BatchLimits, ceilings
from ..model.needs import load_needs
from ..model.operator import Source
from ..numerics.sums import copy, inner
from ..runtime import Array, allocator, cancelled, claim, empty, kernel, step
from ..runtime.lanes import flat, gather_drop, maximum, minimum
from ..status import BUDGET, CAP, INTERFERENCE, NONE
from .diagnosis import blame
from .least_powers import Workspace, load_drop, new_workspace
from .max_min import Search, highest_level, new_search
from .trials import Served, loudest_cell, new_served, solve_served, try_alone, try_beside

_RANKING = 1e-2  # How well shares are worked out.
_SAME = 1e-12  # Totals of worth this near each other are equal.


class Roster(NamedTuple):
    work: Workspace
    search: Search
    served: Served
    nats: Array  # ln(1 + xi); 0 for a user who wants nothing, or could not be served even alone
    worth: Array
    why: Array  # What keeps each user out, as last found.
    rank: Array  # Share of the blame over worth; -1 once it has had its turn.
    waiting: Array  # 1 for a user who may yet fit
    guess: Array  # The last max-min powers.
    kept: Array  # (4, n): on, rho, heard and why before a trade


@allocator
def _new_roster(work: Workspace) -> Roster:
    n = len(work.rho)
    a = empty(6, n)
    return Roster(
        work, new_search(0, n), new_served(n), a[0], a[1], a[2], a[3], a[4], a[5], empty(4, n)
    )


@kernel
def admission_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    xi: Array,
    nats: Array,
    worth: Array,
    max_trials: int,
    power: Array,
    reason: Array,
    interferer: Array,
    iterations: Array,
) -> None:
    """Write the least powers for each drop's chosen users. Trades stop after max_trials solves.

    `interferer` counts from 1, and is 0 unless the reason is INTERFERENCE. Worth must be positive.
    """
    roster = _new_roster(new_workspace(queue, source, batch_limits, 0))
    work, served = roster.work, roster.served
    for d in claim(queue, 1):
        load_drop(source, batch_limits, d, work)
        load_needs(xi, d, work.F.signal, served.wanted)
        gather_drop(nats, d, roster.nats)
        gather_drop(worth, d, roster.worth)
        iterations[d] = _admit(max_trials, roster)
        copy(served.rho, power[d])
        _explain(flat(reason[d]), flat(interferer[d]), roster)


@step
def _admit(max_trials: int, roster: Roster) -> int:
    """Choose the users and solve for them; return the solves used."""
    served = roster.served
    ceilings(roster.work.limits, roster.guess)
    for u in range(len(served.on)):
        roster.why[u] = try_alone(u, served, roster.work) if served.wanted[u] > 0.0 else NONE
        served.on[u] = served.wanted[u] > 0.0 and roster.why[u] == NONE
        roster.nats[u] = maximum(roster.nats[u], 1e-290) if served.on[u] else 0.0
    if solve_served(served, roster.work) < np.inf:
        return 1
    total, removed = _switch_off(-1, roster)
    total, tried = _let_in(-1, total, roster)
    total, forced = _force_in(total, max_trials, roster)
    return 1 + removed + tried + forced + _trade(total, max_trials, roster)


@step
def _switch_off(spared: int, roster: Roster) -> tuple[float, int]:
    """Switch users off, `spared` last, until the rest fit; return their total and the solves."""
    served, trials = roster.served, 0
    while not cancelled(roster.work.queue):
        trials += 1
        total = solve_served(served, roster.work) if _rank(roster) >= 1.0 else np.inf
        if total < np.inf:
            return total, trials
        if spared >= 0 and served.on[spared]:
            roster.rank[spared] = -0.5
        u = _next_in_rank(roster)
        if u < 0:
            break
        served.on[u], roster.why[u] = 0.0, INTERFERENCE
    return solve_served(served, roster.work), trials


@step
def _rank(roster: Roster) -> float:
    """Rank the served users; return a bound on the factor by which their targets could grow."""
    work, search = roster.work, roster.search
    for u in range(len(roster.rank)):
        search.weight[u], work.rho[u] = roster.nats[u] * roster.served.on[u], roster.guess[u]
    low, high, _ = highest_level(_RANKING, 0, work, search)
    blame(low, _RANKING, work, search, roster.rank)
    for u in range(len(roster.rank)):
        roster.rank[u] = maximum(roster.rank[u] / roster.worth[u], 0.0)
        if 0.0 < work.rho[u] < np.inf:
            roster.guess[u] = work.rho[u]
    return high * (1.0 + 1e-8) if high > 0.0 else np.inf


@step
def _next_in_rank(roster: Roster) -> int:
    """Return the served user of the highest rank and strike it off; -1 if none is left."""
    chosen, highest = -1, -1.0
    for u in range(len(roster.rank)):
        if roster.served.on[u] and roster.rank[u] > highest:
            chosen, highest = u, roster.rank[u]
    if chosen >= 0:
        roster.rank[chosen] = -1.0
    return chosen


@step
def _let_in(barred: int, total: float, roster: Roster) -> tuple[float, int]:
    """Add the worthiest and then cheapest user who fits, but not number `barred`, until none does.

    Return the total power and the solves used. A user who does not fit now will not fit later.
    """
    served, waiting, trials = roster.served, roster.waiting, 0
    for u in range(len(waiting)):
        waiting[u] = roster.nats[u] > 0.0 and not served.on[u] and u != barred
    while True:
        chosen, most, least = -1, 0.0, np.inf
        for u in range(len(waiting)):
            if waiting[u] and roster.worth[u] >= most and not cancelled(roster.work.queue):
                roster.why[u], with_it, solves = try_beside(u, served, roster.work)
                waiting[u], trials = roster.why[u] == NONE, trials + solves
                if waiting[u] and (roster.worth[u] > most or with_it < least):
                    chosen, most, least = u, roster.worth[u], with_it
        if chosen < 0:
            return total, trials
        served.on[chosen], waiting[chosen], trials = 1.0, 0.0, trials + 1
        with_it = solve_served(served, roster.work)
        if with_it < np.inf:
            total = with_it
        else:
            served.on[chosen], roster.why[chosen] = 0.0, INTERFERENCE


@step
def _force_in(total: float, most: int, roster: Roster) -> tuple[float, int]:
    """Try serving each user who is worth more than some served one, at others' expense."""
    served, trials = roster.served, 0
    for u in range(len(served.on)):
        lightest = np.inf
        for v in range(len(served.on)):
            lightest = minimum(roster.worth[v] if served.on[v] else np.inf, lightest)
        if roster.nats[u] > 0.0 and not served.on[u] and roster.worth[u] > lightest:
            if trials >= most or cancelled(roster.work.queue):
                break
            before = _keep(roster)
            served.on[u] = 1.0
            changed, removed = _switch_off(u, roster)
            changed, tried = _let_in(-1, changed, roster)
            total, trials = _settle(before, total, changed, roster), trials + removed + tried
    return total, trials


@step
def _trade(total: float, most: int, roster: Roster) -> int:
    """Try to replace each served user, from the top after each success; return the solves used."""
    served, trials = roster.served, 0
    _rank(roster)
    while trials < most and not cancelled(roster.work.queue):
        u = _next_in_rank(roster)
        if u < 0:
            break
        before = _keep(roster)
        served.on[u], roster.why[u] = 0.0, CAP  # So that `_explain` looks at it again.
        changed, tried = _let_in(u, solve_served(served, roster.work), roster)
        total, trials = _settle(before, total, changed, roster), trials + tried + 1
        if not served.on[u]:
            _rank(roster)
    return trials


@step
def _keep(roster: Roster) -> float:
    """Remember the state before a trade, and return the worth that it serves."""
    copy(roster.served.on, roster.kept[0])
    copy(roster.served.rho, roster.kept[1])
    copy(roster.served.heard, roster.kept[2])
    copy(roster.why, roster.kept[3])
    return inner(roster.worth, roster.served.on)


@step
def _settle(before: float, total: float, changed: float, roster: Roster) -> float:
    """Undo a trade unless it serves more worth, or as much for less power; return the total."""
    gain = inner(roster.worth, roster.served.on) / before - 1.0
    if changed < np.inf and (gain > _SAME or (gain > -_SAME and changed < total)):
        return changed
    copy(roster.kept[0], roster.served.on)
    copy(roster.kept[1], roster.served.rho)
    copy(roster.kept[2], roster.served.heard)
    copy(roster.kept[3], roster.why)
    return total


@step
def _explain(reason: Array, interferer: Array, roster: Roster) -> None:
    """Say why each user is out. One who only broke a limit may since have become hopeless."""
    served = roster.served
    for u in range(len(reason)):
        why = NONE if served.on[u] else int(roster.why[u])
        if (why == CAP or why == BUDGET) and roster.nats[u] > 0.0:  # noqa: SIM109
            if cancelled(roster.work.queue):
                return
            why = try_beside(u, served, roster.work)[0] or INTERFERENCE
        reason[u] = why
        interferer[u] = 1 + loudest_cell(u, served, roster.work.F) if why == INTERFERENCE else 0
