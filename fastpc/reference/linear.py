"""The minimum-power linear program, for all users or for as many as can be served."""

import dataclasses
import itertools

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..engine.problem import Form
from ..model.base import Model, check_targets, check_weights
from ..model.results import Allocation
from ..model.verdicts import Status
from ..solvers.table import require_linear
from . import cell_free
from .drops import (
    Answer,
    PowerProblem,
    ceilings,
    dense,
    limit_rows,
    needs,
    require_one_drop,
    sinr_targets,
    solve,
    solve_each,
)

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
    """Return the linear program of one drop, or the cone program of a cell-free downlink.

    Its variable counts each power in units of what that user needs against the noise alone, and
    its objective is the total power over the sum of those units. In raw watts, solvers report
    success with wrong answers.

    >>> problem, power = fastpc.reference.min_power_problem(fastpc.random_network(2, 3, 1)[0], 0.5)
    >>> problem.is_dcp(), power.shape
    (True, (2, 3))
    """
    require_one_drop(net)
    if net.problem().form is Form.CELL_FREE:
        return cell_free.min_power_problem(net, target_se)
    signal, F = dense(net)
    need = needs(sinr_targets(net, target_se).ravel(), signal)
    # A user who fails even alone would put entries in the matrix that HiGHS refuses as too large.
    with np.errstate(invalid="ignore"):
        lost = np.isinf(need) | (need > 2 * ceilings(net)) | (need * np.diag(F) > 2)
    wanted = need > 0
    unit = np.where(lost, 0.0, need)
    x = cp.Variable(len(need), nonneg=True)
    power = cp.reshape(cp.multiply(unit, x), net.user_shape, order="C")
    # The row of a user that no power can serve reads 0 >= 1.
    rows = np.diag(1.0 - lost) - (wanted & ~lost)[:, None] * F * unit
    constraints = [rows @ x >= wanted.astype(float)]
    shares, limits = limit_rows(net)
    if limits.size:
        alone = shares @ unit
        scale = np.where(limits > 0, limits, np.where(alone > 0, alone, 1.0))
        constraints.append((shares * unit / scale[:, None]) @ x <= limits / scale)
    objective = cp.Minimize(cp.sum(power) / (unit.sum() or 1.0))
    return PowerProblem(cp.Problem(objective, constraints), power)


def min_power(net: Model, target_se: ArrayLike | None = None) -> Allocation:
    """Solve the linear program of every drop with the simplex method of HiGHS.

    A `CellFree` goes to Clarabel in the downlink, and to a plain fixed point in the uplink.

    >>> net = fastpc.random_network(2, 2, 1, seed=1)
    >>> np.allclose(fastpc.reference.min_power(net, 0.5).power, fastpc.min_power(net, 0.5).power)
    True
    """
    targets = check_targets(net, target_se)
    each = np.broadcast_to(targets, net.user_shape)
    return solve_each(net, "min_power", lambda d: least_powers(net[d], each[d]), target_se=targets)


def admit(
    net: Model, target_se: ArrayLike | None = None, *, weights: ArrayLike | None = None
) -> Allocation:
    """Serve the most weight possible, by trying every set from the heaviest down. Keep it small.

    >>> int(fastpc.reference.admit(fastpc.random_network(2, 2, 1, seed=1), 0.5).served.sum())
    4
    """
    require_linear(net, "admit")
    targets = check_targets(net, target_se)
    each, worth = targets * net.active, check_weights(net, weights) * net.active

    def solve_drop(d: tuple[int, ...]) -> Answer:
        users = np.flatnonzero(each[d]).tolist()
        sets = itertools.chain(*(itertools.combinations(users, n) for n in range(len(users) + 1)))
        for off in (
            sets
            if weights is None
            else sorted(sets, key=lambda s: worth[d].take(s).sum() if s else 0)
        ):
            kept = each[d].copy()
            kept.flat[list(off)] = 0.0
            answer = least_powers(net[d], kept)
            if answer.status == Status.OPTIMAL:
                return answer._replace(status=Status.FEASIBLE)
            if answer.status != Status.INFEASIBLE:
                break
        return Answer(Status.INACCURATE)

    result = solve_each(net, "admit", solve_drop, target_se=targets)
    return dataclasses.replace(result, served=((result.power > 0) | (each == 0)) & net.active)


def least_powers(net: Model, target_se: ArrayLike) -> Answer:
    """Solve the linear program of one drop."""
    if net.problem().form is Form.CELL_FREE:
        return cell_free.least_powers(net, target_se)
    problem, power = min_power_problem(net, target_se)
    # One point is least in every power, so any positive costs find it. Equal costs keep a user
    # that needs next to nothing from vanishing in the solver's tolerance.
    (x,) = problem.variables()
    balanced = cp.Problem(cp.Minimize(cp.sum(x)), problem.constraints)
    status = solve(balanced, _SIMPLEX)
    if status != Status.OPTIMAL:
        return Answer(status)
    return Answer(status, power.value, power.value.sum())
