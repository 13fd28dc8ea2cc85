"""The linear assignment problem, by shortest augmenting paths: O(rows^2 columns)."""

from typing import NamedTuple

import numpy as np

from ..runtime import Array, allocator, empty, empty_of, step
from .sums import fill


class Assignment(NamedTuple):
    """Column number `columns`, one past the last, stands for the row that is being placed."""

    owner: Array  # Each column's row, or -1.
    before: Array  # The column before it on the shortest path.
    row_price: Array
    column_price: Array
    distance: Array
    visited: Array


@allocator
def new_assignment(rows: int, columns: int) -> Assignment:
    a, links = empty(3, columns + 1), empty_of(np.int64, 2, columns + 1)
    return Assignment(links[0], links[1], empty(rows), a[0], a[1], a[2])


@step
def assign(cost: Array, rows: int, work: Assignment) -> None:
    """Give each of the first `rows` rows of a finite matrix a column, at the least total cost."""
    owner, root = work.owner, cost.shape[1]
    owner.fill(-1)
    fill(0.0, work.row_price)
    fill(0.0, work.column_price)
    for row in range(rows):
        owner[root], column = row, root
        fill(np.inf, work.distance)
        fill(0.0, work.visited)
        while owner[column] >= 0:
            column = _nearest(cost, column, work)
        while column != root:
            owner[column], column = owner[work.before[column]], work.before[column]


@step
def _nearest(cost: Array, column: int, work: Assignment) -> int:
    """Grow the tree of paths from this column, and return the nearest one outside it."""
    row, nearest, least = work.owner[column], 0, np.inf
    work.visited[column] = 1.0
    for other in range(cost.shape[1]):
        if not work.visited[other]:
            reduced = cost[row, other] - work.row_price[row] - work.column_price[other]
            if reduced < work.distance[other]:
                work.distance[other], work.before[other] = reduced, column
            if work.distance[other] < least:
                nearest, least = other, work.distance[other]
    for other in range(cost.shape[1] + 1):
        if work.visited[other]:
            work.row_price[work.owner[other]] += least
            work.column_price[other] -= least
        else:
            work.distance[other] -= least
    return nearest
