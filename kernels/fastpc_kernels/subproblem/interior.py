"""A primal-dual interior-point method: Nesterov-Todd scaling and Mehrotra's predictor-corrector.

The primal iterates are feasible throughout. Only their u is kept: making the user cones tight for
it can only lower the value, so the duality gap bounds that point's error too.
"""

import numpy as np

from ..runtime import step
from ..runtime.lanes import (
    Mask,
    Real,
    Table,
    any_lane,
    broadcast,
    maximum,
    minimum,
    negate,
    where,
)
from . import kkt
from .cell import Budget, Cell
from .cones import advance, aim, complete, measure, rescale
from .kkt import Program
from .newton import Point
from .start import start

_MAX_ITERATIONS = 60
_TO_BOUNDARY = 0.99


@step
def interior_point(
    cell: Cell, budget: Budget, tol: float, kappa: Real, point: Point, program: Program
) -> tuple[Real, Real, Real]:
    """From the guess in point.U and kappa, find a U whose value is within tol * S of the optimum.

    Return its proved gap (infinite if rounding stopped it short), kappa and the iterations.
    """
    small, users = program.small, program.users
    count = small.slack.shape[0] + users.slack.shape[0]
    t = start(cell, budget, kappa, point, program)
    running = budget.base > 0.0
    proved, iterations = broadcast(np.inf, t), broadcast(0.0, t)
    for _ in range(_MAX_ITERATIONS):
        gap = measure(small) + measure(users)
        running &= gap > 0.0

        wanted = tol * _keep(budget, running, point.U, program)
        kappa = where(running, 1.0 + small.dual[small.slack.shape[0] - 1][0] / (2.0 * t), kappa)
        if any_lane(running & (gap <= wanted)):
            error = gap + kkt.dual_error(cell, t, program)
            proved = where(running & (error <= wanted), error, proved)
            running &= negate(error <= wanted)
        if not any_lane(running):
            break
        iterations += where(running, 1.0, 0.0)

        rescale(small)
        rescale(users)
        border = kkt.factor(program)
        kkt.solve(cell, t, border, program)  # The predictor.
        reach = 1.0 / maximum(maximum(complete(small), complete(users)), 1.0)

        centre = (1.0 - reach) * (1.0 - reach) * (1.0 - reach) * gap / count
        # After a short predictor, its second-order term would swamp the corrector.
        trust = minimum(4.0 * reach, 1.0)
        aim(small, centre, trust)
        aim(users, centre, trust)
        dt = kkt.solve(cell, t, border, program)  # The corrector.
        length = minimum(_TO_BOUNDARY / maximum(complete(small), complete(users)), 1.0)

        advance(small, length)
        advance(users, length)
        t += length * dt
        running &= length > 1e-6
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
