"""A `Structured` matrix, where F is K pilot blocks plus rank L. Vectors are flat.

With A_k = I - diag(need) c on pilot k and X_k = A_k^-1 diag(need) z, the system
(I - diag(need) F) x = v becomes x_k = A_k^-1 v_k + X_k S, and summing over k leaves L equations
in S. That costs O(K L^3), against O(K^3 L^3) for the dense matrix.

`entry` and `factor` take an `Implicit` matrix too.
"""

from typing import NamedTuple

import numpy as np

from ..channels.lemma_1 import Structured
from ..numerics.elimination import (
    eliminate_rows,
    substitute,
    substitute_beside,
    substitute_transposed,
)
from ..numerics.hashing import absorb
from ..numerics.sums import copy_scaled, fill, four_from
from ..runtime import Array, allocator, by_type, cancelled, empty_of, inline, step
from ..runtime.lanes import Index, Mask, Real, Table, rows, table
from . import implicit
from .implicit import Implicit


class Factors(NamedTuple):
    W: Table  # (K + 1, L, 2L): block k holds A_k's factors and X_k, the last one I - sum of X_k's
    x: Table  # (L,)
    S: Table  # (L,)


@step
def apply(matrix: Structured, rho: Table, out: Table) -> None:
    L = matrix.signal.shape[0]
    if L == 4:  # With a constant, the loops are unrolled. They would cost more than their bodies.
        _apply(matrix, 4, rho, out)
    else:
        _apply(matrix, L, rho, out)


@step
def apply_transposed(matrix: Structured, y: Table, out: Table) -> None:
    L = matrix.signal.shape[0]
    if L == 4:
        _apply_transposed(matrix, 4, y, out)
    else:
        _apply_transposed(matrix, L, y, out)


@inline
def _apply(matrix: Structured, L: int, rho: Table, out: Table) -> None:
    """Take four cells at a time, in memory order, since a large matrix misses the cache."""
    K = matrix.signal.shape[1]
    c, z, by_pilot = matrix.c, matrix.z, matrix.scratch  # Its row K holds S.
    for i in range(L):
        S = 0.0
        for k in range(K):
            by_pilot[k, i] = rho[i * K + k]
            S += rho[i * K + k]
        by_pilot[K, i] = S
    for l in range(0, L, 4):
        m, n, o = four_from(l, L)
        for k in range(K):
            first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
            for i in range(L):
                shared, S = by_pilot[k, i], by_pilot[K, i]
                first = first + c[l, k, i] * shared + z[l, k, i] * S
                second = second + c[m, k, i] * shared + z[m, k, i] * S
                third = third + c[n, k, i] * shared + z[n, k, i] * S
                fourth = fourth + c[o, k, i] * shared + z[o, k, i] * S
            out[o * K + k], out[n * K + k] = fourth, third
            out[m * K + k], out[l * K + k] = second, first


@inline
def _apply_transposed(matrix: Structured, L: int, y: Table, out: Table) -> None:
    K = matrix.signal.shape[1]
    c, z, by_pilot = matrix.c, matrix.z, matrix.scratch  # Its row K is for all pilots.
    fill(0.0, by_pilot)
    for l in range(0, L, 4):
        m, n, o = four_from(l, L)
        for k in range(K):
            first, second = y[l * K + k], y[m * K + k] * (m - l)
            third, fourth = y[n * K + k] * (n - m), y[o * K + k] * (o - n)
            for i in range(L):
                some = by_pilot[k, i] + first * c[l, k, i] + second * c[m, k, i]
                by_pilot[k, i] = some + third * c[n, k, i] + fourth * c[o, k, i]
            for i in range(L):
                some = by_pilot[K, i] + first * z[l, k, i] + second * z[m, k, i]
                by_pilot[K, i] = some + third * z[n, k, i] + fourth * z[o, k, i]
    for i in range(L):
        for k in range(K):
            out[i * K + k] = by_pilot[k, i] + by_pilot[K, i]


@inline
def _stored_link(matrix: Structured, l: int, k: int, i: int) -> tuple[Real, Real]:
    return matrix.c[l, k, i], matrix.z[l, k, i]


_link = by_type({Structured: _stored_link, Implicit: implicit.link})


@inline
def entry(matrix: Structured | Implicit, l: int, k: int, i: int, t: int) -> float:
    c, z = _link(matrix, l, k, i)
    return z + (c if t == k else 0.0)


@inline
def costs(matrix: Structured) -> tuple[int, int]:
    """Return the operator's `terms` and `factor_cost`."""
    L, K = matrix.signal.shape
    return 2 * L + K, L


@allocator
def new_factors(matrix: Structured, packing: Index) -> Factors:
    L, K = rows(matrix.signal), matrix.signal.shape[1]
    return Factors(table(packing, K + 1, L, L + L), table(packing, L), table(packing, L))


@step
def factor(matrix: Structured | Implicit, queue: Array, need: Table, factors: Factors) -> Mask:
    L, K = matrix.signal.shape
    W = factors.W
    for l in range(L):
        for i in range(L):
            W[K, l, i] = 0.0
        W[K, l, l] = 1.0
    reachable = True
    for k in range(K):
        for l in range(L):
            scale = need[l * K + k]
            for i in range(L):
                c, z = _link(matrix, l, k, i)
                W[k, l, i], W[k, l, L + i] = -scale * c, scale * z
            W[k, l, l] = 1.0
        reachable &= eliminate_rows(queue, W, k, 2 * L)
        substitute_beside(queue, W, k)
        if L > 64 and cancelled(queue):
            break
        for l in range(L):
            for i in range(L):
                W[K, l, i] -= W[k, l, L + i]
    return reachable & eliminate_rows(queue, W, K, L)


@step
def solve(factors: Factors, v: Table) -> None:
    W, x, S = factors
    L, K = x.shape[0], W.shape[0] - 1
    for l in range(L):
        S[l] = 0.0
    for k in range(K):
        for l in range(L):
            x[l] = v[l * K + k]
        substitute(W, k, x)
        for l in range(L):
            v[l * K + k] = x[l]
            S[l] += x[l]
    substitute(W, K, S)
    for k in range(K):
        for l in range(L):
            total = v[l * K + k]
            for i in range(L):
                total += W[k, l, L + i] * S[i]
            v[l * K + k] = total


@step
def solve_transposed(factors: Factors, v: Table) -> None:
    W, x, S = factors
    L, K = x.shape[0], W.shape[0] - 1
    for i in range(L):
        S[i] = 0.0
    for k in range(K):
        for l in range(L):
            weight = v[l * K + k]
            for i in range(L):
                S[i] += W[k, l, L + i] * weight
    substitute_transposed(W, K, S)
    for k in range(K):
        for l in range(L):
            x[l] = v[l * K + k] + S[l]
        substitute_transposed(W, k, x)
        for l in range(L):
            v[l * K + k] = x[l]


@allocator
def new_single(matrix: Structured, packing: Index) -> Structured:
    L, K = matrix.signal.shape
    c, z = empty_of(np.float32, L, K, L), empty_of(np.float32, L, K, L)
    return Structured(empty_of(np.float32, L, K), c, z, table(packing, K + 1, L))


@step
def load_single(matrix: Structured, unit: float, out: Structured) -> None:
    copy_scaled(unit, matrix.signal, out.signal)
    copy_scaled(unit, matrix.c, out.c)
    copy_scaled(unit, matrix.z, out.z)


@inline
def digest(matrix: Structured, start: np.uint64) -> np.uint64:
    return absorb(absorb(start, matrix.c), matrix.z)
