"""A drop as the tree sees it, and the closed forms of one user's rate.

F is split into U V + diag(f) + R, none of them negative. A few totals z = V rho then carry most of
the interference, and get ranges of their own:

- With a budget per cell, z is each cell's power, and U the least gain from any of its users.
- Otherwise z is what all the receivers of a cell hear. Budgets with shares are further totals.

A user hears I = 1 + U z + R rho beside its own f rho, and its rate is w ln(1 + a x / (I + f x)) at
the power x. That falls with I at the rate y, so a watt costs J = V' nu + R' y + price, where the
level nu is U' y plus a budget's multiplier. At a maximum, each power is `root` cut to its limits.

The users are in lanes: a table has N blocks b of them, filled up with users of no weight.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.limits import Limits, has_shares
from ..model.operator import Operator, entry
from ..numerics.sums import fill
from ..runtime import Array, allocator, empty, empty_of, inline, not_inlined, step
from ..runtime.lanes import (
    Index,
    Real,
    Table,
    flat,
    maximum,
    minimum,
    numbers,
    sqrt,
    table,
    total,
)
from ..runtime.windows import window
from ..status import EPS

# The rows of `Terms.users`, where G = 2 / (a + 2f), Q = f (a + f) G^2, and PEAK is J times the I at
# which `root` is greatest. CEILING is the most that a user may have alone, and CAP the same, or
# infinity where that cannot be what holds it down.
W, A, OWN, G, Q, PEAK, PRICE, CEILING, CAP = range(9)


class Terms(NamedTuple):
    users: Table  # (9, N)
    R: Table  # (n, N), in rows,
    columns: Table  # and the same in columns
    U: Table  # (M, N), transposed
    V: Table  # (M, N)
    blocks: Array  # (M, 2), the range in which a row of V may be positive
    weight: Array  # (M,), the sum of w there
    P: Array  # (M,), the most of each total
    binding: Array  # (M,), the same, or infinity where its multiplier is zero
    slack: float  # Every range is widened by this share, which covers the rounding of any sum.


@allocator
def new_terms(packing: Index, F: Operator, limits: Limits) -> Terms:
    L, K = F.signal.shape
    n, M = L * K, (L if K > 1 else 0) + limits.shares.shape[1]
    N = (n + len(packing) - 1) // len(packing)
    squares = table(packing, n, N), table(packing, n, N)
    totals = table(packing, M, N), table(packing, M, N), empty_of(np.int64, M, 2)
    slack = 4.0 * (n + M + 16) * EPS
    return Terms(table(packing, 9, N), *squares, *totals, empty(M), empty(M), empty(M), slack)


@inline
def plain(rows: Table) -> Array:
    """Return a table of rows as an array, with a column for each user."""
    every = numbers(rows)
    return window(every, 0, rows.shape[0], len(every) // max(rows.shape[0], 1))


@inline
def by_senders(limits: Limits, K: int) -> bool:
    """Tell whether the totals are the cells' powers."""
    return K > 1 and len(limits.P) > 0 and not has_shares(limits)


@not_inlined
def load_terms(F: Operator, limits: Limits, weight: Array, terms: Terms) -> None:
    """Fill in all but what depends on the tree's level and anchor."""
    K, n = F.signal.shape[1], len(weight)
    R, columns, users = plain(terms.R), plain(terms.columns), plain(terms.users)
    fill(0.0, R)
    fill(0.0, columns)
    fill(0.0, users)
    for u in range(n):
        for j in range(n):
            counts = weight[u] > 0.0 and weight[j] > 0.0
            R[u, j] = entry(F, u // K, u % K, j // K, j % K) if counts else np.inf
    _take_totals(K, limits, weight, terms)
    for u in range(n):
        for j in range(n):
            R[u, j] = columns[j, u] = R[u, j] if R[u, j] < np.inf else 0.0
        users[W, u], users[OWN, u] = weight[u], R[u, u]
        R[u, u] = columns[u, u] = 0.0
    for u in range(users.shape[1]):
        a, f = flat(F.signal)[u] if users[W, u] > 0.0 else 1.0, users[OWN, u]
        g, mean = 2.0 / (a + 2.0 * f), math.sqrt(f) * math.sqrt(a + f)
        users[A, u], users[G, u], users[Q, u] = a, g, (mean * g) ** 2
        users[PEAK, u] = users[W, u] * a * (mean / (a + 2.0 * f + 2.0 * mean))


@step
def _take_totals(K: int, limits: Limits, weight: Array, terms: Terms) -> None:
    """Write U and V, and take their product from R, in which infinity marks who does not count."""
    R, U, V, n = plain(terms.R), plain(terms.U), plain(terms.V), len(weight)
    cells, lanes = len(V) - limits.shares.shape[1], R.shape[1] // terms.R.shape[1]
    fill(0.0, U)
    fill(0.0, V)
    for m in range(len(V)):
        P, first, stop = np.inf, 0, n
        if m >= cells:
            P = limits.P[m - cells]
            for j in range(n):
                V[m, j] = limits.shares[0, m - cells, j]
        elif by_senders(limits, K):
            P, first, stop = limits.P[m], m * K, m * K + K
            _take_least(flat(R), (R.shape[1], 1), (m * K, m * K + K), U[m, :n], V[m])
        else:
            _take_least(flat(R), (1, R.shape[1]), (m * K, m * K + K), V[m, :n], U[m])
        terms.P[m] = P if P > 0.0 else np.inf  # The ceilings see to a budget of zero.
        terms.blocks[m, 0], terms.blocks[m, 1] = first // lanes, (stop + lanes - 1) // lanes
        terms.weight[m] = 0.0
        for u in range(first, stop):
            terms.weight[m] += weight[u]


@step
def _take_least(
    F: Array, strides: tuple[int, int], cell: tuple[int, int], least: Array, marks: Array
) -> None:
    """Take from each line of F its least entry in one cell, and mark that cell's users."""
    for u in range(len(least)):
        smallest = np.inf
        for j in range(cell[0], cell[1]):
            smallest, marks[j] = min(smallest, F[u * strides[0] + j * strides[1]]), 1.0
        least[u] = smallest if smallest < np.inf else 0.0
        for j in range(cell[0], cell[1]):
            F[u * strides[0] + j * strides[1]] -= least[u]


@step
def dot(rows: Table, m: int, x: Table) -> float:
    """Return rows[m] . x."""
    result = 0.0
    for b in range(x.shape[0]):
        result += rows[m, b] * x[b]
    return total(result)


@not_inlined
def combine(rows: Table, weights: Array, out: Table) -> None:
    """Add the rows, with these weights, to out. Four sums at once overlap."""
    count = rows.shape[0]
    for b in range(out.shape[0]):
        first, second, third, fourth = out[b], 0.0, 0.0, 0.0
        for m in range(0, count - 3, 4):
            first += weights[m] * rows[m, b]
            second += weights[m + 1] * rows[m + 1, b]
            third += weights[m + 2] * rows[m + 2, b]
            fourth += weights[m + 3] * rows[m + 3, b]
        for m in range(count - count % 4, count):
            first += weights[m] * rows[m, b]
        out[b] = (first + second) + (third + fourth)


@inline
def root(users: Table, b: int, I: Real, J: Real, outward: float) -> Real:
    """Return the power at which a user's rate has the slope J, or 0. It is NaN if J is 0.

    `outward` is 1, or a little more or less to err on that side.
    """
    e = maximum(outward * users[W, b] * users[A, b] / (J * I) - 1.0, 0.0)
    return outward * users[G, b] * I * e / (1.0 + sqrt(1.0 + users[Q, b] * e))


@inline
def most_root(terms: Terms, b: int, I_lo: Real, I_hi: Real, J: Real) -> Real:
    """Bound `root` from above over a range of I."""
    I = minimum(maximum(terms.users[PEAK, b] / J, I_lo), I_hi)
    return root(terms.users, b, I, J, 1.0 + terms.slack)


@inline
def least_root(terms: Terms, b: int, I_lo: Real, I_hi: Real, J: Real) -> Real:
    """Bound the same from below, and cut it at the cap."""
    users, down = terms.users, 1.0 - terms.slack
    positive = J + 1e-100 * users[W, b] * users[A, b]
    least = minimum(root(users, b, I_lo, positive, down), root(users, b, I_hi, positive, down))
    return minimum(users[CAP, b], least)


@inline
def harm(users: Table, b: int, x: Real, I: Real) -> Real:
    """Return y, which falls with I, and in x rises and then falls."""
    heard = I + users[OWN, b] * x
    return users[W, b] * users[A, b] * x / (heard * (heard + users[A, b] * x))


@inline
def slope(users: Table, b: int, x: Real, I: Real) -> Real:
    """Return the rate's derivative in x."""
    heard = I + users[OWN, b] * x
    return users[W, b] * users[A, b] * I / (heard * (heard + users[A, b] * x))
