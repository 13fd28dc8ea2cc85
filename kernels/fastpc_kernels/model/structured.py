"""The primitives on a `Structured` model, where F is K pilot blocks plus rank L.

With A_k = I - diag(need) c on pilot k and X_k = A_k^-1 diag(need) z, the system
(I - diag(need) F) x = v becomes x_k = A_k^-1 v_k + X_k S, and summing over k leaves L equations
in S. That costs O(K L^3), against O(K^3 L^3) for the dense matrix.
"""

from typing import NamedTuple

from ..channels.lemma_1 import Structured
from ..numerics.elimination import eliminate, substitute, substitute_beside, substitute_transposed
from ..runtime import allocator, step
from ..runtime.lanes import Index, Mask, Table, rows, table


class Factors(NamedTuple):
    W: Table  # (K + 1, L, 2L): block k holds A_k's factors and X_k, the last one I - sum of X_k's
    x: Table  # (L,)
    S: Table  # (L,)


@allocator
def new_factors(model: Structured, like: Index) -> Factors:
    L, K = rows(model.signal), model.signal.shape[1]
    return Factors(table(like, K + 1, L, L + L), table(like, L), table(like, L))


@step
def apply(model: Structured, rho: Table, out: Table) -> None:
    L, K = rho.shape
    scratch = model.scratch
    S, SHARED = 0, 1
    for i in range(L):
        total = 0.0
        for k in range(K):
            total += rho[i, k]
        scratch[S, i] = total
    for k in range(K):
        for i in range(L):
            scratch[SHARED, i] = rho[i, k]
        for l in range(L):
            total = 0.0
            for i in range(L):
                total += model.c[l, k, i] * scratch[SHARED, i] + model.z[l, k, i] * scratch[S, i]
            out[l, k] = total


@step
def apply_transposed(model: Structured, y: Table, out: Table) -> None:
    L, K = y.shape
    scratch = model.scratch
    ALL, SHARED = 0, 1
    for i in range(L):
        scratch[ALL, i] = 0.0
    for k in range(K):
        for i in range(L):
            scratch[SHARED, i] = 0.0
        for l in range(L):
            weight = y[l, k]
            for i in range(L):
                scratch[SHARED, i] += weight * model.c[l, k, i]
                scratch[ALL, i] += weight * model.z[l, k, i]
        for i in range(L):
            out[i, k] = scratch[SHARED, i]
    for i in range(L):
        for k in range(K):
            out[i, k] += scratch[ALL, i]


@step
def entry(model: Structured, l: int, k: int, i: int, t: int) -> float:
    return model.z[l, k, i] + (model.c[l, k, i] if t == k else 0.0)


@step
def factor(model: Structured, need: Table, factors: Factors) -> Mask:
    L, K = need.shape
    W = factors.W
    for l in range(L):
        for i in range(L):
            W[K, l, i] = 0.0
        W[K, l, l] = 1.0
    reachable = True
    for k in range(K):
        for l in range(L):
            scale = need[l, k]
            for i in range(L):
                W[k, l, i] = -scale * model.c[l, k, i]
                W[k, l, L + i] = scale * model.z[l, k, i]
            W[k, l, l] = 1.0
        reachable &= eliminate(W, k)
        substitute_beside(W, k)
        for l in range(L):
            for i in range(L):
                W[K, l, i] -= W[k, l, L + i]
    return reachable & eliminate(W, K)


@step
def solve(factors: Factors, v: Table, out: Table) -> None:
    L, K = v.shape
    W, x, S = factors
    for l in range(L):
        S[l] = 0.0
    for k in range(K):
        for l in range(L):
            x[l] = v[l, k]
        substitute(W, k, x)
        for l in range(L):
            out[l, k] = x[l]
            S[l] += x[l]
    substitute(W, K, S)
    for k in range(K):
        for l in range(L):
            total = out[l, k]
            for i in range(L):
                total += W[k, l, L + i] * S[i]
            out[l, k] = total


@step
def solve_transposed(factors: Factors, v: Table, out: Table) -> None:
    L, K = v.shape
    W, x, S = factors
    for i in range(L):
        S[i] = 0.0
    for k in range(K):
        for l in range(L):
            weight = v[l, k]
            for i in range(L):
                S[i] += W[k, l, L + i] * weight
    substitute_transposed(W, K, S)
    for k in range(K):
        for l in range(L):
            x[l] = v[l, k] + S[l]
        substitute_transposed(W, k, x)
        for l in range(L):
            out[l, k] = x[l]
