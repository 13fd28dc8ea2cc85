"""The operator's split into what happens within a cell and what passes between cells.

Within cell l the powers solve N rho = need * noise, with N = I - diag(need) F[l, :, l, :]. A solve
amplifies the relative rounding of its needs by at most 1 + `amplification`, which comes from the
trace of N^-1. Vectors are plain arrays of the shape (L, K), and `groups` has a label per cell.
"""

from typing import Any, NamedTuple

import numpy as np

from ..channels.lemma_1 import Structured
from ..numerics.elimination import eliminate_rows, substitute_beside
from ..numerics.sums import cell_sum, fill
from ..runtime import Array, allocator, by_type, empty, inline, step
from .dense import Dense
from .operator import Operator, entry


class RankOne(NamedTuple):
    """N^-1 = I + left right', in each cell of a `Structured` matrix."""

    left: Array
    right: Array


class Blocks(NamedTuple):
    """The factors of N and, beside them, N^-1, in each cell of a `Dense` matrix."""

    W: Array  # (L, K, 2 K)


@allocator
def new_inverses(F: Operator) -> Any:
    return _new_inverses(F.matrix)


@inline
def invert_cell(queue: Array, F: Operator, need: Array, l: int, inverses: Any) -> float:
    """Invert cell l; return its amplification, which is infinite if a pivot is not positive."""
    return _invert(inverses, queue, F, need, l)


@inline
def solve_cell(inverses: Any, l: int, v: Array, out: Array) -> None:
    """Write out[l] = N^-1 v, for a v of length K that is not out[l]."""
    _solve(inverses, l, v, out)


@inline
def caused(F: Operator, rho: Array, out: Array) -> None:
    """Write the interference that cell i causes at user k of cell l, (L, K, L), i = l included."""
    _caused(F.matrix, F.transposed, rho, out)


@inline
def between(F: Operator, groups: Array, rho: Array, out: Array, scratch: Array) -> None:
    """Write what each user hears from the cells of other groups. scratch is (L, K, L)."""
    _between(F.matrix, F, groups, rho, out, scratch)


@allocator
def new_within(F: Operator, wanted: bool) -> Operator:
    """Allocate an operator for `keep_within`. If it is not wanted, it takes no memory."""
    return Operator(F.signal, _new_copy(F.matrix, int(wanted)), F.transposed)


@inline
def keep_within(F: Operator, groups: Array, out: Operator) -> None:
    """Copy F, but with no gains between groups."""
    _keep_within(F.matrix, groups, out.matrix)


@allocator
def _new_rank_one(matrix: Structured) -> RankOne:
    L, K = matrix.signal.shape
    return RankOne(empty(L, K), empty(L, K))


@step
def _invert_rank_one(inverses: RankOne, queue: Array, F: Operator, need: Array, l: int) -> float:
    left, right = inverses
    K, pivot = need.shape[1], 1.0
    for k in range(K):
        z = F.matrix.z[l, k, l]
        left[l, k], right[l, k] = (need[l, k], z) if F.transposed else (need[l, k] * z, 1.0)
        pivot -= need[l, k] * z
    over_pivot = 1.0 / pivot
    for k in range(K):
        right[l, k] *= over_pivot
    return over_pivot - 1.0 if pivot > 0.0 else np.inf


@inline
def _solve_rank_one(inverses: RankOne, l: int, v: Array, out: Array) -> None:
    along = 0.0
    for k in range(len(v)):
        along += inverses.right[l, k] * v[k]
    for k in range(len(v)):
        out[l, k] = v[k] + inverses.left[l, k] * along


@step
def _caused_structured(matrix: Structured, transposed: bool, rho: Array, out: Array) -> None:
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
def _between_structured(
    matrix: Structured, F: Operator, groups: Array, rho: Array, out: Array, scratch: Array
) -> None:
    if F.transposed:
        _add_up(matrix, F, groups, rho, out, scratch)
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


@step
def _add_up(matrix: Any, F: Operator, groups: Array, rho: Array, out: Array, parts: Array) -> None:
    L, K = rho.shape
    caused(F, rho, parts)
    for l in range(L):
        for k in range(K):
            total, group = 0.0, groups[l]
            for i in range(L):
                total += parts[l, k, i] if groups[i] != group else 0.0
            out[l, k] = total


@allocator
def _new_structured(matrix: Structured, wanted: int) -> Structured:
    L, K = matrix.signal.shape
    return Structured(
        matrix.signal, empty(L * wanted, K, L), empty(L * wanted, K, L), matrix.scratch
    )


@step
def _keep_structured(matrix: Structured, groups: Array, out: Structured) -> None:
    L, K = matrix.signal.shape
    for l in range(L):
        for k in range(K):
            for i in range(L):
                inside = groups[i] == groups[l]
                out.c[l, k, i] = matrix.c[l, k, i] if inside else 0.0
                out.z[l, k, i] = matrix.z[l, k, i] if inside else 0.0


@allocator
def _new_blocks(matrix: Dense) -> Blocks:
    L, K = matrix.signal.shape
    return Blocks(empty(L, K, 2 * K))


@step
def _invert_block(inverses: Blocks, queue: Array, F: Operator, need: Array, l: int) -> float:
    W, K = inverses.W, need.shape[1]
    for k in range(K):
        for t in range(K):
            W[l, k, t], W[l, k, K + t] = -need[l, k] * entry(F, l, k, l, t), 0.0
        W[l, k, k] += 1.0
        W[l, k, K + k] = 1.0
    positive = eliminate_rows(queue, W, l, 2 * K)
    substitute_beside(queue, W, l)
    trace = 0.0
    for k in range(K):
        trace += W[l, k, K + k]
    return trace - 1.0 if positive and trace < np.inf else np.inf


@step
def _solve_block(inverses: Blocks, l: int, v: Array, out: Array) -> None:
    K = len(v)
    for k in range(K):
        total = 0.0
        for t in range(K):
            total += inverses.W[l, k, K + t] * v[t]
        out[l, k] = total


@step
def _caused_dense(matrix: Dense, transposed: bool, rho: Array, out: Array) -> None:
    L, K = rho.shape
    F, d = matrix.F, int(matrix.drop[0])
    fill(0.0, out)
    for l in range(L):  # (l, k) is the stored row, whichever end of the link that is.
        for k in range(K):
            for i in range(L):
                if transposed:
                    for t in range(K):
                        out[i, t, l] += F[d, l * K + k, i * K + t] * rho[l, k]
                else:
                    total = 0.0
                    for t in range(K):
                        total += F[d, l * K + k, i * K + t] * rho[i, t]
                    out[l, k, i] = total


@allocator
def _new_dense(matrix: Dense, wanted: int) -> Dense:
    n, drop = matrix.F.shape[1], empty(1)
    drop[0] = 0.0
    return Dense(matrix.signal, empty(wanted, n, n), drop)


@step
def _keep_dense(matrix: Dense, groups: Array, out: Dense) -> None:
    K, n, d = matrix.signal.shape[1], matrix.F.shape[1], int(matrix.drop[0])
    for victim in range(n):
        for i in range(len(groups)):
            inside = groups[i] == groups[victim // K]
            for source in range(i * K, i * K + K):
                out.F[0, victim, source] = matrix.F[d, victim, source] if inside else 0.0


_new_inverses = by_type({Structured: _new_rank_one, Dense: _new_blocks})
_invert = by_type({RankOne: _invert_rank_one, Blocks: _invert_block})
_solve = by_type({RankOne: _solve_rank_one, Blocks: _solve_block})
_caused = by_type({Structured: _caused_structured, Dense: _caused_dense})
_between = by_type({Structured: _between_structured, Dense: _add_up})
_new_copy = by_type({Structured: _new_structured, Dense: _new_dense})
_keep_within = by_type({Structured: _keep_structured, Dense: _keep_dense})
