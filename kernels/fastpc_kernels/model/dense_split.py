"""The steps of `split.py` for a `Dense` matrix. Each cell's block is inverted in full."""

from typing import NamedTuple

import numpy as np

from ..numerics.elimination import eliminate_rows, substitute_beside
from ..numerics.sums import add_other_groups, fill
from ..runtime import Array, allocator, empty, step
from .dense import Dense, entry


class Blocks(NamedTuple):
    """The factors of N and, beside them, N^-1, in each cell of a `Dense` matrix."""

    W: Array  # (L, K, 2 K)


@allocator
def new_inverses(matrix: Dense) -> Blocks:
    L, K = matrix.signal.shape
    return Blocks(empty(L, K, 2 * K))


@step
def invert_cell(
    matrix: Dense, transposed: bool, queue: Array, need: Array, l: int, inverses: Blocks
) -> float:
    W, K = inverses.W, need.shape[1]
    for k in range(K):
        for t in range(K):
            gain = entry(matrix, l, t, l, k) if transposed else entry(matrix, l, k, l, t)
            W[l, k, t], W[l, k, K + t] = -need[l, k] * gain, 0.0
        W[l, k, k] += 1.0
        W[l, k, K + k] = 1.0
    positive = eliminate_rows(queue, W, l, 2 * K)
    substitute_beside(queue, W, l)
    trace = 0.0
    for k in range(K):
        trace += W[l, k, K + k]
    return trace - 1.0 if positive and trace < np.inf else np.inf


@step
def solve_cell(inverses: Blocks, l: int, v: Array, out: Array) -> None:
    K = len(v)
    for k in range(K):
        total = 0.0
        for t in range(K):
            total += inverses.W[l, k, K + t] * v[t]
        out[l, k] = total


@step
def caused(matrix: Dense, transposed: bool, rho: Array, out: Array) -> None:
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


@step
def between(
    matrix: Dense, transposed: bool, groups: Array, rho: Array, out: Array, scratch: Array
) -> None:
    caused(matrix, transposed, rho, scratch)
    add_other_groups(groups, scratch, out)


@allocator
def new_copy(matrix: Dense, wanted: int) -> Dense:
    n, drop = matrix.F.shape[1], empty(1)
    drop[0] = 0.0
    return Dense(matrix.signal, empty(wanted, n, n), drop)


@step
def keep_within(matrix: Dense, groups: Array, out: Dense) -> None:
    K, n, d = matrix.signal.shape[1], matrix.F.shape[1], int(matrix.drop[0])
    for victim in range(n):
        for i in range(len(groups)):
            inside = groups[i] == groups[victim // K]
            for source in range(i * K, i * K + K):
                out.F[0, victim, source] = matrix.F[d, victim, source] if inside else 0.0
