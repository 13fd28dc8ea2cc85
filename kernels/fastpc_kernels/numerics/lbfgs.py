"""The limited-memory BFGS direction, for climbing a concave function."""

from typing import NamedTuple

from ..runtime import Array, allocator, empty, step
from .sums import add_multiple, inner

MEMORY = 40  # Near the feasibility edge, 20 pairs take up to twice the rounds.


class Pairs(NamedTuple):
    """A ring of past steps, with one spare row. The caller counts how many it has stored."""

    steps: Array  # (MEMORY + 1, size)
    gradient_drops: Array  # The old gradient less the new.
    curvatures: Array  # (MEMORY + 1,), the product of each pair
    weights: Array


@allocator
def new_pairs(size: int) -> Pairs:
    rows = MEMORY + 1
    return Pairs(empty(rows, size), empty(rows, size), empty(rows), empty(rows))


@step
def remember(pairs: Pairs, count: int, old: Array, x: Array, slope: Array, gradient: Array) -> int:
    """Store the step from `old`, whose gradient was `slope`, if it is curved; return the count."""
    row = count % (MEMORY + 1)
    curvature = 0.0
    for n in range(len(x)):
        moved, dropped = x[n] - old[n], slope[n] - gradient[n]
        pairs.steps[row, n], pairs.gradient_drops[row, n] = moved, dropped
        curvature += moved * dropped
    pairs.curvatures[row] = curvature
    return count + 1 if curvature > 0.0 else count


@step
def direction(pairs: Pairs, count: int, diagonal: Array, scale: float, q: Array) -> None:
    """Turn the gradient q into a direction, by the two-loop recursion.

    The initial matrix is `diagonal`, scaled to the newest pair, or by `scale` if there is none.
    """
    oldest = max(0, count - MEMORY)
    for pair in range(count - 1, oldest - 1, -1):
        row = pair % (MEMORY + 1)
        pairs.weights[row] = inner(pairs.steps[row], q) / pairs.curvatures[row]
        add_multiple(-pairs.weights[row], pairs.gradient_drops[row], q)
    if count > 0:
        row, norm = (count - 1) % (MEMORY + 1), 0.0
        for n in range(len(q)):
            norm += pairs.gradient_drops[row, n] * diagonal[n] * pairs.gradient_drops[row, n]
        scale = pairs.curvatures[row] / norm
    for n in range(len(q)):
        q[n] *= scale * diagonal[n]
    for pair in range(oldest, count):
        row = pair % (MEMORY + 1)
        weight = pairs.weights[row] - inner(pairs.gradient_drops[row], q) / pairs.curvatures[row]
        add_multiple(weight, pairs.steps[row], q)
