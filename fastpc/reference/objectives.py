"""Max-min fairness by bisection, and product SINR and sum SE as geometric programs."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..engine.problem import Form
from ..model.base import Model, check_weights, require_limited
from ..model.results import Allocation, Status
from ..solvers.table import require_linear
from . import cell_free
from .drops import CONIC, Answer, PowerProblem, ceilings, dense, limit_rows, solve, solve_each
from .linear import least_powers


def max_min_se(net: Model, weights: ArrayLike | None = None, *, tol: float = 1e-9) -> Allocation:
    """Maximise the smallest SE / weight, by bisection on `min_power` to a relative `tol`.

    >>> net = fastpc.random_network(2, 2, 1, seed=1)
    >>> np.allclose(fastpc.reference.max_min_se(net).objective, fastpc.max_min_se(net).objective)
    True
    """
    require_limited(net, "max_min_se")
    each = check_weights(net, weights) * net.active

    def solve_drop(d: tuple[int, ...]) -> Answer:
        drop, w = net[d], each[d]
        if drop.problem().form is Form.CELL_FREE:
            alone, blur = cell_free.best_alone(drop), max(1e3 * tol, 1e-4)
        else:
            alone, blur = (dense(drop)[0] * ceilings(drop)).reshape(w.shape), 1e3 * tol
        levels = drop.prelog * np.log1p(alone[w > 0]) / np.log(2) / w[w > 0]
        low, high, power, steps = (
            0.0,
            levels.min() if levels.size else 0.0,
            np.zeros(drop.power_shape),
            0,
        )
        while high - low > tol * high and steps < 200:
            middle, steps = (low + high) / 2, steps + 1
            answer = least_powers(drop, middle * w)
            if answer.status == Status.OPTIMAL:
                low, power = middle, np.asarray(answer.power)
            elif answer.status == Status.INFEASIBLE or high - low < blur * high:
                high = middle
            else:
                return Answer(Status.INACCURATE, power, low, steps)
        return Answer(Status.OPTIMAL, power, low, steps)

    return solve_each(net, "max_min_se", solve_drop)


def max_product_sinr_problem(net: Model) -> PowerProblem:
    """Return one drop's geometric program in convex form: it maximises the mean of ln SINR.

    The variable is the logarithm of each power. Users with no signal or no power are left out.

    >>> fastpc.reference.max_product_sinr_problem(fastpc.random_network(2, 3, 1)[0]).power.shape
    (2, 3)
    """
    require_linear(net, "max_product_sinr")
    require_limited(net, "max_product_sinr")
    log_sinr, constraints, power, _ = _in_logarithms(net)
    return PowerProblem(cp.Problem(cp.Maximize(cp.mean(log_sinr)), constraints), power)


def max_product_sinr(net: Model) -> Allocation:
    """Solve the geometric program of every drop with Clarabel.

    >>> fastpc.reference.max_product_sinr(fastpc.random_network(2, 2, 1, seed=1)).ok
    array([ True])
    """
    require_linear(net, "max_product_sinr")

    def solve_drop(d: tuple[int, ...]) -> Answer:
        problem, power = max_product_sinr_problem(net[d])
        if (status := solve(problem, CONIC)) != Status.OPTIMAL:
            return Answer(status)
        with np.errstate(divide="ignore"):
            mean = np.exp(np.log(net[d].sinr(power.value)[net.active[d]]).mean())
        return Answer(status, power.value, mean)

    return solve_each(net, "max_product_sinr", solve_drop)


def max_sum_se(net: Model, weights: ArrayLike | None = None, *, rounds: int = 30) -> Allocation:
    """Climb towards a local maximum of the weighted sum SE, by successive geometric programs.

    Each maximises the sum of weight * SINR / (1 + SINR) * ln SINR, with the middle factor held at
    its last value.

    >>> fastpc.reference.max_sum_se(fastpc.random_network(2, 2, 1, seed=1), rounds=3).iterations
    array([3])
    """
    require_linear(net, "reference.max_sum_se")
    require_limited(net, "max_sum_se")
    each = check_weights(net, weights) * net.active

    def solve_drop(d: tuple[int, ...]) -> Answer:
        log_sinr, constraints, power, users = _in_logarithms(net[d])
        worth = cp.Parameter(len(users), nonneg=True, value=each[d].ravel()[users])
        problem = cp.Problem(cp.Maximize(worth @ log_sinr), constraints)
        answer = Answer(Status.INACCURATE)
        for n in range(1, rounds + 1):
            if solve(problem, CONIC) != Status.OPTIMAL:
                break
            sinr, total = net[d].sinr(power.value), np.sum(each[d] * net[d].se(power.value))
            answer = Answer(Status.FEASIBLE, power.value, total, n)
            worth.value = (each[d] * sinr / (1 + sinr)).ravel()[users]
        return answer

    return solve_each(net, "max_sum_se", solve_drop)


def _in_logarithms(net: Model) -> tuple[cp.Expression, list[cp.Constraint], cp.Expression, Array]:
    """Return ln SINR of the users in reach, the limits, all powers, and those users' numbers."""
    signal, F = dense(net)
    users = np.flatnonzero((signal > 0) & (ceilings(net) > 0))
    if not len(users):
        return cp.Constant([0.0]), [], cp.Constant(np.zeros(net.user_shape)), np.zeros(1, int)
    x = cp.Variable(len(users))
    received = []
    for row in F[np.ix_(users, users)]:
        terms = [np.log(row[row > 0]) + x[row > 0]] if row.any() else []
        received.append(cp.log_sum_exp(cp.hstack([0.0, *terms])))
    rows, limits = limit_rows(net)
    constraints = [
        cp.log_sum_exp(np.log(row[row > 0]) + x[row > 0]) <= np.log(limit)
        for row, limit in zip(rows[:, users], limits, strict=True)
        if row.any()
    ]
    power = cp.reshape(np.eye(len(signal))[:, users] @ cp.exp(x), net.user_shape, order="C")
    return np.log(signal[users]) + x - cp.hstack(received), constraints, power, users
