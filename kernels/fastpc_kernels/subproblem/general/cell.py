"""One BS's subproblem, from what its own powers cause and the prices that it is sent.

With x = sqrt(rho), u_k = sqrt(need_k) belief_k and the penalty's squares multiplied out, it is

    minimise    |x|^2 + sum_j (linear theta + penalty theta^2 / 2) + sum_ki (pi u^2 / 2 - nu u)
    subject to  need_k (F rho)_k + |u_k|^2 + need_k <= rho_k
                (G rho)_j <= theta_j^2 for each link,   (G rho)_c <= P_c for each limit.

A belief that would earn less than nothing is zero, so nu >= 0. An unserved user has no gains.
"""

from typing import NamedTuple

import numpy as np

from ...model.cells import Cells, budget, cap, has_budgets, has_caps, need_rounding
from ...model.operator import entry
from ...model.split import solve_cell
from ...numerics.sums import fill
from ...runtime import Array, allocator, empty, step
from ...runtime.lanes import Index, Mask, Table, gather, maximum, other, sqrt, table, where
from ...status import EPS, SLACK


class Columns(NamedTuple):
    """What each BS b knows of a drop, as plain arrays from which lanes are gathered."""

    gains: Array  # (b, L, K, K), from its user t to user k of cell l
    inverse: Array  # (K, b, K), the columns of its cell's N^-1
    ceiling: Array  # (b, limits): its budget, and then its caps
    penalty: Array  # (L, K, L)
    anchor: Array  # (L, K, L)


class Cell(NamedTuple):
    """Link k (L - 1) + j leads to user k of the j-th other cell. The limits follow the links."""

    need: Table  # (K,)
    F: Table  # (K, K), within the cell
    X: Table  # (K, K), N^-1
    cost: Table  # (K,), the sums of its columns
    G: Table  # (links + limits, K)
    H: Table  # G X
    mu: Table  # (links,), the price paid
    penalty: Table
    anchor: Table
    linear: Table  # mu - penalty anchor
    floor: Table  # The best theta if it need not be tight.
    earns: Table  # (K, L - 1), the price of each belief
    belief_anchor: Table
    nu: Table
    pi: Table
    base: Table  # (limits,), what is used with no beliefs
    room: Table  # What is left for them.
    overdrawn: Table  # 1 where even the base passes the limit.


@step
def count_limits(cells: Cells) -> int:
    return int(has_budgets(cells)) + cells.need.shape[1] * int(has_caps(cells))


@allocator
def new_columns(L: int, K: int, limits: int) -> Columns:
    return Columns(
        empty(L, L, K, K), empty(K, L, K), empty(L, limits), empty(L, K, L), empty(L, K, L)
    )


@allocator
def new_cell(lanes: Index, L: int, K: int, limits: int) -> Cell:
    n, links = L - 1, K * (L - 1)
    return Cell(
        table(lanes, K),
        table(lanes, K, K),
        table(lanes, K, K),
        table(lanes, K),
        table(lanes, links + limits, K),
        table(lanes, links + limits, K),
        table(lanes, links),
        table(lanes, links),
        table(lanes, links),
        table(lanes, links),
        table(lanes, links),
        table(lanes, K, n),
        table(lanes, K, n),
        table(lanes, K, n),
        table(lanes, K, n),
        table(lanes, limits),
        table(lanes, limits),
        table(lanes, limits),
    )


@step
def load_columns(cells: Cells, columns: Columns) -> None:
    """Fill in the gains, the inverses and the limits. An infeasible cell is loaded as empty."""
    L, K = cells.need.shape
    first_cap = int(has_budgets(cells))
    for b in range(L):
        for t in range(K):
            served = cells.need[b, t] > 0.0 and cells.amplification[b] < np.inf
            for l in range(L):
                for k in range(K):
                    columns.gains[b, l, k, t] = entry(cells.F, l, k, b, t) if served else 0.0
            fill(0.0, cells.rhs)
            cells.rhs[t] = 1.0
            if served:
                solve_cell(cells.inverses, b, cells.rhs, columns.inverse[t])
            else:
                for k in range(K):
                    columns.inverse[t, b, k] = cells.rhs[k]
        for c in range(columns.ceiling.shape[1]):
            columns.ceiling[b, c] = (
                cap(cells, b, c - first_cap) if c >= first_cap else budget(cells, b)
            )


@step
def load_cell(cells: Cells, columns: Columns, lam: Array, b: Index, cell: Cell) -> Mask:
    """Load BS b; return whether it may be feasible. Of lam it reads the links from and into b."""
    K, n = cell.nu.shape
    amplification = gather(cells.amplification, b)
    feasible = amplification < np.inf
    for k in range(K):
        cell.need[k], cell.cost[k] = where(feasible, gather(cells.need, b, k), 0.0), 0.0
        for t in range(K):
            cell.F[t, k] = gather(columns.gains, b, b, t, k)
            cell.X[t, k] = gather(columns.inverse, k, b, t)
            cell.cost[k] += cell.X[t, k]
        for j in range(n):
            for t in range(K):
                cell.G[k * n + j, t] = gather(columns.gains, b, other(b, j), k, t)
    count = cell.room.shape[0]
    first_cap = int(has_budgets(cells))
    for c in range(count):
        limited = gather(columns.ceiling, b, c) < np.inf
        for t in range(K):
            counts = 1.0 if c < first_cap or t == c - first_cap else 0.0
            cell.G[K * n + c, t] = where(limited & (cell.need[t] > 0.0), counts, 0.0)
    for j in range(K * n + count):
        for k in range(K):
            total = 0.0
            for t in range(K):
                total += cell.G[j, t] * cell.X[t, k]
            cell.H[j, k] = total
    doubt = need_rounding(K) * (1.0 + amplification)
    for c in range(count):
        base, most = 0.0, gather(columns.ceiling, b, c)
        for k in range(K):
            base += cell.H[K * n + c, k] * cell.need[k]
        feasible &= base <= most * (1.0 + SLACK + doubt)
        # A sliver of room keeps the limit's multiplier finite.
        room = maximum(most - base, 4.0 * EPS * base)
        cell.base[c], cell.room[c] = base, where(base > 0.0, room, 1.0)
        cell.overdrawn[c] = where(base <= most * (1.0 + SLACK), 0.0, 1.0)
    _load_prices(columns, lam, b, feasible, cell)
    return feasible


@step
def _load_prices(columns: Columns, lam: Array, b: Index, feasible: Mask, cell: Cell) -> None:
    K, n = cell.nu.shape
    for k in range(K):
        over_need = where(feasible & (cell.need[k] > 0.0), 1.0 / cell.need[k], 0.0)
        over_root = sqrt(over_need)
        for j in range(n):
            l, link = other(b, j), k * n + j
            mu, penalty = gather(lam, l, k, b), gather(columns.penalty, l, k, b)
            anchor = gather(columns.anchor, l, k, b)
            cell.mu[link], cell.penalty[link], cell.anchor[link] = mu, penalty, anchor
            cell.linear[link] = mu - penalty * anchor
            cell.floor[link] = maximum(anchor - mu / penalty, 0.0)

            price, penalty = gather(lam, b, k, l), gather(columns.penalty, b, k, l)
            anchor = gather(columns.anchor, b, k, l)
            cell.earns[k, j], cell.belief_anchor[k, j] = price, anchor
            cell.nu[k, j] = maximum(price + penalty * anchor, 0.0) * over_root
            cell.pi[k, j] = penalty * over_need
