"""The primitives on a `Dense` model, where F is any non-negative matrix."""

from typing import NamedTuple

from ..numerics.elimination import eliminate, substitute, substitute_transposed
from ..runtime import Array, allocator, step
from ..runtime.lanes import Index, Mask, Table, gather_drop, table


class Given(NamedTuple):
    """A batch of SINR coefficients, as Python passes it."""

    signal: Array  # (D, L, K)
    F: Array  # (D, LK, LK)


class Dense(NamedTuple):
    signal: Table  # (L, K)
    F: Table  # (LK, LK)
    x: Table  # (LK,), scratch


class Factors(NamedTuple):
    W: Table  # (1, LK, LK)
    x: Table  # (LK,)


@allocator
def new_model(given: Given, like: Index) -> Dense:
    _, L, K = given.signal.shape
    return Dense(table(like, L, K), table(like, L * K, L * K), table(like, L * K))


@allocator
def new_factors(model: Dense, like: Index) -> Factors:
    size = model.F.shape[0]
    return Factors(table(like, 1, size, size), table(like, size))


@step
def load(given: Given, d: Index, model: Dense) -> None:
    gather_drop(given.signal, d, model.signal)
    gather_drop(given.F, d, model.F)


@step
def apply(model: Dense, rho: Table, out: Table) -> None:
    L, K = rho.shape
    _flatten(rho, model.x)
    for l in range(L):
        for k in range(K):
            total = 0.0
            for source in range(L * K):
                total += model.F[l * K + k, source] * model.x[source]
            out[l, k] = total


@step
def apply_transposed(model: Dense, y: Table, out: Table) -> None:
    L, K = y.shape
    for source in range(L * K):
        model.x[source] = 0.0
    for l in range(L):
        for k in range(K):
            weight = y[l, k]
            for source in range(L * K):
                model.x[source] += weight * model.F[l * K + k, source]
    _unflatten(model.x, out)


@step
def entry(model: Dense, l: int, k: int, i: int, t: int) -> float:
    K = model.signal.shape[1]
    return model.F[l * K + k, i * K + t]


@step
def factor(model: Dense, need: Table, factors: Factors) -> Mask:
    W, x = factors
    size = x.shape[0]
    _flatten(need, x)
    for victim in range(size):
        scale = -x[victim]
        for source in range(size):
            W[0, victim, source] = scale * model.F[victim, source]
        W[0, victim, victim] += 1.0
    return eliminate(W, 0)


@step
def solve(factors: Factors, v: Table, out: Table) -> None:
    _flatten(v, factors.x)
    substitute(factors.W, 0, factors.x)
    _unflatten(factors.x, out)


@step
def solve_transposed(factors: Factors, v: Table, out: Table) -> None:
    _flatten(v, factors.x)
    substitute_transposed(factors.W, 0, factors.x)
    _unflatten(factors.x, out)


@step
def _flatten(v: Table, x: Table) -> None:
    L, K = v.shape
    for l in range(L):
        for k in range(K):
            x[l * K + k] = v[l, k]


@step
def _unflatten(x: Table, out: Table) -> None:
    L, K = out.shape
    for l in range(L):
        for k in range(K):
            out[l, k] = x[l * K + k]
