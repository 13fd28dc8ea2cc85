"""Cell-free terms under correlated fading in batched NumPy: draw every channel, and average.

It shares no code with the kernels, so the tests use it too. Gains are over the noise, per watt.
"""

import numpy as np

from .correlated import cholesky_root, turned

LOCAL = "l-mmse", "lp-mmse", "mr"


class Channels:
    """Realizations of one drop's channels `h` and estimates, [ap, user, antenna, n]."""

    def __init__(self, net, correlation, realizations, rng, dtype=np.complex128, waves=None):
        over_noise = 1.0 if net.normalized else 10 ** (3 - net.noise_dbm / 10)
        R = (correlation * (net.beta * over_noise)[..., None, None]).swapaxes(0, 1)
        (L, K, N, _), pilots, self.serving = R.shape, net.pilots, net.serving
        energy = net.pilot_length * net.pilot_power_w
        on = (np.arange(net.pilot_length)[:, None] == pilots) * np.sqrt(energy)  # [pilot, user]
        Psi = np.eye(N) + (on**2 @ R.reshape(L, K, -1)).reshape(L, -1, N, N)
        filters = np.sqrt(energy)[:, None, None] * R @ np.linalg.inv(Psi)[:, pilots]
        self.errors = R - np.sqrt(energy)[:, None, None] * filters @ R
        real = np.finfo(dtype).dtype

        def white(*shape):
            return rng.standard_normal((*shape, realizations, 2), real).view(dtype)[..., 0]

        roots = cholesky_root(R.reshape(-1, N, N)).reshape(R.shape)
        self.h = (roots * 0.5**0.5).astype(dtype) @ white(L, K, N)
        y = (on.astype(dtype) @ self.h.reshape(L, K, -1)).reshape(L, -1, N, realizations)
        y += white(L, len(on), N) * real.type(0.5**0.5)
        self.estimates = filters.astype(dtype) @ y[:, pilots]
        if waves is not None:  # An AP knows them, and takes them out of its pilot signal.
            a = (waves * np.sqrt(net.beta * over_noise)[..., None]).swapaxes(0, 1)
            direct = turned(a, realizations, rng).astype(dtype)
            self.h, self.estimates = self.h + direct, self.estimates + direct


def central_vectors(drawn, precoder, power, t):
    """Return user t's APs, and its vectors at them, [n, antenna]."""
    aps, serving = np.flatnonzero(drawn.serving[t]), drawn.serving
    _, K, N, n = drawn.h.shape
    S = np.arange(K) if precoder == "mmse" else np.flatnonzero(serving[:, aps].any(1))
    H, own = drawn.estimates[np.ix_(aps, S)], list(S).index(t)
    if precoder == "mr":
        return aps, H[:, own].reshape(-1, n).T
    Z = np.eye(N) + np.einsum("k,lkab->lab", power[S], drawn.errors[np.ix_(aps, S)])
    whiten = np.linalg.inv(np.linalg.cholesky(Z)) if precoder != "p-rzf" else np.eye(N)[None]
    X = (whiten[:, None] * np.sqrt(power[S])[:, None, None]).astype(H.dtype) @ H
    X = np.ascontiguousarray(X.transpose(3, 0, 2, 1)).reshape(n, -1, len(S))
    if len(S) < X.shape[1]:  # By users or by antennas, whichever are fewer.
        system = X.conj().mT @ X + np.eye(len(S), dtype=X.dtype)
        u = X @ np.linalg.solve(system, np.eye(len(S), dtype=X.dtype)[None, :, own, None])
    else:
        u = np.linalg.solve(X @ X.conj().mT + np.eye(X.shape[1], dtype=X.dtype), X[..., own, None])
    v = whiten.conj().mT.astype(X.dtype) @ u.reshape(n, len(aps), N).transpose(1, 2, 0)
    return aps, v.reshape(-1, n).T


def _by_user(array, aps):
    """Return these APs' antennas side by side, [n, user, antenna]."""
    return array[aps].transpose(3, 1, 0, 2).reshape(array.shape[3], array.shape[1], -1)


def _scaled(v, axis, each):
    """Return vectors of unit norm along an axis. The realizations are the first."""
    energy = (v.real**2 + v.imag**2).sum(axis, keepdims=True)
    return v / np.sqrt(energy if each else energy.mean(0))


def centralized(drawn, precoder, power, each=False):
    """Return the downlink's signal, F, and each AP's share of each user's power."""
    L, K, N, n = drawn.h.shape
    v = np.zeros((n, K, L, N), drawn.h.dtype)
    for t in range(K):
        aps, own = central_vectors(drawn, precoder, power, t)
        v[:, t, aps] = _scaled(own, 1, each).reshape(n, -1, N)
    gains = _by_user(drawn.h, slice(None)) @ v.reshape(n, K, -1).conj().mT
    signal = np.abs(np.einsum("ntt->t", gains) / n) ** 2
    F = (gains.real**2 + gains.imag**2).mean(0) - np.diag(signal)
    return signal, F, (v.real**2 + v.imag**2).sum((0, 3)).T / n


def ergodic_nats(drawn, precoder, power):
    """Return each user's mean of ln(1 + SINR) in the centralized uplink."""
    _, K, N, n = drawn.h.shape
    nats, Z = np.empty(K), np.eye(N) + np.einsum("k,lkab->lab", power, drawn.errors)
    for t in range(K):
        aps, v = central_vectors(drawn, precoder, power, t)
        heard = power * np.abs(_by_user(drawn.estimates, aps) @ v.conj()[..., None])[..., 0] ** 2
        v = v.reshape(n, -1, N)
        rest = heard.sum(1) - heard[:, t] + np.einsum("nla,lab,nlb->n", v.conj(), Z[aps], v).real
        nats[t] = np.log1p(heard[:, t] / rest).mean()
    return nats


def local(drawn, precoder, power, each=False):
    """Return the mean and the variance of each gain, [k, t, ap], and each vector's RMS norm."""
    L, K, N, n = drawn.h.shape
    mean, variance, norm = np.zeros((K, K, L), complex), np.zeros((K, K, L)), np.zeros((K, L))
    for l in np.flatnonzero(drawn.serving.any(0)):
        users = np.flatnonzero(drawn.serving[:, l])
        H = np.ascontiguousarray(drawn.estimates[l, users].T)
        v = H
        if precoder != "mr":
            S = users if precoder == "lp-mmse" else np.arange(K)
            H = H if precoder == "lp-mmse" else drawn.estimates[l].T
            Z = (np.eye(N) + np.tensordot(power[S], drawn.errors[l, S], 1)).astype(H.dtype)
            v = np.linalg.inv((H * power[S].astype(H.dtype)) @ H.conj().mT + Z) @ v
        norm[users, l] = np.sqrt((v.real**2 + v.imag**2).sum((0, 1)) / n)
        gains = np.ascontiguousarray(drawn.h[l].transpose(2, 0, 1)) @ _scaled(v, 1, each).conj()
        mean[:, users, l] = first = gains.mean(0)
        variance[:, users, l] = (gains.real**2 + gains.imag**2).mean(0) - np.abs(first) ** 2
    return mean, variance, norm


def downlink_sinr(mean, variance, power):
    """Return the SINRs of local terms at powers [user, ap]."""
    coherent = np.abs(np.einsum("ktl,tl->kt", mean, np.sqrt(power))) ** 2
    signal = np.diag(coherent)
    return signal / (1 + np.einsum("ktl,tl->k", variance, power) + coherent.sum(1) - signal)
