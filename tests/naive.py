"""Slow and obvious versions of the model, in plain NumPy. They share no code with the kernels."""

import numpy as np


def coefficients(net):
    """Return gamma, signal and interference of one drop, term by term and in the caller's order."""
    L, K = net.cells, net.users_per_cell
    noise = 1.0 if net.normalized else 10 ** (net.noise_dbm / 10 - 3)
    noise_ul = noise * 10 ** ((net.noise_ul_dbm - net.noise_dbm) / 10)
    beta, pilots, active = net.beta.astype(np.longdouble), net.pilots, net.active
    energy = net.pilot_power_w * net.pilot_length * active
    gamma, signal, F = np.zeros((L, K, L)), np.zeros((L, K)), np.zeros((L, K, L, K))
    for l, k in np.argwhere(active):
        sharing = (pilots == pilots[l, k]) & active
        others = sharing.copy()
        others[l, k] = False
        for i in range(L):
            rest = (energy * beta[:, :, i])[others].sum() + noise_ul
            total = rest + energy[l, k] * beta[l, k, i]
            gamma[l, k, i] = energy[l, k] * beta[l, k, i] ** 2 / total
            zf = net.precoder == "zf"
            G = net.antennas - zf * active[i].sum()
            z = beta[l, k, i] * (rest / total if zf and sharing[i].any() else 1)
            F[l, k, i] = (z * active[i] + G * gamma[l, k, i] * others[i]) / noise
            if i == l:
                signal[l, k] = G * gamma[l, k, l] / noise
    return gamma, signal, F


def sinr(net, power):
    """Return the SINRs of one drop."""
    _, signal, F = coefficients(net)
    return signal * power / (1 + np.einsum("lkit,it->lk", F, power))


def se(net, power):
    """Return the SEs of one drop."""
    return (1 - net.pilot_length / net.coherence) * np.log1p(sinr(net, power)) / np.log(2)


def least_powers(dense, target_se):
    """Solve a batch of `Coefficients` with LAPACK; NaN where it is infeasible."""
    n = dense.cells * dense.users_per_cell
    xi = np.expm1(np.broadcast_to(target_se, dense.signal.shape) * np.log(2) / dense.prelog)
    need = np.divide(xi, dense.signal, out=np.zeros(xi.shape), where=(xi > 0) & (dense.signal > 0))
    need = need.reshape(-1, n, 1)
    # In units of each user's need, so that weak and strong users are equally accurate.
    matrix = np.eye(n) - dense.interference.reshape(-1, n, n) * need.transpose(0, 2, 1)
    power = (need * np.linalg.solve(matrix, np.ones_like(need))).reshape(xi.shape)
    ok = (power >= 0).all((-2, -1)) & (power.sum(-1) <= dense.max_power_w).all(-1)
    return np.where(ok[..., None, None], power, np.nan)


def dense_se(dense, power):
    """Return the SEs of a batch of `Coefficients`."""
    received = np.einsum("...lkit,...it->...lk", dense.interference, power)
    return dense.prelog * np.log1p(dense.signal * power / (1 + received)) / np.log(2)


def unbudgeted_powers(dense, target_se):
    """Solve as `least_powers`, but by hand in extended precision, and with no budgets."""
    n = dense.cells * dense.users_per_cell
    xi = np.expm1(np.broadcast_to(target_se, dense.signal.shape) * np.log(2) / dense.prelog)
    with np.errstate(all="ignore"):
        need = np.where(xi > 0, xi / dense.signal, 0).reshape(-1, n, 1).astype(np.longdouble)
        rows = np.concatenate([np.eye(n) - need * dense.interference.reshape(-1, n, n), need], -1)
        reachable = np.isfinite(need).all((1, 2))
        for p in range(n):
            reachable &= rows[:, p, p] > 0
            pivot = rows[:, p] / rows[:, p, p, None]
            rows -= rows[:, :, p, None] * pivot[:, None]
            rows[:, p] = pivot
        return np.where(reachable[:, None], rows[..., -1], np.nan).astype(float).reshape(xi.shape)


def highest_common_se(net, steps=50):
    """Return each drop's highest feasible common target, [..., 1, 1], by bisection."""
    dense = net.coefficients()
    low, high = np.zeros((*net.shape, 1, 1)), np.full((*net.shape, 1, 1), 32.0)
    for _ in range(steps):
        middle = (low + high) / 2
        ok = ~np.isnan(least_powers(dense, middle)[..., :1, :1])
        low, high = np.where(ok, middle, low), np.where(ok, high, middle)
    return low
