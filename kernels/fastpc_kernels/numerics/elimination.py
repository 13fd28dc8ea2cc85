"""Gaussian elimination without pivoting, on block `n` of a stack W of matrices.

Our matrices have no positive entry off the diagonal. Such a matrix has a non-negative inverse
exactly when every pivot is positive, and only the pivots can suffer cancellation, so even the
smallest entry of a solution is accurate.
"""

from ..runtime import inline
from ..runtime.lanes import Mask, Table


@inline
def eliminate(W: Table, n: int) -> Mask:
    """Factor the square part of W[n] in place; return whether every pivot is positive.

    The lower factor keeps the reciprocal pivots, and the upper one has a unit diagonal.
    """
    size = W.shape[1]
    positive = True
    for p in range(size):
        positive &= W[n, p, p] > 0.0
        inverse = 1.0 / W[n, p, p]
        W[n, p, p] = inverse
        for i in range(p + 1, size):
            W[n, p, i] *= inverse
        for l in range(p + 1, size):
            factor = W[n, l, p]
            for i in range(p + 1, size):
                W[n, l, i] -= factor * W[n, p, i]
    return positive


@inline
def substitute_beside(W: Table, n: int) -> None:
    """After `eliminate`, overwrite the square beside the factors with their solutions."""
    size = W.shape[1]
    for l in range(size):
        _subtract_rows(W, n, l, 0, l)
        inverse = W[n, l, l]
        for i in range(size):
            W[n, l, size + i] *= inverse
    for l in range(size - 2, -1, -1):
        _subtract_rows(W, n, l, l + 1, size)


@inline
def _subtract_rows(W: Table, n: int, l: int, p: int, stop: int) -> None:
    """Take rows p to stop - 1 out of row l's right-hand sides. Four at once save on stores."""
    size = W.shape[1]
    while p + 4 <= stop:
        a, b, c, d = W[n, l, p], W[n, l, p + 1], W[n, l, p + 2], W[n, l, p + 3]
        for i in range(size, 2 * size):
            rest = W[n, l, i] - a * W[n, p, i] - b * W[n, p + 1, i]
            W[n, l, i] = rest - c * W[n, p + 2, i] - d * W[n, p + 3, i]
        p += 4
    for row in range(p, stop):
        a = W[n, l, row]
        for i in range(size, 2 * size):
            W[n, l, i] -= a * W[n, row, i]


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
