"""A scheme, what the APs know, and who belongs to a group."""

from typing import NamedTuple

import numpy as np

from ...numerics.blas import Blas
from ...numerics.matrices import clear, pack
from ...numerics.sums import copy
from ...runtime import Array, allocator, empty, empty_of, step
from ..estimates import Counts, Links, Station, add_wave, estimate, hear_pilot
from .strata import align

NOBODY, NEIGHBOURS, EVERYONE = range(3)


class Scheme(NamedTuple):
    """What to compute."""

    local: bool
    suppressed: int  # Who is in S. A user's neighbours are those whom the group's APs serve.
    errors: bool  # Whether Z has their errors.
    realizations: int  # 0 for a closed form
    chunk: int  # How many of each half are drawn, and stratified, at once.
    unit_norm: bool  # In each realization.
    ergodic: bool  # Average ln(1 + SINR), in place of the terms.
    over_noise: float
    tasks: int  # For each drop: one for each AP, or else as many as share out its groups.
    N: int  # The most antennas of an AP. One that has fewer hears nothing on the others.
    blas: Blas


class Known(NamedTuple):
    """The laws of the estimates at every AP, or for a local scheme at the one in hand."""

    A: Array  # (L or 1, K, N, N parts)
    C: Array  # (L or 1, K, N (N + 1) / 2 parts), as `pack` gives it
    wave: Array  # (L or 1, K, N), or with no users if no link has a line of sight
    mate: Array  # (K,): how many earlier users have the same pilot; 0 in a centralized scheme
    users: Array  # (K,), scratch


class Group(NamedTuple):
    ap: Array  # (L,), its APs
    user: Array  # (K,): the rest of S, the users who get a vector, and then all others
    row: Array  # (K,), by place: where the terms of that user's vector go
    marks: Array  # (K,), scratch


class Sizes(NamedTuple):
    aps: int
    first: int  # The users who get a vector run from this place
    stop: int  # to before this one.


@allocator
def new_known(scheme: Scheme, K: int, L: int, waves: int) -> Known:
    held, wide = 1 if scheme.local else L, scheme.N * scheme.blas.parts
    A, C = empty(held, K, scheme.N, wide), empty(held, K, wide * (scheme.N + 1) // 2)
    wave = empty(held, waves, scheme.N)
    return Known(A, C, wave, empty_of(np.int64, K), empty_of(np.int64, K))


@allocator
def new_group(K: int, L: int) -> Group:
    by_user = empty_of(np.int64, 3, K)
    return Group(empty_of(np.int64, L), by_user[0], by_user[1], by_user[2])


@step
def learn(scheme: Scheme, links: Links, d: int, l: int, bs: Station, known: Known) -> None:
    """Write A, C and a of every user at AP l. MR's closed form takes whole channels as errors."""
    K, held = len(bs.user), 0 if scheme.local else l
    whole = scheme.realizations == 0 and scheme.suppressed == NOBODY
    for k in range(K):
        bs.user[k], bs.pilot[k] = k, int(links.pilot[d, k])
    for p in range(links.tau):
        hear_pilot(scheme.blas, links, d, l, p, Counts(K, K, K, K), bs)
        users = 0
        for k in range(K):
            if bs.pilot[k] == p:
                known.users[users], known.mate[k] = k, users if scheme.local else 0
                users += 1
                pack(bs.A[k], 1.0, known.C[held, k])
                C = estimate(scheme.blas, links.length[d, k], k, bs)
                if not whole:
                    pack(C, 1.0, known.C[held, k])
                for i in range(scheme.N):
                    for j in range(C.shape[1]):
                        known.A[held, k, i, j] = bs.A[k, i, j]
        align(known.A[held], known.users[:users])
    copy(bs.wave, known.wave[held])
    for k in range(len(bs.wave) if whole else 0):
        add_wave(bs.wave[k], known.C[held, k])


@step
def leads_a_group(rows: Array, t: int) -> bool:
    """Tell whether t has APs, and is the first user with exactly those."""
    for k in range(t):
        if _same_aps(rows, k, t):
            return False
    served = False
    for l in range(rows.shape[1]):
        served |= rows[t, l] >= 0
    return served


@step
def list_group(scheme: Scheme, rows: Array, leader: int, group: Group) -> Sizes:
    """List the group of this AP, or for a centralized scheme of this user."""
    (K, L), aps = rows.shape, 0
    for l in range(L):
        if (l == leader) if scheme.local else (rows[leader, l] >= 0):
            group.ap[aps], aps = l, aps + 1
    for k in range(K):
        near = False
        for j in range(aps):
            near |= rows[k, group.ap[j]] >= 0
        suppressed = scheme.suppressed == EVERYONE or (scheme.suppressed == NEIGHBOURS and near)
        own = near if scheme.local else _same_aps(rows, k, leader)
        group.marks[k] = 1 if own else 0 if suppressed else 2
    first, stop, n = 0, 0, 0
    for mark in range(3):
        first, stop = stop, n
        for k in range(K):
            if group.marks[k] == mark:
                group.user[n], group.row[n] = k, rows[k, group.ap[0]]
                n += 1
    return Sizes(aps, first, stop)


@step
def add_errors(C: Array, users: Array, Z: Array) -> None:
    """Write the lower triangle of the sum of these users' packed C."""
    parts = Z.shape[1] // len(Z)
    clear(Z)
    for k in range(len(users)):
        at = 0
        for i in range(len(Z)):
            for j in range(parts * (i + 1)):
                Z[i, j] += C[users[k], at + j]
            at += parts * (i + 1)


@step
def _same_aps(rows: Array, k: int, t: int) -> bool:
    for l in range(rows.shape[1]):  # noqa: SIM110
        if (rows[k, l] < 0) != (rows[t, l] < 0):
            return False
    return True
