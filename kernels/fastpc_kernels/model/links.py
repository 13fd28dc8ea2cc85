"""A `Linked` matrix: the terms of `channels/turns.py`, with time and memory that grow as the links.

For each BS, a table holds its total S and, for each pilot, the sum T of w rho. Then

    (F rho)[u] = sum over u's links of z S + c T,  plus  own (what its cell sends on other pilots
                                                              + turns rho[u]).

The transposed product adds into the same table, and reads from it. Threads share a large drop by
bands of cells, each with its own copy of the part of the table that it reaches. The bands depend on
the drop alone, and so the rounding does.
"""

from typing import NamedTuple

import numpy as np

from ..channels.turns import OWN, PILOT, SIGNAL, TURNS, WEIGHT
from ..numerics.elimination import eliminate_rows
from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, claim, empty, empty_of, in_order, inline, shared, step
from ..runtime.queue import END, NEXT, THREADS
from ..runtime.windows import window
from .dense import Factors

_MOST_FACTORED = 2048  # Users.
NEVER = 2**20  # The cost of a factorization that is not made.


class Links(NamedTuple):
    """A batch of terms, as Python passes it."""

    users: Array  # (D, 5, users)
    z: Array  # (D, links)
    c: Array
    longest: Array  # (D, 1), the operator's `terms`
    first_user: Array  # (L + 1,)
    first_link: Array  # (users + 1,)
    station: Array  # (links,)
    bands: Array  # (bands, 4): its cells from and to, and the BSs that they reach from and to
    rows: int  # Of a value per user: L, or 1 if cells have no places of equal number.
    pilots: int
    transposed: bool
    loop: int = 0  # With `threads`, the runtime fills this in if it lends its threads.
    threads: int = 1


class Linked(NamedTuple):
    signal: Array  # (rows, users / rows)
    links: Links
    drop: Array  # (1,), the index into the batch
    tables: Array  # (1 + bands, L, pilots + 1): the whole, and each band's; S comes last
    queue: Array  # Of the bands.


class Terms(NamedTuple):
    """One drop's."""

    first_user: Array
    first_link: Array
    station: Array
    z: Array
    c: Array
    pilot: Array
    own: Array
    turns: Array
    weight: Array


@allocator
def new_matrix(links: Links, packing: int) -> Linked:
    L, n, bands = len(links.first_user) - 1, links.users.shape[2], len(links.bands)
    tables = empty(1 + bands if bands > 1 else 1, L, links.pilots + 1)
    signal, drop = empty(links.rows, n // links.rows), empty_of(np.int64, 1)
    return Linked(signal, links, drop, tables, empty_of(np.int64, 4))


@step
def load(matrix: Linked, links: Links, d: int) -> None:
    matrix.drop[0] = d if d < len(links.z) else 0
    copy(links.users[matrix.drop[0], SIGNAL], matrix.signal)


@inline
def terms_of(matrix: Linked) -> Terms:
    links, d = matrix.links, matrix.drop[0]
    users = links.users[d]
    by_user = users[PILOT], users[OWN], users[TURNS], users[WEIGHT]
    return Terms(
        links.first_user, links.first_link, links.station, links.z[d], links.c[d], *by_user
    )


@inline
def band_queue(matrix: Linked) -> Array:
    """Return a queue of all bands, for a `shared` step."""
    queue = matrix.queue
    queue[NEXT], queue[END], queue[THREADS] = 0, len(matrix.links.bands), matrix.links.threads
    return queue


@inline
def send(terms: Terms, l: int, rho: Array, table: Array) -> None:
    """Write a cell's row of the table."""
    total = 0.0
    for k in range(table.shape[1]):
        table[l, k] = 0.0
    for u in range(terms.first_user[l], terms.first_user[l + 1]):
        table[l, int(terms.pilot[u])] += terms.weight[u] * rho[u]
        total += rho[u]
    table[l, table.shape[1] - 1] = total


@in_order
def hear(terms: Terms, u: int, table: Array) -> float:
    """Return what a user hears of other cells. Reordered, this loop is half as fast."""
    k, last, spread, coherent = int(terms.pilot[u]), table.shape[1] - 1, 0.0, 0.0
    for n in range(terms.first_link[u], terms.first_link[u + 1]):
        i = terms.station[n]
        spread += terms.z[n] * table[i, last]
        coherent += terms.c[n] * table[i, k]
    return spread + coherent


@inline
def push(terms: Terms, u: int, y: float, table: Array) -> None:
    """The transpose of `hear`."""
    k, last = int(terms.pilot[u]), table.shape[1] - 1
    for n in range(terms.first_link[u], terms.first_link[u + 1]):
        i = terms.station[n]
        table[i, last] += terms.z[n] * y
        table[i, k] += terms.c[n] * y


@inline
def collect(terms: Terms, l: int, u: int, table: Array) -> float:
    """The transpose of `send`, for one user of cell l."""
    return table[l, table.shape[1] - 1] + terms.weight[u] * table[l, int(terms.pilot[u])]


@inline
def add_own(terms: Terms, l: int, transposed: bool, rho: Array, out: Array) -> None:
    """Add a cell's own block times rho to `out`, which starts at its first user."""
    first, stop = terms.first_user[l], terms.first_user[l + 1]
    for backwards in range(2):  # The pilots before a user's, and then those after it.
        k, others, same = -1.0, 0.0, 0.0
        for j in range(stop - first):
            u = stop - 1 - j if backwards else first + j
            others, same = (others, same) if terms.pilot[u] == k else (others + same, 0.0)
            k, own = terms.pilot[u], terms.own[u]
            same += own * rho[u] if transposed else rho[u]
            itself = 0.0 if backwards else own * terms.turns[u] * rho[u]
            out[u - first] += itself + (others if transposed else own * others)


@step
def apply(matrix: Linked, rho: Array, out: Array) -> None:
    fill_table(matrix, False, rho)
    _read_table(matrix.links.loop, (band_queue(matrix), matrix, False, rho, out))


@step
def apply_transposed(matrix: Linked, y: Array, out: Array) -> None:
    fill_table(matrix, True, y)
    _read_table(matrix.links.loop, (band_queue(matrix), matrix, True, y, out))


@step
def fill_table(matrix: Linked, transposed: bool, rho: Array) -> None:
    """Bring the whole table in line with these powers."""
    if transposed:
        fill(0.0, matrix.tables[0])
    _fill_bands(matrix.links.loop, (band_queue(matrix), matrix, transposed, rho))
    if transposed:
        merge_bands(matrix.links.loop, (band_queue(matrix), matrix))


@shared
def _fill_bands(queue: Array, matrix: Linked, transposed: bool, rho: Array) -> None:
    terms, bands = terms_of(matrix), matrix.links.bands
    for b in claim(queue, 1):
        if transposed:
            table = band_table(matrix, b)
            for u in range(terms.first_user[bands[b, 0]], terms.first_user[bands[b, 1]]):
                push(terms, u, rho[u], table)
        else:
            for l in range(bands[b, 0], bands[b, 1]):
                send(terms, l, rho, matrix.tables[0])


@shared
def _read_table(queue: Array, matrix: Linked, transposed: bool, rho: Array, out: Array) -> None:
    terms, bands, table = terms_of(matrix), matrix.links.bands, matrix.tables[0]
    for b in claim(queue, 1):
        for l in range(bands[b, 0], bands[b, 1]):
            first, stop = terms.first_user[l], terms.first_user[l + 1]
            for u in range(first, stop):
                out[u] = collect(terms, l, u, table) if transposed else hear(terms, u, table)
            add_own(terms, l, transposed, rho, window(out, first, stop - first))


@step
def band_table(matrix: Linked, b: int) -> Array:
    """Return a table that band b may change: its own copy, or the whole if it is the only band."""
    tables, bands = matrix.tables, matrix.links.bands
    if len(bands) == 1:
        return tables[0]
    start, size = bands[b, 2] * tables.shape[2], (bands[b, 3] - bands[b, 2]) * tables.shape[2]
    copy(window(tables[0], start, size), window(tables[1 + b], start, size))
    return tables[1 + b]


@shared
def merge_bands(queue: Array, matrix: Linked) -> None:
    """Add what each band has changed in its copy to the whole table."""
    tables, bands = matrix.tables, matrix.links.bands
    for b in claim(queue, 1):
        for l in range(bands[b, 0], bands[b, 1] if len(bands) > 1 else 0):
            owned = tables[1 + b, l]
            for a in range(len(bands)):
                for k in range(len(owned) if a != b and bands[a, 2] <= l < bands[a, 3] else 0):
                    owned[k] += tables[1 + a, l, k] - tables[0, l, k]
            copy(owned, tables[0, l])


@step
def entry(matrix: Linked, l: int, k: int, i: int, t: int) -> float:
    """Only a user's own entry is there if the users stand in one row."""
    terms, K = terms_of(matrix), matrix.signal.shape[1]
    u, v = l * K + k, i * K + t
    same = terms.pilot[u] == terms.pilot[v]
    if l == i:
        return terms.own[u] * (terms.turns[u] if u == v else 0.0 if same else 1.0)
    n = terms.first_link[u] + i  # With equal places come the links to every BS, in order.
    return terms.z[n] + (terms.c[n] * terms.weight[v] if same else 0.0)


@inline
def costs(matrix: Linked) -> tuple[int, int]:
    return int(matrix.links.longest[matrix.drop[0], 0]), _factor_cost(matrix)


@inline
def _factor_cost(matrix: Linked) -> int:
    n, L = matrix.signal.size, len(matrix.links.first_user) - 1
    has_entries = matrix.links.rows == L and len(matrix.links.station) == n * L
    return n * n // (16 * L + 16) if has_entries and n <= _MOST_FACTORED else NEVER


@allocator
def new_factors(matrix: Linked, packing: int) -> Factors:
    n = matrix.signal.size if _factor_cost(matrix) < NEVER else 0
    return Factors(empty(1, n, n))


@step
def factor(matrix: Linked, queue: Array, need: Array, factors: Factors) -> bool:
    """Factor a small drop as a dense one. For a large one, it fails."""
    W, K = factors.W, matrix.signal.shape[1]
    for u in range(W.shape[1]):
        for v in range(W.shape[1]):
            W[0, u, v] = (u == v) - need[u] * entry(matrix, u // K, u % K, v // K, v % K)
    return W.shape[1] > 0 and eliminate_rows(queue, W, 0, W.shape[1])
