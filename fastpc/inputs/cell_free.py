"""What a cell-free network works out from its gains, [..., user, ap], and the check of moments.

Saved files hold the gains and not these choices, so the rules must stay as they are.
"""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from . import checks
from .memory import require_memory

_SINGLE = 1e-6  # Moments may have been summed in single precision.


def pilots_in_turn(beta: Array, length: int | Array) -> Array:
    """Give the first users a pilot each, and the rest the one least heard at their strongest AP."""
    K, L = beta.shape[-2:]
    if np.min(length, initial=K) >= K:
        return np.arange(K)
    gains, most = beta.reshape(-1, K, L), min(K, np.max(length))
    lengths = np.broadcast_to(length, (*beta.shape[:-2], 1)).reshape(-1, 1)
    drops, strongest = np.arange(len(gains)), gains.argmax(-1)
    pilots, too_high = np.tile(np.arange(K), (len(gains), 1)), np.arange(most) >= lengths
    for k in range(np.min(length), K):
        bins, earlier = drops[:, None] * most + pilots[:, :k], gains[drops, :k, strongest[:, k]]
        heard = np.bincount(bins.ravel(), earlier.ravel(), len(gains) * most).reshape(-1, most)
        quietest = np.where(too_high, np.inf, heard).argmin(-1)
        pilots[:, k] = np.where(k < lengths[:, 0], k, quietest)
    return pilots.reshape(beta.shape[:-1])


def most_on_one_pilot(pilots: Array) -> int:
    """Return the most users that share a pilot in any drop."""
    rows = pilots.reshape(-1, pilots.shape[-1])
    keys = rows + (np.arange(len(rows))[:, None] << 32)
    return int(np.unique(keys, return_counts=True)[1].max(initial=1))


def clusters(beta: Array, pilots: Array) -> Array:
    """Pair each user with its strongest AP, and each AP with its strongest user on every pilot."""
    require_memory("the clusters", 20.0 * beta.size)
    gains, groups, loudest = _by_pilot(np.maximum, beta, pilots)
    drops, serving = np.arange(len(gains)), np.empty(gains.shape, bool)
    for k in range(gains.shape[1]):
        serving[:, k] = gains[:, k] == loudest[drops, groups[:, k]]
        loudest[drops, groups[:, k]] *= ~serving[:, k]  # A tie goes to the first user.
        serving[drops, k, gains[:, k].argmax(-1)] = True
    return (serving & (gains > 0)).reshape(beta.shape)


def estimate_variances(beta: Array, pilots: Array, energy: Array) -> Array:
    """Return gamma, for each user's pilot energy over the noise."""
    received, groups, total = _by_pilot(np.add, energy[..., None] * beta, pilots)
    share = received / (1 + total[np.arange(len(total))[:, None], groups])
    return beta * share.reshape(beta.shape)


def _by_pilot(combine: np.ufunc, values: Array, pilots: Array) -> tuple[Array, Array, Array]:
    """Return the values with one drop axis, each user's group, and each group's combined values."""
    K, L = values.shape[-2:]
    values, pilots = values.reshape(-1, K, L), pilots.reshape(-1, K)
    drops, groups, combined = np.arange(len(values)), np.empty_like(pilots), np.zeros_like(values)
    for k in range(K):
        groups[:, k] = first = (pilots == pilots[:, k, None]).argmax(-1)
        combined[drops, first] = combine(combined[drops, first], values[:, k])
    return values, groups, combined


def check_moments(name: str, value: ArrayLike, signal: Array) -> Array:
    """Return our own copy of the moments' symmetric parts, which are all that a SINR sees."""
    given, (K, L) = checks.as_array(name, value), signal.shape[-2:]
    if given.shape != (shape := (*signal.shape[:-2], K, K, L, L)):
        raise ValueError(
            f"{name} has shape {given.shape}, but with signal's {signal.shape} it must be {shape}: "
            "[..., user, user, ap, ap], the victim first"
        )
    moments = checks.real_array(name, given)
    checks.reject(name, moments, lambda a: ~np.isfinite(a), "it must be finite")
    for at in np.ndindex(shape[:-3]):
        Q = moments[at]
        if not np.array_equal(Q, transposed := Q.swapaxes(-1, -2)):
            Q[...] = Q / 2 + transposed / 2
        slack = _SINGLE * np.einsum("tll->tl", Q) + np.finfo(float).tiny
        slack[at[-1]] += 1e-14 * signal[at] ** 2  # What taking out the wanted signal may leave.
        if not _is_definite(raised := Q + slack[..., None] * np.eye(L)):
            source = next(t for t in range(K) if not _is_definite(raised[t]))
            raise ValueError(
                f"{name}[{', '.join(map(str, (*at, source)))}] is not positive semidefinite, so "
                "some powers would cause negative interference. Are the last two axes the APs, and "
                "is the wanted signal taken out only once?"
            )
    return moments


def _is_definite(matrices: Array) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True
