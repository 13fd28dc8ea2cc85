"""A proof that no power is enough, for networks whose limits are too far off to give a verdict.

Let H v be the interference between cells once each BS has planned for the interference v and no
noise. If H v >= v for some v >= 0 that is not all zero, no powers meet the targets. Such a v is
sought by a damped power iteration. A network in separate parts needs a second copy, from which the
failing users are struck each round. The BSs are sent both, and report what they would cause.
"""

from typing import NamedTuple

from ..model.cells import Cells, most_power, need_rounding, solve_cells, total, worst_amplification
from ..model.split import between
from ..numerics.sums import copy
from ..runtime import Array, allocator, by_type, empty, inline, step
from ..runtime.lanes import flat
from .ledger import REPORT, Ledger, Lossy, Perfect, send
from .proof import rounding_share

_PATIENCE = 8  # Rounds before the search starts. By then an ordinary drop has shown an answer.
FAR_OFF = 1e12  # Watts. Limits that allow more than this in all count as absent.


class RunawaySearch(NamedTuple):
    v: Array  # (2, L, K), the iterate and the struck copy
    rho: Array  # (L, K)
    image: Array  # (L, K)
    parts: Array  # (L, K, L), scratch
    alone: Array  # (L,), a group for each cell


@allocator
def _allocate(backhaul: Lossy, L: int, K: int) -> RunawaySearch:
    alone = empty(L)
    for l in range(L):
        alone[l] = l
    return RunawaySearch(empty(2, L, K), empty(L, K), empty(L, K), empty(L, K, L), alone)


@step
def _search(search: RunawaySearch, cells: Cells, users: int, tried: int, ledger: Ledger) -> bool:
    """Search for one round, where that is needed; return whether the targets are out of reach.

    `tried` counts the earlier rounds, and is negative once one of them has shown powers that meet
    the targets.
    """
    if tried < _PATIENCE or most_power(cells) <= FAR_OFF:
        return False
    need, image = flat(cells.need), flat(search.image)
    v, struck = flat(search.v[0]), flat(search.v[1])
    for u in range(len(v) if tried == _PATIENCE else 0):
        v[u] = struck[u] = 1.0 if need[u] > 0.0 else 0.0
    remote = len(search.alone) - 1
    send(ledger, REPORT, remote, 0, 2 * users * (remote + 1))
    share = rounding_share(cells, worst_amplification(cells)) + need_rounding(0)
    for copied in range(2):
        solve_cells(cells, 0.0, search.v[copied], search.rho)
        between(cells.F, search.alone, search.rho, search.image, search.parts)
        trial, holds, sum_of_images = flat(search.v[copied]), True, 0.0
        for u in range(len(v)):
            image[u] = image[u] if need[u] > 0.0 else 0.0
            sum_of_images += image[u]
            if trial[u] > 0.0 and not trial[u] <= image[u] * (1.0 - share) < 1e300:
                holds = False
                struck[u] = 0.0 if copied else struck[u]
        size = total(trial)
        if holds and size > 0.0:
            return True
        if copied == 0:
            for u in range(len(v)):
                mixed = v[u] / size + image[u] / sum_of_images
                v[u] = mixed if mixed > 1e-100 else 0.0
    if not total(struck) > 0.0:
        copy(v, struck)
    return False


@inline
def _no_search(backhaul: Perfect, L: int, K: int) -> Perfect:
    return backhaul


@inline
def _never(search: Perfect, cells: Cells, users: int, tried: int, ledger: Ledger) -> bool:
    return False


new_search = by_type({Lossy: _allocate, Perfect: _no_search})
runs_away = by_type({RunawaySearch: _search, Perfect: _never})
