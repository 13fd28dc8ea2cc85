"""The steps of `split.py` for a `Structured` matrix. Within a cell, F has rank one."""

from typing import NamedTuple

import numpy as np

from ..channels.lemma_1 import Structured
from ..numerics.sums import add_other_groups, cell_sum
from ..runtime import Array, allocator, empty, inline, step


class RankOne(NamedTuple):
    """N^-1 = I + left right', in each cell of a `Structured` matrix."""

    left: Array
    right: Array


@allocator
def new_inverses(matrix: Structured) -> RankOne:
    L, K = matrix.signal.shape
    return RankOne(empty(L, K), empty(L, K))


@step
def invert_cell(
    matrix: Structured, transposed: bool, queue: Array, need: Array, l: int, inverses: RankOne
) -> float:
    left, right = inverses
    K, pivot = need.shape[1], 1.0
    for k in range(K):
        z = matrix.z[l, k, l]
        left[l, k], right[l, k] = (need[l, k], z) if transposed else (need[l, k] * z, 1.0)
        pivot -= need[l, k] * z
    over_pivot = 1.0 / pivot
    for k in range(K):
        right[l, k] *= over_pivot
    return over_pivot - 1.0 if pivot > 0.0 else np.inf


@inline
def solve_cell(inverses: RankOne, l: int, v: Array, out: Array) -> None:
    along = 0.0
    for k in range(len(v)):
        along += inverses.right[l, k] * v[k]
    for k in range(len(v)):
        out[l, k] = v[k] + inverses.left[l, k] * along


@step
def caused(matrix: Structured, transposed: bool, rho: Array, out: Array) -> None:
    L, K = rho.shape
    c, z, scratch = matrix.c, matrix.z, matrix.scratch
    if not transposed:
        _by_pilot(rho, scratch)
        for l in range(L):
            for k in range(K):
                for i in range(L):
                    out[l, k, i] = c[l, k, i] * scratch[k, i] + z[l, k, i] * scratch[K, i]
        return
    for i in range(L):
        for l in range(L):
            spread = 0.0
            for t in range(K):
                spread += z[i, t, l] * rho[i, t]
            for k in range(K):
                out[l, k, i] = c[i, k, l] * rho[i, k] + spread


@step
def between(
    matrix: Structured, transposed: bool, groups: Array, rho: Array, out: Array, scratch: Array
) -> None:
    if transposed:
        caused(matrix, transposed, rho, scratch)
        add_other_groups(groups, scratch, out)
        return
    L, K = rho.shape
    c, z, powers = matrix.c, matrix.z, matrix.scratch
    _by_pilot(rho, powers)
    for l in range(L):  # In one pass and in memory order, since a large matrix misses the cache.
        for k in range(K):
            total, group = 0.0, groups[l]
            for i in range(L):
                heard = c[l, k, i] * powers[k, i] + z[l, k, i] * powers[K, i]
                total += heard if groups[i] != group else 0.0
            out[l, k] = total


@inline
def _by_pilot(rho: Array, out: Array) -> None:
    """Write rho transposed, and under it each cell's total."""
    L, K = rho.shape
    for i in range(L):
        out[K, i] = cell_sum(rho, i)
        for k in range(K):
            out[k, i] = rho[i, k]


@allocator
def new_copy(matrix: Structured, wanted: int) -> Structured:
    L, K = matrix.signal.shape
    return Structured(
        matrix.signal, empty(L * wanted, K, L), empty(L * wanted, K, L), matrix.scratch
    )


@step
def keep_within(matrix: Structured, groups: Array, out: Structured) -> None:
    L, K = matrix.signal.shape
    for l in range(L):
        for k in range(K):
            for i in range(L):
                inside = groups[i] == groups[l]
                out.c[l, k, i] = matrix.c[l, k, i] if inside else 0.0
                out.z[l, k, i] = matrix.z[l, k, i] if inside else 0.0
