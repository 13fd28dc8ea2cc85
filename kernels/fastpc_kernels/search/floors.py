"""Floors on the SINRs, removed by a change of variables.

Let need = floor / signal, N = (Id - diag(need) F)^-1 >= 0 and rho = least + N e, where `least` are
the least powers that meet the floors. The floors then say e >= 0. With heard = 1 + F least, a
user's ln(1 + SINR) is ln(1 + floor) plus that of a dense drop with the powers e:

    signal / ((1 + floor) heard),    F N / heard,    limits W N e <= P - W least

So every budget and every cap becomes a row of shares.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.limits import BatchLimits, Limits, load_limits, new_limits, shrink, spend
from ..model.needs import load_needs
from ..model.operator import Operator, Source, apply, factor, load, new_factors, new_operator, solve
from ..numerics.sums import copy, fill, inner, multiply
from ..runtime import Array, cancelled, claim, empty, kernel, step
from ..runtime.lanes import flat, gather, gather_drop
from ..runtime.windows import window
from ..status import EPS
from .goals import BatchGoals


class Shifted(NamedTuple):
    """A batch in the new variables. It has R limits: the budgets, and then the caps."""

    least: Array  # (D, n)
    N: Array  # (D, n, n)
    signal: Array  # (D, L, K); zero if no powers were found that meet the floors
    F: Array  # (D, n, n)
    shares: Array  # (D, R, L, K)
    room: Array  # (D, R)
    loose_room: Array  # (D, R), no less than the true room
    cost: Array  # (D, L, K)
    base: Array  # (D,)
    fixed: Array  # (D,)
    starts: Array  # (D, S, L, K)
    error: Array  # (D,), a bound on the relative rounding of all but the room and the starts


@kernel
def shift_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    goals: BatchGoals,
    given: Array,
    xi: Array,
    out: Shifted,
) -> None:
    """Write each drop in the new variables, with the given starts. `out` must start as zeros."""
    F, limits = new_operator(source, 0), new_limits(batch_limits, 0)
    factors, n, R = new_factors(F, 0), F.signal.size, out.room.shape[1]
    a, used = empty(6, n), empty(R)
    need, heard, cost, column, caused, floor = a[0], a[1], a[2], a[3], a[4], a[5]
    for d in claim(queue, 1):
        load(source, d, F)
        load_limits(batch_limits, d, limits)
        out.fixed[d], out.error[d], least = 1.0, np.inf, out.least[d]
        if not (load_needs(xi, d, F.signal, need)[0] and factor(queue, F, need, factors)):
            continue
        fill(1.0, heard)
        solve(F, factors, heard, least)
        if not inner(least, heard) < np.inf:
            continue
        apply(F, least, heard)
        gather_drop(xi, d, floor)
        gather_drop(goals.cost, d, cost)
        gather_drop(goals.weight, d, column)
        for u in range(n):
            heard[u] += 1.0
            flat(out.signal[d])[u] = flat(F.signal)[u] / ((1.0 + floor[u]) * heard[u])
            out.base[d] += column[u] * math.log1p(floor[u])
        out.fixed[d], trace = gather(goals.fixed, d) + inner(cost, least), 0.0

        for j in range(n):
            if cancelled(queue):
                break
            fill(0.0, column)
            column[j] = 1.0
            apply(F, column, caused)
            solve(F, factors, caused, column)
            column[j] += 1.0
            apply(F, column, caused)
            _use(limits, column, used)
            for u in range(n):
                out.N[d, u, j], out.F[d, u, j] = column[u], caused[u] / heard[u]
            for r in range(R):
                flat(out.shares[d, r])[j] = used[r]
            flat(out.cost[d])[j], trace = inner(cost, column), trace + column[j]

        # A relative change in need F moves an entry of N by at most trace(N) times as much.
        out.error[d] = 8.0 * (n + 48) * EPS * trace
        _use(limits, least, used)
        for r in range(R):
            most = limits.P[r] if r < len(limits.P) else limits.cap[r - len(limits.P)]
            out.room[d, r] = max(most - used[r], 0.0)
            out.loose_room[d, r] = out.room[d, r] + out.error[d] * used[r]
        _shift_starts(F, need, given[d if d < len(given) else 0], out.starts[d])


@step
def _use(limits: Limits, rho: Array, out: Array) -> None:
    """Write what powers count against each budget, and then each cap."""
    spend(limits, rho, out)
    copy(rho, window(out, len(limits.P), len(limits.cap)))


@step
def _shift_starts(F: Operator, need: Array, starts: Array, out: Array) -> None:
    """A start that meets the floors stays the same point."""
    for s in range(len(starts)):
        rho, e = flat(starts[s]), flat(out[s])
        apply(F, rho, e)
        for u in range(len(e)):
            e[u] = max(rho[u] - need[u] * (1.0 + e[u]), 0.0)


@kernel
def unshift_drops(queue: Array, shifted: Shifted, room: BatchLimits, power: Array) -> None:
    """Fit each drop's e to its room, and overwrite it with the powers that it stands for."""
    limits, n = new_limits(room, 0), shifted.least.shape[1]
    e = empty(n)
    for d in claim(queue, 8):
        rho = flat(power[d])
        load_limits(room, d, limits)
        copy(rho, e)
        shrink(limits, e)
        multiply(shifted.N, d, n, e, rho)
        for u in range(n):
            rho[u] += shifted.least[d, u]
