"""The linear assignment problem, by shortest augmenting paths: O(rows^2 columns)."""

from typing import NamedTuple

import numpy as np

from ..runtime import Array, allocator, empty, empty_of, inline, step
from ..runtime.lanes import minimum


class Assignment(NamedTuple):
    owner: Array  # Each column's row, or -1.
    before: Array  # The column before it on the shortest path, or -1.
    row_price: Array
    distance: Array
    reached: Array  # The distance at which a column joined the tree of paths.
    shut: Array  # Infinite for those that have, and otherwise zero.


@allocator
def new_assignment(rows: int, columns: int) -> Assignment:
    a, links = empty(3, columns), empty_of(np.int64, 2, columns)
    return Assignment(links[0], links[1], empty(rows), a[0], a[1], a[2])


@step
def assign(cost: Array, price: Array, work: Assignment) -> None:
    """Give each row of a finite matrix a column, at the least total cost.

    The columns' prices start at zero. For a square matrix any will do, and those that a similar one
    ended with save most of the work.
    """
    owner, columns = work.owner, cost.shape[1]
    for column in range(columns):
        owner[column] = -1
    for row in range(len(cost)):
        for column in range(columns):
            work.distance[column], work.shut[column] = np.inf, 0.0
        work.row_price[row] = 0.0
        last, length = _nearest(cost[row], -1, 0.0, price, work)
        while owner[last] >= 0:
            held = owner[last]
            last, length = _nearest(cost[held], last, length - work.row_price[held], price, work)
        work.row_price[row] = length
        for column in range(columns):
            if work.shut[column] and column != last:
                work.row_price[owner[column]] += length - work.reached[column]
                price[column] -= length - work.reached[column]
        while last >= 0:
            before = work.before[last]
            owner[last] = row if before < 0 else owner[before]
            last = before


@inline
def _nearest(
    cost: Array, column: int, offset: float, price: Array, work: Assignment
) -> tuple[int, float]:
    """Grow the tree of paths from this column's row; take in the nearest other, and return it."""
    nearest, least = 0, np.inf
    for other in range(len(cost)):
        new, old = cost[other] - price[other] + offset + work.shut[other], work.distance[other]
        work.before[other] += (new < old) * (column - work.before[other])
        work.distance[other] = minimum(new, old)
        nearest += (work.distance[other] < least) * (other - nearest)
        least = minimum(work.distance[other], least)
    work.reached[nearest], work.distance[nearest], work.shut[nearest] = least, np.inf, np.inf
    return nearest, least
