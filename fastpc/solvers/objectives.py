"""The field's other objectives. All keep the per-BS budgets, which must be finite."""

import math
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
from ..inputs.memory import require_memory
from ..model.base import Model, require_model
from ..model.results import Allocation, Status, constant

_PROVED = Out("LK"), Out(), Out(), Out("", np.int8, Status.INACCURATE), Out("", np.int64)


def max_min_se(
    net: Model, weights: ArrayLike | None = None, *, progress: Progress = None
) -> Allocation:
    """Maximise the smallest SE / weight, which is the `objective`, to a proved 1e-8.

    Args:
        net: a `Network` or `Coefficients`.
        weights: two axes or more that broadcast to [..., L, K]. SEs come out in proportion to them,
            and a user of weight zero gets no power.
        progress: None, True, False, or a function of (done, total).

    A user with no signal or no budget makes the objective 0. The others are still served.
    """
    inputs = [In(check_weights(net, weights, "max_min_se")), net.problem().limits]
    work = 20 * net.problem().factor_ns
    power, level, bound, status, iterations = run(
        max_min_drops, net.problem(), [*inputs], _PROVED, work, "max_min_se", progress
    )
    to_se = net.prelog / math.log(2)
    return _wrap(net, "max_min_se", power, level * to_se, iterations, bound * to_se, status)


def max_product_sinr(net: Model, *, progress: Progress = None) -> Allocation:
    """Maximise the product of the users' SINRs, to a proved 1e-8.

    The `objective` and its `bound` are the geometric mean, since the product itself overflows.
    A user with no signal or no budget makes it 0. The mean of the others is still maximised.
    """
    name = "max_product_sinr"
    inputs = [In(check_weights(net, None, name)), net.problem().limits]
    work = 100.0 * net.problem().drop_bytes
    power, mean, bound, status, iterations = run(
        product_drops, net.problem(), [*inputs], _PROVED, work, name, progress
    )
    return _wrap(net, name, power, mean, iterations, bound, status)


def max_sum_se(
    net: Model, weights: ArrayLike | None = None, *, restarts: int = 40, progress: Progress = None
) -> Allocation:
    """Find a high sum of weight * SE, which is the `objective`. The status is FEASIBLE.

    The problem is not convex. The ascent starts from equal power, max-min SE and max-product SINR,
    so it ends no lower than any of them, and then from random changes to its best point.

    Args:
        net: a `Network` or `Coefficients`.
        weights: two axes or more that broadcast to [..., L, K].
        restarts: stop after this many random starts in a row have brought no gain.
        progress: None, True, False, or a function of (done, total).
    """
    checked = check_weights(net, weights, "max_sum_se")
    restarts = checks.integer("restarts", restarts, 0)
    require_memory("max_sum_se", 8.0 * 8 * math.prod(net.user_shape))
    starts = [max_product_sinr(net, progress=False), max_min_se(net, progress=False)]
    if weights is not None:
        starts.append(max_min_se(net, weights, progress=False))
    powers = np.stack([_equal_shares(net), *(start.power for start in starts)], -3)
    power, total, iterations = run(
        sum_se_drops,
        net.problem(),
        [In(checked), net.problem().limits, In(powers, (len(starts) + 1, "L", "K")), restarts],
        (Out("LK"), Out(), Out("", np.int64)),
        50.0 * net.problem().drop_bytes * (restarts + 8),
        "max_sum_se",
        progress,
    )
    return _wrap(net, "max_sum_se", power, total * net.prelog / math.log(2), iterations)


def equal_power(net: Model) -> Allocation:
    """Share each budget equally between the cell's users. The `objective` is the sum SE."""
    check_weights(net, None, "equal_power")
    power = _equal_shares(net)
    return _wrap(net, "equal_power", power, net.se(power).sum((-2, -1)), constant(0, net.shape))


def _equal_shares(net: Model) -> Array:
    require_memory("equal_power", 16.0 * math.prod(net.user_shape))
    return net.active * (net.max_power_w / np.maximum(net.active.sum(-1), 1))[..., None]


def check_weights(net: Model, weights: ArrayLike | None, caller: str) -> Array:
    """Check the network, and return the weights, which are zero where there is no user."""
    require_model(net)
    cause = f"{caller} spends the budgets, so they must be finite"
    checks.reject("max_power_w", net.compact("max_power_w"), np.isinf, cause)
    array = checks.per_user("weights", 1.0 if weights is None else weights, net.user_shape)
    if net.compact("active") is not None:
        array = np.where(net.compact("active"), array, 0.0)
    if checks.non_negative("weights", array) == 0 and weights is not None and array.size:
        raise ValueError("weights are all 0: at least one user must count")
    return array


def _wrap(
    net: Model,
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
