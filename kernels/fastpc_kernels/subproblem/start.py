"""The interior-point method's first iterate: near the central path, close to a guess.

On that path each cone has dual = centre / slack. With the reduced form's multipliers, Y_k for user
k and q for the ball, that means

    u_k = nu_k / 2 Y_k,     x_k^2 = e_k t^2 + u_k^2 + need_k + centre / 2 Y_k,
    t v_k = x_k^2 + centre / 2 q,     t^2 = t sum v + centre / q.

The multipliers are taken at the guess, and the centre is as large as the guess is doubtful.
"""

from ..runtime import step
from ..runtime.lanes import Real, maximum, minimum, sqrt, vector, where
from .cell import Budget, Cell
from .cones import centre_duals
from .kkt import Program
from .newton import Point, evaluate

_LEAST_GAP = 0.2  # Of the cell's power.
_MOST_USED, _MOST_SPARE = 0.7, 0.15  # The shares of the budget's room for u, and for the margins.


@step
def start(cell: Cell, budget: Budget, kappa: Real, point: Point, program: Program) -> Real:
    """Fill the cones with a strictly feasible, centred point; return t. point.U is the guess."""
    small, users = program.small, program.users
    K, n = cell.c.shape
    totals = evaluate(cell, budget, kappa, point)
    used, most = 0.0, 0.0
    for k in range(K):
        u = cell.nu[k] / (2.0 * point.Y[k])
        used += u * u
        most += 0.25 * budget.D * budget.D * cell.nu[k] * cell.nu[k]
    # |u|^2 at the optimum is at most its value for mu = 0, which also stands in for no budget.
    room = minimum(budget.room, 8.0 * (most + budget.base))
    dearer = maximum(sqrt(used / (_MOST_USED * room)), 1.0)
    used /= dearer * dearer
    q = dearer * kappa / (budget.D * totals.share)

    gap = (_LEAST_GAP * (budget.base + used) + (dearer * kappa - 1.0) * room) / budget.D
    margins = (0.5 * K + 1.0) / q
    for k in range(K):
        point.Y[k] *= dearer
        change = cell.nu[k] / (2.0 * point.Y[k]) - sqrt(point.U[k])
        gap += point.Y[k] * change * change
        margins += 0.5 / point.Y[k]
    centre = gap / (K * n + 2 * K + 2)
    slim = minimum(_MOST_SPARE * room / margins, centre)
    t = sqrt((budget.base + used + slim * margins) / budget.D)

    for k in range(K):
        program.root_e[k] = sqrt(cell.e[k])
        program.x_cost[k] = where(cell.need[k] > 0.0, 0.0, t)
        u = cell.nu[k] / (2.0 * point.Y[k])
        x = sqrt(cell.e[k] * t * t + cell.need[k] + u * u + 0.5 * slim / point.Y[k])
        users.slack[k] = vector(x, program.root_e[k] * t, u, sqrt(cell.need[k]))
        v = (x * x + 0.5 * slim / q) / t
        small.slack[K * n + k] = vector(t + v, t - v, 2.0 * x)
        for j in range(n):
            reach = cell.mu[k, j] * vector(sqrt(cell.c[k, j]), sqrt(cell.w[k, j]))
            by_x, by_t = reach[0] * x, reach[1] * t
            cost = 0.5 * centre + sqrt(0.25 * centre * centre + by_x * by_x + by_t * by_t)
            program.reach[k, j], small.slack[k * n + j] = reach, vector(cost, by_x, by_t)
    limit, spare = sqrt((budget.base + room) / budget.D), room - used - slim * margins
    small.slack[K * n + K] = vector(slim / (q * t), 0.0, 0.0)
    small.slack[K * n + K + 1] = vector(spare / (budget.D * (limit + t)), 0.0, 0.0)
    centre_duals(small, centre)
    centre_duals(users, centre)
    return t
