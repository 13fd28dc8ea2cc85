"""Serving as many users as possible. That is NP-hard, so this is a local search.

Switch off the user who holds the others back most, until the rest are feasible. Then let users back
in: alone, or by trading a served user for two others, or for one who needs less power.
"""

from typing import NamedTuple

import numpy as np

from ..model.primitives import Source, entry, load
from ..model.sinr import load_needs
from ..numerics.sums import cell_sum, copy
from ..runtime import Array, allocator, cancelled, claim, empty, kernel, step
from ..status import OPTIMAL, SLACK
from .budgets import load_weights
from .diagnosis import load_finite_budgets
from .max_min import blame, highest_level
from .min_power import Workspace, least_powers, new_workspace


class Roster(NamedTuple):
    """All are (L, K), but for P."""

    need: Array  # Zero for a user who wants nothing, or could not be served even alone.
    nats: Array  # ln(1 + xi)
    w: Array  # nats for a served user, else 0
    kept: Array  # w before a trade
    share: Array
    slope: Array
    P: Array  # (L,), finite


@allocator
def _new_roster(L: int, K: int) -> Roster:
    a = empty(6, L, K)
    return Roster(a[0], a[1], a[2], a[3], a[4], a[5], empty(L))


@kernel
def admission_drops(
    queue: Array,
    source: Source,
    xi: Array,
    nats: Array,
    budgets: Array,
    max_trials: int,
    power: Array,
    iterations: Array,
) -> None:
    """Write the least powers for each drop's chosen users. Trades stop after max_trials solves."""
    work = new_workspace(source, 0)
    L, K = work.need.shape
    roster = _new_roster(L, K)
    for d in claim(queue, 1):
        load(source, d, work.model)
        load_finite_budgets(budgets, d, roster.P)
        load_needs(xi, d, work.model.signal, roster.need)
        load_weights(nats, d, work.model.signal, roster.P, roster.nats)
        _enrol(work, roster)

        total, trials = _total(budgets, d, work, roster), 0
        while total == np.inf and not cancelled(queue):
            l, k = _most_in_the_way(work, roster)
            roster.w[l, k] = 0.0
            total, trials = _total(budgets, d, work, roster), trials + 1
        if trials and not cancelled(queue):
            _, total, tried = _let_in(budgets, d, -1, total, work, roster)
            trials += tried + _trade(queue, budgets, d, total, max_trials, work, roster)
            _total(budgets, d, work, roster)

        iterations[d] = trials + 1
        for l in range(L):
            for k in range(K):
                power[d, l, k] = work.rho[l, k]


@step
def _enrol(work: Workspace, roster: Roster) -> None:
    """Serve everybody who could be served alone."""
    L, K = roster.w.shape
    for l in range(L):
        for k in range(K):
            need = roster.need[l, k]
            most = roster.P[l] * (1.0 + SLACK) * (1.0 - need * entry(work.model, l, k, l, k))
            if not 0.0 < need <= most:
                roster.need[l, k], roster.nats[l, k] = 0.0, 0.0
            roster.w[l, k] = roster.nats[l, k]


@step
def _total(budgets: Array, d: int, work: Workspace, roster: Roster) -> float:
    """Solve for the served users; return their total power, or infinity if it is not proved."""
    L, K = roster.w.shape
    for l in range(L):
        for k in range(K):
            work.need[l, k] = roster.need[l, k] if roster.w[l, k] > 0.0 else 0.0
    if least_powers(budgets, d, work)[0] != OPTIMAL:
        return np.inf
    total = 0.0
    for l in range(L):
        total += cell_sum(work.rho, l)
    return total


@step
def _most_in_the_way(work: Workspace, roster: Roster) -> tuple[int, int]:
    """Rank the served users by their shares, and return the first."""
    level, _, _ = highest_level(roster.P, roster.w, work, roster.slope)
    blame(level, roster.P, roster.w, work, roster.slope, roster.share)
    return _next_in_rank(roster)


@step
def _next_in_rank(roster: Roster) -> tuple[int, int]:
    """Return the served user with the largest share and strike it off; (-1, -1) if none is left."""
    L, K = roster.w.shape
    chosen, largest = (-1, -1), -1.0
    for l in range(L):
        for k in range(K):
            share = roster.share[l, k]
            if roster.w[l, k] > 0.0 and share != -1.0 and not share <= largest:
                chosen, largest = (l, k), share
    if chosen[0] >= 0:
        roster.share[chosen] = -1.0
    return chosen


@step
def _let_in(
    budgets: Array, d: int, barred: int, total: float, work: Workspace, roster: Roster
) -> tuple[int, float, int]:
    """Add the cheapest user who fits, but for number `barred`, until none does.

    Return how many came in, the total power, and the solves used.
    """
    L, K = roster.w.shape
    waiting = roster.slope  # A user who does not fit now will not fit later.
    for l in range(L):
        for k in range(K):
            waiting[l, k] = roster.w[l, k] < roster.nats[l, k] and l * K + k != barred
    added, trials = 0, 0
    while True:
        chosen, least = (-1, -1), np.inf
        for l in range(L):
            for k in range(K):
                if waiting[l, k]:
                    roster.w[l, k] = roster.nats[l, k]
                    tried, trials = _total(budgets, d, work, roster), trials + 1
                    roster.w[l, k], waiting[l, k] = 0.0, tried < np.inf
                    if tried < least:
                        chosen, least = (l, k), tried
        if least == np.inf:
            return added, total, trials
        roster.w[chosen], waiting[chosen] = roster.nats[chosen], 0.0
        added, total = added + 1, least


@step
def _trade(
    queue: Array, budgets: Array, d: int, total: float, most: int, work: Workspace, roster: Roster
) -> int:
    """Try to replace each served user, from the top after each success; return the solves used."""
    K = roster.w.shape[1]
    trials = 0
    l, k = _most_in_the_way(work, roster) if total > 0.0 else (-1, -1)
    while l >= 0 and trials < most and not cancelled(queue):
        copy(roster.w, roster.kept)
        roster.w[l, k] = 0.0
        added, traded, tried = _let_in(budgets, d, l * K + k, total, work, roster)
        trials += tried
        if added > 1 or traded < total:
            total = traded
            l, k = _most_in_the_way(work, roster)
        else:
            copy(roster.kept, roster.w)
            l, k = _next_in_rank(roster)
    return trials
