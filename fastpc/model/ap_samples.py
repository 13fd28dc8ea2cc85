"""The terms of a cell-free network as means over the caller's own channels and local vectors.

With g[n, k, t, l] = v[n, t, l]^H h[n, k, l], each vector is scaled to a mean norm of 1, and turned
so that its own user's mean gain b is real and not negative. If the APs fade independently, the mean
and the variance of each g are all that counts. Otherwise the covariances across the APs do too.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..engine.blas import on_one_blas_thread
from ..inputs import checks
from ..inputs.checks import handed_over
from ..inputs.correlation import complex_array
from ..inputs.memory import require_memory
from .access_points import ApModel
from .channel_terms import ChannelTerms
from .fields import arguments_of, restored
from .moments import Moments
from .pair_model import TERMS
from .pairs import most_pairs, number_pairs
from .records import fields_of
from .samples import (
    blocks,
    check_noise,
    checked_block,
    half_counts,
    refuse_slips,
    squared,
    with_whole,
)

# As a share of the squared mean. With far less, rounding keeps the solvers from a proof.
_LEAST_VARIANCE = 1e-6
_AS_ONE_CELL = (
    "In the uplink, weigh the combiners yourself, and give Coefficients.from_channels one cell "
    "whose BS has all the APs' antennas"
)


class _Drop(NamedTuple):
    """One drop's samples, [n, user, ap, antenna]."""

    h: Array
    v: Array
    serving: Array
    at: tuple[int, ...]  # Its index in the batch.

    def blocks(self, entries: int) -> Iterator[tuple[int, Array, Array]]:
        """Yield blocks of both with their half, for work on so many entries a realization."""
        for half, block in blocks(len(self.h), max(entries, self.h[0].size)):
            h = checked_block("channels", self.h, block, np.array(True), self.at)
            v = checked_block("precoders", self.v, block, self.serving[..., None], self.at)
            yield half, h, v


class _Vectors(NamedTuple):
    """What a first pass finds out about one drop's vectors, [user, ap]."""

    turn: Array  # The phase that makes the own mean real.
    scale: Array  # For the whole and then each half: the gain's factor at unit norm, or 0 for none.
    signal: Array  # b
    variance: Array  # Of the own gain.


def sampled_cell_free(
    channels: ArrayLike,
    precoders: ArrayLike,
    noise_dbm: float,
    independent_aps: bool,
    options: dict[str, Any],
) -> ApModel:
    """Do the work of `CellFree.from_channels`."""
    h, v = complex_array("channels", channels), complex_array("precoders", precoders)
    level, over_noise = check_noise(noise_dbm, options)
    empty, realizations = _without_terms(h, v, options), h.shape[-4]
    independent = checks.flag("independent_aps", independent_aps)
    if not independent and empty.link == "uplink":
        raise ValueError(f"independent_aps is False, which only the downlink takes. {_AS_ONE_CELL}")
    drops = [_Drop(h[at], v[at], empty.serving[at], at) for at in np.ndindex(empty.shape)]
    require_memory("from_channels", 64.0 * empty.serving.size, len(drops))
    vectors = [_first_pass(drop, over_noise) for drop in drops]
    signal = np.reshape([np.square(each.signal).sum(-1) for each in vectors], empty.user_shape)
    variance = np.reshape([each.variance.sum(-1) for each in vectors], empty.user_shape)
    refuse_slips(empty, level, realizations, signal, variance)

    pairs = np.array([each.scale[0] > 0 for each in vectors], bool).reshape(empty.serving.shape)
    K, L, P = empty.users, empty.aps, most_pairs(pairs)
    kind: type[ApModel] = ChannelTerms if independent else Moments
    given = arguments_of(empty) | {"serving": "all" if pairs.all() else pairs, "pairs": pairs}
    if independent:
        shapes = {"pair_mean": (P, K, 2), "pair_variance": (P, K)}
        found = (_terms_by_pair(*each, empty.link) for each in zip(drops, vectors, strict=True))
    else:
        shapes = {"signal": (K, L), "moments": (K, K, L, L)}
        found = (_moments(*each) for each in zip(drops, vectors, strict=True))
    given |= _gathered(empty.shape, shapes, found, halves=realizations > 1)
    return restored(kind, {name: value for name, value in given.items() if name in fields_of(kind)})


def _without_terms(h: Array, v: Array, options: dict[str, Any]) -> ChannelTerms:
    """Check the shapes and the options, and return a model that has no pair."""
    if h.ndim < 4 or 0 in h.shape[-4:]:
        raise ValueError(
            f"channels has shape {h.shape}, but must be [..., realization, user, ap, antenna], "
            "each at least 1"
        )
    if v.shape != h.shape:
        raise ValueError(f"precoders has shape {v.shape}, but must have channels' {h.shape}")
    if unknown := options.keys() - (fields_of(ChannelTerms).keys() - {*TERMS.split()}):
        raise TypeError(f"from_channels has no option {min(unknown)!r}")
    drops, (K, L) = h.shape[:-4], h.shape[-3:-1]
    terms = np.zeros((K, L), bool), np.zeros((*drops, 1, K, 2)), np.zeros((*drops, 1, K))
    return ChannelTerms(*terms, **options)


def _gathered(
    drops: checks.Shape, shapes: dict[str, checks.Shape], found: Iterator[Any], halves: bool
) -> dict[str, Any]:
    """Return the fields with these names, from each drop's arrays for the whole and the halves."""
    count = math.prod(drops)
    require_memory(
        "from_channels", 24.0 * (count + 4) * sum(map(math.prod, shapes.values())), count
    )
    whole = {name: np.zeros(drops + shape) for name, shape in shapes.items()}
    parts = {f"{name}_halves": np.zeros((*drops, 2, *shape)) for name, shape in shapes.items()}
    for at, arrays in zip(np.ndindex(drops), found, strict=True):
        for name, array in zip(shapes, arrays, strict=True):
            whole[name][at][: array.shape[1]] = array[0]
            parts[f"{name}_halves"][at][:, : array.shape[1]] = array[1:]
    return {
        name: handed_over(array) for name, array in (whole | parts if halves else whole).items()
    }


def _first_pass(drop: _Drop, over_noise: float) -> _Vectors:
    n, K, L, _ = drop.h.shape
    total, power, energy = np.zeros((K, L), complex), np.zeros((K, L)), np.zeros((2, K, L))
    for half, h, v in drop.blocks(0):
        own = np.einsum("nklm,nklm->nkl", v.conj(), h)
        total += own.sum(0)
        power += squared(own).sum(0)
        energy[half] += squared(v).sum((0, 3))
    energy = with_whole(energy)
    scale = np.sqrt(over_noise * _counts(n) / np.where(energy > 0, energy, np.inf))
    b = np.abs(total) / n
    variance = np.maximum(power / n - b**2, 0.0)
    return _Vectors(np.exp(1j * np.angle(total)), scale, b * scale[0], variance * scale[0] ** 2)


def _counts(realizations: int) -> Array:
    """Return what the sums of the whole and of each half are divided by, (3, 1, 1)."""
    return np.maximum(with_whole(half_counts(realizations)), 1)[:, None, None]


def _terms_by_pair(drop: _Drop, vectors: _Vectors, link: str) -> tuple[Array, Array]:
    """Return the means and the variances, or refuse APs that depend on each other."""
    n, K = drop.h.shape[:2]
    t, l = np.nonzero(vectors.scale[0])
    total, power, joint = on_one_blas_thread(_sums_by_pair, drop, vectors)
    scale = vectors.scale[:, t, l, None]
    mean = with_whole(total) / _counts(n) * scale
    variance = with_whole(power) / _counts(n) * scale**2 - squared(mean)
    floored = np.maximum(variance, _LEAST_VARIANCE * squared(mean))

    def by_user(values: Array) -> Array:
        sums = np.zeros((K, K), values.dtype)
        np.add.at(sums, t, values)
        return sums

    b = vectors.signal[t, l, None]
    covariances = joint / n - squared(by_user(b * mean[0])) - by_user(b**2 * variance[0])
    _require_independence(drop, link, covariances, by_user(b**2 * floored[0]))
    return np.stack([mean.real, mean.imag], -1), floored


def _sums_by_pair(drop: _Drop, vectors: _Vectors) -> tuple[Array, Array, Array]:
    """Return each half's sums of g and |g|², [half, pair, k], and those of |Σ_l b g|², [t, k]."""
    _, K, L, _ = drop.h.shape
    pair, weights = number_pairs(vectors.scale[0] > 0), vectors.signal * vectors.scale[0]
    total = np.zeros((2, pair.max() + 1, K), complex)
    power, joint = np.zeros(total.shape), np.zeros((K, K))
    for half, h, v in drop.blocks(K * K):
        turned, combined = (v * vectors.turn[..., None]).conj(), np.zeros((K, len(h), K), complex)
        for l in range(L):
            users = np.flatnonzero(pair[:, l] >= 0)
            gains = (turned[:, users, l] @ h[:, :, l].mT).swapaxes(0, 1)  # [t, n, k]
            total[half, pair[users, l]] += gains.sum(1)
            power[half, pair[users, l]] += squared(gains).sum(1)
            combined[users] += weights[users, l, None, None] * gains
        joint += squared(combined).sum(1)
    return total, power, joint


def _require_independence(drop: _Drop, link: str, covariances: Array, variances: Array) -> None:
    """Judge what the covariances across the APs add to the variance of each Σ_l b g.

    If the APs are independent, that share has a mean square of at most 2 / (n - 1), and mostly
    under half of that. Few users average less, and so get more room.
    """
    if not (counted := variances > 0).any():
        return
    shares = covariances[counted] / variances[counted]
    if (len(drop.h) - 1) * np.mean(shares**2) <= 2.5**2 + 50 / len(shares):
        return
    place = f"[{', '.join(map(str, drop.at))}]" if drop.at else ""
    raise ValueError(
        f"channels{place}: the gains at different APs depend on each other, so terms for "
        "independent APs would be wrong. Do the APs share a phase, a reflector or their channel "
        f"estimates? {'Pass independent_aps=False' if link == 'downlink' else _AS_ONE_CELL}"
    )


def _moments(drop: _Drop, vectors: _Vectors) -> tuple[Array, Array]:
    """Return the signal and the moments of `from_moments`."""
    n, K, L, _ = drop.h.shape
    own, products = on_one_blas_thread(_sums_of_products, drop, vectors)
    scale, users, aps = vectors.scale, np.arange(K), np.arange(L)
    signal = with_whole(own) / _counts(n) * scale
    moments = with_whole(products)
    moments *= (scale[..., None] * (scale / _counts(n))[..., None, :])[:, None]
    moments[:, users, users] -= signal[..., None] * signal[..., None, :]
    diagonal = slice(None), users[:, None], users[:, None], aps, aps
    moments[diagonal] += _LEAST_VARIANCE * signal**2
    return np.maximum(signal, 0.0), moments


def _sums_of_products(drop: _Drop, vectors: _Vectors) -> tuple[Array, Array]:
    """Return the real parts of each half's sums: of the own gains, and of g g^H across the APs."""
    _, K, L, _ = drop.h.shape
    own, products = np.zeros((2, K, L)), np.zeros((2, K, K, L, L))
    for half, h, v in drop.blocks(0):
        turned = (v * vectors.turn[..., None]).conj()
        for t in range(K):
            gains = np.einsum("nlm,nklm->kln", turned[:, t], h, order="C")
            own[half, t] += gains[t].real.sum(-1)
            products[half, :, t] += gains.view(float) @ gains.view(float).mT
    return own, products
