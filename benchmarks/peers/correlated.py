"""The terms under correlated fading in batched NumPy: draw every channel, estimate, and average.

It follows the textbook's formulas and shares no code with the kernels, so the tests use it too.
"""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular


def small_angle(M, angle, spread_deg):
    """Return the textbook's small-angle matrices, [..., M, M], as a view of their diagonals."""
    w, angle = np.pi * np.arange(1 - M, M), np.asarray(angle)[..., None]
    lags = np.exp(1j * w * np.sin(angle) - (np.radians(spread_deg) * w * np.cos(angle)) ** 2 / 2)
    return np.lib.stride_tricks.sliding_window_view(lags, M, -1)[..., ::-1, :]


def rician(R, factor, angle, elevation=0.0):
    """Split matrices of trace M into their scattered parts and the waves, [..., M]."""
    lags = np.pi * np.arange(R.shape[-1]) * (np.sin(angle) * np.cos(elevation))[..., None]
    scattered = 1 / (1 + np.asarray(factor))[..., None]
    return R * scattered[..., None], np.sqrt(1 - scattered) * np.exp(-1j * lags)


def turned(waves, realizations, rng):
    """Return the waves, [..., M, n], each with its own uniform phase in each realization."""
    phases = rng.uniform(0, 2 * np.pi, (*waves.shape[:-1], 1, realizations))
    return waves[..., None] * np.exp(1j * phases)


def eigen_root(R):
    """Return S with S S^H = R, which may be singular."""
    values, vectors = np.linalg.eigh(R)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def cholesky_root(R):
    """Return the same far sooner, for R plus a trace of the identity."""
    return np.linalg.cholesky(R + (1e-12 * R[:, :1, :1].real + 1e-100) * np.eye(R.shape[-1]))


def terms(net, correlation, precoder, realizations, rng, each=True, root=cholesky_root, waves=None):
    """Return signal and interference for one drop. `correlation(i)` is [l, k, M, M] at BS i.

    Any `waves` are [l, k, i, M].
    """
    L, K = net.cells, net.users_per_cell
    users = np.flatnonzero(net.active)
    power, pilot = net.pilot_power_w.ravel()[users], net.pilots.ravel()[users]
    noise, noise_ul = (10 ** (dbm / 10 - 3) for dbm in (net.noise_dbm, net.noise_ul_dbm))
    signal, F = np.zeros(L * K), np.zeros((L * K, L * K))
    for i in np.unique(users // K):
        own = np.flatnonzero(users // K == i)
        gain = power * net.beta[..., i].ravel()[users] / noise_ul
        R = correlation(i)[users // K, users % K]
        R = R * gain[:, None, None]
        h = root(R) @ _white(rng, len(R), R.shape[-1], realizations)  # [user, antenna, n]
        direct = None
        if waves is not None:
            a = waves[users // K, users % K, i] * np.sqrt(gain)[:, None]
            direct = turned(a, realizations, rng)
        w = _precoders(R, h, direct, pilot, net.pilot_length, own, precoder, rng)
        h = h if direct is None else h + direct
        energy = (w.real**2 + w.imag**2).sum(1, keepdims=True)
        w /= np.sqrt(energy if each else energy.mean(0))
        heard = np.ascontiguousarray(h.transpose(2, 0, 1)) @ w.conj()
        total = (heard.real**2 + heard.imag**2).mean(0)
        wanted = np.abs(heard[:, own, range(len(own))].mean(0)) ** 2
        total[own, range(len(own))] -= wanted
        signal[users[own]] = wanted / power[own]
        F[np.ix_(users, users[own])] = total / power[:, None]
    if net.link == "uplink":
        return signal.reshape(L, K), F.T.reshape(L, K, L, K)
    return signal.reshape(L, K) * noise_ul / noise, F.reshape(L, K, L, K) * noise_ul / noise


def _white(rng, *shape):
    return rng.normal(0, np.sqrt(0.5), (*shape, 2)).view(complex)[..., 0]


def _precoders(R, h, direct, pilot, tau, own, precoder, rng):
    """Return [n, antenna, own], from the scattered channels and any waves, which the BS knows."""
    _, M, N = h.shape
    known = np.arange(len(R)) if precoder == "m-mmse" else own
    estimates, Z = np.zeros((N, len(R), M), complex), np.eye(M) + R.sum(0)
    for p in np.unique(pilot[known]):
        group, wanted = pilot == p, known[pilot[known] == p]
        c = np.linalg.cholesky(np.eye(M) + tau * R[group].sum(0))
        y = np.sqrt(tau) * h[group].sum(0) + _white(rng, M, N)
        x = np.sqrt(tau) * lapack.zpotrs(c, y, lower=True)[0]
        estimates[:, wanted] = (R[wanted] @ x).transpose(2, 0, 1)
        if precoder.endswith("mmse"):
            A = solve_triangular(c, np.hstack(R[wanted]), lower=True, check_finite=False)
            for part in np.hsplit(A, len(wanted)):
                Z -= tau * part.conj().T @ part
    if direct is not None:
        estimates[:, known] += direct[known].transpose(2, 0, 1)
        unknown = np.delete(direct[..., 0], known, 0)
        Z = Z + unknown.T @ unknown.conj()
    G = estimates[:, own].swapaxes(1, 2)
    if precoder == "mr":
        return G
    if precoder == "m-mmse":
        Z = np.asfortranarray(Z)
        systems = (blas.zherk(1.0, H.T, 1.0, Z, lower=True) for H in estimates)
        return np.array([lapack.zposv(S, g, 1, 1)[1] for S, g in zip(systems, G, strict=True)])
    T = np.linalg.inv(Z) @ G if precoder == "s-mmse" else G
    return T @ np.linalg.inv(G.conj().swapaxes(1, 2) @ T + (precoder != "zf") * np.eye(len(own)))
