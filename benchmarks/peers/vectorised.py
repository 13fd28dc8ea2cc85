"""The paper's scenario (ZF, user k on pilot k) in batched NumPy."""

import math

import numpy as np
from scipy import special

from fastpc_kernels.runtime import Array

NOISE_W, PILOT_W, BUDGET_W, ANTENNAS, COHERENCE = 10**-12.6, 0.2, 40.0, 500, 200
_CACHE_BYTES = 2**19  # Working through a batch in pieces that fit the cache is faster.


def coefficients(beta: Array, antennas: int = ANTENNAS) -> tuple[Array, Array]:
    """Return Lemma 1's c and z, over the noise."""
    K = beta.shape[-2]
    beta = beta / NOISE_W
    energy = beta * (PILOT_W * K)
    gamma = beta * energy / (energy.sum(-3, keepdims=True) + 1)
    return (antennas - K) * gamma, beta - gamma


def sinr_target(se: float, users: int) -> float:
    """Return the SINR that this SE needs."""
    return 2 ** (se / (1 - users / COHERENCE)) - 1


def min_power(beta: Array, se: float, antennas: int = ANTENNAS) -> Array:
    """Solve each drop's dense system with LAPACK; NaN where it is infeasible."""
    D, L, K, _ = beta.shape
    if D > (size := max(1, _CACHE_BYTES // (8 * (L * K) ** 2))):
        return np.concatenate(
            [min_power(beta[d : d + size], se, antennas) for d in range(0, D, size)]
        )
    c, z = coefficients(beta, antennas)
    home = np.einsum("dlkl->dlk", c)
    home *= -1 / sinr_target(se, K)
    matrix = np.repeat(z, K, -1)
    np.einsum("dlkik->dlki", matrix.reshape(D, L, K, L, K))[...] += c
    power = np.linalg.solve(matrix.reshape(D, L * K, L * K), np.full(L * K, -1.0)).reshape(D, L, K)
    power[((power.min(-1) < 0) | (power.sum(-1) > BUDGET_W)).any(-1)] = np.nan
    return power


def min_power_by_blocks(beta: Array, se: float, antennas: int = ANTENNAS) -> Array:
    """Solve a system for each pilot, and one for the BSs' totals, with LAPACK."""
    D, L, K, _ = beta.shape
    if D > (size := max(1, _CACHE_BYTES // (8 * L * K * L))):
        pieces = (beta[d : d + size] for d in range(0, D, size))
        return np.concatenate([min_power_by_blocks(piece, se, antennas) for piece in pieces])
    c, z = (gains.swapaxes(1, 2) for gains in coefficients(beta, antennas))
    home = np.einsum("dkll->dkl", c)
    home *= -1 / sinr_target(se, K)
    inverse = np.linalg.inv(c)
    X, alone = inverse @ z, inverse @ np.full(L, -1.0)
    S = np.linalg.solve(np.eye(L) + X.sum(1), alone.sum(1)[..., None])
    power = (alone - (X @ S[:, None])[..., 0]).swapaxes(1, 2)
    power[((power.min(-1) < 0) | (S[..., 0] > BUDGET_W)).any(-1)] = np.nan
    return power


def random_gains(cells: int, users: int, drops: int, seed: int) -> tuple[Array, Array]:
    """Draw gains and positions on a wrapped square grid, with the home link the strongest."""
    rng, side = np.random.default_rng(seed), math.isqrt(cells)
    offset = rng.random((2, drops * cells * users)) - 0.5
    while (near := np.flatnonzero(offset[0] ** 2 + offset[1] ** 2 < (35 / 500) ** 2)).size:
        offset[:, near] = rng.random((2, near.size)) - 0.5
    sites = np.array(np.divmod(np.arange(cells), side))
    positions = offset.reshape(2, drops, cells, users) + sites[:, None, :, None]

    apart = positions[..., None] - np.arange(side)  # To each row, and to each column.
    apart -= side * np.rint(apart / side)
    apart *= apart
    level = (apart[0][..., :, None] + apart[1][..., None, :]).reshape(drops, cells, users, cells)
    np.log(level, out=level)
    level *= -1.88
    sigma, home = 0.7 * math.log(10), np.einsum("dlkl->dlk", level)
    median = home.copy()
    level += rng.normal(0, sigma, level.shape)
    strongest = level.max(-1)
    weak = home < strongest
    tail = special.ndtr((median[weak] - strongest[weak]) / sigma)
    home[weak] = median[weak] - sigma * special.ndtri(tail * (1 - rng.random(tail.size)))
    level += -14.81 * math.log(10) + 3.76 * math.log(2)
    return np.exp(level, out=level), positions
