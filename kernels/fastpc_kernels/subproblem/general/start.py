"""Between a point of the reduced form and the interior-point method's iterate.

The first iterate lies near the central path, where each cone has dual = centre / slack. With the
multipliers Y taken at the guess, that means u = nu / (pi + 2 Y), and a margin of centre / 2 Y in
each user's constraint. The centre is as large as the guess is doubtful.
"""

from ...runtime import step
from ...runtime.lanes import Mask, Real, maximum, minimum, sqrt, where
from ..long_cones import centre_duals
from .cell import Cell
from .kkt import Program
from .newton import Point, evaluate

_LEAST_GAP = 0.2  # Of the cell's power.
_MOST_USED, _MOST_SPARE = 0.7, 0.15  # The shares of a limit's room for u, and for the margins.


@step
def start(program: Program, cell: Cell, point: Point) -> None:
    """Fill the cones with a strictly feasible, centred point near the guess in `point`."""
    users, U = program.users, program.dx
    K, n = cell.nu.shape
    rows = cell.G.shape[0]
    evaluate(cell, point)
    for k in range(K):
        U[k] = 0.0
        for i in range(n):
            u = cell.nu[k, i] / (cell.pi[k, i] + 2.0 * point.Y[k])
            users.slack[k, 1 + K + i] = u
            U[k] += u * u
    dearer, widest = 1.0, 1e300  # The factor on Y that keeps the limits, and the margins' limit.
    for c in range(K * n, rows):
        used = 0.0
        for k in range(K):
            used += cell.H[c, k] * U[k]
        dearer = maximum(sqrt(used / (_MOST_USED * cell.room[c - K * n])), dearer)
    for c in range(K * n, rows):
        margins = 0.0
        for k in range(K):
            margins += cell.H[c, k] * 0.5 / point.Y[k]
        widest = minimum(_MOST_SPARE * cell.room[c - K * n] / margins, widest)

    gap = 0.0
    for k in range(K):
        used, change = U[k] / (dearer * dearer), sqrt(U[k]) - sqrt(point.U[k])
        gap += _LEAST_GAP * cell.cost[k] * (cell.need[k] + used)
        gap += point.Y[k] * (change * change / dearer + (dearer - 1.0) * used)
    centre = gap / (rows + K)
    margin = minimum(widest, centre / dearer)
    for k in range(K):
        for i in range(n):
            users.slack[k, 1 + K + i] *= 1.0 / dearer
        U[k] = cell.need[k] + U[k] / (dearer * dearer) + 0.5 * margin / point.Y[k]
    _fill(program, cell, centre)
    centre_duals(program.links, centre)
    centre_duals(users, centre)


@step
def _fill(program: Program, cell: Cell, centre: Real) -> None:
    """Fill the slacks for the powers X v, where program.dx holds v."""
    links, users = program.links, program.users
    K, n = cell.nu.shape
    S = 0.0
    for k in range(K):
        rho = 0.0
        for t in range(K):
            rho += cell.X[k, t] * program.dx[t]
        users.slack[k, 0], users.slack[k, 1 + K + n] = sqrt(rho), sqrt(cell.need[k])
        S += rho
    for k in range(K):
        program.x_cost[k] = where(cell.need[k] > 0.0, 0.0, sqrt(S))
        for t in range(K):
            program.user_roots[k, t] = sqrt(cell.need[k] * cell.F[k, t])
            users.slack[k, 1 + t] = program.user_roots[k, t] * users.slack[t, 0]
    for j in range(cell.G.shape[0]):
        counts = S >= 0.0
        if j < K * n:
            counts = (cell.linear[j] > 0.0) | (cell.penalty[j] > 0.0)
        square = 0.0
        for t in range(K):
            program.link_roots[j, t] = where(counts, sqrt(cell.G[j, t]), 0.0)
            links.slack[j, 1 + t] = program.link_roots[j, t] * users.slack[t, 0]
            square += links.slack[j, 1 + t] * links.slack[j, 1 + t]
        if j < K * n:
            # theta stands so far above its best value that slope times slack is the centre.
            program.link_cost[j] = where(counts, cell.linear[j], 1.0)
            tight, penalty = sqrt(square), cell.penalty[j]
            best = maximum(tight, cell.floor[j])
            slope = abs(program.link_cost[j] + penalty * tight)
            wanted = centre * (1.0 - 0.5 * tight * slope / (tight * slope + centre))
            above = 2.0 * wanted / (slope + sqrt(slope * slope + 4.0 * penalty * wanted))
            links.slack[j, 0] = best + above
        else:
            links.slack[j, 0] = sqrt(cell.base[j - K * n] + cell.room[j - K * n])


@step
def keep(program: Program, cell: Cell, lanes: Mask, point: Point) -> Real:
    """Copy these lanes' beliefs and limit multipliers into `point`; return the power they need."""
    links, users = program.links, program.users
    K, n = cell.nu.shape
    S = 0.0
    for k in range(K):
        U = 0.0
        for i in range(n):
            u = where(cell.nu[k, i] > 0.0, maximum(users.slack[k, 1 + K + i], 0.0), 0.0)
            point.u[k, i] = where(lanes, u, point.u[k, i])
            U += point.u[k, i] * point.u[k, i]
        S += cell.cost[k] * (cell.need[k] + U)
    for c in range(cell.room.shape[0]):
        eta = links.dual[K * n + c, 0] / (2.0 * links.slack[K * n + c, 0])
        point.eta[c] = where(lanes, eta, point.eta[c])
    return S
