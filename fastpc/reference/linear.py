"""The minimum-power linear program, for all users or for as many as can be served."""

import itertools

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..model.base import Model, check_targets
from ..model.results import Allocation, Status
from .drops import Answer, PowerProblem, dense, needs, sinr_targets, solve, solve_each

# A vertex is exact, where an interior point is not. These are the tightest settings of HiGHS.
_TIGHT = {
    "solver": "simplex",
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
# The dual simplex method can give up on an infeasible drop.
_SIMPLEX = [
    {"solver": cp.HIGHS, "highs_options": _TIGHT | change}
    for change in ({}, {"simplex_strategy": 4}, {"solver": "ipm"})
]


def min_power_problem(net: Model, target_se: ArrayLike) -> PowerProblem:
    """Return the linear program of one drop.

    Its variable counts each power in units of what that user needs against the noise alone, and
    its objective is the total power over the sum of those units. In raw watts, solvers report
    success with wrong answers.
    """
    signal, F = dense(net)
    need = needs(sinr_targets(net, target_se).ravel(), signal)
    wanted, lost = need > 0, np.isinf(need)
    unit = np.where(lost, 0.0, need)
    x = cp.Variable(len(need), nonneg=True)
    power = cp.reshape(cp.multiply(unit, x), net.user_shape, order="C")
    # The row of a user that no power can serve reads 0 >= 1.
    rows = np.diag(1.0 - lost) - (wanted & ~lost)[:, None] * F * unit
    constraints = [rows @ x >= wanted.astype(float)]
    budget = net.max_power_w
    if (cells := np.flatnonzero(np.isfinite(budget))).size:
        alone = unit.reshape(net.user_shape).sum(1)
        scale = np.where(budget > 0, budget, np.where(alone > 0, alone, 1.0))[cells]
        constraints.append(cp.sum(power, axis=1)[cells] / scale <= budget[cells] / scale)
    objective = cp.Minimize(cp.sum(power) / (unit.sum() or 1.0))
    return PowerProblem(cp.Problem(objective, constraints), power)


def min_power(net: Model, target_se: ArrayLike) -> Allocation:
    """Solve the linear program of every drop with the simplex method of HiGHS."""
    targets = check_targets(net, target_se)
    each = np.broadcast_to(targets, net.user_shape)
    return solve_each(net, "min_power", lambda d: least_powers(net[d], each[d]), target_se=targets)


def admit(net: Model, target_se: ArrayLike) -> Allocation:
    """Serve the most users possible, by trying every set from the largest down. Keep it small."""
    targets = check_targets(net, target_se)
    each = targets * net.active

    def solve_drop(d: tuple[int, ...]) -> Answer:
        users = np.flatnonzero(each[d]).tolist()
        for count in range(len(users) + 1):
            for off in itertools.combinations(users, count):
                kept = each[d].copy()
                kept.flat[list(off)] = 0.0
                if (answer := least_powers(net[d], kept)).status == Status.OPTIMAL:
                    return answer._replace(status=Status.FEASIBLE)
        return Answer(Status.INACCURATE)

    result = solve_each(net, "admit", solve_drop, target_se=targets)
    result.served = ((result.power > 0) | (each == 0)) & net.active
    return result


def least_powers(net: Model, target_se: ArrayLike) -> Answer:
    """Solve the linear program of one drop."""
    problem, power = min_power_problem(net, target_se)
    # One point is least in every power, so any positive costs find it. Equal costs keep a user
    # that needs next to nothing from vanishing in the solver's tolerance.
    (x,) = problem.variables()
    balanced = cp.Problem(cp.Minimize(cp.sum(x)), problem.constraints)
    status = solve(balanced, _SIMPLEX)
    if status != Status.OPTIMAL:
        return Answer(status)
    return Answer(status, power.value, power.value.sum())
