"""A batch of networks in extended precision and plain NumPy. It shares no code with the kernels."""

import numpy as np

import fastpc

from .extended import Long


class Precise:
    """signal (D, n), F (D, n, n), and the limits as rows (D, m, n) @ power <= limit (D, m)."""

    def __init__(self, net):
        self.net, (D, L, K) = net, net.user_shape
        self.active = net.active.reshape(D, -1)
        share = 1
        if isinstance(net, fastpc.Network) and net.layers:
            signal, F, share = _turns(net)
            self.prelog = (1 - Long(net.layers) / net.coherence) * share
        elif isinstance(net, fastpc.Network):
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
            limit.append(net.max_user_power_w.reshape(D, -1) * share)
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
    noise, noise_ul = _noises(net)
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


def _turns(net):
    """Return the signal, F[d, u, v] and the time shares, by the manual's formulas."""
    (D, L, K), (noise, noise_ul) = net.user_shape, _noises(net)
    cell, on, pilot = np.arange(L * K) // K, net.active.reshape(D, -1), net.pilots.reshape(D, -1)
    at_home, alone = cell[:, None] == cell, np.eye(L * K, dtype=bool)
    alike = (pilot[:, :, None] == pilot[:, None]) & on[:, None]
    share = 1 / Long(np.where(on, (alike & at_home).sum(2), 1))
    beta = Long(net.beta).reshape(D, -1, L) * on[..., None]
    e = Long(net.pilot_power_w).reshape(D, -1, 1) * net.layers * beta / noise_ul
    r = 1 + np.einsum("duv,dvi->dui", alike & ~at_home, share[..., None] * e)
    w = 1 / (r + e)[:, np.arange(L * K), cell]
    zf, first = net.precoder == "zf", on & ~np.tril(alike & at_home, -1).any(2)
    c = (net.antennas - zf * first.reshape(D, L, K).sum(2))[:, None] * e * beta
    z = beta * np.where(zf & alike.reshape(D, -1, L, K).any(3), r / (r + e), 1)
    heard = np.where(alone, 1 / share[..., None], ~(alike & at_home))
    F = (z[:, :, cell] * heard + c[:, :, cell] * w[:, None] * (alike & ~at_home)) * on[:, None]
    if net.link == "uplink":
        F, noise = F.transpose(0, 2, 1), noise_ul
    return c[:, np.arange(L * K), cell] * w / share / noise, F / noise, share


def _noises(net):
    noise = 1 if net.normalized else 10 ** (Long(net.noise_dbm) / 10 - 3)
    return noise, noise * 10 ** ((Long(net.noise_ul_dbm) - net.noise_dbm) / 10)
