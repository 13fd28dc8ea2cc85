"""Theorem 1: the subproblem of one BS as a second-order cone program, cone for cone."""

from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..model.base import check_targets
from ..model.network import Network, require_network
from ..model.results import PerDrop, Status
from .drops import CONIC, needs, require_one_drop, sinr_targets, solve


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
class SubproblemSolutions(PerDrop):
    """The subproblems of every BS, solved. What a BS failed to solve is NaN.

    Attributes:
        power: [..., L, K], watts.
        exact: [..., L, K, L], θ, tight, and indexed like the prices.
        believed: [..., L, K, L], θ̃.
        value: [..., L], s in watts.
        status: [..., L], int8 values of `Status`.
    """

    power: Array
    exact: Array
    believed: Array
    value: Array
    status: Array

    @property
    def shape(self) -> checks.Shape:
        return self.status.shape[:-1]


def subproblem(net: Network, target_se: ArrayLike, prices: ArrayLike, bs: int) -> Subproblem:
    """Return Theorem 1's problem for BS number `bs` of one drop, over the noise.

    `prices` is (L, K, L), in watts. A user with a zero target has no power and no beliefs, and its
    prices are ignored. Each variable is scaled by a guess of its size.
    """
    require_network(net, "subproblem")
    require_one_drop(net)
    L, K = net.user_shape
    if (b := checks.integer("bs", bs, 0)) >= L:
        raise ValueError(f"bs is {b}, but the BSs are numbered 0 to {L - 1}")
    xi, budget = sinr_targets(net, target_se), net.max_power_w[b]
    lam = _check_prices(net, prices) * (xi > 0)[..., None]
    paid, earned = lam[:, :, b], lam[b]
    c, z = _gains(net, b)
    need = needs(xi[b], c[b].sum(1))
    lost = np.isinf(need)
    need[lost] = 0.0
    others = np.arange(L) != b

    x_unit, r_unit = _sizes(need, np.linalg.norm(earned, axis=1), paid, c, z, budget)
    theta_unit = np.sqrt(c @ x_unit**2 + z * (x_unit @ x_unit))
    belief_unit = r_unit[:, None] * (earned > 0)
    unit = x_unit @ x_unit + np.sum(paid * theta_unit) + r_unit @ earned.max(1) or 1.0
    x = cp.multiply(x_unit, cp.Variable(K, nonneg=True))
    scaled_theta = cp.Variable((L, K), nonneg=True)
    theta = cp.multiply(theta_unit * others[:, None], scaled_theta)
    belief = cp.multiply(belief_unit, cp.Variable((K, L), nonneg=True))
    s = cp.Variable()

    room = s + (cp.sum(cp.multiply(earned, belief)) - cp.sum(cp.multiply(paid, theta))) / unit
    cones = [cp.SOC((1 + room) / 2, cp.hstack([x / np.sqrt(unit), (1 - room) / 2]))]
    for k in np.flatnonzero(xi[b] > 0):
        u = cp.hstack([np.sqrt(z[b, k]) * x, belief[k], 1.0])
        gain = 0.0 if lost[k] else need[k] ** -0.5
        cones.append(cp.SOC(gain * x[k] / r_unit[k], u / r_unit[k]))
    if (links := np.nonzero(others[:, None] & (theta_unit > 0)))[0].size:
        scale = theta_unit[links][:, None]
        coherent = (np.sqrt(c[links]) / scale) @ x
        spread = cp.outer(np.sqrt(z[links]) / scale[:, 0], x)
        cones.append(cp.SOC(scaled_theta[links], cp.hstack([coherent[:, None], spread]), axis=1))
    if np.isfinite(budget):
        scale = np.sqrt(budget or unit)
        cones.append(cp.SOC(cp.Constant(np.sqrt(budget) / scale), x / scale))
    return Subproblem(cp.Problem(cp.Minimize(s), cones), x, theta, belief, unit * s)


def solve_subproblems(net: Network, target_se: ArrayLike, prices: ArrayLike) -> SubproblemSolutions:
    """Solve Theorem 1's problem for every BS of every drop, with Clarabel."""
    require_network(net, "solve_subproblems")
    targets = np.broadcast_to(check_targets(net, target_se), net.user_shape)
    lam = _check_prices(net, prices)
    power, value = np.full(net.user_shape, np.nan), np.full(net.user_shape[:-1], np.nan)
    exact, believed = np.full(lam.shape, np.nan), np.full(lam.shape, np.nan)
    status = np.empty(value.shape, np.int8)
    for d in np.ndindex(net.shape):
        for b in range(net.cells):
            part = subproblem(net[d], targets[d], lam[d], b)
            status[d][b] = solve(part.problem, CONIC)
            if status[d][b] != Status.INFEASIBLE and part.value.value is not None:
                power[d][b] = rho = part.amplitude.value**2
                believed[d][b], value[d][b] = part.believed.value, part.value.value
                c, z = _gains(net[d], b)
                exact[d][:, :, b] = np.sqrt(c @ rho + z * rho.sum())
            exact[d][b, :, b] = believed[d][b, :, b] = 0.0
    return SubproblemSolutions(power, exact, believed, value, status)


def _check_prices(net: Network, prices: ArrayLike) -> Array:
    shape = (*net.user_shape, net.cells)
    lam = checks.real_array("prices", prices)
    checks.require_broadcast("prices", lam, shape)
    links = net.active[..., None] & ~np.eye(net.cells, dtype=bool)[:, None]
    lam = np.where(links, lam, 0.0)
    checks.non_negative("prices", lam, "prices are in watts")
    return lam


def _gains(net: Network, b: int) -> tuple[Array, Array]:
    """Return Lemma 1's gains from BS b to user (l, k), over the noise.

    c[l, k, t] is the coherent gain of the beam for user t, and z[l, k] that of every beam.
    """
    noise = 1.0 if net.normalized else 10 ** (net.noise_dbm / 10 - 3)
    noise_ul = noise * 10 ** ((net.noise_ul_dbm - net.noise_dbm) / 10)
    beta, active, pilots = net.beta[:, :, b] * net.active, net.active, net.pilots
    energy = net.pilot_length * net.pilot_power_w * beta
    sharing = (pilots[:, :, None, None] == pilots) & active
    itself = np.eye(beta.size, dtype=bool).reshape(sharing.shape)
    rest = ((sharing & ~itself) * energy).sum((2, 3)) + noise_ul
    zf = net.precoder == "zf"
    c = (net.antennas - zf * active[b].sum()) * beta * energy / (energy + rest)
    z = beta * np.where(zf & sharing[:, :, b].any(2), rest / (energy + rest), 1.0)
    return c[..., None] * sharing[:, :, b] / noise, z / noise


def _sizes(
    need: Array, nu: Array, paid: Array, c: Array, z: Array, budget: float
) -> tuple[Array, Array]:
    """Guess each user's amplitude, and the root of the noise plus believed interference.

    A user's beliefs earn nu per unit, and what it pays is close to linear in its amplitude.
    """
    root = np.sqrt(need)
    toll = np.einsum("lk,lkt->t", paid, np.sqrt(c + z[..., None])) * root
    with np.errstate(divide="ignore", invalid="ignore"):
        r = np.fmin((nu - toll) / (2 * need), np.sqrt(budget / need))
    r = np.where(need > 0, np.maximum(r, 1.0), 1.0)
    return root * r, r
