"""The terms of the SINR as means over the caller's own channels and precoders."""

import math
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.blas import on_one_blas_thread
from ..inputs.checks import Shape
from ..inputs.correlation import complex_array
from ..inputs.memory import require_memory

_BLOCK = 2**20  # Entries of the channels that are in hand at once.


def sample_shape(channels: Any, precoders: Any) -> Shape:
    """Check the shapes of the samples, and return that of a value per user."""
    h, w = complex_array("channels", channels), complex_array("precoders", precoders)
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
    channels: Any, precoders: Any, used: Array, over_noise: float, uplink: bool
) -> tuple[Array, Array]:
    """Return the signal and the interference of the places that are used, times `over_noise`."""
    h, w = complex_array("channels", channels), complex_array("precoders", precoders)
    batch, (L, K) = used.shape[:-2], used.shape[-2:]
    require_memory("from_channels", 8.0 * (math.prod(batch) + 8) * (L * K) ** 2)
    signal, interference = np.empty((*batch, L, K)), np.empty((*batch, L, K, L, K))
    for drop in np.ndindex(batch):
        wanted, F = on_one_blas_thread(_drop_terms, h[drop], w[drop], used[drop], drop)
        signal[drop] = over_noise * wanted.reshape(L, K)
        interference[drop] = over_noise * (F.T if uplink else F).reshape(L, K, L, K)
    return signal, interference


def _drop_terms(h: Array, w: Array, used: Array, drop: tuple[int, ...]) -> tuple[Array, Array]:
    N, L, K, _, M = h.shape
    U, size = L * K, max(1, _BLOCK // (L * K * L * max(M, K)))
    own = np.arange(U)
    total, energy, power = np.zeros(U, complex), np.zeros(U), np.zeros((U, U))
    for first in range(0, N, size):
        h_block = _block("channels", h[first : first + size], used[..., None, None], drop, first)
        w_block = _block("precoders", w[first : first + size], used[..., None], drop, first)
        heard = h_block.reshape(-1, U, L, M).swapaxes(1, 2) @ w_block.conj().swapaxes(2, 3)
        gains = heard.swapaxes(1, 2).reshape(-1, U, U)
        if first == 0:  # A variance about a near guess of the mean loses no digits.
            guess = gains[:, own, own].mean(0)
        gains[:, own, own] -= guess
        total += gains[:, own, own].sum(0)
        power += (gains.real**2 + gains.imag**2).sum(0)
        energy += (w_block.real**2 + w_block.imag**2).sum((0, 3)).ravel()
    power[own, own] = np.maximum(power[own, own] - np.abs(total) ** 2 / N, 0.0)
    energy[energy == 0] = np.inf
    return N * np.abs(guess + total / N) ** 2 / energy, power / energy


def _block(name: str, samples: Array, used: Array, drop: tuple[int, ...], first: int) -> Array:
    """Return these samples in double precision and C order, with zeros in empty places."""
    block = np.ascontiguousarray(samples if used.all() else np.where(used, samples, 0), complex)
    if not (finite := np.isfinite(block)).all():
        n, *at = np.unravel_index(finite.argmin(), finite.shape)
        place = ", ".join(map(str, (*drop, first + n, *at)))
        raise ValueError(f"{name}[{place}] is {block[n, *at]:g}: it must be finite")
    return block
