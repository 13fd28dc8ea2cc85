"""Theorem 1's subproblems, each solved once at given prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.lanes import NARROW, WIDE
from fastpc_kernels.subproblem.stations import General, InteriorPoint, Newton, subproblem_drops

from ..engine.batching import Out
from ..engine.problem import Form
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.checks import Shape
from ..model.base import Model, check_targets
from ..model.linked import on_plain_terms
from ..model.result_base import Result, output
from ..model.verdicts import Status, count_statuses
from .table import Launch, Solver, Targets, observe, register

# In Algorithm 1, Newton's steps take each subproblem to full precision, so the interior-point
# method only has to get near. Where they are not sure to converge, it has to get nearer.
_HANDOVER, _LATE_HANDOVER = 1e-1, 1e-8
_NO_PENALTY = np.zeros(()), np.zeros(())


@dataclass(frozen=True, eq=False, repr=False)
class Subproblems(Result):
    """Every BS's answer. Index it to select drops. What an infeasible BS would report is NaN.

    Attributes:
        power: [..., L, K], watts.
        exact: [..., l, k, i], θ: the root of the interference that BS i causes at user (l, k), or
            more than that if a penalty draws it up.
        believed: [..., l, k, i], θ̃: what BS l plans for.
        value: [..., L], the optimal value s, in watts, with any penalty.
        iterations: [..., L], of the interior-point method, or of Newton's if it ran first.
        status: [..., L]: OPTIMAL for an ε-solution, INFEASIBLE, or INACCURATE.

    >>> found = fastpc.solve_subproblems(fastpc.random_network(drops=5, seed=1), 0.5, 1e-4)
    >>> found[0]
    <Subproblems of shape (4,): 4 optimal>
    """

    power: Array = output("cell user")
    exact: Array = output("cell user bs")
    believed: Array = output("cell user bs")
    value: Array = output("bs")
    iterations: Array = output("bs")
    status: Array = output("bs")

    @property
    def shape(self) -> Shape:
        return self.status.shape[:-1]

    @property
    def ok(self) -> Array:
        """Whether each BS has an ε-solution, [..., L]."""
        return self.status == Status.OPTIMAL

    def __repr__(self) -> str:
        return f"<Subproblems of shape {self.status.shape}: {count_statuses(self.status)}>"


@on_plain_terms
def solve_subproblems(
    net: Model,
    target_se: ArrayLike | None = None,
    prices: ArrayLike | None = None,
    *,
    penalty_w: ArrayLike = 0.0,
    anchor: ArrayLike | None = None,
    solver: str = "ipm",
    tol: float = 1e-8,
    polish: bool = True,
    progress: Progress = None,
) -> Subproblems:
    """Solve every BS's second-order cone program once.

    Args:
        net: a `Network`, or `Coefficients` whose limits are per cell or per user.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K]. By
            default the network's.
        prices: λ in watts: a scalar, or three axes or more that broadcast to [..., L, K, L].
            Entries at i = l, and those of users with a zero target, are ignored.
        penalty_w: adds penalty_w / 2 (θ − anchor)² for each θ and each θ̃ of a BS, as in ADMM. It
            broadcasts like `prices`, which may be negative wherever it is positive.
        anchor: broadcasts like `prices`. None is zero.
        solver: "ipm" for the interior-point method, or "newton" for the reduced form.
        tol: the ε of Definition 1, relative to the cell's own power.
        polish: finish the interior-point answer with Newton steps. False gives the bare ε-solution.
        progress: None, True, False, or a function of (done, total).

    At the optimal prices, the values add up to the least total power:

    >>> net = fastpc.random_network(drops=1, seed=1)[0]
    >>> best = fastpc.min_power_dual(net, 0.5)
    >>> found = fastpc.solve_subproblems(net, 0.5, best.prices)
    >>> print((found.value.sum() / best.total_power).round(3))
    1.0
    """
    problem, targets = SUBPROBLEMS.check(net), check_targets(net, target_se)
    if prices is None:
        raise TypeError("prices is missing: pass λ in watts, or 0 for each cell on its own")
    tol = checks.number("tol", tol, 0.0)
    if tol == 0:
        raise ValueError("tol is 0: an ε-solution needs a positive ε")
    lam, *penalty = check_terms(net, prices, penalty_w, anchor)
    polish = checks.flag("polish", polish)
    settings, work, scratch = choose_solver(net, solver, tol, polish, penalty)
    inputs = (
        problem.limits,
        problem.sinr_targets(targets),
        problem.sizes.input(lam, "LKL"),
        settings,
    )
    repeats = 2 * work / problem.factor_ns
    found = SUBPROBLEMS.run(problem, inputs, progress, repeats=repeats, scratch=scratch)
    observe("solve_subproblems", found["value"])
    return Subproblems(**found)


def choose_solver(
    net: Model,
    solver: str,
    tol: float | None,
    polish: bool = True,
    penalty: Any = _NO_PENALTY,
    adaptive: bool = False,
) -> tuple[Any, float, float]:
    """Return the kernels' settings, and the rough nanoseconds and bytes that they take on a drop.

    `tol` is None within Algorithm 1. Its adaptive step leaves the limits to the verdict: the
    optimum is the same, and one that lies right at a limit then gets a verdict too.
    """
    ipm = checks.choice("solver", solver, ("ipm", "newton")) == "ipm"
    problem = net.problem()
    L, K = problem.sizes.in_slots["LK"]
    work = 8.0 * L * L * K * (25 if ipm else 5)
    capped = net.max_user_power_w is not None and not adaptive
    if problem.structured and not (net.link == "uplink" or capped or penalty[0].any()):
        common = NARROW if L <= len(NARROW) else WIDE, tol or _HANDOVER, 2.0 if adaptive else 1.0
        return InteriorPoint(*common, polish) if ipm else Newton(*common), work, 0.0
    tol = tol or (_HANDOVER if adaptive else _LATE_HANDOVER)
    terms = (problem.sizes.input(array, "LKL") for array in penalty)
    settings = General(NARROW, tol, polish or not ipm, not ipm, not adaptive, *terms)
    return settings, work * K * (1 + K / 50), 8.0 * L * K * (L * K + 60 * (K + 1) + 40 * L)


def check_terms(
    net: Model, prices: ArrayLike, penalty_w: ArrayLike, anchor: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """Return copies of the prices, the penalty and the anchor."""
    lam, penalty = check_links("prices", prices, net), check_links("penalty_w", penalty_w, net)
    centre = check_links("anchor", 0.0 if anchor is None else anchor, net)
    checks.non_negative("penalty_w", penalty, "it is the weight of a square")
    cause = "a price may be negative only where penalty_w is positive"
    if penalty.any():
        checks.reject("prices", lam, lambda a: ~np.isfinite(a), "it must be finite")
        links = net.active[..., None] & ~np.eye(net.user_shape[-2], dtype=bool)[:, None]
        checks.non_negative("prices", np.where((penalty == 0) & links, lam, 0.0), cause)
    else:
        checks.non_negative("prices", lam, cause)
    checks.reject("anchor", centre, lambda a: ~np.isfinite(a), "it must be finite")
    return lam, penalty, centre


def check_links(name: str, value: ArrayLike, net: Model) -> Array:
    """Return a copy of an array that broadcasts to [..., L, K, L]."""
    array, shape = checks.real_array(name, value), (*net.user_shape, net.user_shape[-2])
    if array.ndim in (1, 2):
        raise ValueError(
            f"{name} has shape {array.shape}: pass a scalar, or at least three axes, "
            f"(cell, user, BS), that broadcast to {shape}"
        )
    checks.require_broadcast(name, array, shape)
    return array


_OUTPUTS = {
    "power": Out("LK"),
    "exact": Out("LKL"),
    "believed": Out("LKL"),
    "value": Out("L"),
    "iterations": Out("L", np.int64),
    "status": Out("L", np.int8, Status.INACCURATE),
}
SUBPROBLEMS = register(
    Solver(
        solve_subproblems,
        command=None,
        targets=Targets.REQUIRED,
        kernels={Form.LINEAR: Launch(subproblem_drops, _OUTPUTS, 1)},
        variants=({"prices": 0.0}, {"prices": 0.0, "solver": "newton"}),
        takes_shares=False,
    )
)
