"""Gaussian elimination without pivoting, on block `n` of a stack W of matrices.

Our matrices have no positive entry off the diagonal. Such a matrix has a non-negative inverse
exactly when every pivot is positive, and only the pivots can suffer cancellation, so even the
smallest entry of a solution is accurate.
"""

from ..runtime import Array, cancelled, inline, step
from ..runtime.lanes import Mask, Table

_WORTH_WATCHING = 64  # Rows. A smaller matrix is done before anyone could cancel it.


@step
def eliminate(W: Table, n: int) -> Mask:
    """Factor W[n] in place; return whether every pivot is positive.

    The lower factor keeps the reciprocal pivots, and the upper one has a unit diagonal.
    """
    positive = True
    for l in range(W.shape[1]):
        positive &= _eliminate_row(W, n, l, W.shape[1])
    return positive


@inline
def eliminate_rows(queue: Array, W: Table, n: int, width: int) -> Mask:
    """Do as `eliminate` unless cancelled, and divide any columns beside it by the lower factor."""
    positive = True
    for l in range(W.shape[1]):
        if W.shape[1] > _WORTH_WATCHING and cancelled(queue):
            break
        positive &= _eliminate_row(W, n, l, width)
    return positive


@inline
def substitute_beside(queue: Array, W: Table, n: int) -> None:
    """After `eliminate_rows`, overwrite the square beside the factors with their solutions."""
    size = W.shape[1]
    for l in range(size - 2, -1, -1):
        if size > _WORTH_WATCHING and cancelled(queue):
            break
        p = l + 1
        while p + 4 <= size:
            _subtract_four(W, n, l, p, size, 2 * size)
            p += 4
        for row in range(p, size):
            _subtract_one(W, n, l, row, size, 2 * size)


@inline
def _eliminate_row(W: Table, n: int, l: int, width: int) -> Mask:
    """Take the finished rows out of row l. Four at once save on stores."""
    p = 0
    while p + 4 <= l:
        a = W[n, l, p]
        b = W[n, l, p + 1] = W[n, l, p + 1] - a * W[n, p, p + 1]
        c = W[n, l, p + 2] = W[n, l, p + 2] - a * W[n, p, p + 2] - b * W[n, p + 1, p + 2]
        W[n, l, p + 3] -= a * W[n, p, p + 3] + b * W[n, p + 1, p + 3] + c * W[n, p + 2, p + 3]
        _subtract_four(W, n, l, p, p + 4, width)
        p += 4
    for row in range(p, l):
        _subtract_one(W, n, l, row, row + 1, width)
    pivot = W[n, l, l]
    inverse = W[n, l, l] = 1.0 / pivot
    for i in range(l + 1, width):
        W[n, l, i] *= inverse
    return pivot > 0.0


@inline
def _subtract_four(W: Table, n: int, l: int, p: int, first: int, stop: int) -> None:
    a, b, c, d = W[n, l, p], W[n, l, p + 1], W[n, l, p + 2], W[n, l, p + 3]
    for i in range(first, stop):
        rest = W[n, l, i] - a * W[n, p, i] - b * W[n, p + 1, i]
        W[n, l, i] = rest - c * W[n, p + 2, i] - d * W[n, p + 3, i]


@inline
def _subtract_one(W: Table, n: int, l: int, p: int, first: int, stop: int) -> None:
    a = W[n, l, p]
    for i in range(first, stop):
        W[n, l, i] -= a * W[n, p, i]


@inline
def substitute(W: Table, n: int, x: Table) -> None:
    """Overwrite x with the solution of the system that `eliminate` factored."""
    size = W.shape[1]
    for l in range(size):
        rest = x[l]
        for i in range(l):
            rest -= W[n, l, i] * x[i]
        x[l] = rest * W[n, l, l]
    for l in range(size - 2, -1, -1):
        rest = x[l]
        for i in range(l + 1, size):
            rest -= W[n, l, i] * x[i]
        x[l] = rest


@inline
def substitute_transposed(W: Table, n: int, x: Table) -> None:
    """Overwrite x with the solution of the transposed system."""
    size = W.shape[1]
    for l in range(size):
        known = x[l]
        for i in range(l + 1, size):
            x[i] -= W[n, l, i] * known
    for l in range(size - 1, -1, -1):
        known = x[l] * W[n, l, l]
        x[l] = known
        for i in range(l):
            x[i] -= W[n, l, i] * known
