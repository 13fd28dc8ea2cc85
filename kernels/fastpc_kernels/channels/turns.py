"""The terms of a network as lists of links, where users of a cell may take turns on a pilot.

User u has the cell l, the pilot k, the time share s, and the pilot energy e[u, i] at BS i. With

    r[u, i] = 1 + sum of s e[v, i], over the users v on pilot k in other cells than l,

the terms are those of Lemma 1 for the time in which u is on:

    z[u, i] = beta r / (r + e) where BS i nulls pilot k, and otherwise beta
    c[u, i] = G[i] beta e[u, i] / t[i, k],    w[u] = t[l, k] / (r + e)[u, l]

t is all that a BS receives on a pilot. It cancels in c w, and keeps both in range.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.sums import fill
from ..runtime import Array, cancelled, claim, empty, empty_of, inline, kernel, step
from ..runtime.lanes import maximum, minimum, where
from ..runtime.windows import prefetch

SIGNAL, PILOT, OWN, TURNS, WEIGHT = range(5)  # The rows of the terms by user.
_TOP, _REST, _NULLS = range(3)


class Rows(NamedTuple):
    """The gains of each user, in the caller's order of users and BSs. Drops share the pairs."""

    first_link: Array  # (users + 1,)
    station: Array  # (links,), int32
    gain: Array  # (D, links)


class Layout(NamedTuple):
    """The kernels' order: cells that are near each other together, and a cell's users by pilot."""

    rank: Array  # (L,), the place of each of the caller's BSs
    first_user: Array  # (L + 1,)
    first_link: Array  # (users + 1,)
    order: Array  # (D, users), the caller's user at each place


class Radios(NamedTuple):
    """In the kernels' order."""

    pilot: Array  # (D, users)
    energy: Array  # (D, users), of a pilot over the BSs' noise; zero for an idle user
    antennas: Array  # (L,)
    pilots: int
    nulling: float  # 1 for ZF, 0 for MR
    over_noise: float


class _Drop(NamedTuple):
    first_link: Array
    station: Array
    z: Array  # It holds the gains until the terms replace them.
    c: Array
    users: Array  # (5, users)
    energy: Array
    table: Array  # (L, pilots, 3): the largest energy from one cell, the rest, and the nulling
    G: Array  # (L,)
    group: Array  # (L,), the energy of one cell's users of one pilot; otherwise zero


@kernel
def term_drops(
    queue: Array,
    rows: Rows,
    layout: Layout,
    radios: Radios,
    users: Array,
    z: Array,
    c: Array,
    longest: Array,
    station: Array,
    reach: Array,
) -> None:
    """Write the terms. A home link's are by user, and zero in `z` and `c`.

    `longest`, (D, 1), bounds the sums behind a product and its terms. `reach`, (2, L), gets the
    first and the last BS that a cell's users hear, which is the same in every drop.
    """
    L = len(layout.rank)
    table, G, group = empty(L, radios.pilots, 3), empty(L), empty(L)
    for d in claim(queue, 1):
        drop = _Drop(
            layout.first_link, station, z[d], c[d], users[d], radios.energy[d], table, G, group
        )
        longest[d, 0] = _copy_rows(rows, layout, d, drop, reach)
        fill(0.0, table)
        fill(0.0, group)
        for l in range(L):
            G[l] = radios.antennas[l]
        for u in range(len(drop.energy)):
            users[d, PILOT, u] = radios.pilot[d, u]
        for finishing in range(2):
            for l in range(0 if cancelled(queue) else L):
                first, stop = layout.first_user[l], layout.first_user[l + 1]
                while first < stop:
                    last = _add_up(first, stop, drop)
                    if finishing:
                        _write_terms(l, first, last, radios.over_noise, drop)
                    _enter(not finishing, l, first, last, radios.nulling, drop)
                    first = last


@step
def _copy_rows(rows: Rows, layout: Layout, d: int, drop: _Drop, reach: Array) -> float:
    gain, rank, listeners, row, load = rows.gain[d], layout.rank, drop.group, 0, 0
    fill(0.0, listeners)
    for l in range(len(rank)):
        low, high, users = l, l, 0
        for u in range(layout.first_user[l], layout.first_user[l + 1]):
            given, place, links = rows.first_link[layout.order[d, u]], layout.first_link[u], 0
            _fetch_ahead(rows, layout.order[d], u, gain)
            for j in range(layout.first_link[u + 1] - place):
                i, beta = rank[rows.station[given + j]], gain[given + j] if drop.energy[u] else 0.0
                drop.station[place + j], drop.z[place + j] = i, beta
                low, high, links = min(low, i), max(high, i), links + (beta > 0.0)
                listeners[i] += beta > 0.0
            row, users = max(row, links), users + (drop.energy[u] > 0.0)
        reach[0, l], reach[1, l], load = low, high, max(load, users)
    column = 0.0
    for i in range(len(rank)):
        column = maximum(listeners[i], column)
    return column + minimum(column, 1.0 * len(rank)) + row + 2 * load + 8


@inline
def _fetch_ahead(rows: Rows, order: Array, u: int, gain: Array) -> None:
    """The caller's order is far from ours, and each of its rows would be a wait for memory."""
    prefetch(rows.first_link, order[min(u + 16, len(order) - 1)])
    soon = rows.first_link[order[min(u + 8, len(order) - 1)]]
    for n in range(soon, soon + 17, 8):
        prefetch(gain, n)
        prefetch(rows.station, n)


@inline
def _add_up(first: int, stop: int, drop: _Drop) -> int:
    """Sum the energies of the users who share the pilot of user `first`; return the next user."""
    last, turns, pilot = first, 0.0, drop.users[PILOT]
    while last < stop and pilot[last] == pilot[first]:
        last, turns = last + 1, turns + (drop.energy[last] > 0.0)
    for u in range(first, last):
        drop.users[TURNS, u] = maximum(turns, 1.0)
        sent = drop.energy[u] / drop.users[TURNS, u]
        for n in range(drop.first_link[u], drop.first_link[u + 1]):
            drop.group[drop.station[n]] += sent * drop.z[n]
    return last


@inline
def _enter(counts: bool, l: int, first: int, last: int, nulling: float, drop: _Drop) -> None:
    """Clear those sums, and if they count, enter them. Kept apart, `_TOP` spares a cancellation."""
    k, table, used = int(drop.users[PILOT, first]), drop.table, False
    for n in range(drop.first_link[first], drop.first_link[last]):
        i = drop.station[n]
        if counts:
            energy, top = drop.group[i], table[i, k, _TOP]
            table[i, k, _REST] += minimum(energy, top)
            table[i, k, _TOP] = maximum(energy, top)
        drop.group[i] = 0.0
    for u in range(first, last):
        used |= drop.energy[u] > 0.0
    if counts and used:
        table[l, k, _NULLS] = nulling
        drop.G[l] -= nulling


@inline
def _write_terms(l: int, first: int, last: int, over_noise: float, drop: _Drop) -> None:
    k, table, users = int(drop.users[PILOT, first]), drop.table, drop.users
    for u in range(first, last):
        top, rest = table[l, k, _TOP], 1.0 + table[l, k, _REST]
        users[SIGNAL, u] = users[OWN, u] = 0.0  # With no home link, it still has a beam.
        users[WEIGHT, u] = (top + rest) / (abs(top - drop.group[l]) + rest)
        for n in range(drop.first_link[u], drop.first_link[u + 1]):
            i = drop.station[n]
            top, rest = table[i, k, _TOP], 1.0 + table[i, k, _REST]
            energy, beta = drop.energy[u] * drop.z[n], over_noise * drop.z[n]
            others = abs(top - drop.group[i]) + rest  # abs fixes the order.
            inverse = 1.0 / (others + energy)
            z = beta * (others * inverse if table[i, k, _NULLS] > 0.0 else 1.0)
            c = drop.G[i] * beta * (energy / (top + rest))
            if i == l:
                users[OWN, u], users[WEIGHT, u] = z, (top + rest) * inverse
                users[SIGNAL, u] = c * users[WEIGHT, u] * users[TURNS, u]
                z = c = 0.0
            drop.z[n], drop.c[n] = z, c


@kernel
def strongest_stations(queue: Array, rows: Rows, is_on: Array, chosen: Array) -> None:
    """Write each user's strongest BS that is on, in one drop. With none, `chosen` stays."""
    for u in claim(queue, 1024):
        most, best = 0.0, chosen[u]
        for n in range(rows.first_link[u], rows.first_link[u + 1]):
            gain = rows.gain[0, n] * is_on[rows.station[n]]
            best, most = where(gain > most, rows.station[n], best), maximum(gain, most)
        chosen[u] = best


@kernel
def rank_cells(queue: Array, rows: Rows, listeners: Array, rank: Array) -> None:
    """Number the cells breadth first, over the links of some of their users, (L, m), or -1.

    Then the BSs that a user hears are near each other in memory, which halves a product's time.
    """
    L = len(rank)
    visited = empty_of(np.int64, L)
    for _ in claim(queue, 1):
        done = found = 0
        for l in range(L):
            rank[l] = -1
        for root in range(L):
            if rank[root] < 0:
                rank[root], visited[found], found = found, root, found + 1
            while done < found:
                for j in range(listeners.shape[1]):
                    u = listeners[visited[done], j]
                    for n in range(rows.first_link[max(u, 0)], rows.first_link[u + 1]):
                        i = rows.station[n]
                        if rank[i] < 0:
                            rank[i], visited[found], found = found, i, found + 1
                done += 1
