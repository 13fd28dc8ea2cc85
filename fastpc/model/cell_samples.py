"""The terms of `Coefficients` as means over the caller's own channels and precoders."""

import math

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.blas import on_one_blas_thread
from ..inputs.checks import Shape
from ..inputs.memory import require_memory
from .samples import blocks, checked_block, half_counts, squared, with_whole


def sample_shape(h: Array, w: Array) -> Shape:
    """Check the shapes of the samples, and return that of a value per user."""
    if h.ndim < 5 or h.shape[-2] != h.shape[-4] or 0 in h.shape[-5:]:
        raise ValueError(
            f"channels has shape {h.shape}, but must be [..., n, L, K, L, M]: realization, cell, "
            "user, BS, antenna, each at least 1"
        )
    if w.shape != h.shape[:-2] + h.shape[-1:]:
        raise ValueError(
            f"precoders has shape {w.shape}, but with channels' {h.shape} it must be "
            f"{h.shape[:-2] + h.shape[-1:]}: [..., n, L, K, M]"
        )
    return h.shape[:-5] + h.shape[-4:-2]


def sample_terms(
    h: Array, w: Array, used: Array, over_noise: float, uplink: bool
) -> dict[str, Array]:
    """Return the terms of the places that are used, times `over_noise`, by their fields' names."""
    batch, (L, K) = used.shape[:-2], used.shape[-2:]
    require_memory("from_channels", 24.0 * (math.prod(batch) + 8) * (L * K) ** 2)
    signal, F = np.empty((*batch, L, K)), np.empty((*batch, L, K, L, K))
    signal_halves, F_halves = np.empty((*batch, 2, L, K)), np.empty((*batch, 2, L, K, L, K))
    for drop in np.ndindex(batch):
        wanted, heard = on_one_blas_thread(_drop_terms, h[drop], w[drop], used[drop], drop)
        wanted = over_noise * wanted.reshape(3, L, K)
        heard = over_noise * (heard.mT if uplink else heard).reshape(3, L, K, L, K)
        signal[drop], signal_halves[drop] = wanted[0], wanted[1:]
        F[drop], F_halves[drop] = heard[0], heard[1:]
    terms = {"signal": signal, "interference": F}
    if h.shape[-5] == 1:  # That is a channel which stays as it is.
        return terms
    return terms | {"signal_halves": signal_halves, "interference_halves": F_halves}


def _drop_terms(h: Array, w: Array, used: Array, drop: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the signal and the downlink's F, of the whole and then of each half."""
    N, L, K, _, M = h.shape
    U, own = L * K, np.arange(L * K)
    total, energy, power = np.zeros((2, U), complex), np.zeros((2, U)), np.zeros((2, U, U))
    for half, block in blocks(N, U * L * max(M, K)):
        h_block = checked_block("channels", h, block, used[..., None, None], drop)
        w_block = checked_block("precoders", w, block, used[..., None], drop)
        heard = h_block.reshape(-1, U, L, M).swapaxes(1, 2) @ w_block.conj().swapaxes(2, 3)
        gains = heard.swapaxes(1, 2).reshape(-1, U, U)
        if block.start == 0:  # A variance about a near guess of the mean loses no digits.
            guess = gains[:, own, own].mean(0)
        gains[:, own, own] -= guess
        total[half] += gains[:, own, own].sum(0)
        power[half] += squared(gains).sum(0)
        energy[half] += squared(w_block).sum((0, 3)).ravel()
    total, energy, power = with_whole(total), with_whole(energy), with_whole(power)
    count = np.maximum(with_whole(half_counts(N)), 1)[:, None]
    power[:, own, own] = np.maximum(power[:, own, own] - squared(total) / count, 0.0)
    energy[energy == 0] = np.inf
    return count * squared(guess + total / count) / energy, power / energy[:, None]
