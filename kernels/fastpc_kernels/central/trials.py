"""Whether one more user fits beside those who are served, and if not, why. Arrays are flat.

A watt for the newcomer makes the others raise their powers by some response, which comes back to
it as interference. It fits if that loop's gain is under 1, and the powers then keep the limits.
"""

from typing import NamedTuple

import numpy as np

from ..model.limits import members, share, usage
from ..model.margins import usable
from ..model.operator import Operator, entry
from ..numerics.sums import copy, inner
from ..runtime import Array, allocator, empty, step
from ..runtime.lanes import flat
from ..status import BUDGET, CAP, INTERFERENCE, NO_SIGNAL, NONE, SLACK
from .least_powers import Workspace, least_powers, respond

_ROUGH = 1e-3  # How well a large drop's response is solved. Whoever seems to fit is checked.


class Served(NamedTuple):
    """The users who are served, and their least powers."""

    wanted: Array  # Every user's need.
    on: Array  # 1 for a served user, else 0
    rho: Array
    heard: Array
    row: Array  # The newcomer's gains from the others,
    column: Array  # and to them.


@allocator
def new_served(n: int) -> Served:
    return Served(empty(n), empty(n), empty(n), empty(n), empty(n), empty(n))


@step
def solve_served(served: Served, work: Workspace) -> float:
    """Return the total of powers that are shown to serve them all, and keep those; or infinity."""
    for u in range(len(served.on)):
        work.need[u] = served.wanted[u] if served.on[u] else 0.0
    if not usable(least_powers(True, work)):
        return np.inf
    copy(work.rho, served.rho)
    copy(work.heard, served.heard)
    return inner(served.rho, served.on)


@step
def try_alone(u: int, served: Served, work: Workspace) -> int:
    """Return what keeps user u from being served even alone, or NONE."""
    K = work.F.signal.shape[1]
    l, k = divmod(u, K)
    loop = served.wanted[u] * entry(work.F, l, k, l, k)
    if not flat(work.F.signal)[u] > 0.0:
        return NO_SIGNAL
    if not loop < 1.0:
        return INTERFERENCE
    power = served.wanted[u] / (1.0 - loop)
    if len(work.limits.cap) and power > work.limits.cap[u] * (1.0 + SLACK):
        return CAP
    for b in range(len(work.limits.P)):
        if _share_of(b, u, work) * power > work.limits.P[b] * (1.0 + SLACK):
            return BUDGET
    return NONE


@step
def try_beside(u: int, served: Served, work: Workspace) -> tuple[int, float, int]:
    """Return what keeps user u out, or NONE; the total power with it; and the solves used."""
    need, response, wanted = work.need, work.rho, served.wanted[u]
    gains_of(u, work.F, served.row, served.column)
    loop = served.row[u]
    for v in range(len(need)):
        need[v] = served.wanted[v] if served.on[v] else 0.0
        loop += served.row[v] * need[v] * served.column[v]
    if not wanted * loop < 1.0:  # The direct responses alone are too much, as they mostly are.
        return INTERFERENCE, np.inf, 0

    respond(work.F, served.column, served.rho, _ROUGH, response, work)
    loop = wanted * (served.row[u] + inner(served.row, response))
    if not loop < 1.0:
        return INTERFERENCE, np.inf, 1
    power, total = wanted * served.heard[u] / (1.0 - loop), 0.0
    response[u] = 1.0
    for v in range(len(need)):
        response[v] = served.rho[v] + power * response[v]
        total += response[v]
    if usage(work.limits, response) <= 1.0 + 2.0 * SLACK:
        return NONE, total, 1
    if len(work.limits.cap) and power > work.limits.cap[u]:
        return CAP, np.inf, 1
    for b in range(len(work.limits.P)):
        if _share_of(b, u, work) > 0.0 and work.limits.spent[b] > work.limits.P[b]:
            return BUDGET, np.inf, 1
    return INTERFERENCE, np.inf, 1  # It would push others past their limits.


@step
def loudest_cell(u: int, served: Served, F: Operator) -> int:
    """Return the cell whose users cause the most interference at user u: its own if none does."""
    L, K = F.signal.shape
    gains_of(u, F, served.row, served.column)
    loudest, most = u // K, 0.0
    for i in range(L):
        caused = 0.0
        for v in range(i * K, i * K + K):
            caused += served.row[v] * served.rho[v]
        if caused > most:
            loudest, most = i, caused
    return loudest


@step
def gains_of(u: int, F: Operator, row: Array, column: Array) -> None:
    """Write row u and column u of F."""
    L, K = F.signal.shape
    l, k = divmod(u, K)
    for i in range(L):
        for t in range(K):
            row[i * K + t], column[i * K + t] = entry(F, l, k, i, t), entry(F, i, t, l, k)


@step
def _share_of(b: int, u: int, work: Workspace) -> float:
    first, stop = members(work.limits, b, len(work.need))
    return share(work.limits, b, u) if first <= u < stop else 0.0
