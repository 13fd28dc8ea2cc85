"""Random users and gains on a wrapped layout.

Gains are handled as base-2 logarithms: log2 beta = intercept - slope log2(d^2) + sigma * normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elementary import exp2_each, log2_each
from ..numerics.variates import normal_above, normals, square_point, start
from ..runtime import Array, claim, empty, empty_of, kernel, step
from ..runtime.lanes import flat, minimum

NO_RULE, REDRAW_HOME, REDRAW_ALL = 0, 1, 2
COPIES = 9
_ROOT3 = math.sqrt(3.0)


class Scene(NamedTuple):
    sites: Array  # (L, 2)
    shifts: Array  # (COPIES, 2), from a BS to its copies in the wrapped plane; some may repeat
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
    shadow, scratch, row = empty(2 * pairs), empty(pairs), empty(2 * row_pairs)
    users, nearest = empty(2, L * K), empty(L * K)
    state = empty_of(np.uint64, 1)
    for d in claim(queue, 16 if L <= 16 else 1):
        level = flat(beta[d])
        start(key, first + d, state)
        for l in range(L):
            _place_users(scene, l, state, users, positions[d, l])
        for i in range(L):
            _squared_distances(scene, i, users, nearest)
            for n in range(L * K):
                level[n * L + i] = nearest[n]
        log2_each(level)
        normals(state, shadow, scratch)
        for n in range(links):
            level[n] = scene.intercept - scene.slope * level[n] + scene.sigma * shadow[n]
        if scene.association != NO_RULE and scene.sigma > 0.0:
            _associate(scene, state, beta[d], shadow, row, scratch[:row_pairs])
        exp2_each(level)


@step
def _place_users(scene: Scene, l: int, state: Array, users: Array, positions: Array) -> None:
    """Draw cell l's users uniformly, outside the disc round its BS, into both arrays."""
    half = scene.half_side
    height = half * 2.0 / _ROOT3 if scene.hexagonal else half
    k = 0
    while k < len(positions):
        u, v = square_point(state)
        x, y = half * u, height * v
        inside = not scene.hexagonal or abs(x) + _ROOT3 * abs(y) <= 2.0 * half
        if inside and x * x + y * y >= scene.min_distance**2:
            positions[k, 0] = users[0, l * len(positions) + k] = scene.sites[l, 0] + x
            positions[k, 1] = users[1, l * len(positions) + k] = scene.sites[l, 1] + y
            k += 1


@step
def _squared_distances(scene: Scene, i: int, users: Array, out: Array) -> None:
    """Write the squared distance from every user to the nearest copy of BS i."""
    site_x, site_y, shifts = scene.sites[i, 0], scene.sites[i, 1], scene.shifts
    for n in range(len(out)):
        x, y, least = users[0, n] - site_x, users[1, n] - site_y, np.inf
        for copy in range(COPIES):
            least = minimum((x - shifts[copy, 0]) ** 2 + (y - shifts[copy, 1]) ** 2, least)
        out[n] = least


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
