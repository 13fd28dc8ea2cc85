"""The kernel: a task learns its APs, and then sums each of its groups."""

from typing import Any

from ...runtime import Array, cancelled, claim, kernel, step
from ...runtime.lanes import Index
from ...runtime.references import by_reference
from ..estimates import Links, new_station
from .exact import maximum_ratio, new_integrals, one_antenna
from .groups import NOBODY, Scheme, leads_a_group, learn, list_group, new_group, new_known
from .sums import Terms, finish
from .vectors import draw, new_draws, new_vectors, simulate


@kernel
def access_point_terms(
    queue: Array,
    links: Links,
    serving: Array,
    keys: Array,
    drops: Array,
    scheme: Scheme,
    most: tuple[int, int],
    packing: Index,
    mean: Array,
    variance: Array,
    energy: Array,
) -> None:
    """Write these drops' `Terms`. For the ergodic SE, mean[t, t] gets the sum of ln(1 + SINR).

    The queue holds the tasks of each of them, `serving` is (D, K, L), and `keys`, (D, 2), seeds
    them. `most` has the most APs of a group, and the most users who get a vector in one.
    """
    _, K, L = links.beta.shape
    room = (
        new_station(links, scheme.N, scheme.blas.parts),
        new_known(scheme, K, L),
        new_group(K, L),
        new_draws(scheme, packing, L, links.tau),
        new_vectors(scheme, packing, K, most[0], most[1]),
        new_integrals(links.tau if scheme.N == 1 else 0),
    )
    for task in claim(queue, 1):
        d, part = drops[task // scheme.tasks], task % scheme.tasks
        terms = Terms(mean[d], variance[d], energy[d])
        _run_task(queue, links, serving[d], keys[d], scheme, d, part, room, terms)


@step
def _run_task(
    queue: Array,
    given: Links,
    serving: Array,
    key: Array,
    settings: Scheme,
    d: int,
    part: int,
    room: Any,
    sums: Terms,
) -> None:
    links, scheme, terms = by_reference(given), by_reference(settings), by_reference(sums)
    bs, known, group = by_reference(room[0]), by_reference(room[1]), by_reference(room[2])
    draws, work, (K, L) = by_reference(room[3]), by_reference(room[4]), serving.shape
    first_ap, last_ap = (part, part + 1) if scheme.local else (0, L)
    leaders = range(part, part + 1, 1) if scheme.local else range(part, K, scheme.tasks)
    for l in range(first_ap, last_ap):
        if _serves_anyone(serving, l) and not cancelled(queue):
            learn(scheme, links, d, l, bs, known)
    for done in range(0, max(scheme.realizations, 1), max(scheme.chunk, 1)):
        count, pilot = min(scheme.chunk, scheme.realizations - done), links.pilot[d]
        for l in range(first_ap, last_ap):
            if count > 0 and _serves_anyone(serving, l) and not cancelled(queue):
                draw(key, (l << 40) + done, count, l - first_ap, draws)
        for leader in leaders:
            exists = (
                _serves_anyone(serving, leader) if scheme.local else leads_a_group(serving, leader)
            )
            if not exists or cancelled(queue):
                continue
            sizes = list_group(scheme, serving, leader, group)
            if count > 0:
                simulate(queue, scheme, pilot, count, known, group, sizes, draws, work, terms)
            elif scheme.suppressed == NOBODY:
                maximum_ratio(scheme, pilot, known, group, sizes, work.square, work.row, terms)
            else:
                one_antenna(pilot, known, group, sizes, room[5], terms)
            if done + count == scheme.realizations and not scheme.ergodic:
                finish(scheme, links.power[d], group, sizes, terms)
        if cancelled(queue):
            return


@step
def _serves_anyone(serving: Array, l: int) -> bool:
    serves = False
    for k in range(len(serving)):
        serves |= serving[k, l] > 0.0
    return serves
