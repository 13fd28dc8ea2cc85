"""The master's price updates. All arrays here are flat, with an entry for each (l, k, i).

The dual function is concave, with the gradient theta - belief. The paper follows that gradient
with a fixed step. The adaptive step climbs by L-BFGS, from a diagonal that frees it of units and
of the spread of the gains, and moves prices by factors so that they stay positive.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elementary import LN2, exp2_each, log2_each
from ..numerics.lbfgs import Pairs, direction, new_pairs, remember
from ..numerics.sums import copy
from ..runtime import Array, allocator, empty, step

_MAX_MOVE = 1.5  # In the logarithm of a price.
_BACKTRACK = 0.3
_FIRST_SCALE = 0.7


class LineSearch(NamedTuple):
    """The last accepted prices, and the move from them that is on trial."""

    accepted: Array  # (2, links): those prices, and the gradient there
    move: Array  # log2 of the factor on each price
    gradient: Array  # At the prices on trial.
    diagonal: Array
    pairs: Pairs


class Progress(NamedTuple):
    value: float  # The dual function at the accepted prices.
    pairs: int  # How many have been stored since the memory was last cleared.


FRESH = Progress(-np.inf, 0)  # No prices have been accepted yet.
RESUMED = Progress(-1e308, 0)  # Some have, but on a network that may have changed since.


@allocator
def new_line_search(links: int) -> LineSearch:
    return LineSearch(empty(2, links), empty(links), empty(links), empty(links), new_pairs(links))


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
    progress: Progress,
    lam: Array,
    search: LineSearch,
) -> Progress:
    """Move lam on, given the reports and the dual value that it led to."""
    base, slope, gradient = search.accepted[0], search.accepted[1], search.gradient
    if progress.value > RESUMED.value and not value >= progress.value - rounding:
        for n in range(len(lam)):
            search.move[n] *= _BACKTRACK
    else:
        for n in range(len(lam)):
            gradient[n] = theta[n] - belief[n] if lam[n] > 0.0 else 0.0
        pairs = 0
        if progress.value > -np.inf:
            pairs = remember(search.pairs, progress.pairs, base, lam, slope, gradient)
        copy(lam, base)
        copy(gradient, slope)
        _set_diagonal(theta, belief, lam, search)
        while not _set_move(pairs, lam, search) and pairs > 0:
            pairs = 0
        progress = Progress(value, pairs)

    copy(search.move, lam)
    exp2_each(lam)
    for n in range(len(lam)):
        lam[n] *= base[n]
    return progress


@step
def _set_diagonal(theta: Array, belief: Array, lam: Array, search: LineSearch) -> None:
    """Write lam ln(theta / belief) / (theta - belief): a full step scales lam by that ratio."""
    diagonal = search.diagonal
    for n in range(len(diagonal)):
        diagonal[n] = min(max(theta[n] / belief[n], 1e-300), 1e300)
    log2_each(diagonal)
    for n in range(len(diagonal)):
        apart = abs(diagonal[n]) > 1e-6
        slope = LN2 * diagonal[n] / search.gradient[n] if apart else 1.0 / theta[n]
        diagonal[n] = lam[n] * slope if lam[n] > 0.0 else 0.0


@step
def _set_move(pairs: int, lam: Array, search: LineSearch) -> bool:
    """Find the direction, and clip it as a factor on each price.

    Return whether the clipped move starts uphill. If it does not, no shorter one can rise.
    """
    q = search.move
    copy(search.gradient, q)
    direction(search.pairs, pairs, search.diagonal, _FIRST_SCALE, q)
    slope = 0.0
    for n in range(len(q)):
        move = q[n] / lam[n]
        q[n] = min(max(move, -_MAX_MOVE), _MAX_MOVE) / LN2 if abs(move) < np.inf else 0.0
        slope += search.gradient[n] * lam[n] * q[n]
    return slope > 0.0
