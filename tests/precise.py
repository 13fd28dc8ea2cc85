"""A batch of networks in extended precision and plain NumPy. It shares no code with the kernels."""

import numpy as np

import fastpc

from .extended import Long


class Precise:
    """signal (D, n), F (D, n, n), and the limits as rows (D, m, n) @ power <= limit (D, m)."""

    def __init__(self, net):
        self.net, (D, L, K) = net, net.user_shape
        self.active = net.active.reshape(D, -1)
        if isinstance(net, fastpc.Network):
            self.prelog = 1 - Long(net.pilot_length) / net.coherence
            signal, F = _lemma_1(net)
        else:
            self.prelog, signal, F = Long(net.prelog), net.signal, net.interference
        self.signal, self.F = Long(signal).reshape(D, -1), Long(F).reshape(D, L * K, L * K)
        rows, limit = [], []
        if net.max_power_w is not None:
            shares = getattr(net, "budget_shares", None)
            by_cell = np.broadcast_to(np.repeat(np.eye(L), K, 1), (D, L, L * K))
            rows.append(by_cell if shares is None else shares.reshape(D, -1, L * K))
            limit.append(net.max_power_w)
        if net.max_user_power_w is not None:
            rows.append(np.broadcast_to(np.eye(L * K), (D, L * K, L * K)))
            limit.append(net.max_user_power_w.reshape(D, -1))
        self.rows, self.limit = np.concatenate(rows, 1), np.concatenate(limit, 1)

    def flat(self, values):
        """Return a value per user as (D, n), with zero where there is no user."""
        full = np.broadcast_to(values, self.net.user_shape).reshape(self.active.shape)
        return Long(np.where(self.active, full, 0))

    def sinr(self, power):
        with np.errstate(all="ignore"):
            return self.signal * power / (1 + np.einsum("duv,dv->du", self.F, power))

    def se(self, power):
        return self.prelog * np.log1p(self.sinr(power)) / np.log(Long(2))

    def keeps(self, power, slack=0.0):
        """Tell by drop whether flat powers are finite, not negative, and within the limits."""
        with np.errstate(all="ignore"):
            within = np.einsum("dmu,du->dm", self.rows, power) <= self.limit * (1 + Long(slack))
        return within.all(1) & ((power >= 0) & (power < np.inf)).all(1)

    def least_powers(self, target_se, F=None):
        """Return the least powers for flat targets, whatever the limits; NaN if there are none."""
        n = self.signal.shape[1]
        with np.errstate(all="ignore"):
            xi = np.expm1(target_se * np.log(Long(2)) / self.prelog)
            need = Long(np.where(xi > 0, xi / self.signal, 0))[..., None]
            rows = np.concatenate([np.eye(n) - need * (self.F if F is None else F), need], -1)
            reachable = (need < np.inf).all((1, 2))
            for p in range(n):
                reachable &= rows[:, p, p] > 0
                pivot = rows[:, p, p:] / rows[:, p, p, None]
                rows[:, :, p:] -= rows[:, :, p, None] * pivot[:, None]
                rows[:, p, p:] = pivot
        return Long(np.where(reachable[:, None], rows[..., -1], np.nan))


def _lemma_1(net):
    """Return the signal, and F[d, l, k, i, t]."""
    L, K = net.user_shape[1:]
    noise = 1 if net.normalized else 10 ** (Long(net.noise_dbm) / 10 - 3)
    noise_ul = noise * 10 ** ((Long(net.noise_ul_dbm) - net.noise_dbm) / 10)
    beta = Long(net.beta) * net.active[..., None]
    energy = Long(net.pilot_power_w)[..., None] * net.pilot_length * beta
    sharing = net.pilots[..., None, None] == net.pilots[:, None, None]
    sharing &= net.active[:, None, None]
    others = sharing & ~np.eye(L * K, dtype=bool).reshape(L, K, L, K)
    rest = np.einsum("dlkjt,djti->dlki", others, energy) + noise_ul
    zf = net.precoder == "zf"
    c = (net.antennas - zf * net.active.sum(-1))[:, None, None] * beta * energy / (energy + rest)
    z = beta * np.where(zf & sharing.any(-1), rest / (energy + rest), 1)
    F = z[..., None] * net.active[:, None, None] + c[..., None] * others
    if net.link == "uplink":
        F, noise = F.transpose(0, 3, 4, 1, 2), noise_ul
    return np.einsum("dlkl->dlk", c) / noise, F / noise
