"""Theorem 1's subproblems, each solved once at given prices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.lanes import NARROW, WIDE
from fastpc_kernels.subproblem.stations import InteriorPoint, Newton, subproblem_drops

from ..engine.batching import Out, run
from ..engine.problem import In
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.checks import Shape
from ..model.base import check_targets
from ..model.network import Network, require_network
from ..model.results import PerDrop, Status, count_statuses

_OUTPUTS = (
    Out("LK"),
    Out("LKL"),
    Out("LKL"),
    Out("L"),
    Out("L", np.int64),
    Out("L", np.int8, Status.INACCURATE),
)


@dataclass(eq=False, repr=False)
class Subproblems(PerDrop):
    """Every BS's answer. Index it to select drops. What an infeasible BS would report is NaN.

    Attributes:
        power: [..., L, K], watts.
        exact: [..., l, k, i], θ: the root of the interference that BS i causes at user (l, k).
        believed: [..., l, k, i], θ̃: what BS l plans for.
        value: [..., L], the optimal value s, in watts.
        iterations: [..., L], of the interior-point method, or of Newton's if it ran alone.
        status: [..., L]: OPTIMAL for an ε-solution, INFEASIBLE, or INACCURATE.
    """

    power: Array
    exact: Array
    believed: Array
    value: Array
    iterations: Array
    status: Array

    @property
    def shape(self) -> Shape:
        return self.status.shape[:-1]

    @property
    def ok(self) -> Array:
        """Whether each BS has an ε-solution, [..., L]."""
        return self.status == Status.OPTIMAL

    def __repr__(self) -> str:
        return f"<Subproblems of shape {self.status.shape}: {count_statuses(self.status)}>"


def solve_subproblems(
    net: Network,
    target_se: ArrayLike,
    prices: ArrayLike,
    *,
    solver: str = "ipm",
    tol: float = 1e-8,
    polish: bool = True,
    progress: Progress = None,
) -> Subproblems:
    """Solve every BS's second-order cone program once.

    Args:
        net: a `Network`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        prices: λ in watts: a scalar, or three axes or more that broadcast to [..., L, K, L].
            Entries at i = l, and those of users with a zero target, are ignored.
        solver: "ipm" for the interior-point method, or "newton" for the reduced form alone.
        tol: the ε of Definition 1, relative to the cell's own power.
        polish: finish the interior-point answer with Newton steps. False gives the bare ε-solution.
        progress: None, True, False, or a function of (done, total).
    """
    require_network(net, "solve_subproblems")
    targets = check_targets(net, target_se)
    tol = checks.number("tol", tol, 0.0)
    if tol == 0:
        raise ValueError("tol is 0: an ε-solution needs a positive ε")
    settings = choose_solver(net, solver, tol, checks.flag("polish", polish))
    inputs = (
        net.problem().sinr_targets(targets),
        In(net.compact("max_power_w"), "L"),
        In(check_prices("prices", prices, net), "LKL"),
    )
    return Subproblems(
        *run(
            subproblem_drops,
            net.problem(),
            [*inputs, settings],
            _OUTPUTS,
            net.problem().drop_bytes * (50 if isinstance(settings, InteriorPoint) else 5),
            "solve_subproblems",
            progress,
        )
    )


def choose_solver(net: Network, solver: str, tol: float, polish: bool) -> InteriorPoint | Newton:
    """Return the kernels' settings for the `solver=` argument."""
    lanes = NARROW if net.cells <= len(NARROW) else WIDE
    if checks.choice("solver", solver, ("ipm", "newton")) == "ipm":
        return InteriorPoint(lanes, tol, polish)
    return Newton(lanes, tol)


def check_prices(name: str, prices: ArrayLike, net: Network) -> Array:
    """Return a copy of prices that broadcast to [..., L, K, L]."""
    array, shape = checks.real_array(name, prices), (*net.user_shape, net.cells)
    if array.ndim in (1, 2):
        raise ValueError(
            f"{name} has shape {array.shape}: pass a scalar, or at least three axes, "
            f"(cell, user, BS), that broadcast to {shape}"
        )
    checks.require_broadcast(name, array, shape)
    checks.non_negative(name, array, "the multiplier of an inequality never is")
    return array
