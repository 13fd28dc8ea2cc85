"""A `Dense` matrix, where F is any non-negative array. Vectors are flat, of length n = L K."""

from typing import NamedTuple

import numpy as np

from ..numerics.elimination import eliminate_rows, substitute, substitute_transposed
from ..numerics.hashing import absorb
from ..numerics.sums import add_rows, copy_scaled, fill, multiply
from ..runtime import Array, allocator, by_type, empty, empty_of, inline, step
from ..runtime.lanes import Index, Mask, Table, gather_drop, table


class Given(NamedTuple):
    """A batch of SINR coefficients, as Python passes it."""

    signal: Array  # (D, L, K)
    F: Array  # (D, n, n)
    transposed: bool


class Dense(NamedTuple):
    """Lanes hold a copy of their drops. A single drop, which may be large, is read in place."""

    signal: Table  # (L, K)
    F: Table  # (D, n, n), or (1, n, n) in lanes
    drop: Array  # (1,), the index into that


class Factors(NamedTuple):
    W: Table  # (1, n, n)


@allocator
def new_matrix(given: Given, packing: Index) -> Dense:
    _, L, K = given.signal.shape
    return Dense(table(packing, L, K), _new_view(packing, given.F), empty(1))


@step
def load(matrix: Dense, given: Given, d: Index) -> None:
    gather_drop(given.signal, d, matrix.signal)
    matrix.drop[0] = _view(d, given.F, matrix.F)


@allocator
def _new_lanes(packing: Index, F: Array) -> Table:
    return table(packing, 1, F.shape[1], F.shape[2])


@allocator
def _whole_batch(packing: int, F: Array) -> Array:
    return F


@step
def _copy_lanes(d: Index, F: Array, view: Table) -> int:
    gather_drop(F, d, view)
    return 0


@step
def _point(d: int, F: Array, view: Array) -> int:
    return d if d < len(F) else 0


_new_view = by_type({tuple: _new_lanes, int: _whole_batch})
_view = by_type({tuple: _copy_lanes, int: _point})


@step
def apply(matrix: Dense, rho: Table, out: Table) -> None:
    multiply(matrix.F, int(matrix.drop[0]), rho.shape[0], rho, out)


@step
def apply_transposed(matrix: Dense, y: Table, out: Table) -> None:
    fill(0.0, out)
    add_rows(matrix.F, int(matrix.drop[0]), y.shape[0], y, out)


@inline
def entry(matrix: Dense, l: int, k: int, i: int, t: int) -> float:
    K = matrix.signal.shape[1]
    return matrix.F[int(matrix.drop[0]), l * K + k, i * K + t]


@inline
def costs(matrix: Dense) -> tuple[int, int]:
    """Return the operator's `terms` and `factor_cost`."""
    return matrix.F.shape[1], matrix.F.shape[1] // 2


@allocator
def new_factors(matrix: Dense, packing: Index) -> Factors:
    return Factors(table(packing, 1, matrix.F.shape[1], matrix.F.shape[1]))


@step
def factor(matrix: Dense, queue: Array, need: Table, factors: Factors) -> Mask:
    W, size, drop = factors.W, need.shape[0], int(matrix.drop[0])
    for victim in range(size):
        scale = -need[victim]
        for source in range(size):
            W[0, victim, source] = scale * matrix.F[drop, victim, source]
        W[0, victim, victim] += 1.0
    return eliminate_rows(queue, W, 0, size)


@step
def solve(factors: Factors, x: Table) -> None:
    substitute(factors.W, 0, x)


@step
def solve_transposed(factors: Factors, x: Table) -> None:
    substitute_transposed(factors.W, 0, x)


@allocator
def new_single(matrix: Dense, packing: Index) -> Dense:
    L, K = matrix.signal.shape
    F = empty_of(np.float32, 1, L * K, L * K)
    return Dense(empty_of(np.float32, L, K), F, empty_of(np.float64, 1))


@step
def load_single(matrix: Dense, unit: float, out: Dense) -> None:
    copy_scaled(unit, matrix.signal, out.signal)
    copy_scaled(unit, matrix.F[int(matrix.drop[0])], out.F[0])
    out.drop[0] = 0.0


@inline
def digest(matrix: Dense, start: np.uint64) -> np.uint64:
    return absorb(start, matrix.F[int(matrix.drop[0])])
