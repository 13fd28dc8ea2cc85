"""Anderson acceleration of a fixed-point iteration x = g(x) on (L, K) arrays.

The next iterate is the mix of recent g's whose residuals g - x cancel best, by least squares.
"""

import math
from typing import NamedTuple

from ..runtime import Array, allocator, empty, step
from .elimination import eliminate, substitute
from .sums import add_multiple, inner

MEMORY = 10
_RIDGE = 1e-12


class Mixer(NamedTuple):
    g: Array  # (LK,), the last image
    f: Array  # (LK,), and its residual
    dg: Array  # (MEMORY, LK), a ring of their differences, scaled so that each df has norm 1
    df: Array
    gram: Array  # (MEMORY, MEMORY)
    system: Array  # (1, MEMORY, MEMORY)
    weights: Array  # (MEMORY,)


@allocator
def new_mixer(size: int) -> Mixer:
    return Mixer(
        empty(size),
        empty(size),
        empty(MEMORY, size),
        empty(MEMORY, size),
        empty(MEMORY, MEMORY),
        empty(1, MEMORY, MEMORY),
        empty(MEMORY),
    )


@step
def accelerate(g: Array, seen: int, x: Array, mixer: Mixer) -> int:
    """Replace x by the next iterate, given g = g(x); return the new `seen`, which starts at 0."""
    L, K = x.shape
    slot, used = (seen - 1) % MEMORY, min(seen, MEMORY)
    dg, df = mixer.dg[slot], mixer.df[slot]
    for l in range(L):
        for k in range(K):
            n, f = l * K + k, g[l, k] - x[l, k]
            dg[n], df[n] = g[l, k] - mixer.g[n], f - mixer.f[n]
            mixer.g[n], mixer.f[n], x[l, k] = g[l, k], f, g[l, k]
    if seen == 0:
        return 1
    scale = 1.0 / math.sqrt(inner(df, df))
    for n in range(L * K):
        dg[n] *= scale
        df[n] *= scale
    for a in range(used):
        mixer.gram[a, slot] = mixer.gram[slot, a] = inner(mixer.df[a], df)
    for a in range(MEMORY):
        mixer.weights[a] = inner(mixer.df[a], mixer.f) if a < used else 0.0
        for b in range(MEMORY):
            mixer.system[0, a, b] = mixer.gram[a, b] if max(a, b) < used else 0.0
        mixer.system[0, a, a] = 1.0 + _RIDGE
    if not (0.0 < scale < 1e300 and eliminate(mixer.system, 0)):
        return 1  # Forget the past, and take the plain step.
    substitute(mixer.system, 0, mixer.weights)
    for a in range(used):
        for l in range(L):
            add_multiple(-mixer.weights[a], mixer.dg[a, l * K : l * K + K], x[l])
    return seen + 1
