"""One BS's subproblem, built from its own gains and the prices that it is sent.

With x = sqrt(rho), t >= |x| and u_k = sqrt(need_k) r_k, Theorem 1 shrinks to

    minimise    t^2 + sum_kj mu_kj theta_kj - sum_k nu_k u_k
    subject to  |x| <= t <= sqrt(P)
                |(sqrt(e_k) t, u_k, sqrt(need_k))| <= x_k
                |(sqrt(c_kj) x_k, sqrt(w_kj) t)| <= theta_kj

where e = need * z[b,:,b], and nu is the norm of a user's prices over sqrt(need).
"""

from typing import NamedTuple

import numpy as np

from ..channels.lemma_1 import Structured
from ..runtime import Array, allocator, step
from ..runtime.lanes import Index, Mask, Real, Table, gather, maximum, other, sqrt, table, where
from ..status import EPS, SLACK


class Cell(NamedTuple):
    need: Table  # (K,)
    e: Table  # (K,)
    nu: Table  # (K,)
    norm: Table  # (K,), of each user's prices
    c: Table  # (K, L - 1), towards user k of the j-th other cell
    w: Table  # (K, L - 1)
    mu: Table  # (K, L - 1)


class Budget(NamedTuple):
    """With its user cones tight, the cell spends S = (base + |u|^2) / D."""

    D: Real  # 1 - sum of e
    base: Real  # sum of need
    room: Real  # The most that |u|^2 can be.
    feasible: Mask


@allocator
def new_cell(like: Index, L: int, K: int) -> Cell:
    n = L - 1
    return Cell(
        table(like, K),
        table(like, K),
        table(like, K),
        table(like, K),
        table(like, K, n),
        table(like, K, n),
        table(like, K, n),
    )


@step
def load_cell(model: Structured, need: Array, P: Array, lam: Array, b: Index, cell: Cell) -> Budget:
    """Load BS b. Of the model it reads column b alone, and of lam the links from and into b.

    An infeasible cell is loaded as an empty one, which the solvers pass over.
    """
    K, n = cell.c.shape
    D, base = 1.0, 0.0
    for k in range(K):
        cell.need[k] = gather(need, b, k)
        cell.e[k] = cell.need[k] * gather(model.z, b, k, b)
        D -= cell.e[k]
        base += cell.need[k]
        cell.norm[k] = 0.0
    most = D * gather(P, b)
    feasible = (D > 0.0) & (base <= most * (1.0 + SLACK)) & (base < np.inf)
    for j in range(n):
        l = other(b, j)
        for k in range(K):
            cell.c[k, j] = gather(model.c, l, k, b)
            cell.w[k, j] = gather(model.z, l, k, b)
            cell.mu[k, j] = gather(lam, l, k, b)
            price = gather(lam, b, k, l)
            cell.norm[k] += price * price
    for k in range(K):
        cell.need[k] = where(feasible, cell.need[k], 0.0)
        cell.e[k] = where(feasible, cell.e[k], 0.0)
        cell.norm[k] = sqrt(cell.norm[k])
        cell.nu[k] = where(cell.need[k] > 0.0, cell.norm[k] / sqrt(cell.need[k]), 0.0)
    # A sliver of room keeps the budget's multiplier finite.
    room = where(feasible, maximum(most - base, 4.0 * EPS * base), 0.0)
    return Budget(where(feasible, D, 1.0), where(feasible, base, 0.0), room, feasible)
