"""APs and users at random in a wrapped square.

Gains are handled as base-2 logarithms: log2 beta = intercept - slope log2(d^2) + sigma * normal.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elementary import exp2_each, log2_each
from ..numerics.variates import normals, square_point, start
from ..runtime import Array, claim, empty, empty_of, kernel, step
from ..runtime.lanes import flat, minimum


class Scene(NamedTuple):
    side: float
    height: float
    intercept: float
    slope: float
    sigma: float


@kernel
def random_drops(
    queue: Array,
    scene: Scene,
    key: Array,
    first: int,
    fixed: Array,
    beta: Array,
    users: Array,
    aps: Array,
) -> None:
    """Write beta, (D, K, L), and the positions, (D, K or L, 2), of the drops from `first` on.

    `fixed`, (D or 1, L or 0, 3), has x, y and a further height for APs that are not to be drawn.
    The users and the shadowing are the same either way.
    """
    _, K, L = beta.shape
    pairs = (K * L + 1) // 2
    shadow, scratch, state = empty(2 * pairs), empty(pairs), empty_of(np.uint64, 1)
    for d in claim(queue, 1):
        start(key, first + d, state)
        _place(scene.side, state, aps[d])
        _place(scene.side, state, users[d])
        given = fixed[d if len(fixed) > 1 else 0]
        for l in range(L):
            height = scene.height
            if len(given) > 0:
                aps[d, l, 0], aps[d, l, 1], height = given[l, 0], given[l, 1], height + given[l, 2]
            for k in range(K):
                x, y = abs(users[d, k, 0] - aps[d, l, 0]), abs(users[d, k, 1] - aps[d, l, 1])
                x, y = minimum(x, abs(scene.side - x)), minimum(y, abs(scene.side - y))
                beta[d, k, l] = x * x + y * y + height * height
        level = flat(beta[d])
        log2_each(level)
        normals(state, shadow, scratch)
        for n in range(K * L):
            level[n] = scene.intercept - scene.slope * level[n] + scene.sigma * shadow[n]
        exp2_each(level)


@step
def _place(side: float, state: Array, positions: Array) -> None:
    for n in range(len(positions)):
        u, v = square_point(state)
        positions[n, 0], positions[n, 1] = 0.5 * side * (1.0 + u), 0.5 * side * (1.0 + v)
