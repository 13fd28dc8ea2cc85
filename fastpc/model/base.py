"""What the models share: limits, and SINR and SE at given powers."""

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
from ..inputs.checks import Shape
from . import limits
from .fields import Batch
from .labels import Roster


class System(Batch, ABC):
    """What results and the public functions know of any model, cellular or cell-free."""

    prelog: Any  # SE = prelog * log2(1 + SINR)
    max_power_w: Any  # [..., B], or None
    max_user_power_w: Any  # Per user, or None
    bandwidth_hz: Any
    user_shape: Any  # Of a value per user.
    power_shape: Any
    active: Any
    # Each model has these as `Roster` describes them.
    per_user: Any
    amount_per_user: Any
    by_cell: Any
    to_users: Any
    name_user: Any
    describe: Any

    @abstractmethod
    def _pose(self) -> Problem:
        """Build the `problem`."""

    def problem(self) -> Problem:
        """Return all that the engine and the solvers know of this model."""
        state = vars(self)
        if "_problem" not in state:
            state["_problem"] = self._pose()
        return state["_problem"]

    def inner_axes(self, array: Array) -> tuple[int, ...]:
        """Return the axes that come after the drops in an array that has them all."""
        return tuple(range(len(self.shape), array.ndim))

    @abstractmethod
    def check_power(self, power: ArrayLike) -> Array:
        """Return a copy of the powers that broadcasts to `power_shape`."""

    @abstractmethod
    def spent(self, power: Array) -> Array:
        """Return what these powers count against each budget."""

    @abstractmethod
    def user_totals(self, power: Array) -> Array:
        """Return each user's part of these powers."""

    @abstractmethod
    def unlimited(self) -> Array:
        """Return which users could have any power; it broadcasts to `user_shape`."""

    @abstractmethod
    def sinr(self, power: ArrayLike) -> Array:
        """Return each user's SINR at these powers in watts."""

    def se(self, power: ArrayLike) -> Array:
        """Return each user's spectral efficiency in bit/s/Hz at these powers.

        >>> fastpc.Coefficients([[30.0]], [[[[1.0]]]], prelog=0.5, max_power_w=1).se(1.0)
        array([[2.]])
        """
        se = self.sinr(power)
        np.log1p(se, out=se)
        se *= self.prelog / math.log(2)
        return se


class Model(Roster, System):
    """An immutable batch of drops in which SINR = signal * power / (1 + F power)."""

    signal: Any
    budget_shares: Any  # [..., B, L, K], where there are any

    @property
    def power_shape(self) -> Shape:
        """The shape [..., L, K] of the powers."""
        return self.user_shape

    def sinr(self, power: ArrayLike) -> Array:
        """Return each user's SINR, [..., L, K], at these powers in watts.

        >>> fastpc.Coefficients([[30.0]], [[[[1.0]]]], prelog=1, max_power_w=1).sinr(1.0)
        array([[15.]])
        """
        problem, inputs = self.problem(), [In(self.check_power(power))]
        return run(sinr_drops, problem, inputs, [Out("LK")], problem.drop_bytes / 2, "sinr")[0]

    def check_power(self, power: ArrayLike) -> Array:
        """Return a copy of the powers. An all-NaN drop is let through: it is an infeasible one."""
        known = array = self.per_user("power", power)
        active = self.compact("active")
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

    def spent(self, power: Array) -> Array:
        return limits.spent(self, power)

    def user_totals(self, power: Array) -> Array:
        return power

    def unlimited(self) -> Array:
        return limits.unlimited(self)


def check_targets(net: System, target_se: Any) -> Array:
    """Check a solver's first two arguments, and return a copy of the SE targets."""
    require_system(net)
    if target_se is None:
        raise TypeError("target_se is None: pass a number, or an array, in bit/s/Hz")
    return net.amount_per_user("target_se", target_se, "targets are in bit/s/Hz")


def check_weights(net: System, weights: ArrayLike | None) -> Array:
    """Return a copy of the weights, which are 1 by default."""
    if weights is None:
        return np.ones(())
    array = net.amount_per_user("weights", weights, "")
    if not (array * net.active).any() and net.active.any():
        raise ValueError("weights are all 0: at least one user must count")
    return array


def require_limited(net: System, caller: str) -> None:
    """Reject a model in which some user could have any power."""
    require_system(net)
    if (free := net.unlimited()).any():
        name = "max_user_power_w" if net.max_power_w is None else "max_power_w"
        at = np.argwhere(np.broadcast_to(free, net.user_shape))
        who = net.name_user(tuple(at[0])) if len(at) else "a user"
        raise ValueError(f"{name} leaves {who} unlimited: {caller} needs finite limits to spend")


def require_system(net: Any) -> None:
    """Reject a first argument that is no model."""
    if not isinstance(net, System):
        raise TypeError(
            f"net must be a Network or Coefficients, or a CellFree, not {type(net).__name__}; "
            "wrap an array of gains as Network(beta, antennas=...)"
        )


def require_model(net: Any, caller: str) -> None:
    """Reject a first argument that is neither a `Network` nor `Coefficients`."""
    require_system(net)
    if not isinstance(net, Model):
        raise TypeError(
            f"{caller} does not take a CellFree. Its solvers are max_min_se, min_power, "
            "max_sum_se, equal_power, fractional_power and evaluate"
        )
