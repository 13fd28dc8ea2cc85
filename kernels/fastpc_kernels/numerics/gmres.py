"""The bookkeeping of GMRES for A x = r, which leaves the products with A to its caller.

Write r into basis[0, 0] and `begin`. Then write A basis[0, j] into basis[0, j + 1] and `extend`.

Each step finds the x of least residual in the span of the basis so far.
"""

import math
from typing import NamedTuple

from ..runtime import Array, allocator, empty, step
from .sums import add_multiple, add_rows, fill, inner

STEPS = 50  # The most before a restart.


class Krylov(NamedTuple):
    basis: Array  # (1, STEPS + 1, size), orthonormal
    triangle: Array  # (STEPS, STEPS + 1): row j is column j of the Hessenberg matrix, once rotated
    rotations: Array  # (STEPS, 2), cosine and sine
    rotated: Array  # (STEPS + 1,), r in the rotated basis
    weights: Array  # (STEPS,), x in the basis


@allocator
def new_krylov(size: int) -> Krylov:
    basis, triangle = empty(1, STEPS + 1, size), empty(STEPS, STEPS + 1)
    return Krylov(basis, triangle, empty(STEPS, 2), empty(STEPS + 1), empty(STEPS))


@step
def begin(krylov: Krylov) -> float:
    """Start from the right-hand side in basis[0, 0], and return its norm."""
    krylov.rotated[0] = _normalise(krylov.basis[0, 0])
    return krylov.rotated[0]


@step
def extend(j: int, krylov: Krylov) -> tuple[float, float]:
    """Take in product number j; return the norms of the least residual and of its x."""
    column, rotations, rotated = krylov.triangle[j], krylov.rotations, krylov.rotated
    new = krylov.basis[0, j + 1]
    for i in range(j + 1):
        column[i] = inner(krylov.basis[0, i], new)
        add_multiple(-column[i], krylov.basis[0, i], new)
    below = _normalise(new)
    for i in range(j):
        cosine, sine, a, b = rotations[i, 0], rotations[i, 1], column[i], column[i + 1]
        column[i], column[i + 1] = cosine * a + sine * b, cosine * b - sine * a
    length = math.sqrt(column[j] * column[j] + below * below)
    rotations[j, 0], rotations[j, 1], column[j] = column[j] / length, below / length, length
    rotated[j], rotated[j + 1] = rotations[j, 0] * rotated[j], -rotations[j, 1] * rotated[j]

    weights, square = krylov.weights, 0.0
    for i in range(j + 1):
        weights[i] = rotated[i]
    for i in range(j, -1, -1):
        weight = weights[i] = weights[i] / krylov.triangle[i, i]
        square += weight * weight
        for a in range(i):
            weights[a] -= weight * krylov.triangle[i, a]
    return abs(rotated[j + 1]), math.sqrt(square)


@step
def solution(steps: int, krylov: Krylov, out: Array) -> None:
    """Write x, after so many calls of `extend`."""
    fill(0.0, out)
    add_rows(krylov.basis, 0, steps, krylov.weights, out)


@step
def _normalise(v: Array) -> float:
    norm = math.sqrt(inner(v, v))
    for n in range(len(v)):
        v[n] *= 1.0 / norm
    return norm
