"""Fitting powers to the per-BS budgets P, which must be finite."""

import numpy as np

from ..numerics.sums import cell_sum
from ..runtime import Array, inline, step
from ..runtime.lanes import gather


@step
def load_weights(weights: Array, d: int, signal: Array, P: Array, w: Array) -> tuple[int, int]:
    """Copy drop d's weights, but zero for users with no signal or no budget.

    Return how many users keep a positive weight, and how many lose one.
    """
    L, K = w.shape
    kept, lost = 0, 0
    for l in range(L):
        for k in range(K):
            weight = gather(weights, d, l, k)
            w[l, k] = weight if signal[l, k] > 0.0 and P[l] > 0.0 else 0.0
            kept += w[l, k] > 0.0
            lost += w[l, k] < weight
    return kept, lost


@step
def scale_to_budget(P: Array, rho: Array) -> None:
    """Scale all powers by one factor, so that the busiest BS spends its budget exactly."""
    L, K = rho.shape
    factor = np.inf
    for l in range(L):
        S = cell_sum(rho, l)
        if S > 0.0:
            factor = min(factor, P[l] / S)
    if factor < np.inf:
        for l in range(L):
            for k in range(K):
                rho[l, k] *= factor


@inline
def scale_cell(factor: float, l: int, rho: Array) -> None:
    """Scale the powers of cell l."""
    for k in range(rho.shape[1]):
        rho[l, k] *= factor


@step
def water_fill(worth: Array, cost: Array, P: Array, rho: Array) -> None:
    """Maximise the sum of worth ln(rho) - cost rho within the budgets: rho = worth / (cost + mu).

    1 / S is concave and rising in a cell's multiplier mu, so Newton's steps approach from below.
    """
    L, K = rho.shape
    for l in range(L):
        mu, S = 0.0, 0.0
        for k in range(K):
            if worth[l, k] > 0.0:
                mu = max(mu, worth[l, k] / P[l] - cost[l, k])
        for _ in range(50):
            S, slope = 0.0, 0.0
            for k in range(K):
                inverse = 1.0 / (cost[l, k] + mu) if worth[l, k] > 0.0 else 0.0
                rho[l, k] = worth[l, k] * inverse
                S += rho[l, k]
                slope += rho[l, k] * inverse
            if not S > P[l] * (1.0 + 1e-13):
                break
            mu += (S / P[l] - 1.0) * S / slope
        if S > P[l]:
            scale_cell(P[l] / S, l, rho)
