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


class Model(Roster, ABC):
    """An immutable batch of drops in which SINR = signal * power / (1 + F power)."""

    prelog: Any  # SE = prelog * log2(1 + SINR)
    max_power_w: Any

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


def check_budgets(net: Model, name: str, value: Any) -> Array:
    """Check the field `max_power_w`."""
    if (budgets := checks.plain_amount(value)) is not None:
        return budgets
    if (matched := net.by_cell(name, value)) is not None:
        value = matched[(None,) * len(net.shape)]
    budgets = checks.per_bs(name, value, net.fields()[name].shape(net, value))
    checks.non_negative(name, budgets, "budgets are in watts, not dBm", infinite=True)
    return budgets


def check_targets(net: Model, target_se: Any) -> Array:
    """Check a solver's first two arguments, and return a copy of the SE targets."""
    require_model(net)
    if target_se is None:
        raise TypeError("target_se is None: pass a number, or an array, in bit/s/Hz")
    return net.amount_per_user("target_se", target_se, "targets are in bit/s/Hz")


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


def require_model(net: Any) -> None:
    """Reject a first argument that is neither a `Network` nor `Coefficients`."""
    if not isinstance(net, Model):
        raise TypeError(
            f"net must be a Network or Coefficients, not {type(net).__name__}; "
            "wrap an array of gains as Network(beta, antennas=...)"
        )
