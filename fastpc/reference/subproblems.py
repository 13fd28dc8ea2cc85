"""Theorem 1: the subproblem of one BS as a second-order cone program, cone for cone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..model.base import Model, check_targets
from ..model.result_base import Result, output
from ..model.verdicts import Status
from ..solvers.subproblems import check_terms
from ..solvers.table import require_linear, require_own_budgets
from .drops import CONIC, ceilings, dense, needs, require_one_drop, sinr_targets, solve


class Subproblem(NamedTuple):
    """The problem of BS b, and expressions for the paper's variables.

    Attributes:
        problem: minimises a positive multiple of s.
        amplitude: (K,), the roots of the powers in watts.
        exact: (L, K), θ: bounds the root of the interference caused at user k of cell l.
        believed: (K, L), θ̃: the root of what user k is believed to get from BS i.
        value: s, in watts.
    """

    problem: cp.Problem
    amplitude: cp.Expression
    exact: cp.Expression
    believed: cp.Expression
    value: cp.Expression


@dataclass(eq=False)
class SubproblemSolutions(Result):
    """The subproblems of every BS, solved. What a BS failed to solve is NaN.

    Attributes:
        power: [..., L, K], watts.
        exact: [..., L, K, L], θ, tight unless it has a penalty, and indexed like the prices.
        believed: [..., L, K, L], θ̃.
        value: [..., L], s in watts.
        status: [..., L], int8 values of `Status`.
    """

    power: Array = output("cell user")
    exact: Array = output("cell user bs")
    believed: Array = output("cell user bs")
    value: Array = output("bs")
    status: Array = output("bs")

    @property
    def shape(self) -> checks.Shape:
        return self.status.shape[:-1]


def subproblem(
    net: Model,
    target_se: ArrayLike,
    prices: ArrayLike,
    bs: int,
    *,
    penalty_w: ArrayLike = 0.0,
    anchor: ArrayLike | None = None,
) -> Subproblem:
    """Return Theorem 1's problem for BS number `bs` of one drop, over the noise.

    The arguments are those of `fastpc.solve_subproblems`. A user with a zero target has no power
    and no beliefs, and its prices are ignored. Each variable is scaled by a guess of its size.

    >>> net = fastpc.random_network(drops=1, seed=1)[0]
    >>> fastpc.reference.subproblem(net, 0.5, 1e-4, bs=0).believed.shape
    (10, 4)
    """
    _check(net, target_se, "subproblem")
    require_one_drop(net)
    L, K = net.user_shape
    if (b := checks.integer("bs", bs, 0)) >= L:
        raise ValueError(f"bs is {b}, but the BSs are numbered 0 to {L - 1}")
    xi, (signal, F) = sinr_targets(net, target_se), dense(net)
    links = (xi > 0)[..., None] & ~np.eye(L, dtype=bool)[:, None]
    lam, penalty, centre = (term * links for term in _terms(net, prices, penalty_w, anchor))
    gains = F.reshape(L, K, L, K)[:, :, b]
    need = needs(xi[b], signal.reshape(L, K)[b])
    lost = np.isinf(need)
    need[lost] = 0.0
    budget = np.inf if net.max_power_w is None else net.max_power_w[b]
    most = ceilings(net).reshape(L, K)[b]

    pull = np.maximum(lam[b] + penalty[b] * centre[b], 0.0)
    paid = np.maximum(lam - penalty * centre, 0.0)[:, :, b]
    x_unit, r_unit = _sizes(need, pull, penalty[b], np.einsum("lk,lkt->t", paid, gains**0.5), most)
    theta_unit = np.maximum(np.sqrt(gains @ x_unit**2), (centre * (penalty > 0))[:, :, b])
    theta_unit = np.where(theta_unit > 0, theta_unit, 1.0) * (np.arange(L) != b)[:, None]
    unit = x_unit @ x_unit + np.sum(abs(lam[:, :, b]) * theta_unit) + r_unit @ abs(lam[b]).max(1)
    unit = unit + np.sum(penalty[:, :, b] * theta_unit**2) or 1.0
    x = cp.multiply(x_unit, cp.Variable(K, nonneg=True))
    scaled_theta = cp.Variable((L, K), nonneg=True)
    theta = cp.multiply(theta_unit, scaled_theta)
    belief = cp.multiply(r_unit[:, None] * links[b], cp.Variable((K, L), nonneg=True))
    s = cp.Variable()

    room = (
        s + (cp.sum(cp.multiply(lam[b], belief)) - cp.sum(cp.multiply(lam[:, :, b], theta))) / unit
    )
    squared = [x]
    if penalty.any():
        for held, at in (theta, np.s_[:, :, b]), (belief, b):
            squared.append(cp.multiply(np.sqrt(penalty[at] / 2), held - centre[at]).flatten("C"))
    roots = cp.hstack(squared) / np.sqrt(unit)
    cones: list[Any] = [cp.SOC((1 + room) / 2, cp.hstack([roots, (1 - room) / 2]))]
    for k in np.flatnonzero(xi[b] > 0):
        u = cp.hstack([cp.multiply(np.sqrt(gains[b, k]), x), belief[k], 1.0])
        gain = 0.0 if lost[k] else need[k] ** -0.5
        cones.append(cp.SOC(gain * x[k] / r_unit[k], u / r_unit[k]))
    if (out := np.nonzero(theta_unit))[0].size:
        caused = np.sqrt(gains[out]) / theta_unit[out][:, None] @ cp.diag(x)
        cones.append(cp.SOC(scaled_theta[out], caused, axis=1))
    if np.isfinite(budget):
        scale = np.sqrt(budget or unit)
        cones.append(cp.SOC(cp.Constant(np.sqrt(budget) / scale), x / scale))
    for k in np.flatnonzero((most < budget) & (need > 0)):
        cones.append(x[k] / x_unit[k] <= np.sqrt(most[k]) / x_unit[k])
    return Subproblem(cp.Problem(cp.Minimize(s), cones), x, theta, belief, unit * s)


def solve_subproblems(
    net: Model,
    target_se: ArrayLike,
    prices: ArrayLike,
    *,
    penalty_w: ArrayLike = 0.0,
    anchor: ArrayLike | None = None,
) -> SubproblemSolutions:
    """Solve Theorem 1's problem for every BS of every drop, with Clarabel.

    >>> net = fastpc.random_network(2, 2, drops=1, seed=1)
    >>> fastpc.reference.solve_subproblems(net, 0.5, 1e-4).status
    array([[0, 0]], dtype=int8)
    """
    targets = np.broadcast_to(_check(net, target_se, "solve_subproblems"), net.user_shape)
    lam, penalty, centre = _terms(net, prices, penalty_w, anchor)
    power, value = np.full(net.user_shape, np.nan), np.full(net.user_shape[:-1], np.nan)
    exact, believed = np.full(lam.shape, np.nan), np.full(lam.shape, np.nan)
    status = np.empty(value.shape, np.int8)
    for d in np.ndindex(net.shape):
        F = dense(net[d])[1].reshape(2 * net.user_shape[-2:])
        drawn = (penalty[d] > 0) & (targets[d] > 0)[..., None]
        for b in range(net.user_shape[-2]):
            part = subproblem(net[d], targets[d], lam[d], b, penalty_w=penalty[d], anchor=centre[d])
            status[d][b] = solve(part.problem, CONIC)
            if status[d][b] != Status.INFEASIBLE and part.value.value is not None:
                power[d][b] = rho = part.amplitude.value**2
                believed[d][b], value[d][b] = part.believed.value, part.value.value
                exact[d][:, :, b] = np.where(
                    drawn[:, :, b], part.exact.value, (F[:, :, b] @ rho) ** 0.5
                )
            exact[d][b, :, b] = believed[d][b, :, b] = 0.0
    return SubproblemSolutions(power, exact, believed, value, status)


def _check(net: Model, target_se: ArrayLike, caller: str) -> Array:
    require_linear(net, caller)
    require_own_budgets(net, caller)
    return check_targets(net, target_se)


def _terms(
    net: Model, prices: ArrayLike, penalty_w: ArrayLike, anchor: ArrayLike | None
) -> list[Array]:
    """Return the prices, the penalty and the anchor in full, with zeros where there is no link."""
    links = net.active[..., None] & ~np.eye(net.user_shape[-2], dtype=bool)[:, None]
    lam = checks.real_array("prices", prices)
    checks.require_broadcast("prices", lam, links.shape)
    return [term * links for term in check_terms(net, np.where(links, lam, 0.0), penalty_w, anchor)]


def _sizes(
    need: Array, pull: Array, penalty: Array, toll: Array, most: Array
) -> tuple[Array, Array]:
    """Guess each user's amplitude, and the root of the noise plus believed interference.

    A belief earns `pull` per unit, and a user pays close to `toll` per unit of its amplitude.
    """
    root = np.sqrt(need)
    with np.errstate(divide="ignore", invalid="ignore"):
        kept = 1 - toll * root / np.linalg.norm(pull, axis=1)
        free = np.linalg.norm(pull / (2 * need[:, None] + penalty), axis=1)
        r = np.fmin(np.nan_to_num(kept * free), np.sqrt(most / need))
    r = np.where(need > 0, np.fmax(r, 1.0), 1.0)
    return root * r, r
