"""SINRs as a user would write them for JAX or PyTorch, which is `xp`.

Each function takes a model with one drop axis, and returns a formula and its terms. The formulas
assume that a power is positive wherever one can be sent.
"""

import numpy as np


def _times(matrix, vector):
    return (vector[:, None, :] @ matrix.mT)[:, 0]


def _take(xp, *args):
    return (xp.take_along_dim if hasattr(xp, "take_along_dim") else xp.take_along_axis)(*args)


def dense(net):
    terms = net.coefficients() if hasattr(net, "beta") else net
    n = net.cells * net.users_per_cell

    def sinr(xp, p, signal, F):
        return signal * p / (1 + _times(F, p.reshape(-1, n)).reshape(p.shape))

    return sinr, [terms.signal, terms.interference.reshape(-1, n, n)]


def lemma_1(net, by_einsum=False):
    """ZF, with a gather where the pilots are assigned."""
    noise_w, (D, L, K) = 10 ** (net.noise_dbm / 10 - 3), net.user_shape
    beta, gamma = (x * net.active[..., None] / noise_w for x in (net.beta, net.gamma))
    shared = (net.pilots[..., None, None] == net.pilots[:, None, None]) & net.active[:, None, None]
    c = (net.antennas - net.active.sum(-1))[:, None, None] * gamma
    signal, z = np.einsum("dlkl->dlk", c), beta - gamma * shared.any(-1)
    c = c * shared.any(-1) * (1 - np.eye(L))[:, None]

    def downlink(xp, p, signal, c, z):
        heard = (c * p.mT[:, None] + z * p.sum(-1)[:, None, None]).sum(-1)
        return signal * p / (1 + heard)

    def contracted(xp, p, signal, c, z):
        heard = xp.einsum("dlki,dik->dlk", c, p) + xp.einsum("dlki,di->dlk", z, p.sum(-1))
        return signal * p / (1 + heard)

    def uplink(xp, p, signal, c, z):
        heard = xp.einsum("dikl,dik->dlk", c, p) + xp.einsum("dikl,dik->dl", z, p)[..., None]
        return signal * p / (1 + heard)

    def assigned(xp, p, signal, c, z, mate):
        mates = _take(xp, p.reshape(-1, L * K), mate, 1).reshape(c.shape)
        return signal * p / (1 + (c * mates + z * p.sum(-1)[:, None, None]).sum(-1))

    sinr = uplink if net.link == "uplink" else contracted if by_einsum else downlink
    terms = [signal, c, z]
    if (net.pilots != np.arange(K))[net.active].any():
        sinr, terms = assigned, [*terms, (shared.argmax(-1) + K * np.arange(L)).reshape(D, -1)]
    if net.active.all():
        return sinr, terms
    return lambda xp, p, active, *terms: sinr(xp, p * active, *terms), [net.active * 1.0, *terms]


def lemma_1_by_einsum(net):
    return lemma_1(net, by_einsum=True)


def _maximum_ratio(net):
    noise_w = 10 ** (net.noise_dbm / 10 - 3)
    mates = (net.pilots[..., None] == net.pilots[:, None]) * (1 - np.eye(net.users))
    return np.sqrt(net.antennas * net.gamma / noise_w), net.beta / noise_w, mates


def cell_free_downlink(net):
    def sinr(xp, p, b, beta, mates, serving=None):
        x = xp.sqrt(p) if serving is None else xp.sqrt(p) * serving
        beamed = (x @ b.mT) ** 2
        heard = (beamed * mates).sum(1) + _times(beta, (p if serving is None else x * x).sum(1))
        return beamed.diagonal(0, 1, 2) / (1 + heard)

    return sinr, [*_maximum_ratio(net)] + [net.serving * 1.0] * (not net.serving.all())


def equal_weights(net):
    b, beta, mates = _maximum_ratio(net)
    signal = (b**2).sum(-1)
    F = (b**2 @ beta.mT + mates * (b @ b.mT) ** 2) / signal[..., None]
    return lambda xp, p, signal, F: signal * p / (1 + _times(F, p)), [signal, F]


def optimal_weights(net):
    """Woodbury's identity leaves a system for the users on each pilot."""
    b, beta, mates = _maximum_ratio(net)
    peer = np.argsort(-mates, -1)[..., : int(mates.sum(-1).max())]
    M = b[np.arange(len(b))[:, None, None], peer] * np.take_along_axis(mates, peer, -1)[..., None]

    def sinr(xp, p, b, beta, M, peer, eye):
        D, Q = 1 + p[:, None] @ beta, _take(xp, p[:, None], peer, 2)[..., None]
        scaled = M / D[:, None]
        u = scaled @ b[..., None]
        v = xp.linalg.solve(eye + Q * (scaled @ M.mT), Q * u)
        return p * ((b * b / D).sum(-1) - (u * v).sum((-2, -1)))

    eye = np.broadcast_to(np.eye(M.shape[2]), (len(b), 1, M.shape[2], M.shape[2]))
    return sinr, [b, beta, M, peer, eye]


def moments(net):
    def sinr(xp, p, signal, Q):
        x = xp.sqrt(p)
        pairs = x[..., None] * x[:, :, None]
        return (signal * x).sum(-1) ** 2 / (1 + _times(Q, pairs.reshape(len(p), -1)))

    return sinr, [net.signal, net.moments.reshape(*net.user_shape, -1)]


def local_downlink(net):
    """A pair that is not served has terms of zero."""

    def sinr(xp, p, mean, variance, others):
        beamed = ((xp.sqrt(p)[:, :, None] @ mean) ** 2).reshape(*others.shape, -1).sum(-1)
        heard = (beamed * others).sum(1) + _times(variance, p.reshape(len(p), -1))
        return beamed.diagonal(0, 1, 2) / (1 + heard)

    (D, K), L = net.user_shape, net.aps
    mean = net.mean.transpose(0, 2, 3, 1, 4).reshape(D, K, L, -1)
    return sinr, [mean, net.variance.reshape(D, K, -1), np.broadcast_to(1 - np.eye(K), (D, K, K))]


def local_uplink(net):
    """A complex system over the APs for each user."""

    def sinr(xp, p, b, M, variance, eye):
        D = 1 + xp.einsum("dk,dktl->dtl", p, variance)
        system = (M.mT * p[:, None, None]) @ M.conj() + D[..., None] * eye
        return p * (b * xp.linalg.solve(system, b[..., None])[..., 0]).sum(-1).real

    M = (net.mean @ [1, 1j] * (1 - np.eye(net.users))[..., None]).swapaxes(1, 2)
    eye = np.broadcast_to(np.eye(net.aps), (len(M), 1, net.aps, net.aps))
    return sinr, [net.signal + 0j, M, net.variance, eye]
