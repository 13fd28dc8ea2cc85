"""What the reference problems share: one drop as plain arrays, a solve, and a batch of them."""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..model.base import Model, check_targets, require_model
from ..model.results import Allocation
from ..model.verdicts import Status

_STATUSES = {cp.OPTIMAL: Status.OPTIMAL, cp.INFEASIBLE: Status.INFEASIBLE}
# Where Clarabel stalls just short of its tolerance, shorter steps get there.
CONIC = [{"solver": cp.CLARABEL, "max_step_fraction": step} for step in (0.99, 0.9, 0.7, 0.5)]


class PowerProblem(NamedTuple):
    """The problem of one drop, and its powers in watts as an expression."""

    problem: cp.Problem
    power: cp.Expression


class Answer(NamedTuple):
    """The solution of one drop."""

    status: Status
    power: Array | float = np.nan
    objective: float = np.nan
    iterations: int = 1


def require_one_drop(net: Model) -> None:
    """Reject a batch."""
    require_model(net)
    if net.shape:
        raise ValueError(f"net has drops {net.shape}, but a problem is for one: pass net[d]")


def dense(net: Model) -> tuple[Array, Array]:
    """Return one drop's signal gains, (LK,), and interference gains, (LK, LK)."""
    require_one_drop(net)
    model: Any = net.coefficients() if hasattr(net, "coefficients") else net
    return model.signal.ravel(), model.interference.reshape(model.signal.size, -1)


def limit_rows(net: Model) -> tuple[Array, Array]:
    """Return one drop's finite limits as rows @ power <= limits, with flat powers."""
    (L, K), n = net.user_shape, math.prod(net.user_shape)
    rows, limits = np.empty((0, n)), np.empty(0)
    if net.max_power_w is not None:
        rows, limits = np.repeat(np.eye(L), K, 1), net.max_power_w
    if net.budget_shares is not None:
        rows = net.budget_shares.reshape(-1, n)
    if net.max_user_power_w is not None:
        rows, limits = np.vstack([rows, np.eye(n)]), np.append(limits, net._caps)
    return rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def ceilings(net: Model) -> Array:
    """Return the most power that each user of one drop could have alone, (LK,)."""
    rows, limits = limit_rows(net)
    most = np.divide(limits[:, None], rows, out=np.full(rows.shape, np.inf), where=rows > 0)
    return np.where(net.active.ravel(), most.min(0, initial=np.inf), 0.0)


def sinr_targets(net: Model, target_se: ArrayLike) -> Array:
    """Return the SINRs that these SEs need, [..., L, K]; zero where there is no user."""
    with np.errstate(over="ignore"):
        return np.expm1(check_targets(net, target_se) * net.active * np.log(2) / net.prelog)


def needs(xi: Array, signal: Array) -> Array:
    """Return the watts that each target needs against the noise alone; infinite if it is lost."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(xi, signal, out=np.zeros(signal.shape), where=xi > 0)


def solve(problem: cp.Problem, attempts: Sequence[dict[str, Any]]) -> Status:
    """Solve a problem with each set of options in turn, until one gives a verdict."""
    for options in attempts:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                problem.solve(warm_start=False, **copy.deepcopy(options))
            except (cp.SolverError, ValueError):  # The second is for a solver's "unknown".
                continue
        if problem.status in _STATUSES:
            return _STATUSES[problem.status]
    return Status.INACCURATE


def solve_each(
    net: Model, method: str, solve_drop: Callable[[tuple[int, ...]], Answer], **fields: Any
) -> Allocation:
    """Call `solve_drop` with the index of each drop, and gather the answers."""
    power, objective = np.empty(net.power_shape), np.empty(net.shape)
    status, iterations = np.empty(net.shape, np.int8), np.empty(net.shape, np.int64)
    for d in np.ndindex(net.shape):
        status[d], power[d], objective[d], iterations[d] = solve_drop(d)
    return Allocation(
        network=net,
        method=f"reference.{method}",
        power=power,
        status=status[()],
        objective=objective[()],
        bound=np.full(net.shape, np.nan)[()],
        iterations=iterations[()],
        **fields,
    )
