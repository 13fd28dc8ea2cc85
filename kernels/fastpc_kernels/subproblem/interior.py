"""A primal-dual interior-point method: Nesterov-Todd scaling and Mehrotra's predictor-corrector.

The primal iterates are feasible throughout. Only their u is kept: making the user cones tight for
it can only lower the value, so the duality gap bounds that point's error too.
"""

import numpy as np

from ..jit import step
from ..lanes import (
    Mask,
    Real,
    Table,
    any_lane,
    broadcast,
    maximum,
    minimum,
    negate,
    sqrt,
    vector,
    where,
)
from . import kkt
from .cell import Budget, Cell
from .cones import advance, aim, centre_duals, complete, rescale
from .kkt import Program

_MAX_ITERATIONS = 60
_TO_BOUNDARY = 0.99


@step
def interior_point(
    cell: Cell, budget: Budget, tol: float, U: Table, program: Program
) -> tuple[Real, Real, Real]:
    """Find a U = u^2 whose value is within tol * S of the optimum.

    Return its proved gap (infinite if rounding stopped it short), kappa and the iterations.
    """
    small, users = program.small, program.users
    count = small.slack.shape[0] + users.slack.shape[0]
    t = _start(cell, budget, U, program)
    running = budget.base > 0.0
    proved, kappa, iterations = broadcast(np.inf), broadcast(1.0), broadcast(0.0)
    for _ in range(_MAX_ITERATIONS):
        gap = rescale(small) + rescale(users)
        running &= gap * small.over_det[0] > 0.0  # False once rounding has broken a cone.

        wanted = tol * _keep(budget, running, U, program)
        kappa = where(running, 1.0 + small.dual[small.slack.shape[0] - 1][0] / (2.0 * t), kappa)
        if any_lane(running & (gap <= wanted)):
            error = gap + kkt.dual_error(cell, t, program)
            proved = where(running & (error <= wanted), error, proved)
            running &= negate(error <= wanted)
        if not any_lane(running):
            break
        iterations += where(running, 1.0, 0.0)

        border = kkt.factor(program)
        kkt.solve(cell, t, border, program)  # The predictor.
        short = 1.0 - 1.0 / maximum(maximum(complete(small), complete(users)), 1.0)

        centre = short * short * short * gap / count
        aim(small, centre)
        aim(users, centre)
        dt = kkt.solve(cell, t, border, program)  # The corrector.
        length = minimum(_TO_BOUNDARY / maximum(complete(small), complete(users)), 1.0)

        advance(small, length)
        advance(users, length)
        t += length * dt
        running &= length > 1e-3
    return proved, kappa, iterations


@step
def _keep(budget: Budget, lanes: Mask, U: Table, program: Program) -> Real:
    """Copy these lanes' iterate into U, and return the power S that it needs."""
    S = budget.base
    for k in range(U.shape[0]):
        u = where(program.x_cost[k] > 0.0, 0.0, program.users.slack[k][2])
        U[k] = where(lanes, u * u, U[k])
        S += U[k]
    return S / budget.D


@step
def _start(cell: Cell, budget: Budget, U: Table, program: Program) -> Real:
    """Fill the cones with a strictly feasible, centred point on the cell's own scale; return t.

    theta, u and v start where their own optimality conditions hold.
    """
    small, users = program.small, program.users
    K, n = cell.c.shape
    # |u|^2 at the optimum is at most its value for mu = 0, which also stands in for no budget.
    most = broadcast(0.0)
    for k in range(K):
        most += 0.25 * budget.D * budget.D * cell.nu[k] * cell.nu[k]
    room = minimum(budget.room, 8.0 * (most + budget.base))
    spare = minimum(0.75 * room, 0.5 * (most + budget.base))
    t = sqrt((budget.base + spare) / budget.D)
    size = t * t
    for k in range(K):
        U[k] = 0.0
        program.root_e[k] = sqrt(cell.e[k])
        program.x_cost[k] = where(cell.need[k] > 0.0, 0.0, t)
        for j in range(n):
            reach = cell.mu[k, j] * vector(sqrt(cell.c[k, j]), sqrt(cell.w[k, j]))
            program.reach[k, j] = reach
            size += (reach[0] / K**0.5 + reach[1]) * t
        size += cell.nu[k] * sqrt(spare / K)
    centre = size / (K * n + 2 * K + 2)

    share, piece = 0.5 * spare / K, 0.5 * spare / (K + 1)
    for k in range(K):
        x = sqrt(cell.e[k] * t * t + cell.need[k] + share)
        pull = cell.nu[k] / centre
        u = pull * 2.0 * share / (1.0 + sqrt(1.0 + 4.0 * pull * pull * share))
        users.slack[k] = vector(x, program.root_e[k] * t, u, sqrt(cell.need[k]))
        v = (x * x + piece) / t
        small.slack[K * n + k] = vector(t + v, t - v, 2.0 * x)
        for j in range(n):
            by_x, by_t = program.reach[k, j][0] * x, program.reach[k, j][1] * t
            cost = 0.5 * centre + sqrt(0.25 * centre * centre + by_x * by_x + by_t * by_t)
            small.slack[k * n + j] = vector(cost, by_x, by_t)
    limit = sqrt((budget.base + room) / budget.D)
    small.slack[K * n + K] = vector(piece / t, 0.0, 0.0)
    small.slack[K * n + K + 1] = vector((room - spare) / (budget.D * (limit + t)), 0.0, 0.0)
    centre_duals(small, centre)
    centre_duals(users, centre)
    return t
