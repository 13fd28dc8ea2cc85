"""Pilots that contaminate each other little.

Users u and v, of cells l and i, cost beta[v, l] / beta[u, l] + beta[u, i] / beta[v, i] if they
share a pilot, times the time share s of the other. Two tables over (BS, pilot) hold those sums:

    heard[i, k] = sum of s beta[v, i]   over the users of other cells on pilot k
    frail[i, k] = sum of s / beta[v, i] over the users of cell i on pilot k

So pilot k costs user u heard[l, k] / beta[u, l] + sum of beta[u, i] frail[i, k]. The cells take
turns to give their users the pilots that cost least, by a matching.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.assignment import Assignment, assign, new_assignment
from ..numerics.sums import fill
from ..runtime import Array, cancelled, claim, empty, empty_of, kernel, step
from ..runtime.lanes import maximum, minimum
from ..runtime.windows import window

SWEEPS = 4
AT_ONCE = 128  # A matching is cubic, so it has only so many users, or as many as there are pilots.
ABSENT, UNASSIGNED = -2, -1  # In place of a pilot.
_WORST = 1e9  # The most that a term can cost, which keeps the sums finite and accurate.
_BARRED = 1e30


class UserLinks(NamedTuple):
    """The links of a batch's users, who stand cell by cell. Its drops share all but the gains."""

    first_user: Array  # (L + 1,)
    row: Array  # (users,), each one's number in the rest
    first_link: Array  # (users + 1,)
    station: Array  # (links,)
    gain: Array  # (D, links)


class _Drop(NamedTuple):
    links: UserLinks
    gain: Array  # (links,)
    pilot: Array  # (users,)
    free: Array  # (users,), whether a user's pilot may change
    length: int  # How many pilots there are.
    inverse: Array  # (users,), 1 / beta at home, or 0 for a user who has nothing to lose
    heard: Array  # (L, pilots)
    frail: Array
    load: Array  # (pilots,), the users of one cell on each


class _Matching(NamedTuple):
    work: Assignment
    cost: Array
    price: Array  # (pilots,), of one user
    users: Array  # Each row's user,
    pilots: Array  # and each column's pilot.
    duals: Array  # The prices of each cell's columns, kept for the next sweep.


@kernel
def pilot_drops(
    queue: Array, links: UserLinks, counts: Array, most: int, free: Array, pilots: Array
) -> None:
    """Improve the `free` ones of `pilots`, (D, users). Drop d has counts[d] of them, up to `most`.

    A cell with more users than pilots spreads them evenly. Each user's share is then taken as if
    its cell's other pilots stayed.
    """
    L, widest = len(links.first_user) - 1, 0
    for l in range(L):
        widest = max(widest, links.first_user[l + 1] - links.first_user[l])
    widest = min(widest, max(AT_ONCE, most)) + most
    tables, inverse, load = empty(2, L, most), empty(pilots.shape[1]), empty(most)
    indices = empty_of(np.int64, 2, widest)
    work, duals = new_assignment(widest, widest), empty(pilots.shape[1] + L * most)
    matching = _Matching(work, empty(widest * widest), empty(most), indices[0], indices[1], duals)
    for d in claim(queue, 8 if L <= 8 else 1):
        count = int(counts[d if d < len(counts) else 0])
        movable = free[d if d < len(free) else 0]
        drop = _Drop(
            links, links.gain[d], pilots[d], movable, count, inverse, tables[0], tables[1], load
        )
        _find_homes(drop)
        fill(0.0, duals)
        for _ in range(SWEEPS):
            if not _sweep(queue, drop, matching):
                break


@step
def _find_homes(drop: _Drop) -> None:
    links = drop.links
    fill(0.0, drop.inverse)
    for l in range(len(drop.heard)):
        for u in range(links.first_user[l], links.first_user[l + 1]):
            for n in range(links.first_link[links.row[u]], links.first_link[links.row[u] + 1]):
                if links.station[n] == l and drop.gain[n] > 1e-290:
                    drop.inverse[u] = 1.0 / drop.gain[n]


@step
def _sweep(queue: Array, drop: _Drop, matching: _Matching) -> bool:
    """Give each cell a turn, and tell whether any pilot changed."""
    fill(0.0, drop.heard)  # The tables are summed anew, since taking terms out leaves rounding.
    for l in range(len(drop.heard)):
        _enter(1.0, l, drop)
    changed = False
    for l in range(len(drop.heard)):
        if cancelled(queue):
            return False
        _enter(-1.0, l, drop)
        stop, size = drop.links.first_user[l + 1], max(AT_ONCE, drop.length)
        for first in range(drop.links.first_user[l], stop, size):
            changed |= _match(l, first, first + size, drop, matching)
        _enter(1.0, l, drop)
    return changed


@step
def _enter(sign: float, l: int, drop: _Drop) -> None:
    """Put a cell's users into the tables, or with the sign -1 take them out."""
    links, load = drop.links, drop.load
    fill(0.0, load)
    fill(0.0, drop.frail[l])
    for u in range(links.first_user[l], links.first_user[l + 1]):
        if drop.pilot[u] >= 0:
            load[drop.pilot[u]] += 1.0
    for u in range(links.first_user[l], links.first_user[l + 1]):
        k = drop.pilot[u]
        if k >= 0:
            share = sign / load[k]
            drop.frail[l, k] += maximum(share, 0.0) * drop.inverse[u]
            for n in range(links.first_link[links.row[u]], links.first_link[links.row[u] + 1]):
                if links.station[n] != l:
                    drop.heard[links.station[n], k] += share * drop.gain[n]


@step
def _match(l: int, first: int, stop: int, drop: _Drop, matching: _Matching) -> bool:
    """Match a cell's free users from `first` to `stop`; tell if any changed."""
    rows = 0
    fill(0.0, drop.load)
    for u in range(drop.links.first_user[l], drop.links.first_user[l + 1]):
        if drop.pilot[u] != ABSENT and drop.free[u] and first <= u < stop:
            matching.users[rows], rows = u, rows + 1
        elif drop.pilot[u] >= 0:
            drop.load[drop.pilot[u]] += 1.0
    columns = needed = turn = 0  # Each pilot has a column for every turn that is not taken.
    while columns < rows:
        needed = columns
        for k in range(drop.length):
            if drop.load[k] <= turn:
                matching.pilots[columns], columns = k, columns + 1
        turn += 1
    # Rows that stand for nobody take up the rest of the last turn, so the earlier ones are filled.
    padded = columns if needed else rows
    cost = window(matching.cost, 0, padded, columns)
    for row in range(padded):
        if row < rows:
            _price(l, matching.users[row], drop, matching.price)
        for column in range(columns):
            idle = _BARRED if column < needed else 0.0
            cost[row, column] = matching.price[matching.pilots[column]] if row < rows else idle
    duals = window(matching.duals, first + l * len(drop.load), columns)
    if padded < columns:
        fill(0.0, duals)
    assign(cost, duals, matching.work)
    changed = False
    for column in range(columns):
        row = matching.work.owner[column]
        if 0 <= row < rows:
            changed |= drop.pilot[matching.users[row]] != matching.pilots[column]
            drop.pilot[matching.users[row]] = matching.pilots[column]
    return changed


@step
def _price(l: int, u: int, drop: _Drop, price: Array) -> None:
    """Write what each pilot would cost user u of cell l."""
    links = drop.links
    for k in range(len(price)):
        price[k] = minimum(maximum(drop.heard[l, k], 0.0) * drop.inverse[u], _WORST)
    for n in range(links.first_link[links.row[u]], links.first_link[links.row[u] + 1]):
        gain, i = drop.gain[n], links.station[n]
        for k in range(len(price)):
            price[k] += minimum(gain * drop.frail[i, k], _WORST)
