"""The kernel: a task learns its APs, and then sums each of its groups."""

from typing import Any

from ...runtime import Array, cancelled, claim, kernel, step
from ...runtime.lanes import Index
from ...runtime.references import by_reference
from ..estimates import Links, new_station
from .draws import draw, new_draws
from .exact import maximum_ratio, new_integrals, one_antenna
from .groups import (
    NOBODY,
    Group,
    Known,
    Scheme,
    Sizes,
    leads_a_group,
    learn,
    list_group,
    new_group,
    new_known,
)
from .sums import Terms, add_half, finish, terms_at
from .vectors import new_vectors, simulate


@kernel
def access_point_terms(
    queue: Array,
    links: Links,
    rows: Array,
    keys: Array,
    drops: Array,
    scheme: Scheme,
    most: tuple[int, int],
    packing: Index,
    whole: Terms,
    halves: Terms,
) -> None:
    """Write these drops' `Terms`, and those from each half of any realizations.

    The queue holds the tasks of each drop, and `keys`, (D, 2), seeds them. `rows`, (D, K, L), has
    the row of the vector that a pair belongs to, or -1 if it is not served. `most` has the most APs
    of a group, and the most users who get a vector in one. For the ergodic SE, only the halves'
    means are written, with the sums of ln(1 + SINR).
    """
    _, K, L = links.beta.shape
    bs = new_station(links, scheme.N, scheme.blas.parts)
    room = (
        bs,
        new_known(scheme, K, L, len(bs.wave)),
        new_group(K, L),
        new_draws(scheme, packing, L, links.tau, len(bs.wave)),
        new_vectors(scheme, packing, K, most[0], most[1], len(bs.wave)),
        new_integrals(links.tau if scheme.N == 1 else 0),
    )
    for task in claim(queue, 1):
        d, part = drops[task // scheme.tasks], task % scheme.tasks
        sums = terms_at(whole, d), terms_at(halves, d)
        _run_task(queue, links, rows[d], keys[d], scheme, d, part, room, sums)


@step
def _run_task(
    queue: Array,
    given: Links,
    rows: Array,
    key: Array,
    settings: Scheme,
    d: int,
    part: int,
    room: Any,
    sums: tuple[Terms, Terms],
) -> None:
    links, scheme = by_reference(given), by_reference(settings)
    whole, halves = by_reference(sums[0]), by_reference(sums[1])
    bs, known, group = by_reference(room[0]), by_reference(room[1]), by_reference(room[2])
    draws, work, (K, L) = by_reference(room[3]), by_reference(room[4]), rows.shape
    first_ap, last_ap = (part, part + 1) if scheme.local else (0, L)
    leaders = range(part, part + 1, 1) if scheme.local else range(part, K, scheme.tasks)
    for l in range(first_ap, last_ap):
        if _serves_anyone(rows, l) and not cancelled(queue):
            learn(scheme, links, d, l, bs, known)
    larger, smaller, pilot = _half(scheme, 0), _half(scheme, 1), links.pilot[d]
    for done in range(0, max(larger, 1), max(scheme.chunk, 1)):
        counts = min(scheme.chunk, larger - done), min(scheme.chunk, smaller - done)
        for l in range(first_ap, last_ap):
            for half in range(2):
                if counts[half] > 0 and _serves_anyone(rows, l) and not cancelled(queue):
                    draw(key, (l << 40) + 2 * done + half, half, counts[half], l - first_ap, draws)
        for leader in leaders:
            exists = _serves_anyone(rows, leader) if scheme.local else leads_a_group(rows, leader)
            if not exists or cancelled(queue):
                continue
            sizes = list_group(scheme, rows, leader, group)
            if larger > 0:
                simulate(queue, scheme, pilot, counts, known, group, sizes, draws, work, halves)
            elif scheme.suppressed == NOBODY:
                maximum_ratio(scheme, pilot, known, group, sizes, work.square, work.packed, whole)
            else:
                one_antenna(pilot, known, group, sizes, room[5], whole)
            if done + counts[0] == larger and not scheme.ergodic:
                _finish_all(scheme, links.power[d], pilot, known, group, sizes, sums[0], halves)
        if cancelled(queue):
            return


@step
def _finish_all(
    scheme: Scheme,
    power: Array,
    pilot: Array,
    known: Known,
    group: Group,
    sizes: Sizes,
    whole: Terms,
    halves: Terms,
) -> None:
    for half in range(len(halves.mean)):
        terms, count = terms_at(halves, half), max(_half(scheme, half), 1)
        add_half(terms, group.row[sizes.first : sizes.stop], whole)
        finish(scheme, count, power, pilot, known, group, sizes, terms)
    finish(scheme, max(scheme.realizations, 1), power, pilot, known, group, sizes, whole)


@step
def _half(scheme: Scheme, half: int) -> int:
    """Return how many realizations a half has. The first takes an odd one."""
    return (scheme.realizations + 1 - half) >> 1


@step
def _serves_anyone(rows: Array, l: int) -> bool:
    serves = False
    for k in range(len(rows)):
        serves |= rows[k, l] >= 0
    return serves
