"""Every BS solves its subproblem once, a BS in each lane, and writes its report."""

from typing import Any, NamedTuple

import numpy as np

from ..channels import lemma_1 as channel
from ..channels.lemma_1 import Gains, Structured
from ..model.needs import load_needs
from ..runtime import Array, allocator, by_type, claim, empty, kernel, step
from ..runtime.lanes import (
    Index,
    Real,
    broadcast,
    gather,
    minimum,
    other,
    scatter,
    spread,
    sqrt,
    where,
)
from ..status import INACCURATE, INFEASIBLE, OPTIMAL
from .cell import Budget, Cell, load_cell, new_cell
from .interior import interior_point
from .kkt import new_program
from .newton import Point, Totals, certify, evaluate, new_point, newton, start_above


class InteriorPoint(NamedTuple):
    """Settings. Their type picks the solver, so that only the one in use is compiled."""

    lanes: Index
    tol: float
    polish: bool


class Newton(NamedTuple):
    lanes: Index
    tol: float


class Reports(NamedTuple):
    """What the BSs found. Row l belongs to BS l, but of theta it is column i that BS i writes."""

    rho: Array  # (L, K)
    theta: Array  # (L, K, L)
    belief: Array  # (L, K, L)
    y: Array  # (L, K)
    S: Array  # (L,)
    D: Array  # (L,), the same in every round
    value: Array  # (L,)
    bound: Array  # (L,), at most the optimal value, but for the rounding of the value's terms
    iterations: Array  # (L,)
    status: Array  # (L,)
    U: Array  # (L, K); a BS keeps the last two to itself, to start its next solve from them
    kappa: Array  # (L,)


class Station(NamedTuple):
    cell: Cell
    point: Point
    program: Any  # A Program, or None for Newton's method alone.


@allocator
def new_reports(L: int, K: int) -> Reports:
    return Reports(
        empty(L, K),
        empty(L, K, L),
        empty(L, K, L),
        empty(L, K),
        empty(L),
        empty(L),
        empty(L),
        empty(L),
        empty(L),
        empty(L),
        empty(L, K),
        empty(L),
    )


@allocator
def _new_interior(solver: InteriorPoint, L: int, K: int) -> Station:
    lanes = solver.lanes
    return Station(new_cell(lanes, L, K), new_point(lanes, L, K), new_program(lanes, L, K))


@allocator
def _new_newton(solver: Newton, L: int, K: int) -> Station:
    return Station(new_cell(solver.lanes, L, K), new_point(solver.lanes, L, K), None)


@step
def _by_interior(
    solver: InteriorPoint, budget: Budget, kappa: Real, work: Station
) -> tuple[Totals, Real, Real]:
    cell, point, program = work
    gap, kappa, steps = interior_point(cell, budget, _strict(solver.tol), kappa, point, program)
    if not solver.polish:
        return evaluate(cell, budget, kappa, point), gap, steps
    totals, _ = newton(cell, budget, kappa, gap < np.inf, point)
    return totals, broadcast(np.inf, gap), steps


@step
def _by_newton(
    solver: Newton, budget: Budget, kappa: Real, work: Station
) -> tuple[Totals, Real, Real]:
    totals, steps = newton(work.cell, budget, kappa, budget.feasible, work.point)
    return totals, np.inf, steps


new_station = by_type({InteriorPoint: _new_interior, Newton: _new_newton})
_minimise = by_type({InteriorPoint: _by_interior, Newton: _by_newton})


@step
def _strict(tol: float) -> float:
    """Tighten tol so that it holds relative to the optimum's power as well as the answer's."""
    return tol / (1.0 + sqrt(tol)) ** 2


@step
def solve_stations(
    model: Structured,
    need: Array,
    P: Array,
    lam: Array,
    solver: InteriorPoint | Newton,
    warm: bool,
    reports: Reports,
    work: Station,
) -> None:
    """Solve every BS's subproblem. If `warm`, each starts from its answer in `reports`.

    lam must be zero on links into users who are not served.
    """
    L = len(P)
    for first in range(0, L, len(solver.lanes)):
        b = spread(first, L, solver.lanes)
        budget = load_cell(model, need, P, lam, b, work.cell)
        kappa = gather(reports.kappa, b)
        if warm:
            for k in range(need.shape[1]):
                work.point.U[k] = gather(reports.U, b, k)
        else:
            kappa = start_above(work.cell, budget, kappa, budget.D > 0.0, work.point)
        totals, known_gap, iterations = _minimise(solver, budget, kappa, work)
        value, gap, rounding = certify(work.cell, budget, totals, work.point)
        gap = minimum(gap, known_gap)
        status = where(gap <= _strict(solver.tol) * totals.S + rounding, OPTIMAL, INACCURATE)
        _report(work.cell, work.point, lam, b, reports)
        scatter(reports.S, totals.S, b)
        scatter(reports.D, budget.D, b)
        scatter(reports.kappa, totals.kappa, b)
        scatter(reports.value, value, b)
        scatter(reports.bound, value - gap, b)
        scatter(reports.iterations, iterations, b)
        scatter(reports.status, where(budget.feasible, status, INFEASIBLE), b)


@step
def _report(cell: Cell, point: Point, lam: Array, b: Index, reports: Reports) -> None:
    K, n = cell.c.shape
    for k in range(K):
        scatter(reports.rho, point.rho[k], b, k)
        scatter(reports.U, point.U[k], b, k)
        scatter(reports.y, cell.need[k] * point.Y[k], b, k)
        scatter(reports.theta, 0.0, b, k, b)
        scatter(reports.belief, 0.0, b, k, b)
        # The beliefs have the norm r, and point along the prices.
        per_price = where(cell.nu[k] > 0.0, sqrt(point.U[k] / cell.need[k]) / cell.norm[k], 0.0)
        for j in range(n):
            l = other(b, j)
            scatter(reports.theta, point.theta[k, j], l, k, b)
            scatter(reports.belief, per_price * gather(lam, b, k, l), b, k, l)


@step
def load_prices(prices: Array, d: int, need: Array, lam: Array) -> None:
    """Copy drop d's prices, but only those of links from another cell into a served user."""
    L, K = need.shape
    for l in range(L):
        for k in range(K):
            for i in range(L):
                lam[l, k, i] = gather(prices, d, l, k, i) if need[l, k] > 0.0 and i != l else 0.0


@kernel
def subproblem_drops(
    queue: Array,
    gains: Gains,
    xi: Array,
    budgets: Array,
    prices: Array,
    solver: InteriorPoint | Newton,
    power: Array,
    theta: Array,
    belief: Array,
    value: Array,
    iterations: Array,
    status: Array,
) -> None:
    """Solve each drop's subproblems. An infeasible BS reports NaN."""
    model = channel.new_matrix(gains, 0)
    L, K = model.signal.shape
    need, lam = empty(L, K), empty(L, K, L)
    own, work = new_reports(L, K), new_station(solver, L, K)
    for d in claim(queue, 4 if L <= 8 else 1):
        channel.load(gains, d, model)
        load_needs(xi, d, model.signal, need)
        load_prices(prices, d, need, lam)
        reports = Reports(
            power[d],
            theta[d],
            belief[d],
            own.y,
            own.S,
            own.D,
            value[d],
            own.bound,
            own.iterations,
            own.status,
            own.U,
            own.kappa,
        )
        P = budgets[min(d, len(budgets) - 1)]
        solve_stations(model, need, P, lam, solver, False, reports, work)
        for b in range(L):
            iterations[d, b], status[d, b] = own.iterations[b], own.status[b]
            if own.status[b] == INFEASIBLE:
                value[d, b] = np.nan
                for k in range(K):
                    power[d, b, k] = np.nan
                    for l in range(L):
                        if l != b:
                            theta[d, l, k, b] = belief[d, b, k, l] = np.nan
