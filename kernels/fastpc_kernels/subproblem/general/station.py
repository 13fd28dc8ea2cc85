"""Solving the general subproblem of every BS."""

from typing import NamedTuple

import numpy as np

from ...model.cells import Cells
from ...numerics.sums import copy, fill
from ...runtime import Array, allocator, cancelled, empty, not_inlined, step
from ...runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
    gather,
    gather_drop,
    negate,
    other,
    scatter,
    spread,
    sqrt,
    table,
    where,
)
from ..interior import interior_point
from ..reports import Certificate, Reports, report_value, spare, strict
from .cell import Cell, Columns, count_limits, load_cell, load_columns, new_cell, new_columns
from .kkt import Program, new_program
from .newton import (
    Linearisation,
    Point,
    certify,
    evaluate,
    new_linearisation,
    new_point,
    newton,
    start_above,
)


class General(NamedTuple):
    """Settings. Newton's method falls back on the interior-point one, so both are compiled."""

    lanes: Index
    tol: float
    polish: bool
    newton_first: bool
    limited: bool  # If not, the subproblems have no limits.
    penalty: Array  # (D or 1, L, K, L), in watts
    anchor: Array


class GeneralStation(NamedTuple):
    columns: Columns
    cell: Cell
    point: Point
    linearisation: Linearisation
    program: Program
    u: Table  # (K, L - 1), the interior-point method's answer
    eta: Array  # (L, limits); each BS starts its next solve from these multipliers


@allocator
def new_station(solver: General, cells: Cells) -> GeneralStation:
    (L, K), lanes = cells.need.shape, solver.lanes
    limits = count_limits(cells) if solver.limited else 0
    return GeneralStation(
        new_columns(L, K, limits),
        new_cell(lanes, L, K, limits),
        new_point(lanes, L, K, limits),
        new_linearisation(lanes, K, limits),
        new_program(lanes, L, K, limits),
        table(lanes, K, L - 1),
        empty(L, limits),
    )


@step
def load_station(solver: General, cells: Cells, d: int, station: GeneralStation) -> None:
    """Load drop d. Links into an unserved user have no penalty."""
    columns = station.columns
    load_columns(cells, columns)
    gather_drop(solver.penalty, d, columns.penalty)
    gather_drop(solver.anchor, d, columns.anchor)
    L, K = cells.need.shape
    for l in range(L):
        for k in range(K):
            if not cells.need[l, k] > 0.0:
                fill(0.0, columns.penalty[l, k])


@not_inlined
def solve_stations(
    solver: General,
    queue: Array,
    cells: Cells,
    lam: Array,
    warm: bool,
    out: Reports,
    station: GeneralStation,
) -> None:
    cell, point, L = station.cell, station.point, len(lam)
    for first in range(0, L, len(solver.lanes)):
        if cancelled(queue):
            return
        b = spread(first, L, solver.lanes)
        feasible = load_cell(cells, station.columns, lam, b, cell)
        if warm:
            _recall(out, b, station)
        else:
            start_above(cell, feasible | negate(feasible), point)
        found, proved, iterations = _minimise(solver, cells, feasible, station)
        report_value(cells, solver.tol, found, proved, feasible, b, out)
        scatter(out.iterations, iterations, b)
        _report(b, station, out)


@step
def _minimise(
    solver: General, cells: Cells, feasible: Mask, station: GeneralStation
) -> tuple[Certificate, Real, Real]:
    """Return the certificate, the interior-point method's own gap if it holds, and the steps."""
    cell, point = station.cell, station.point
    power = 0.0
    for k in range(cell.need.shape[0]):
        power += cell.need[k]
    unsolved = feasible & (power > 0.0)
    steps, proved = where(unsolved, 0.0, 0.0), where(unsolved, np.inf, np.inf)
    if solver.newton_first:
        steps = newton(cell, unsolved, point, station.linearisation)
        found = certify(cell, point)
        unsolved &= negate(_good(solver, cells, found))
        if not any_lane(unsolved):
            return found, proved, steps
        start_above(cell, unsolved, point)

    proved, iterations = interior_point(cell, strict(solver.tol), unsolved, point, station.program)
    if solver.polish:
        copy(point.u, station.u)
        newton(cell, unsolved, point, station.linearisation)
        found = certify(cell, point)
        undo = (proved < np.inf) & negate(_good(solver, cells, found))
        proved = where(undo, proved, np.inf)
        if not any_lane(undo):
            return found, proved, steps + iterations
        for k in range(point.u.shape[0]):
            for i in range(point.u.shape[1]):
                point.u[k, i] = where(undo, station.u[k, i], point.u[k, i])
    evaluate(cell, point)
    return certify(cell, point), proved, steps + iterations


@step
def _good(solver: General, cells: Cells, found: Certificate) -> Mask:
    return found.allowed & (found.gap <= spare(cells, solver.tol, found))


@step
def _recall(out: Reports, b: Index, station: GeneralStation) -> None:
    cell, point = station.cell, station.point
    for k in range(point.u.shape[0]):
        root = sqrt(cell.need[k])
        for j in range(point.u.shape[1]):
            u = root * gather(out.belief, b, k, other(b, j))
            point.u[k, j] = where((u < np.inf) & (cell.nu[k, j] > 0.0), u, 0.0)
    for c in range(point.eta.shape[0]):
        eta = gather(station.eta, b, c)
        point.eta[c] = where(eta < np.inf, eta, 0.0)


@step
def _report(b: Index, station: GeneralStation, out: Reports) -> None:
    cell, point = station.cell, station.point
    K, n = point.u.shape
    for k in range(K):
        rho = 0.0
        for t in range(K):
            rho += cell.X[k, t] * (cell.need[t] + point.U[t])
        scatter(out.rho, rho, b, k)
        scatter(out.y, cell.need[k] * point.Y[k], b, k)
        scatter(out.theta, 0.0, b, k, b)
        scatter(out.belief, 0.0, b, k, b)
        over_root = where(cell.need[k] > 0.0, 1.0 / sqrt(cell.need[k]), 0.0)
        for j in range(n):
            l = other(b, j)
            scatter(out.theta, point.theta[k * n + j], l, k, b)
            scatter(out.belief, point.u[k, j] * over_root, b, k, l)
    for c in range(point.eta.shape[0]):
        scatter(station.eta, point.eta[c], b, c)
