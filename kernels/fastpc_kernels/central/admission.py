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
from .max_min import LevelSearch, highest_level, new_level_search
from .trials import Served, loudest_cell, new_served, solve_served, try_alone, try_beside

_RANKING = 1e-2  # How well shares are worked out.
_SAME = 1e-12  # Totals of worth this near each other are equal.


class Admission(NamedTuple):
    work: Workspace
    search: LevelSearch
    served: Served
    nats: Array  # ln(1 + xi); 0 for a user who wants nothing, or could not be served even alone
    worth: Array
    why: Array  # What keeps each user out, as last found.
    rank: Array  # Share of the blame over worth; -1 once it has had its turn.
    waiting: Array  # 1 for a user who may yet fit
    guess: Array  # The last max-min powers.
    kept: Array  # (4, n): on, rho, heard and why before a trade


@allocator
def _new_admission(work: Workspace) -> Admission:
    n = len(work.rho)
    a = empty(6, n)
    return Admission(
        work, new_level_search(0, n), new_served(n), a[0], a[1], a[2], a[3], a[4], a[5], empty(4, n)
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
    admission = _new_admission(new_workspace(queue, source, batch_limits, 0))
    work, served = admission.work, admission.served
    for d in claim(queue, 1):
        load_drop(source, batch_limits, d, work)
        load_needs(xi, d, work.F.signal, served.wanted)
        gather_drop(nats, d, admission.nats)
        gather_drop(worth, d, admission.worth)
        iterations[d] = _admit(max_trials, admission)
        copy(served.rho, power[d])
        _explain(flat(reason[d]), flat(interferer[d]), admission)


@step
def _admit(max_trials: int, admission: Admission) -> int:
    """Choose the users and solve for them; return the solves used."""
    served = admission.served
    ceilings(admission.work.limits, admission.guess)
    for u in range(len(served.on)):
        admission.why[u] = try_alone(u, served, admission.work) if served.wanted[u] > 0.0 else NONE
        served.on[u] = served.wanted[u] > 0.0 and admission.why[u] == NONE
        admission.nats[u] = maximum(admission.nats[u], 1e-290) if served.on[u] else 0.0
    if solve_served(served, admission.work) < np.inf:
        return 1
    total, removed = _switch_off(-1, admission)
    total, tried = _let_in(-1, total, admission)
    total, forced = _force_in(total, max_trials, admission)
    return 1 + removed + tried + forced + _trade(total, max_trials, admission)


@step
def _switch_off(spared: int, admission: Admission) -> tuple[float, int]:
    """Switch users off, `spared` last, until the rest fit; return their total and the solves."""
    served, trials = admission.served, 0
    while not cancelled(admission.work.queue):
        trials += 1
        total = solve_served(served, admission.work) if _rank(admission) >= 1.0 else np.inf
        if total < np.inf:
            return total, trials
        if spared >= 0 and served.on[spared]:
            admission.rank[spared] = -0.5
        u = _next_in_rank(admission)
        if u < 0:
            break
        served.on[u], admission.why[u] = 0.0, INTERFERENCE
    return solve_served(served, admission.work), trials


@step
def _rank(admission: Admission) -> float:
    """Rank the served users; return a bound on the factor by which their targets could grow."""
    work, search = admission.work, admission.search
    for u in range(len(admission.rank)):
        search.weight[u], work.rho[u] = (
            admission.nats[u] * admission.served.on[u],
            admission.guess[u],
        )
    low, high, _ = highest_level(_RANKING, 0, work, search)
    blame(low, _RANKING, work, search, admission.rank)
    for u in range(len(admission.rank)):
        admission.rank[u] = maximum(admission.rank[u] / admission.worth[u], 0.0)
        if 0.0 < work.rho[u] < np.inf:
            admission.guess[u] = work.rho[u]
    return high * (1.0 + 1e-8) if high > 0.0 else np.inf


@step
def _next_in_rank(admission: Admission) -> int:
    """Return the served user of the highest rank and strike it off; -1 if none is left."""
    chosen, highest = -1, -1.0
    for u in range(len(admission.rank)):
        if admission.served.on[u] and admission.rank[u] > highest:
            chosen, highest = u, admission.rank[u]
    if chosen >= 0:
        admission.rank[chosen] = -1.0
    return chosen


@step
def _let_in(barred: int, total: float, admission: Admission) -> tuple[float, int]:
    """Add the worthiest and then cheapest user who fits, but not number `barred`, until none does.

    Return the total power and the solves used. A user who does not fit now will not fit later.
    """
    served, waiting, trials = admission.served, admission.waiting, 0
    for u in range(len(waiting)):
        waiting[u] = admission.nats[u] > 0.0 and not served.on[u] and u != barred
    while True:
        chosen, most, least = -1, 0.0, np.inf
        for u in range(len(waiting)):
            if waiting[u] and admission.worth[u] >= most and not cancelled(admission.work.queue):
                admission.why[u], with_it, solves = try_beside(u, served, admission.work)
                waiting[u], trials = admission.why[u] == NONE, trials + solves
                if waiting[u] and (admission.worth[u] > most or with_it < least):
                    chosen, most, least = u, admission.worth[u], with_it
        if chosen < 0:
            return total, trials
        served.on[chosen], waiting[chosen], trials = 1.0, 0.0, trials + 1
        with_it = solve_served(served, admission.work)
        if with_it < np.inf:
            total = with_it
        else:
            served.on[chosen], admission.why[chosen] = 0.0, INTERFERENCE


@step
def _force_in(total: float, most: int, admission: Admission) -> tuple[float, int]:
    """Try serving each user who is worth more than some served one, at others' expense."""
    served, trials = admission.served, 0
    for u in range(len(served.on)):
        lightest = np.inf
        for v in range(len(served.on)):
            lightest = minimum(admission.worth[v] if served.on[v] else np.inf, lightest)
        if admission.nats[u] > 0.0 and not served.on[u] and admission.worth[u] > lightest:
            if trials >= most or cancelled(admission.work.queue):
                break
            before = _keep(admission)
            served.on[u] = 1.0
            changed, removed = _switch_off(u, admission)
            changed, tried = _let_in(-1, changed, admission)
            total, trials = _settle(before, total, changed, admission), trials + removed + tried
    return total, trials


@step
def _trade(total: float, most: int, admission: Admission) -> int:
    """Try to replace each served user, from the top after each success; return the solves used."""
    served, trials = admission.served, 0
    _rank(admission)
    while trials < most and not cancelled(admission.work.queue):
        u = _next_in_rank(admission)
        if u < 0:
            break
        before = _keep(admission)
        served.on[u], admission.why[u] = 0.0, CAP  # So that `_explain` looks at it again.
        changed, tried = _let_in(u, solve_served(served, admission.work), admission)
        total, trials = _settle(before, total, changed, admission), trials + tried + 1
        if not served.on[u]:
            _rank(admission)
    return trials


@step
def _keep(admission: Admission) -> float:
    """Remember the state before a trade, and return the worth that it serves."""
    copy(admission.served.on, admission.kept[0])
    copy(admission.served.rho, admission.kept[1])
    copy(admission.served.heard, admission.kept[2])
    copy(admission.why, admission.kept[3])
    return inner(admission.worth, admission.served.on)


@step
def _settle(before: float, total: float, changed: float, admission: Admission) -> float:
    """Undo a trade unless it serves more worth, or as much for less power; return the total."""
    gain = inner(admission.worth, admission.served.on) / before - 1.0
    if changed < np.inf and (gain > _SAME or (gain > -_SAME and changed < total)):
        return changed
    copy(admission.kept[0], admission.served.on)
    copy(admission.kept[1], admission.served.rho)
    copy(admission.kept[2], admission.served.heard)
    copy(admission.kept[3], admission.why)
    return total


@step
def _explain(reason: Array, interferer: Array, admission: Admission) -> None:
    """Say why each user is out. One who only broke a limit may since have become hopeless."""
    served = admission.served
    for u in range(len(reason)):
        why = NONE if served.on[u] else int(admission.why[u])
        if (why == CAP or why == BUDGET) and admission.nats[u] > 0.0:  # noqa: SIM109
            if cancelled(admission.work.queue):
                return
            why = try_beside(u, served, admission.work)[0] or INTERFERENCE
        reason[u] = why
        interferer[u] = 1 + loudest_cell(u, served, admission.work.F) if why == INTERFERENCE else 0
