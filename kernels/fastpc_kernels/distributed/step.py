"""The master's price updates. All arrays here are flat, with an entry for each (l, k, i).

The dual function is concave, with the gradient theta - belief. The paper follows that gradient
with a fixed step. The adaptive step climbs by L-BFGS, from a diagonal that frees it of units and
of the spread of the gains, and moves prices by factors so that they stay positive.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elementary import exp2_each, log2_each
from ..numerics.sums import add_multiple, inner
from ..runtime import Array, allocator, empty, step

MEMORY = 40  # Near the feasibility edge, 20 pairs take up to twice the rounds.
_MAX_MOVE = 1.5  # In the logarithm of a price.
_RETREAT = 0.3
_FIRST_SCALE = 0.7
_LN2 = math.log(2.0)


class Climb(NamedTuple):
    """The last accepted prices, and what L-BFGS remembers."""

    base: Array
    gradient: Array
    move: Array  # log2 of the factor from `base` to the prices now on trial
    diagonal: Array
    price_steps: Array  # (MEMORY + 1, links), a ring with one spare row
    gradient_drops: Array
    curvatures: Array  # (MEMORY + 1,), the product of each pair
    weights: Array


class Position(NamedTuple):
    value: float  # The dual function at `base`; -inf if there is none yet.
    pairs: int  # How many have been stored since the memory was last cleared.


@allocator
def new_climb(links: int) -> Climb:
    return Climb(
        empty(links),
        empty(links),
        empty(links),
        empty(links),
        empty(MEMORY + 1, links),
        empty(MEMORY + 1, links),
        empty(MEMORY + 1),
        empty(MEMORY + 1),
    )


@step
def constant_step(theta: Array, belief: Array, y: Array, size: float, lam: Array) -> None:
    """Apply the paper's projected subgradient step on links into served users, who have y > 0."""
    L = len(lam) // len(y)
    for user in range(len(y)):
        if y[user] > 0.0:
            for n in range(user * L, user * L + L):
                lam[n] = max(0.0, lam[n] - size * (belief[n] - theta[n]))


@step
def seed(theta: Array, y: Array, lam: Array) -> bool:
    """Give 2 y theta, its form at the optimum, to each link that should have a price and has none.

    Take the price off any link that carries no interference. Return whether anything changed.
    """
    L = len(lam) // len(y)
    changed = False
    for user in range(len(y)):
        for n in range(user * L, user * L + L):
            wanted = 2.0 * y[user] * theta[n]
            if (lam[n] > 0.0) != (wanted > 0.0) and wanted < np.inf:
                lam[n], changed = wanted, True
    return changed


@step
def adaptive_step(
    theta: Array,
    belief: Array,
    value: float,
    rounding: float,
    position: Position,
    lam: Array,
    climb: Climb,
) -> Position:
    """Move lam on, given the reports and the dual value that it led to."""
    if position.value > -np.inf and not value >= position.value - rounding:
        for n in range(len(lam)):
            climb.move[n] *= _RETREAT
        _apply(climb, lam)
        return position

    pairs = _accept(theta, belief, lam, position, climb)
    _set_diagonal(theta, belief, climb)
    if not _set_move(pairs, climb):
        pairs = 0
        _set_move(pairs, climb)
    _apply(climb, lam)
    return Position(value, pairs)


@step
def _accept(theta: Array, belief: Array, lam: Array, position: Position, climb: Climb) -> int:
    """Make lam the base, and remember the step to it; return the count of pairs."""
    slot = position.pairs % (MEMORY + 1)
    price_step, gradient_drop = climb.price_steps[slot], climb.gradient_drops[slot]
    for n in range(len(lam)):
        gradient = theta[n] - belief[n] if lam[n] > 0.0 else 0.0
        price_step[n], gradient_drop[n] = lam[n] - climb.base[n], climb.gradient[n] - gradient
        climb.base[n], climb.gradient[n] = lam[n], gradient
    if not position.value > -np.inf:
        return 0
    climb.curvatures[slot] = inner(price_step, gradient_drop)
    return position.pairs + int(climb.curvatures[slot] > 0.0)


@step
def _set_diagonal(theta: Array, belief: Array, climb: Climb) -> None:
    """Write lam ln(theta / belief) / (theta - belief): a full step scales lam by that ratio."""
    diagonal = climb.diagonal
    for n in range(len(diagonal)):
        diagonal[n] = min(max(theta[n] / belief[n], 1e-300), 1e300)
    log2_each(diagonal)
    for n in range(len(diagonal)):
        slope = (
            _LN2 * diagonal[n] / climb.gradient[n] if abs(diagonal[n]) > 1e-6 else 1.0 / theta[n]
        )
        diagonal[n] = climb.base[n] * slope if climb.base[n] > 0.0 else 0.0


@step
def _set_move(pairs: int, climb: Climb) -> bool:
    """Find the direction by the two-loop recursion, and clip it as a factor on each price.

    Return whether the clipped move starts uphill. If it does not, no retreat along it can rise.
    """
    q, links = climb.move, len(climb.move)
    oldest = max(0, pairs - MEMORY)
    for n in range(links):
        q[n] = climb.gradient[n]
    for pair in range(pairs - 1, oldest - 1, -1):
        slot = pair % (MEMORY + 1)
        climb.weights[slot] = inner(climb.price_steps[slot], q) / climb.curvatures[slot]
        add_multiple(-climb.weights[slot], climb.gradient_drops[slot], q)
    scale = _FIRST_SCALE
    if pairs > 0:
        slot = (pairs - 1) % (MEMORY + 1)
        newest, bend = climb.gradient_drops[slot], 0.0
        for n in range(links):
            bend += newest[n] * climb.diagonal[n] * newest[n]
        scale = climb.curvatures[slot] / bend
    for n in range(links):
        q[n] *= scale * climb.diagonal[n]
    for pair in range(oldest, pairs):
        slot = pair % (MEMORY + 1)
        weight = climb.weights[slot] - inner(climb.gradient_drops[slot], q) / climb.curvatures[slot]
        add_multiple(weight, climb.price_steps[slot], q)
    slope = 0.0
    for n in range(links):
        move = q[n] / climb.base[n]
        q[n] = min(max(move, -_MAX_MOVE), _MAX_MOVE) / _LN2 if abs(move) < np.inf else 0.0
        slope += climb.gradient[n] * climb.base[n] * q[n]
    return slope > 0.0


@step
def _apply(climb: Climb, lam: Array) -> None:
    """Set lam from the base and the move."""
    for n in range(len(lam)):
        lam[n] = climb.move[n]
    exp2_each(lam)
    for n in range(len(lam)):
        lam[n] *= climb.base[n]
