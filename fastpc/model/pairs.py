"""The terms of local processing, kept for the pairs of a user and an AP that have a vector.

The pairs are numbered user by user. A pair has the variance of every user's gain through its
vector, and the mean for its own user's *mates*: the users on that pilot, itself included, in order.
Drops with fewer pairs or mates than others are padded.
"""

from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.cell_free import most_on_one_pilot
from ..inputs.memory import require_memory


class ByUser(NamedTuple):
    """Terms with a row for each user t, over its APs j, and padded with zeros."""

    ap: Any  # [..., t, j], or None if each row has all the APs
    signal: Array  # [..., t, j]
    mean: Array  # [..., t, a, j], for t's other mates. A complex mean has a row for each part.
    peer: Array  # [..., t, a], the user of that row
    variance: Array  # [..., t, k, j]; for MR, one t stands for all


class PairTerms(NamedTuple):
    """A batch of such terms. The first two broadcast to the drops of the others."""

    pair: Array  # [..., user, ap], the number of each pair, or -1
    pilots: Array  # [..., user]
    mean: Array  # [..., pair, mate, part]
    variance: Array  # [..., pair, user]

    def dense_variance(self) -> Array:
        """Return the variances as [..., k, t, ap]."""
        *drops, _, K = self.variance.shape
        dense = _zeros("variance", (*drops, K, *self.pair.shape[-2:]))
        pair = np.broadcast_to(self.pair, dense[..., 0, :, :].shape)
        for drop in np.ndindex(*drops):
            t, l = np.nonzero(pair[drop] >= 0)
            dense[drop][:, t, l] = self.variance[drop][pair[drop][t, l]].T
        return dense

    def dense_mean(self) -> Array:
        """Return the means as [..., k, t, ap, part]."""
        *drops, _, crowd, parts = self.mean.shape
        K, L = self.pair.shape[-2:]
        dense = _zeros("mean", (*drops, K, K, L, parts))
        pair = np.broadcast_to(self.pair, (*drops, K, L))
        mates = np.broadcast_to(mates_of(self.pilots, crowd), (*drops, K, crowd))
        for drop in np.ndindex(*drops):
            t, l, a = np.nonzero((pair[drop] >= 0)[..., None] & (mates[drop] >= 0)[:, None])
            dense[drop][mates[drop][t, a], t, l] = self.mean[drop][pair[drop][t, l], a]
        return dense

    def signal(self) -> Array:
        """Return each user's own mean, [..., user, ap]."""
        *drops, _, crowd, _ = self.mean.shape
        is_own = mates_of(self.pilots, crowd) == np.arange(self.pair.shape[-2])[:, None]
        own = self.mean[*_drop_index(drops), self.pair, is_own.argmax(-1)[..., None], 0]
        return np.where(self.pair >= 0, own, 0.0)

    def by_user(self, twins: bool = False) -> ByUser:
        """Return the terms by user. With `twins` each AP comes again, with i times its means."""
        *drops, _, crowd, parts = self.mean.shape
        served, K = self.pair >= 0, self.pair.shape[-2]
        ap = np.argsort(~served, -1, kind="stable")[..., : served.sum(-1).max(initial=1)]
        pair = np.take_along_axis(self.pair, ap, -1)
        at, used = (*_drop_index(drops), pair), pair[..., None] >= 0
        mean, variance = self.mean[at] * used[..., None], self.variance[at] * used
        if twins:
            mean = np.concatenate([mean, mean[..., ::-1] * [-1, 1]], -3)
            ap, variance = np.concatenate([ap, ap], -1), np.concatenate([variance, variance], -2)
        mates = mates_of(self.pilots, crowd)
        is_own = (mates == np.arange(K)[:, None])[..., None, :]
        others = mean * (~is_own & (mates >= 0)[..., None, :])[..., None]
        return ByUser(
            ap,
            (mean[..., 0] * is_own).sum(-1),
            others.reshape(*mean.shape[:-2], crowd * parts).swapaxes(-1, -2),
            np.maximum(mates, 0).repeat(parts, -1),
            variance.swapaxes(-1, -2),
        )


def number_pairs(mask: Array) -> Array:
    """Return the number of each pair of a mask [..., user, ap], and -1 for the others."""
    flat = mask.reshape(*mask.shape[:-2], mask.shape[-2] * mask.shape[-1])
    return np.where(mask, flat.cumsum(-1).reshape(mask.shape) - 1, -1)


def most_pairs(mask: Array) -> int:
    """Return the length of the axis of pairs, which is never 0."""
    return int(mask.sum((-2, -1)).max(initial=1))


def mates_of(pilots: Array, crowd: int) -> Array:
    """Return the mates of each user, [..., user, crowd], and -1 after the last."""
    shared = pilots[..., :, None] == pilots[..., None, :]
    mates = np.full((*pilots.shape, crowd), -1)
    *user, mate = np.nonzero(shared)
    mates[*user, shared.cumsum(-1)[shared] - 1] = mate
    return mates


def maximum_ratio(serving: Array, pilots: Array, signal: Array, gain: Array) -> ByUser:
    """Return the terms of closed-form MR, from the own means and the gains, [..., user, ap]."""
    mates = mates_of(pilots, most_on_one_pilot(pilots))
    is_other = (mates >= 0) & (mates != np.arange(mates.shape[-2])[:, None])
    mean = signal[*_drop_index(list(signal.shape[:-2])), mates] * is_other[..., None]
    mean *= serving[..., None, :]
    return ByUser(None, signal * serving, mean, np.maximum(mates, 0), gain[..., None, :, :])


def from_dense(pilots: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the pairs that have terms, and their means and variances, from [..., k, t, ap]."""
    *drops, K, _, _, parts = mean.shape
    mask, crowd = np.asarray(variance.any(-3) | mean.any((-4, -1))), most_on_one_pilot(pilots)
    by_mate = np.zeros((*drops, most_pairs(mask), crowd, parts))
    by_user, mates = np.zeros((*drops, most_pairs(mask), K)), mates_of(pilots, crowd)
    for drop in np.ndindex(*drops):
        t, l = np.nonzero(mask[drop])
        k = mates[drop][t]
        by_mate[drop][: len(t)] = mean[drop][k, t[:, None], l[:, None]] * (k >= 0)[..., None]
        by_user[drop][: len(t)] = variance[drop][:, t, l].T
    return mask, by_mate, by_user


def _drop_index(drops: list[int]) -> tuple[Any, ...]:
    """Return an index of every drop, which broadcasts with one of two more axes."""
    return tuple(index[..., None, None] for index in np.indices(drops, sparse=True))


def _zeros(name: str, shape: tuple[int, ...]) -> Array:
    require_memory(f"{name}, with every user, user and AP,", 8.0 * np.prod(shape, dtype=float))
    return np.zeros(shape)
