"""The least powers that meet SINR targets, by elimination.

At the optimum every target is tight: N rho = need, with N = I - diag(need) F. The targets are
reachable exactly when N's pivots are positive, and feasible when rho also keeps the budgets. The
answer is then checked against the model, so that OPTIMAL never rests on the elimination alone.
"""

from typing import NamedTuple

import numpy as np

from ..channels.lemma_1 import Gains
from ..model.primitives import (
    Factors,
    Model,
    Source,
    apply,
    factor,
    load,
    new_factors,
    new_model,
    solve,
)
from ..model.sinr import load_needs
from ..runtime import Array, allocator, inline, kernel, step
from ..runtime.lanes import (
    Index,
    Length,
    Real,
    Table,
    any_lane,
    gather,
    maximum,
    minimum,
    rows,
    scatter,
    scatter_drop,
    spread,
    table,
    where,
)
from ..runtime.queue import THREADS, claim
from ..status import EPS, GAP, INACCURATE, INFEASIBLE, OPTIMAL, SLACK


class Workspace(NamedTuple):
    model: Model
    factors: Factors
    need: Table  # (L, K)
    rho: Table  # (L, K)
    residual: Table  # (L, K)


class Answers(NamedTuple):
    power: Array  # (D, L, K)
    total: Array  # (D,)
    bound: Array
    status: Array


@allocator
def new_workspace(source: Source, like: Index) -> Workspace:
    model = new_model(source, like)
    L, K = rows(model.signal), model.signal.shape[1]
    factors = new_factors(model, like)
    return Workspace(model, factors, table(like, L, K), table(like, L, K), table(like, L, K))


@step
def least_powers(P: Array, d: Index, work: Workspace) -> tuple[Real, Real]:
    """Solve for work.rho, given work.model and a finite work.need.

    Return the status and a bound on each power's relative error. P is (D or 1, L). Unless the
    targets are out of reach, work.factors is left holding N.
    """
    model, factors, need, rho, residual = work
    L, K = need.shape
    reachable = factor(model, need, factors)
    solve(factors, need, rho)
    missed, error = _check(model, need, rho, residual)
    # Where interference dwarfs the noise, that error bound is loose. N^-1 gives a sharp one.
    loose = reachable & (error > SLACK / 2)
    if any_lane(loose):
        solve(factors, residual, residual)
        sharp = 0.0
        for l in range(L):
            for k in range(K):
                sharp = maximum(residual[l, k] / rho[l, k], sharp)
        error = where(loose, minimum(2.0 * sharp, error), error)

    spent = 0.0  # The largest share of a budget.
    for l in range(L):
        S = 0.0
        for k in range(K):
            S += rho[l, k]
        reachable &= S < np.inf
        spent = maximum(S / gather(P, d, l), spent)
    proved = (spent <= 1.0 + SLACK) & (missed <= SLACK) & (error <= GAP)
    status = where(proved, OPTIMAL, where(spent > 1.0 + error, INFEASIBLE, INACCURATE))
    return where(reachable, status, INFEASIBLE), error


@step
def _check(model: Model, need: Table, rho: Table, residual: Table) -> tuple[Real, Real]:
    """Bound |N rho - need|, rounding included; return its largest ratios to rho and to need.

    The first is how far a target may be missed. As N^-1 need is the optimum and N^-1 is
    non-negative, the second bounds the relative error of every power.
    """
    L, K = need.shape
    apply(model, rho, residual)
    missed, error = 0.0, 0.0
    for l in range(L):
        for k in range(K):
            exact = need[l, k] * (1.0 + residual[l, k])
            residual[l, k] = abs(rho[l, k] - exact) + (L + K + 8) * EPS * exact
            missed = maximum(residual[l, k] / rho[l, k], missed)  # Skips an idle user's 0 / 0.
            error = maximum(residual[l, k] / need[l, k], error)
    return missed, error


@inline
def store(verdict: Real, error: Real, rho: Table, d: Index, answers: Answers) -> None:
    """Write drop d's result, with NaN for the numbers of an infeasible one."""
    L, K = rho.shape
    infeasible = abs(verdict - INFEASIBLE) < 0.5
    total = 0.0
    for l in range(L):
        for k in range(K):
            rho[l, k] = where(infeasible, np.nan, rho[l, k])
            total += rho[l, k]
    scatter_drop(answers.power, d, rho)
    scatter(answers.total, total, d)
    scatter(answers.bound, total / (1.0 + error), d)
    scatter(answers.status, verdict, d)


@kernel
def min_power_packed(
    queue: Array,
    gains: Gains,
    xi: Array,
    P: Array,
    lanes: Index,
    cells: Length,
    power: Array,
    total: Array,
    bound: Array,
    status: Array,
) -> None:
    """Solve a drop in each lane: the fast way for small networks."""
    source = Gains(gains.beta, gains.pilot, gains.antennas, gains.nulling, gains.over_noise, cells)
    work = new_workspace(source, lanes)
    answers = Answers(power, total, bound, status)
    # Long runs keep each thread's reads in one stream, and the threads off each other's pages.
    groups = 1 + len(power) // (8 * queue[THREADS] * len(lanes))
    for first in claim(queue, groups * len(lanes)):
        if first % len(lanes) == 0:
            d = spread(first, len(power), lanes)
            load(source, d, work.model)
            finite = load_needs(xi, d, work.model.signal, work.need)
            verdict, error = least_powers(P, d, work)
            store(where(finite, verdict, INFEASIBLE), error, work.rho, d, answers)


@kernel
def min_power_drops(
    queue: Array,
    source: Source,
    xi: Array,
    P: Array,
    power: Array,
    total: Array,
    bound: Array,
    status: Array,
) -> None:
    """Solve one drop at a time, where a drop's own rows are long enough to fill the vectors."""
    work = new_workspace(source, 0)
    answers = Answers(power, total, bound, status)
    for d in claim(queue, 1):
        load(source, d, work.model)
        finite = load_needs(xi, d, work.model.signal, work.need)
        verdict, error = least_powers(P, d, work)
        store(where(finite, verdict, INFEASIBLE), error, work.rho, d, answers)
