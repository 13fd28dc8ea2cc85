"""Solving the compact subproblem of every BS."""

from typing import Any, NamedTuple

import numpy as np

from ...model.cells import Cells, budget
from ...runtime import Array, allocator, by_type, cancelled, empty, not_inlined, step
from ...runtime.lanes import Index, Real, broadcast, gather, other, scatter, spread, sqrt, where
from ..interior import interior_point
from ..reports import Reports, report_value, strict
from .cell import Cell, Tables, load_cell, new_tables
from .kkt import new_program
from .newton import Point, Totals, certify, evaluate, new_point, newton, start_above


class InteriorPoint(NamedTuple):
    """Settings. Their type picks the solver, so that only the one in use is compiled."""

    lanes: Index
    tol: float
    budget_factor: float  # Each subproblem gets so many times its budget.
    polish: bool


class Newton(NamedTuple):
    lanes: Index
    tol: float
    budget_factor: float


class CompactStation(NamedTuple):
    tables: Tables
    point: Point
    program: Any  # A Program, or None for Newton's method alone.
    P: Array  # (L,)
    U: Array  # (L, K); each BS starts its next solve from these two
    kappa: Array  # (L,)


@allocator
def new_station(solver: InteriorPoint | Newton, cells: Cells) -> CompactStation:
    (L, K), lanes = cells.need.shape, solver.lanes
    tables, point, program = new_tables(lanes, L, K), new_point(lanes, L, K), _new(solver, L, K)
    return CompactStation(tables, point, program, empty(L), empty(L, K), empty(L))


@step
def load_station(
    solver: InteriorPoint | Newton, cells: Cells, d: int, station: CompactStation
) -> None:
    for b in range(len(station.P)):
        station.P[b] = solver.budget_factor * budget(cells, b)


@not_inlined
def solve_stations(
    solver: InteriorPoint | Newton,
    queue: Array,
    cells: Cells,
    lam: Array,
    warm: bool,
    out: Reports,
    station: CompactStation,
) -> None:
    (L, K), point = cells.need.shape, station.point
    for first in range(0, L, len(solver.lanes)):
        if cancelled(queue):
            return
        b = spread(first, L, solver.lanes)
        cell = load_cell(cells, station.P, lam, b, station.tables)
        if warm:
            point.kappa[0] = gather(station.kappa, b)
            for k in range(K):
                point.U[k] = gather(station.U, b, k)
        else:
            start_above(cell, cell.pivot > 0.0, point)
        totals, proved, iterations = _minimise(solver, cell, station)
        report_value(cells, solver.tol, certify(cell, totals, point), proved, cell.feasible, b, out)
        scatter(out.iterations, iterations, b)
        _report(cell, lam, b, station, out)


@step
def _by_interior(
    solver: InteriorPoint, cell: Cell, station: CompactStation
) -> tuple[Totals, Real, Real]:
    point = station.point
    gap, steps = interior_point(cell, strict(solver.tol), cell.base > 0.0, point, station.program)
    if not solver.polish:
        return evaluate(cell, point), gap, steps
    totals, _ = newton(cell, gap < np.inf, point)
    return totals, broadcast(np.inf, gap), steps


@step
def _by_newton(solver: Newton, cell: Cell, station: CompactStation) -> tuple[Totals, Real, Real]:
    totals, steps = newton(cell, cell.feasible, station.point)
    return totals, broadcast(np.inf, steps), steps


@allocator
def _new_program(solver: InteriorPoint, L: int, K: int) -> Any:
    return new_program(solver.lanes, L, K)


@step
def _no_program(solver: Newton, L: int, K: int) -> None:
    return None


_new = by_type({InteriorPoint: _new_program, Newton: _no_program})
_minimise = by_type({InteriorPoint: _by_interior, Newton: _by_newton})


@step
def _report(cell: Cell, lam: Array, b: Index, station: CompactStation, out: Reports) -> None:
    point, (K, n) = station.point, cell.c.shape
    scatter(station.kappa, point.kappa[0], b)
    for k in range(K):
        scatter(station.U, point.U[k], b, k)
        scatter(out.rho, point.rho[k], b, k)
        scatter(out.y, cell.need[k] * point.Y[k], b, k)
        scatter(out.theta, 0.0, b, k, b)
        scatter(out.belief, 0.0, b, k, b)
        # The beliefs have the norm r, and point along the prices.
        r = sqrt(point.U[k]) * cell.over_root[k]
        per_price = where(cell.nu[k] > 0.0, r * (cell.over_root[k] / cell.nu[k]), 0.0)
        for j in range(n):
            l = other(b, j)
            scatter(out.theta, point.theta[k, j], l, k, b)
            scatter(out.belief, per_price * gather(lam, b, k, l), b, k, l)
