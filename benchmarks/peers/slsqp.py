"""Sum SE, fair means and energy efficiency above floors, by SLSQP with analytic gradients."""

import numpy as np
from scipy.optimize import minimize


def linear(signal, F, rows, limits, floors, fixed, start, ftol=1e-9, alpha=0, weight=1):
    """Return one drop's powers and value in nats. `fixed` is in radiated watts, or None.

    The variables are the logarithms of the powers, in which it takes far fewer steps. With an
    `alpha`, the value is the logarithm of the weighted power mean, times the users.
    """
    alone, floored = (rows > 0).sum(1) == 1, floors > 0
    caps = np.divide(limits[:, None], rows, out=np.full(rows.shape, np.inf), where=rows > 0).min(0)
    rows, heard, need = rows[~alone] / limits[~alone, None], F[floored], floors / signal
    scale, total = 1.0 if fixed is None else fixed + start.sum(), np.sum(weight + 0 * start)

    def loss(x):
        power = np.exp(x)
        noise = 1 + F @ power
        whole = noise + signal * power
        if not alpha:
            value, slope = np.log(whole / noise).sum(), signal / whole + (1 / whole - 1 / noise) @ F
        else:
            rate = np.log(whole / noise)
            share = weight * (rate / rate.min()) ** (1 - alpha)
            if alpha == 1:
                value = len(x) * np.average(np.log(rate), weights=share)
            else:
                value = len(x) * np.log(rate.min() * (share.sum() / total) ** (1 / (1 - alpha)))
            pull = len(x) * share / share.sum() / rate
            slope = pull * signal / whole + (pull * (1 / whole - 1 / noise)) @ F
        if fixed is not None:
            drawn = fixed + power.sum()
            value, slope = value / drawn, (slope - value / drawn) / drawn
        return -scale * value, -scale * slope * power

    def margins(x):
        power = np.exp(x)
        above = x[floored] - np.log(need[floored] * (1 + heard @ power))
        return np.concatenate([above, -np.log(rows @ power)])

    def slopes(x):
        power = np.exp(x)
        above = np.eye(len(x))[floored] - heard * power / (1 + heard @ power)[:, None]
        return np.vstack([above, -rows * power / (rows @ power)[:, None]])

    found = minimize(
        loss,
        np.log(start),
        jac=True,
        method="SLSQP",
        bounds=[(cap - 40, cap) for cap in np.log(caps)],
        constraints=[{"type": "ineq", "fun": margins, "jac": slopes}]
        * bool(len(rows) + len(heard)),
        options={"maxiter": 1000, "ftol": ftol},
    )
    return np.exp(found.x), -found.fun / scale


def cell_free_downlink(beta, b, shared, serving, budgets, floors, fixed, start):
    """Do the same under MR, in the root of each pair's power. `b` is the root of antennas * gamma.

    `shared[k, t]` tells whether t is another user of k's pilot.
    """
    users, aps = np.nonzero(serving)
    unit = np.sqrt(start.sum() / len(users))

    def terms(x):
        """Return signal and interference, and their derivatives in x."""
        root = np.zeros(beta.shape)
        root[users, aps] = unit * x
        gains = b @ root.T
        own, coherent = np.diag(gains), gains * shared
        d_own = 2 * own[:, None] * b[:, aps] * (users == np.arange(len(b))[:, None])
        d_heard = 2 * (coherent[:, users] * b[:, aps] + beta[:, aps] * unit * x)
        heard = 1 + (coherent**2).sum(1) + beta @ (root**2).sum(0)
        return own**2, heard, unit * d_own, unit * d_heard

    def loss(x):
        own, heard, d_own, d_heard = terms(x)
        value = np.log1p(own / heard).sum()
        slope = (1 / (own + heard)) @ (d_own + d_heard) - (1 / heard) @ d_heard
        if fixed is None:
            return -value, -slope
        drawn = (fixed + unit**2 * x @ x) / fixed
        return -value / drawn, -(slope - value / drawn * 2 * unit**2 * x / fixed) / drawn

    def margins(x):
        own, heard, _, _ = terms(x)
        spent = np.bincount(aps, (unit * x) ** 2, len(budgets))
        return np.concatenate([own / heard - floors, 1 - spent / budgets])

    def slopes(x):
        own, heard, d_own, d_heard = terms(x)
        d_spent = 2 * unit**2 * x * (aps == np.arange(len(budgets))[:, None]) / budgets[:, None]
        return np.vstack([(d_own - (own / heard)[:, None] * d_heard) / heard[:, None], -d_spent])

    found = minimize(
        loss,
        np.sqrt(start[users, aps]) / unit,
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(users),
        constraints={"type": "ineq", "fun": margins, "jac": slopes},
        options={"maxiter": 1000, "ftol": 1e-10},
    )
    power = np.zeros(beta.shape)
    power[users, aps] = (unit * found.x) ** 2
    return power


def cell_free_uplink(beta, b, shared, serving, caps, floors, fixed, start):
    """Do the same in the uplink, with the best weights, in the logarithm of each user's power."""
    scale, own = 1.0 if fixed is None else fixed + start.sum(), b * serving
    rows = shared[..., None] * b * serving[:, None]  # [t, k, ap]

    def terms(x):
        """Return ln SINR, and its derivatives."""
        q = np.exp(x)
        heard = np.einsum("tkl,k,tkm->tlm", rows, q, rows) + np.diag(1 + q @ beta)
        w = np.linalg.solve(heard, own[..., None])[..., 0]
        gain = (w * own).sum(1)
        F = (w**2 @ beta.T + np.einsum("tkl,tl->tk", rows, w) ** 2) / gain[:, None]
        return x + np.log(gain), np.eye(len(x)) - F * q

    def loss(x):
        logs, slopes = terms(x)
        value, slope = np.logaddexp(0, logs).sum(), 1 / (1 + np.exp(-logs)) @ slopes
        if fixed is not None:
            drawn = fixed + np.exp(x).sum()
            value, slope = value / drawn, (slope - value / drawn * np.exp(x)) / drawn
        return -scale * value, -scale * slope

    least = np.log(np.maximum(floors, 1e-100))
    found = minimize(
        loss,
        np.log(start),
        jac=True,
        method="SLSQP",
        bounds=[(cap - 40, cap) for cap in np.log(caps)],
        constraints={
            "type": "ineq",
            "fun": lambda x: terms(x)[0] - least,
            "jac": lambda x: terms(x)[1],
        },
        options={"maxiter": 1000, "ftol": 1e-10},
    )
    return np.exp(found.x)
