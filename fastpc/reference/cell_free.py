"""Cell-free networks: a cone program in the downlink, and the classic fixed point in the uplink."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..model.radio import gains_over_noise, has_gains
from ..model.verdicts import Status
from .drops import CONIC, Answer, PowerProblem, needs, sinr_targets, solve

_ROUNDS = 10_000


def min_power_problem(net: Any, target_se: ArrayLike) -> PowerProblem:
    """Return one downlink drop's cone program. Its variable is the root of each pair's power."""
    if net.link == "uplink":
        raise ValueError("link is 'uplink', where a CellFree has no cone program: call min_power")
    xi, b = sinr_targets(net, target_se), _signal(net)
    # In units of what each user would need against the noise alone, no answer is tiny.
    need = needs(xi, (b**2).sum(1))
    unit = np.sqrt(np.where(np.isinf(need), 0.0, need))[:, None] * _pairs(net)
    x = cp.multiply(unit, cp.Variable(b.shape, nonneg=True))
    constraints: list[cp.Constraint] = []
    users = np.flatnonzero(xi)
    for k, heard in zip(users, _heard(net, x, users, constraints), strict=True):
        constraints.append(cp.norm(cp.hstack([1.0, *heard])) <= b[k] @ x[k] / np.sqrt(xi[k]))
    for l in np.flatnonzero(np.isfinite(net.max_power_w) & unit.any(0)):
        constraints.append(cp.norm(x[:, l] / np.sqrt(net.max_power_w[l])) <= 1)
    objective = cp.Minimize(cp.norm(x / (np.linalg.norm(unit.max(1)) or 1.0), "fro"))
    return PowerProblem(cp.Problem(objective, constraints), cp.square(x))


def least_powers(net: Any, target_se: ArrayLike) -> Answer:
    """Solve one drop."""
    if net.link == "uplink":
        return _uplink(net, sinr_targets(net, target_se))
    problem, power = min_power_problem(net, target_se)
    if (status := solve(problem, CONIC)) != Status.OPTIMAL:
        return Answer(status)
    return Answer(status, power.value, power.value.sum())


def best_alone(net: Any) -> Array:
    """Return a SINR that each user of one drop could not pass even alone."""
    b = _signal(net)
    if net.link == "uplink":
        return net.max_user_power_w * (b**2).sum(1)
    return (b @ np.sqrt(np.where(b.any(0), net.max_power_w, 0.0))) ** 2


def _pairs(net: Any) -> Array:
    return net.serving & (net.link == "uplink" or net.max_power_w > 0)


def _gains(net: Any) -> tuple[Array, Array]:
    """Return beta, and the root of antennas * gamma, over the noise."""
    over_noise = gains_over_noise(net, at_stations=True)
    return net.beta * over_noise, np.sqrt(net.antennas * net.gamma * over_noise)


def _signal(net: Any) -> Array:
    if not hasattr(net, "beta"):  # From moments or from channels.
        return net.signal * _pairs(net)
    return np.einsum("ttl->tl", _local(net)[0][..., 0]) * _pairs(net)


def _local(net: Any) -> tuple[Array, Array]:
    """Return the mean [k, t, ap, part] and the variance of user k's gain through t's vectors."""
    if not has_gains(net):
        return net.mean, net.variance
    (beta, b), shared = _gains(net), net.pilots[:, None] == net.pilots
    mean = shared[..., None] * b[:, None]
    return mean[..., None], np.broadcast_to(beta[:, None], mean.shape)


def _others(net: Any) -> tuple[Array, Array]:
    """Return the same without each user's own mean, which is its signal."""
    mean, variance = _local(net)
    return mean * ~np.eye(net.users, dtype=bool)[..., None, None], variance


def _heard(
    net: Any, x: cp.Expression, users: Array, constraints: list[cp.Constraint]
) -> list[list[cp.Expression]]:
    """Return, for each of these users, vectors whose squares add up to its interference."""
    if hasattr(net, "moments"):
        values, vectors = np.linalg.eigh(net.moments)
        roots = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
        return [[x[t] @ roots[k, t] for t in users] for k in users]
    if not has_gains(net):
        mean, variance = _others(net)
        spread = [cp.vec(cp.multiply(np.sqrt(variance[k]), x), order="C") for k in users]
        shared = [np.flatnonzero(mean[k].any((1, 2))) for k in users]
        return [[spread[n], *(x[t] @ mean[k, t] for t in shared[n])] for n, k in enumerate(users)]
    beta, b = _gains(net)
    unit = 1 / np.sqrt(np.where(beta.any(0), beta.max(0), 1.0))
    loads = cp.multiply(unit, cp.Variable(net.aps))  # The root of each AP's total power.
    constraints.append(cp.norm(x / unit[None, :], axis=0) <= loads / unit)
    shared = (net.pilots[:, None] == net.pilots) & ~np.eye(net.users, dtype=bool)
    return [
        [cp.multiply(np.sqrt(beta[k]), loads), *([x[shared[k]] @ b[k]] if shared[k].any() else [])]
        for k in users
    ]


def _uplink(net: Any, xi: Array) -> Answer:
    """Raise the powers from zero to what each user needs, with weights from dense solves.

    They only rise, so the drop is infeasible once one passes its cap.
    """
    (mean, variance), own = _others(net), _signal(net)
    if (xi[~own.any(1)] > 0).any():
        return Answer(Status.INFEASIBLE)
    used, wanted, power = own > 0, np.flatnonzero(xi), np.zeros(net.users)
    if not hasattr(net, "beta"):  # From channels, where the weights are complex.
        mean, used = (mean @ [1, 1j])[..., None], _pairs(net)
    rows = mean.transpose(1, 0, 3, 2) * used[:, None, None]  # [t, k, part, ap]
    for rounds in range(1, _ROUNDS + 1):
        scaled = (rows * np.sqrt(power)[:, None, None]).reshape(net.users, -1, net.aps)
        heard = scaled.swapaxes(1, 2) @ scaled.conj()
        heard += (1 + np.tensordot(power, variance, 1))[..., None] * np.eye(net.aps)
        w = own if net.weighting == "equal" else np.linalg.solve(heard, own[..., None])[..., 0]
        before, power = power, np.zeros(net.users)
        cost = np.einsum("kl,klm,km->k", w.conj(), heard, w).real
        signal = np.abs((own * w).sum(1)) ** 2
        power[wanted] = xi[wanted] * cost[wanted] / signal[wanted]
        if not (power <= np.minimum(net.max_user_power_w, 1e100)).all():
            return Answer(Status.INFEASIBLE, iterations=rounds)
        if (power <= before * (1 + 1e-12)).all():
            return Answer(Status.OPTIMAL, power, power.sum(), rounds)
    return Answer(Status.INACCURATE, iterations=_ROUNDS)
