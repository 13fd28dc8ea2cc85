"""One BS's subproblem, built from its own gains and the prices that it is sent.

With x = sqrt(rho), t >= |x| and u_k = sqrt(need_k) r_k, Theorem 1 shrinks to

    minimise    t^2 + sum_kj mu_kj theta_kj - sum_k nu_k u_k
    subject to  |x| <= t <= sqrt(P)
                |(sqrt(e_k) t, u_k, sqrt(need_k))| <= x_k
                |(sqrt(c_kj) x_k, sqrt(z_kj) t)| <= theta_kj

where e = need * z[b,:,b], and nu is the norm of a user's prices over sqrt(need).
"""

from typing import NamedTuple

import numpy as np

from ...model.cells import Cells, need_rounding
from ...runtime import Array, allocator, step
from ...runtime.lanes import Index, Mask, Real, Table, gather, maximum, other, sqrt, table, where
from ...status import EPS, SLACK


class Tables(NamedTuple):
    need: Table  # (K,)
    over_root: Table  # (K,), 1 / sqrt(need), or 0 for an unserved user
    e: Table  # (K,)
    nu: Table  # (K,)
    c: Table  # (K, L - 1), towards user k of the j-th other cell
    z: Table  # (K, L - 1)
    mu: Table  # (K, L - 1)


class Cell(NamedTuple):
    """With its user cones tight, the cell spends S = (base + |u|^2) / pivot."""

    need: Table  # As in `Tables`.
    over_root: Table
    e: Table
    nu: Table
    c: Table
    z: Table
    mu: Table
    pivot: Real  # 1 - sum of e
    base: Real  # sum of need
    room: Real  # The most that |u|^2 can be.
    allowed: Mask  # It can keep its budget,
    feasible: Mask  # or at least rounding leaves that open.


@allocator
def new_tables(packing: Index, L: int, K: int) -> Tables:
    n = L - 1
    return Tables(
        table(packing, K),
        table(packing, K),
        table(packing, K),
        table(packing, K),
        table(packing, K, n),
        table(packing, K, n),
        table(packing, K, n),
    )


@step
def load_cell(cells: Cells, P: Array, lam: Array, b: Index, tables: Tables) -> Cell:
    """Load BS b. Of the matrix it reads column b alone, and of lam the links from and into b.

    An infeasible cell is loaded as an empty one, which the solvers pass over.
    """
    need, over_root, e, nu, c, z, mu = tables
    matrix, (K, n) = cells.F.matrix, c.shape
    pivot, base = 1.0, 0.0
    for k in range(K):
        need[k] = gather(cells.need, b, k)
        e[k] = need[k] * gather(matrix.z, b, k, b)
        pivot -= e[k]
        base += need[k]
    most, amplification = pivot * gather(P, b), gather(cells.amplification, b)
    doubt = need_rounding(K) * amplification
    feasible = (amplification < np.inf) & (base <= most * (1.0 + SLACK + doubt))
    for k in range(K):
        need[k], e[k], nu[k] = where(feasible, need[k], 0.0), where(feasible, e[k], 0.0), 0.0
        over_root[k] = where(need[k] > 0.0, 1.0 / sqrt(need[k]), 0.0)
    for j in range(n):
        l = other(b, j)
        for k in range(K):
            c[k, j], z[k, j] = gather(matrix.c, l, k, b), gather(matrix.z, l, k, b)
            mu[k, j] = gather(lam, l, k, b)
            price = gather(lam, b, k, l) * over_root[k]
            nu[k] += price * price
    for k in range(K):
        nu[k] = sqrt(nu[k])
    # A sliver of room keeps the budget's multiplier finite.
    room = where(feasible, maximum(most - base, 4.0 * EPS * base), 0.0)
    allowed = base <= most * (1.0 + SLACK)
    pivot, base = where(feasible, pivot, 1.0), where(feasible, base, 0.0)
    return Cell(need, over_root, e, nu, c, z, mu, pivot, base, room, allowed, feasible)
