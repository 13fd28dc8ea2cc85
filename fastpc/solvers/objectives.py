"""The field's other objectives. They spend what the limits allow, so those must be finite."""

import math
from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.max_min import max_min_drops
from fastpc_kernels.central.product import product_drops
from fastpc_kernels.central.sum_se import sum_se_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.problem import In
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.cautions import warn
from ..inputs.memory import require_memory
from ..model.base import Model, System, check_weights, require_limited, require_model
from ..model.cell_free import CellFree
from ..model.results import Allocation, Status, constant
from . import cell_free
from .baselines import split

_PROVED = Out("LK"), Out(), Out(), Out("", np.int8, Status.INACCURATE), Out("", np.int64)


def max_min_se(
    net: System, weights: ArrayLike | None = None, *, progress: Progress = None
) -> Allocation:
    """Maximise the smallest SE / weight, which is the `objective`, to a proved 1e-8.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`.
        weights: a value per user, such as [..., L, K]. SEs come out in proportion to them,
            and a user of weight zero gets no power.
        progress: None, True, False, or a function of (done, total).

    A user with no signal or no power to be had makes the objective 0, with a warning. The others
    are still served.

    >>> fair = fastpc.max_min_se(fastpc.random_network(drops=3, seed=1))
    >>> np.allclose(fair.se, fair.objective[:, None, None])
    True
    """
    require_limited(net, "max_min_se")
    checked = check_weights(net, weights)
    power, level, bound, status, iterations = _max_min(net, checked, progress)
    to_se = net.prelog / math.log(2)
    result = _wrap(net, "max_min_se", power, level * to_se, iterations, bound * to_se, status)
    return _warn_of_the_unreached(result, checked)


def max_product_sinr(net: Model, *, progress: Progress = None) -> Allocation:
    """Maximise the product of the users' SINRs, to a proved 1e-8.

    The `objective` and its `bound` are the geometric mean, since the product itself overflows.
    A user with no signal or no power to be had makes it 0, with a warning. The mean of the others
    is still maximised.

    >>> result = fastpc.max_product_sinr(fastpc.random_network(drops=3, seed=1))
    >>> np.allclose(result.objective, result.bound)
    True
    """
    require_model(net, "max_product_sinr")
    require_limited(net, "max_product_sinr")
    power, mean, bound, status, iterations = _max_product(net, progress)
    result = _wrap(net, "max_product_sinr", power, mean, iterations, bound, status)
    return _warn_of_the_unreached(result, net.active)


def max_sum_se(
    net: System, weights: ArrayLike | None = None, *, restarts: int = 40, progress: Progress = None
) -> Allocation:
    """Find a high sum of weight * SE, which is the `objective`. The status is FEASIBLE.

    The problem is not convex. The ascent ends no lower than equal power, max-min SE and max-product
    SINR, which are its first starts. The others are random changes to its best point. For a
    `CellFree`, fractional power takes the place of max-product SINR.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`.
        weights: a value per user, such as [..., L, K].
        restarts: stop after this many random starts in a row have brought no gain.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.random_network(drops=3, seed=1)
    >>> fastpc.max_sum_se(net).objective > fastpc.equal_power(net).objective
    array([ True,  True,  True])
    """
    require_limited(net, "max_sum_se")
    checked, restarts = check_weights(net, weights), checks.integer("restarts", restarts, 0)
    require_memory("max_sum_se", 8.0 * 12 * math.prod(net.power_shape))
    # By Jensen's inequality, the product's optimum has no lower a plain sum than the max-min's.
    even = [np.ones(())] * (restarts > 0 or weights is not None or isinstance(net, CellFree))
    fair = [_max_min(net, w, False)[0] for w in even + [checked] * (weights is not None)]
    power, total, iterations = _max_sum(net, checked, fair, restarts, progress)
    return _wrap(net, "max_sum_se", power, total * net.prelog / math.log(2), iterations)


@singledispatch
def _max_min(net: Any, weights: Array, progress: Progress) -> list[Any]:
    problem, like = net.problem().in_lanes(unrolled=True)
    inputs, work = (problem.limits, In(weights), like), 5 * problem.factor_ns
    return run(max_min_drops, problem, inputs, _PROVED, work, "max_min_se", progress)


@singledispatch
def _max_sum(
    net: Any, weights: Array, fair: list[Array], restarts: int, progress: Progress
) -> list[Any]:
    problem, starts = net.problem(), [_max_product(net, False)[0], split(net, net.active), *fair]
    given = In(np.stack(starts, -3), (len(starts), "L", "K"))
    inputs = problem.limits, In(weights), given, restarts
    outputs = Out("LK"), Out(), Out("", np.int64)
    work = 50.0 * problem.drop_bytes * (restarts + 8)
    return run(sum_se_drops, problem, inputs, outputs, work, "max_sum_se", progress)


_max_min.register(CellFree, cell_free.max_min)
_max_sum.register(CellFree, cell_free.max_sum)


def _max_product(net: Model, progress: Progress) -> list[Any]:
    problem = net.problem()
    inputs, work = (problem.limits, In(np.ones(()))), 100.0 * problem.drop_bytes
    return run(product_drops, problem, inputs, _PROVED, work, "max_product_sinr", progress)


def _warn_of_the_unreached(result: Allocation, weights: Array) -> Allocation:
    if not np.all(result.bound):
        net = result.network
        lost = (net.user_totals(result.power) == 0) & (weights > 0) & net.active
        if count := int(lost.sum()):
            more = f" (and {count - 1} more)" * (count > 1)
            remedy = "active=False" if "active" in net.fields() else "a weight of 0"
            warn(
                f"{net.name_user(tuple(np.argwhere(lost)[0]))}{more} has no signal, or no power to "
                f"be had, so the objective of {result.method} is 0. The others are still served; "
                f"leave it out with {remedy}"
            )
    return result


def _wrap(
    net: System,
    method: str,
    power: Array,
    objective: Array,
    iterations: Array,
    bound: Any = None,
    status: Any = None,
) -> Allocation:
    """Return a result. One without a bound is FEASIBLE."""
    return Allocation(
        network=net,
        method=method,
        power=power,
        status=np.full(net.shape, Status.FEASIBLE, np.int8)[()] if status is None else status,
        objective=objective,
        bound=constant(np.nan, net.shape) if bound is None else bound,
        iterations=iterations,
    )
