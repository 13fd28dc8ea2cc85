"""Random users and gains on a wrapped layout.

Gains are handled as base-2 logarithms: log2 beta = intercept - slope log2(d^2) + sigma * normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..drops import claim
from ..jit import Array, kernel, step
from ..lanes import table
from .elementary import exp2_each, log2_each
from .variates import normal_above, normals, square_point, start

NO_RULE, REDRAW_HOME, REDRAW_ALL = 0, 1, 2
_ROOT3 = math.sqrt(3.0)


class Scene(NamedTuple):
    sites: Array  # (L, 2)
    images: Array  # (L, L, n, 2): from site l to the n copies of BS i that its users may be nearest
    hexagonal: bool
    half_side: float  # Half the distance between neighbouring sites.
    min_distance: float
    intercept: float
    slope: float
    sigma: float
    association: int


@kernel
def random_drops(
    queue: Array, scene: Scene, key: Array, first: int, beta: Array, positions: Array
) -> None:
    """Write beta, (D, L, K, L), and positions, (D, L, K, 2), of the drops from `first` on."""
    _, L, K, _ = beta.shape
    links = L * K * L
    pairs, row_pairs = (links + 1) // 2, (L + 1) // 2
    shadow, scratch, row = table(0, 2 * pairs), table(0, pairs), table(0, 2 * row_pairs)
    offsets = table(0, 2, K)
    state = np.empty(1, np.uint64)
    for d in claim(queue, 16 if L <= 16 else 1):
        level = beta[d].reshape(links)
        start(key, first + d, state)
        for l in range(L):
            _place_users(scene, l, state, offsets, positions[d, l])
            _squared_distances(scene.images[l], offsets, beta[d, l])
        log2_each(level)
        normals(state, shadow, scratch)
        for n in range(links):
            level[n] = scene.intercept - scene.slope * level[n] + scene.sigma * shadow[n]
        if scene.association != NO_RULE and scene.sigma > 0.0:
            _associate(scene, state, beta[d], shadow, row, scratch[:row_pairs])
        exp2_each(level)


@step
def _place_users(scene: Scene, l: int, state: Array, offsets: Array, positions: Array) -> None:
    """Draw cell l's users uniformly, outside the disc round its BS."""
    half = scene.half_side
    height = half * 2.0 / _ROOT3 if scene.hexagonal else half
    k = 0
    while k < len(positions):
        u, v = square_point(state)
        x, y = half * u, height * v
        inside = not scene.hexagonal or abs(x) + _ROOT3 * abs(y) <= 2.0 * half
        if inside and x * x + y * y >= scene.min_distance**2:
            offsets[0, k], offsets[1, k] = x, y
            positions[k, 0], positions[k, 1] = scene.sites[l, 0] + x, scene.sites[l, 1] + y
            k += 1


@step
def _squared_distances(images: Array, offsets: Array, out: Array) -> None:
    """Write out[k, i], from each user of one cell to the nearest copy of each BS."""
    K, L = out.shape
    for i in range(L):
        for k in range(K):
            out[k, i] = np.inf
        for n in range(images.shape[1]):
            x, y = images[i, n, 0], images[i, n, 1]
            if x == np.inf:  # The list of copies is padded.
                break
            for k in range(K):
                out[k, i] = min(out[k, i], (x - offsets[0, k]) ** 2 + (y - offsets[1, k]) ** 2)


@step
def _associate(
    scene: Scene, state: Array, level: Array, shadow: Array, row: Array, scratch: Array
) -> None:
    """Redraw shadowing until each user's home link is its strongest."""
    L, K, _ = level.shape
    for l in range(L):
        for k in range(K):
            at = (l * K + k) * L
            while True:
                strongest = level[l, k, l]
                for i in range(L):
                    strongest = max(strongest, level[l, k, i])
                if level[l, k, l] >= strongest:
                    break
                if scene.association == REDRAW_HOME:
                    least = shadow[at + l] + (strongest - level[l, k, l]) / scene.sigma
                    level[l, k, l] = strongest + scene.sigma * (normal_above(state, least) - least)
                    break
                normals(state, row, scratch)
                for i in range(L):
                    level[l, k, i] += scene.sigma * (row[i] - shadow[at + i])
                    shadow[at + i] = row[i]
