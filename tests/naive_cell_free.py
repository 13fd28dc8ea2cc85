"""One cell-free drop, slowly and plainly: dense moments in extended precision."""

import numpy as np
from scipy.optimize import nnls

from .extended import Long


def terms(net):
    """Return b, (K, L), zero where an AP does not serve, and Q, (K, K, L, L)."""
    if hasattr(net, "moments"):
        return Long(net.signal) * net.serving, Long(net.moments)
    if hasattr(net, "variance"):
        mean, own = Long(net.mean), np.eye(net.users, dtype=bool)
        others = mean * ~own[..., None, None]
        Q = Long(net.variance)[..., None] * np.eye(net.aps) + others @ others.swapaxes(2, 3)
        b = mean[own][..., 0] * net.serving
        if hasattr(net, "beta") or net.link == "downlink":
            return b, Q
        # The uplink's weights on samples are complex: their real parts, and then the imaginary.
        skew = others[..., ::-1] * [1, -1] @ others.swapaxes(2, 3)
        return np.hstack([b, 0 * b]), np.block([[Q, -skew], [skew, Q]])
    beta = Long(net.beta) * (1 if net.normalized else Long(10) ** ((30 - Long(net.noise_dbm)) / 10))
    energy = Long(net.pilot_power_w)[:, None] * net.pilot_length
    same = net.pilots[:, None] == net.pilots
    b = np.sqrt(net.antennas * energy * beta**2 / (1 + same @ (energy * beta)))
    Q = Long(np.zeros((net.users, net.users, net.aps, net.aps)))
    for k, t in np.ndindex(same.shape):
        Q[k, t] = np.diag(beta[k]) + (same[k, t] and k != t) * np.outer(b[k], b[k])
    return b * net.serving, Q


def sinr(net, power):
    b, Q = terms(net)
    if net.link == "downlink":
        x = np.sqrt(Long(power))
        heard = np.einsum("tl,ktlm,tm->k", x, Q, x)  # Singular moments may be rounded to below 0.
        return (b * x).sum(1) ** 2 / (1 + np.maximum(heard, 0))
    return power * uplink_gains(net, b, Q, power)


def se(net, power):
    return net.prelog * np.log1p(sinr(net, power)) / np.log(Long(2))


def uplink_gains(net, b, Q, power):
    """Return each SINR over its own power."""
    gains = Long(np.zeros(net.users))
    for t in np.flatnonzero(b.any(1)):
        at = np.resize(net.serving[t], b.shape[1]) if b.shape[1] > net.aps else b[t] > 0
        heard = (np.eye(len(at)) + np.einsum("k,klm->lm", power, Q[:, t]))[at][:, at]
        w, unit = b[t, at], 1 / np.sqrt(np.diag(heard))
        if net.weighting == "optimal":  # An error in w costs only its square.
            right = unit * w / (unit * w).max()
            system = unit[:, None] * heard * unit
            w = unit * np.linalg.solve(system.astype(float), right.astype(float))
        gains[t] = (b[t, at] @ w) ** 2 / (w @ heard @ w)
    return gains


def best_weights(b, Q, pairs, q, mu):
    """Return weights of norm 1, each user's s / q, and each AP's mean diagonal."""
    y, best, Sigma = np.zeros(b.shape), np.zeros(len(b)), np.diag(mu) + np.tensordot(q, Q, 1)
    Sigma *= 1 + 1e-13 * np.eye(len(mu))  # Singular moments need it where a price has sunk.
    for t, at in enumerate(pairs):
        root = np.linalg.cholesky(Sigma[t][at][:, at])
        y[t, at] = nnls(root.T, np.linalg.solve(root, b[t, at]), maxiter=1000)[0]
        best[t] = b[t] @ y[t]
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    return y, best, np.einsum("tll->tl", Sigma).min(0)


def rival_max_min(net, weights, steps):
    """Return powers within the limits and near the fairest, by a plain iteration."""
    b, Q = (each.astype(float) for each in terms(net))
    q = np.ones(net.users)
    if net.link == "uplink":
        for _ in range(steps):
            q /= (q / net.max_user_power_w).max()
            gains = uplink_gains(net, b, Q, q).astype(float)
            power, q = q, np.expm1(np.min(np.log1p(q * gains) / weights) * weights) / gains
        return power
    P, p, mu = net.max_power_w, q, 1 / net.max_power_w
    for _ in range(steps):
        q, mu = q / q.sum(), mu / (mu @ P) + 1e-100  # An AP that does not bind would underflow.
        y, best, d = best_weights(b, Q, net.serving, q, mu)
        p = p / (mu @ (p @ y**2))
        S, heard = p @ y**2, 1 + np.einsum("tl,ktlm,tm->kt", y, Q, y) @ p
        power = p[:, None] * y**2 / (S / P).max()
        xi = np.expm1(np.minimum(weights * (q @ np.log1p(q * best)) / (q @ weights), 30))
        q, p = xi / best, xi * heard / (b * y).sum(1) ** 2
        mu = np.maximum(mu + d * (np.sqrt(S / P) - 1), 0.3 * mu) + 1e-14 * d
    return power


def rival_min_power(net, target_se, steps):
    """Return powers that aim a hair above the targets and below the budgets, near the least."""
    b, Q = (each.astype(float) for each in terms(net))
    xi, q = np.expm1(target_se * np.log(2) / net.prelog) * (1 + 1e-12), np.zeros(net.users)
    if net.link == "uplink":
        q = np.array(net.max_user_power_w)
        for _ in range(4 * steps):
            q = xi / uplink_gains(net, b, Q, q).astype(float)
        return q * (1 + 1e-9)
    mu, power = np.zeros(net.aps), np.zeros(b.shape)
    for _ in range(steps):
        y, best, d = best_weights(b, Q, net.serving, q, 1 + mu)
        system = np.diag((b * y).sum(1) ** 2 / xi) - np.einsum("tl,ktlm,tm->kt", y, Q, y)
        p, q = np.linalg.solve(system, np.ones(net.users)), xi / best
        if (p > 0).all():
            power, q = p[:, None] * y**2, np.linalg.solve(system.T, y**2 @ (1 + mu))
            mu = np.maximum(mu + d * (np.sqrt(power.sum(0) / net.max_power_w) - 1 + 1e-9), 0)
    return power
