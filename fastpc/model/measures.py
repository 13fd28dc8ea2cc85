"""How the objectives follow from the users' SEs, for a result's `expected_objective`."""

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.problem import LN2
from .base import Model
from .powers import inner_axes


def smallest_se(net: Model, weights: Array, se: Array) -> Array:
    """Return the smallest SE / weight of the users who count, or 0 if none does."""
    counted, users = np.broadcast_to((weights > 0) & net.active, se.shape), inner_axes(net, se)
    levels = np.divide(se, weights, out=np.full(se.shape, np.inf), where=counted)
    return np.where(counted.any(users), levels.min(users), 0.0)


def sum_se(net: Model, weights: Array | float, se: Array) -> Array:
    """Return the sum of weight * SE."""
    return (weights * se).sum(inner_axes(net, se))


def mean_sinr(net: Model, se: Array) -> Array:
    """Return the geometric mean of the SINRs, or 0 if there is no user."""
    users = inner_axes(net, se)
    with np.errstate(divide="ignore"):
        logs = np.log(np.expm1(se * (LN2 / net.prelog))).sum(users, where=net.active)
    count = net.active.sum(users)
    return np.exp(logs / np.maximum(count, 1)) * (count > 0)
