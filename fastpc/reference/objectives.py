"""Max-min fairness by bisection, and the other objectives as geometric programs."""

import dataclasses
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..engine.problem import Form
from ..inputs import checks
from ..model.base import Model, check_weights, optional_targets, require_limited, require_model
from ..model.measures import mean_sinr, smallest_se, sum_se
from ..model.results import Allocation, expecting
from ..model.verdicts import Status
from ..solvers.energy import check_efficiency, check_fixed_power
from ..solvers.goals import Objective
from . import cell_free
from .drops import (
    CONIC,
    Answer,
    PowerProblem,
    ceilings,
    dense,
    limit_rows,
    sinr_targets,
    solve,
    solve_each,
)
from .linear import least_powers


def max_min_se(net: Model, weights: ArrayLike | None = None, *, tol: float = 1e-9) -> Allocation:
    """Maximise the smallest SE / weight, by bisection on `min_power` to a relative `tol`.

    >>> net = fastpc.random_network(2, 2, 1, seed=1)
    >>> np.allclose(fastpc.reference.max_min_se(net).objective, fastpc.max_min_se(net).objective)
    True
    """
    require_limited(net, "max_min_se")
    each = check_weights(net, weights) * net.active
    if not (tol := checks.number("tol", tol, 0.0)) < 1:
        raise ValueError(f"tol is {tol:g}: it is a share of the objective, and must be below 1")

    def solve_drop(d: tuple[int, ...]) -> Answer:
        drop, w = net[d], each[d]
        if drop.problem().form is Form.CELL_FREE:
            alone, blur = cell_free.best_alone(drop), max(1e3 * tol, 1e-4)
        else:
            alone, blur = (dense(drop)[0] * ceilings(drop)).reshape(w.shape), 1e3 * tol
        levels = (drop.prelog * np.log1p(alone))[w > 0] / np.log(2) / w[w > 0]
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

    result = solve_each(net, "max_min_se", solve_drop)
    return expecting(result, lambda se: smallest_se(net, each, se))


def max_product_sinr_problem(net: Model) -> PowerProblem:
    """Return one drop's geometric program in convex form: it maximises the mean of ln SINR.

    The variable is the logarithm of each power. Users with no signal or no power are left out.

    >>> fastpc.reference.max_product_sinr_problem(fastpc.random_network(2, 3, 1)[0]).power.shape
    (2, 3)
    """
    _require_linear(net, "max_product_sinr")
    require_limited(net, "max_product_sinr")
    log_sinr, constraints, power, _ = _in_logarithms(net)
    return PowerProblem(cp.Problem(cp.Maximize(cp.mean(log_sinr)), constraints), power)


def max_product_sinr(net: Model) -> Allocation:
    """Solve the geometric program of every drop with Clarabel.

    >>> fastpc.reference.max_product_sinr(fastpc.random_network(2, 2, 1, seed=1)).ok
    array([ True])
    """
    _require_linear(net, "max_product_sinr")

    def solve_drop(d: tuple[int, ...]) -> Answer:
        problem, power = max_product_sinr_problem(net[d])
        if (status := solve(problem, CONIC)) != Status.OPTIMAL:
            return Answer(status)
        with np.errstate(divide="ignore"):
            mean = np.exp(np.log(net[d].sinr(power.value)[net.active[d]]).mean())
        return Answer(status, power.value, mean)

    return expecting(solve_each(net, "max_product_sinr", solve_drop), lambda se: mean_sinr(net, se))


def max_sum_se(
    net: Model,
    weights: ArrayLike | None = None,
    *,
    target_se: ArrayLike | None = None,
    rounds: int = 30,
) -> Allocation:
    """Climb towards a local maximum of the weighted sum SE, by successive geometric programs.

    Each maximises the sum of weight * SINR / (1 + SINR) * ln SINR, with the middle factor held at
    its last value. `target_se` gives floors.

    >>> fastpc.reference.max_sum_se(fastpc.random_network(2, 2, 1, seed=1), rounds=3).iterations
    array([3])
    """
    _require_linear(net, "max_sum_se")
    require_limited(net, "max_sum_se")
    checked = check_weights(net, weights)
    result = _climb(net, "max_sum_se", Objective(checked), target_se, rounds)
    return expecting(result, lambda se: sum_se(net, checked, se))


def max_energy_efficiency(
    net: Model,
    *,
    fixed_power_w: ArrayLike,
    efficiency: float = 0.4,
    target_se: ArrayLike | None = None,
    rounds: int = 30,
) -> Allocation:
    """Climb as `max_sum_se` does, but charge each watt the energy efficiency of the last round.

    >>> net = fastpc.random_network(2, 2, 1, seed=1)
    >>> fastpc.reference.max_energy_efficiency(net, fixed_power_w=10, rounds=3).ok
    array([ True])
    """
    _require_linear(net, "max_energy_efficiency")
    efficiency = check_efficiency(efficiency)
    goal = Objective(check_weights(net, None), efficiency * check_fixed_power(net, fixed_power_w))
    result = _climb(net, "max_energy_efficiency", goal, target_se, rounds)
    result = dataclasses.replace(result, objective=efficiency * result.objective)
    drawn = goal.fixed_w + result.total_power
    return expecting(result, lambda se: sum_se(net, efficiency, se) / drawn)


def _climb(net: Model, name: str, goal: Objective, target_se: Any, rounds: int) -> Allocation:
    rounds = checks.integer("rounds", rounds, 1)
    floors = optional_targets(net, target_se)
    xi, each = sinr_targets(net, 0.0 if floors is None else floors), goal.weights * net.active

    def solve_drop(d: tuple[int, ...]) -> Answer:
        drop, least = net[d], xi[d].ravel()
        fixed = None if goal.fixed_w is None else np.broadcast_to(goal.fixed_w, net.shape)[d]
        log_sinr, constraints, power, users = _in_logarithms(drop)
        if least.any():
            verdict = least_powers(drop, np.broadcast_to(np.asarray(floors), net.user_shape)[d])
            if verdict.status != Status.OPTIMAL:
                return Answer(verdict.status)
            floored = least[users] > 0
            constraints.append(log_sinr[floored] >= np.log(least[users][floored]))
        worth = cp.Parameter(len(users), nonneg=True, value=each[d].ravel()[users])
        price = cp.Parameter(nonneg=True, value=0.0 if fixed is None else len(users) / fixed)
        problem = cp.Problem(cp.Maximize(worth @ log_sinr - price * cp.sum(power)), constraints)
        answer = Answer(Status.INACCURATE)
        for n in range(1, rounds + 1):
            if solve(problem, CONIC) != Status.OPTIMAL:
                break
            sinr, value = drop.sinr(power.value), Objective(each[d], fixed).value(drop, power.value)
            answer = Answer(Status.FEASIBLE, power.value, float(value), n)
            worth.value = (each[d] * drop.prelog * sinr / (1 + sinr)).ravel()[users]
            price.value = 0.0 if fixed is None else value * np.log(2)
        return answer

    return solve_each(net, name, solve_drop, target_se=floors)


def _require_linear(net: Model, name: str) -> None:
    require_model(net)
    if (form := net.problem().form) is not Form.LINEAR:
        raise TypeError(
            f"reference.{name} does not take {form.value}, for which it is no geometric program: "
            f"call fastpc.{name}"
        )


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
