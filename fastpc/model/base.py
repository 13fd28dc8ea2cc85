"""What `Network` and `Coefficients` share: limits, and SINR and SE at given powers."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.model.sinr import sinr_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.problem import In, Problem
from ..inputs import checks
from .labels import Roster
from .limits import unlimited


class Model(Roster, ABC):
    """An immutable batch of drops in which SINR = signal * power / (1 + F power)."""

    prelog: Any  # SE = prelog * log2(1 + SINR)
    signal: Any
    max_power_w: Any  # [..., B], or None
    max_user_power_w: Any  # [..., L, K], or None
    budget_shares: Any  # [..., B, L, K], where there are any
    bandwidth_hz: Any

    @abstractmethod
    def _pose(self) -> Problem:
        """Build the `problem`."""

    def problem(self) -> Problem:
        """Return all that the engine and the solvers know of this model."""
        state = vars(self)
        if "_problem" not in state:
            state["_problem"] = self._pose()
        return state["_problem"]

    def sinr(self, power: ArrayLike) -> Array:
        """Return each user's SINR, [..., L, K], at these powers in watts.

        >>> fastpc.Coefficients([[30.0]], [[[[1.0]]]], prelog=1, max_power_w=1).sinr(1.0)
        array([[15.]])
        """
        problem, inputs = self.problem(), [In(check_power(self, power))]
        return run(sinr_drops, problem, inputs, [Out("LK")], problem.drop_bytes / 2, "sinr")[0]

    def se(self, power: ArrayLike) -> Array:
        """Return each user's spectral efficiency in bit/s/Hz, [..., L, K], at these powers.

        >>> fastpc.Coefficients([[30.0]], [[[[1.0]]]], prelog=0.5, max_power_w=1).se(1.0)
        array([[2.]])
        """
        se = self.sinr(power)
        np.log1p(se, out=se)
        se *= self.prelog / math.log(2)
        return se


def check_targets(net: Model, target_se: Any) -> Array:
    """Check a solver's first two arguments, and return a copy of the SE targets."""
    require_model(net)
    if target_se is None:
        raise TypeError("target_se is None: pass a number, or an array, in bit/s/Hz")
    return net.amount_per_user("target_se", target_se, "targets are in bit/s/Hz")


def check_weights(net: Model, weights: ArrayLike | None) -> Array:
    """Return a copy of the weights, which are 1 by default."""
    if weights is None:
        return np.ones(())
    array = net.amount_per_user("weights", weights, "")
    if not (array * net.active).any() and net.active.any():
        raise ValueError("weights are all 0: at least one user must count")
    return array


def check_power(net: Model, power: ArrayLike) -> Array:
    """Return a copy of the powers. An all-NaN drop is let through: it is an infeasible one."""
    known = array = net.per_user("power", power)
    active = net.compact("active")
    if array.ndim and array.size and np.isnan(array.min()):
        missing = np.isnan(array)
        whole = (missing if active is None else missing | ~active).all((-2, -1))
        unknown = np.expand_dims(whole, (-2, -1)) & missing.any((-2, -1), keepdims=True)
        if active is not None:
            array = np.where(active, array, 0.0)
        array, known = np.where(unknown, np.nan, array), np.where(unknown, 0.0, array)
    elif active is not None:
        array = known = np.where(active, array, 0.0)
    checks.non_negative("power", known, "powers are in watts, not dBm")
    return array


def require_limited(net: Model, caller: str) -> None:
    """Reject a model in which some user could have any power."""
    require_model(net)
    if (free := unlimited(net)).any():
        name = "max_user_power_w" if net.max_power_w is None else "max_power_w"
        at = np.argwhere(np.broadcast_to(free, net.user_shape))
        who = net.name_user(tuple(at[0])) if len(at) else "a user"
        raise ValueError(f"{name} leaves {who} unlimited: {caller} needs finite limits to spend")


def require_model(net: Any) -> None:
    """Reject a first argument that is neither a `Network` nor `Coefficients`."""
    if not isinstance(net, Model):
        raise TypeError(
            f"net must be a Network or Coefficients, not {type(net).__name__}; "
            "wrap an array of gains as Network(beta, antennas=...)"
        )
