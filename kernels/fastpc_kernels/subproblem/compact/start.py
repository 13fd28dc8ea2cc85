"""The interior-point method's first iterate: near the central path, close to a guess.

On that path each cone has dual = centre / slack. With the reduced form's multipliers, Y_k for user
k and q for the ball, that means

    u_k = nu_k / 2 Y_k,     x_k^2 = e_k t^2 + u_k^2 + need_k + centre / 2 Y_k,
    t v_k = x_k^2 + centre / 2 q,     t^2 = t sum v + centre / q.

The multipliers are taken at the guess, and the centre is as large as the guess is doubtful.
"""

from ...runtime import step
from ...runtime.lanes import Mask, Real, maximum, minimum, sqrt, vector, where
from ..cones import centre_duals
from .cell import Cell
from .kkt import Program, amplitude
from .newton import Point, evaluate

_LEAST_GAP = 0.2  # Of the cell's power.
_MOST_USED, _MOST_SPARE = 0.7, 0.15  # The shares of the budget's room for u, and for the margins.


@step
def start(program: Program, cell: Cell, point: Point) -> None:
    """Fill the cones with a strictly feasible, centred point near the guess in `point`."""
    links, users = program.links, program.users
    K, n = cell.c.shape
    totals, kappa = evaluate(cell, point), point.kappa[0]
    used, most = 0.0, 0.0
    for k in range(K):
        u = cell.nu[k] / (2.0 * point.Y[k])
        used += u * u
        most += 0.25 * cell.pivot * cell.pivot * cell.nu[k] * cell.nu[k]
    # |u|^2 at the optimum is at most its value for mu = 0, which also stands in for no budget.
    room = minimum(cell.room, 8.0 * (most + cell.base))
    dearer = maximum(sqrt(used / (_MOST_USED * room)), 1.0)
    used /= dearer * dearer
    q = dearer * kappa / (cell.pivot * totals.share)

    gap = (_LEAST_GAP * (cell.base + used) + (dearer * kappa - 1.0) * room) / cell.pivot
    margins = (0.5 * K + 1.0) / q
    for k in range(K):
        point.Y[k] *= dearer
        change = cell.nu[k] / (2.0 * point.Y[k]) - sqrt(point.U[k])
        gap += point.Y[k] * change * change
        margins += 0.5 / point.Y[k]
    centre = gap / (K * n + 2 * K + 2)
    slim = minimum(_MOST_SPARE * room / margins, centre)
    t = sqrt((cell.base + used + slim * margins) / cell.pivot)

    for k in range(K):
        program.root_e[k] = sqrt(cell.e[k])
        program.x_cost[k] = where(cell.need[k] > 0.0, 0.0, t)
        u = cell.nu[k] / (2.0 * point.Y[k])
        x = sqrt(cell.e[k] * t * t + cell.need[k] + u * u + 0.5 * slim / point.Y[k])
        users.slack[k] = vector(x, program.root_e[k] * t, u, sqrt(cell.need[k]))
        v = (x * x + 0.5 * slim / q) / t
        links.slack[K * n + k] = vector(t + v, t - v, 2.0 * x)
        for j in range(n):
            slope = cell.mu[k, j] * vector(sqrt(cell.c[k, j]), sqrt(cell.z[k, j]))
            by_x, by_t = slope[0] * x, slope[1] * t
            cost = 0.5 * centre + sqrt(0.25 * centre * centre + by_x * by_x + by_t * by_t)
            program.slopes[k, j], links.slack[k * n + j] = slope, vector(cost, by_x, by_t)
    limit, spare = sqrt((cell.base + room) / cell.pivot), room - used - slim * margins
    links.slack[K * n + K] = vector(slim / (q * t), 0.0, 0.0)
    links.slack[K * n + K + 1] = vector(spare / (cell.pivot * (limit + t)), 0.0, 0.0)
    centre_duals(links, centre)
    centre_duals(users, centre)


@step
def keep(program: Program, cell: Cell, lanes: Mask, point: Point) -> Real:
    """Copy these lanes' U and kappa into `point`, and return the power that they need."""
    S, budget = cell.base, program.links.dual[program.links.slack.shape[0] - 1]
    for k in range(point.U.shape[0]):
        u = where(program.x_cost[k] > 0.0, 0.0, program.users.slack[k][2])
        point.U[k] = where(lanes, u * u, point.U[k])
        S += point.U[k]
    point.kappa[0] = where(lanes, 1.0 + budget[0] / (2.0 * amplitude(program)), point.kappa[0])
    return S / cell.pivot
