"""From each user's gains to the problem of the kernels for lists of links."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.central.shedding import Neighbours
from fastpc_kernels.channels.turns import SIGNAL, Layout, Radios, Rows, rank_cells, term_drops
from fastpc_kernels.model.links import Links
from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import new_queue

from ..inputs.checks import Shape, frozen
from ..inputs.index_map import IndexMap
from ..inputs.memory import require_memory
from .batching import launch
from .sizes import ListTails, Sizes, cell_tails
from .slots import ListSlots, Slots

_BAND_LINKS, _MOST_BANDS = 2**17, 16  # A band takes some tenths of a millisecond, or more.
_LISTENERS = 2  # So many users of each cell show which cells are near it.


class Users(NamedTuple):
    """Arrays (drops, users), in the caller's order. The drops share `cell`, (users,)."""

    cell: Array
    pilot: Array
    energy: Array  # Of a pilot, over the noise of the BSs; zero for an idle user.
    active: Array


class Settings(NamedTuple):
    antennas: Array  # (L,)
    pilots: int
    nulling: float
    over_noise: float
    uplink: bool
    places: int  # K


class Linked(NamedTuple):
    sizes: Sizes
    source: Links
    cells: Array  # The caller's number of each of the kernels' cells.


def complete_rows(beta: Array) -> Rows:
    """Return gains (drops, L, K, L) as the links of every pair."""
    drops, L, K, _ = beta.shape
    stations = np.tile(np.arange(L, dtype=np.int32), L * K)
    gains = np.ascontiguousarray(beta).reshape(drops, L * K * L)
    return Rows(frozen(np.arange(L * K + 1) * L), frozen(stations), frozen(gains))


def link_terms(shape: Shape, in_list: bool, rows: Rows, users: Users, given: Settings) -> Linked:
    """Work out the terms of these drops, whose users stand in places, or else in a list."""
    drops, n, links, L = math.prod(shape), len(users.cell), len(rows.station), len(given.antennas)
    require_memory("the terms", drops * (20.0 * links + 100.0 * n) + 40.0 * L * given.pilots, drops)
    rank = _ranked(rows, users.cell, L) if in_list else np.arange(L)
    cell, cells = rank[users.cell], np.argsort(rank)
    order = stable_order(cell * given.pilots + users.pilot)
    first_user = offsets(np.bincount(cell, minlength=L))
    first_link = offsets(np.diff(rows.first_link)[order[0]]) if in_list else rows.first_link
    layout = Layout(*map(frozen, (rank, first_user, first_link, order)))
    pilot, energy, active = map(IndexMap(order, n).apply, users[1:])
    pilot, energy = frozen(pilot.astype(float)), frozen(energy)
    antennas = frozen(given.antennas[cells].astype(float))
    radios = Radios(pilot, energy, antennas, given.pilots, given.nulling, given.over_noise)

    terms = [np.empty((drops, *tail)) for tail in ((5, n), (links,), (links,), (1,))]
    station, reach = np.empty(links, np.uint32), np.zeros((2, L), np.int64)
    launch(term_drops, drops, (rows, layout, radios, *terms, station, reach), 30 * links, None)

    entering, K = IndexMap(np.where(active, order, -1), n), given.places
    if in_list:
        tails = ListTails({"": (), "L": (L,), "B": (L,), "K": (K,), "LK": (n,)})
        sizes = Sizes(shape, tails, ListSlots(n, entering, entering.inverse()))
    else:
        sizes = Sizes(shape, cell_tails(L, K, L), Slots(K, entering, entering.inverse()))
    members = [sizes.input(x.reshape(shape + x.shape[1:]), x.shape[1:]) for x in terms]
    bands = _bands(first_link[first_user], reach, links if in_list else 0)
    members += [layout.first_user, layout.first_link, frozen(station), frozen(bands)]
    members += [1 if in_list else L, given.pilots, given.uplink]
    return Linked(sizes, Links(*members), cells)


def neighbours(source: Links, xi: Array) -> Neighbours:
    """Return the cells that each cell of one drop hears or is heard by, for these SINR targets."""
    from scipy.sparse import csr_array, diags_array

    L, first, signal = len(source.first_user) - 1, source.first_user, source.users[0, SIGNAL]
    need = np.divide(xi.ravel(), signal, out=np.zeros(len(signal)), where=signal > 0)
    need[np.isinf(need)] = 0.0
    gains = csr_array((source.z[0], source.station, source.first_link), (len(need), L))
    needs = csr_array((need, np.arange(len(need)), first), (L, len(need)))
    if source.transposed:  # A cell's watts are taken to be shared as its needs are.
        totals = needs.sum(1)
        echo = diags_array(1 / np.maximum(totals, 1e-300)) @ needs @ gains @ diags_array(totals)
    else:
        echo = (needs @ gains).T
    both = csr_array(echo + 1e-30 * echo.T)
    first, cells = (frozen(x.astype(np.int64)) for x in (both.indptr, both.indices))
    return Neighbours(first, cells, frozen(both.data))


def offsets(counts: Array) -> Array:
    """Return where each of some runs of these lengths starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)])


def stable_order(keys: Array) -> Array:
    """Do as a stable `argsort` of whole numbers along the last axis, by the far faster `sort`."""
    n = keys.shape[-1]
    if int(keys.max(initial=0)) * n >= 2**62:
        return np.argsort(keys, kind="stable")
    return np.sort(keys * n + np.arange(n)) % n


def _ranked(rows: Rows, cell: Array, L: int) -> Array:
    listeners, users = np.full((L, _LISTENERS), -1), np.arange(len(cell))
    listeners[cell, users % _LISTENERS] = users
    rank: Any = np.empty(L, np.int64)
    rank_cells.run(new_queue(1, 1), rows, frozen(listeners), rank)
    return rank


def _bands(first_link: Array, reach: Array, links: int) -> Array:
    """Cut the cells into bands of equally many links. None is far narrower than what it reaches."""
    L, width = reach.shape[1], np.median(reach[1] - reach[0]) + 1
    most = min(_MOST_BANDS, links // _BAND_LINKS, max(L / width / 3, 2))
    count = 2 ** int(math.log2(max(most, 1)))
    starts = np.unique(np.searchsorted(first_link[:-1], np.arange(count) * (links // count)) % L)
    low, high = np.minimum.reduceat(reach[0], starts), np.maximum.reduceat(reach[1], starts) + 1
    return np.stack([starts, np.append(starts[1:], L), low, high], 1)
