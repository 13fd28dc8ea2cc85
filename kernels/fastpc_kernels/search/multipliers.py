"""The method of multipliers on the merit of `worths.py`: one ascent for floors and for fairness.

Each step is Newton's in ln(rho), by conjugate gradients, and is shortened until the merit rises.
Once the gradient is small beside the change that the multipliers ask for, they become the held
ones, and the rules that are still missed grow stiffer. Only those do, since each stiff rule costs
the conjugate gradients a step. Nothing is factored, so time and memory are those of products.
"""

from typing import NamedTuple

import numpy as np

from ..model.limits import spend
from ..numerics.elementary import LN2, exp2_each
from ..numerics.sums import copy, fill, inner
from ..runtime import Array, allocator, cancelled, empty, inline, not_inlined, step
from ..runtime.lanes import maximum, minimum
from ..runtime.windows import window
from .worths import (
    FIXED,
    GAINED,
    PRICE,
    SPENT,
    Point,
    Rules,
    curve,
    differentiate,
    evaluate,
    merit,
    penalty,
    prepare_scaling,
    scale,
)

_STEPS, PRODUCTS, _FIRMEST, _LAST_MISS, _SINCE = range(5)  # The entries of `Ascent.state`.
_MOST_STEPS, _MOST_DIRECTIONS = 400, 200
_MOST_INNER = 40  # Steps between updates of the multipliers.
_SOFTEST, _HARDEST = 3.0, 1e7  # The range of a rule's firmness,
_GROWTH, _FALL = 5.0, 0.1  # which grows by the first unless its miss fell by the second.
_LONGEST = 2.0  # Of a user's move in ln(rho).
_NEAR = 1e-3  # A start this near a rule is taken to press on it.


class Ascent(NamedTuple):
    queue: Array
    at: Point
    gradient: Array
    move: Array
    residual: Array  # This and the next three belong to the conjugate gradients.
    scaled: Array
    direction: Array
    curved: Array
    inverse: Array  # With `budgets`, from `prepare_scaling`.
    budgets: Array
    firmness: Array  # Of each rule: its stiffness over the worth that it governs.
    before: Array  # Each rule's excess before a step.
    state: Array


@allocator
def new_ascent(queue: Array, at: Point) -> Ascent:
    a, r = empty(7, len(at.rho)), empty(2, len(at.rules.held))
    return Ascent(
        queue,
        at,
        a[0],
        a[1],
        a[2],
        a[3],
        a[4],
        a[5],
        a[6],
        empty(len(at.limits.P)),
        r[0],
        r[1],
        empty(5),
    )


@not_inlined
def begin(ascent: Ascent) -> None:
    """Start from at.rho. A rule that binds there gets the multiplier that would balance it."""
    at, state, n = ascent.at, ascent.state, len(ascent.move)
    multiplier, B = at.rules.multiplier, len(at.limits.P)
    state[_STEPS], state[_FIRMEST], state[_LAST_MISS], state[_SINCE] = 0.0, _SOFTEST, np.inf, 0.0
    fill(0.0, multiplier)
    fill(_SOFTEST, ascent.firmness)
    evaluate(at)
    _set_price(0.0, at)
    differentiate(at)
    _gradient(ascent)
    spend(at.limits, ascent.gradient, window(multiplier, n, B))
    for u in range(n):
        multiplier[u] = -ascent.gradient[u]
    for u in range(len(at.limits.cap)):
        multiplier[n + B + u] = ascent.gradient[u]
    for j in range(len(multiplier)):
        multiplier[j] = maximum(multiplier[j], 0.0) if at.rules.excess[j] > -_NEAR else 0.0
    _hold(ascent)


@not_inlined
def climb(tol: float, slack: float, ascent: Ascent) -> bool:
    """Go on until the gradient is within `tol` and the rules within `slack`; tell if they are."""
    at, state = ascent.at, ascent.state
    while state[_STEPS] < _MOST_STEPS and not cancelled(ascent.queue):
        _set_price(penalty(at), at)
        differentiate(at)
        state[PRODUCTS] += 1.0
        error, (miss, asked) = _gradient(ascent), _misses(ascent)
        if error <= tol and miss <= slack:
            return True
        ripe = error <= maximum(minimum(0.3 * asked, 0.1), tol)
        if miss > slack and state[_SINCE] > 0.0 and (ripe or state[_SINCE] >= _MOST_INNER):
            for j in range(len(ascent.firmness) if ripe else 0):
                if _miss(at.rules, j) > _FALL * state[_LAST_MISS]:
                    ascent.firmness[j] = minimum(_GROWTH * ascent.firmness[j], _HARDEST)
                    state[_FIRMEST] = maximum(ascent.firmness[j], state[_FIRMEST])
            state[_LAST_MISS], state[_SINCE] = miss, 0.0
            _hold(ascent)
            continue
        share = minimum(0.1, maximum(error**0.5, 0.3 * tol / error))
        if error > 0.03:  # A loose solve sees only the stiff rules, and not the valley between.
            share = minimum(share, 3.0 / state[_FIRMEST])
        _find_direction(share, ascent)
        moved = _line_search(ascent)
        state[_STEPS] += 1.0
        state[_SINCE] += 1.0 if moved else _MOST_INNER
        if not moved and miss <= slack:
            break
    return False


@step
def _set_price(taken: float, at: Point) -> None:
    """Price a watt at the ratio in hand, if the objective is one. The rules count in that too."""
    fixed, gained = at.scalars[FIXED], at.scalars[GAINED]
    ratio = maximum(gained - taken, 0.5 * gained) / (fixed + at.scalars[SPENT])
    at.scalars[PRICE] = ratio if fixed > 0.0 else 0.0


@step
def _hold(ascent: Ascent) -> None:
    """Make the multipliers the held ones, and each rule as stiff as the worth that it governs."""
    at, n, B = ascent.at, len(ascent.move), len(ascent.budgets)
    held, stake = at.rules.held, at.rules.stiffness
    copy(at.rules.multiplier, held)
    for u in range(n):
        stake[u] = maximum(at.worth[u], at.paid[u])
    spend(at.limits, window(stake, 0, n), window(stake, n, B))
    for b in range(B):
        stake[n + b] = maximum(stake[n + b], held[n + b])
    faint = 0.0 if at.demands.alpha > 0.0 else 1e-2  # In a sum, a user who is off may come back.
    for u in range(len(at.limits.cap)):
        stake[n + B + u] = maximum(stake[u], faint * at.demands.weight[u])
    for j in range(len(stake)):
        stake[j] = ascent.firmness[j] * maximum(stake[j], 1e-280)


@step
def _gradient(ascent: Ascent) -> float:
    """Write it, and return its largest share of what a user is worth and pays.

    A user with no floor who is on its way out of a sum counts for less and less.
    """
    at, error = ascent.at, 0.0
    for u in range(len(at.rho)):
        g = ascent.gradient[u] = at.worth[u] - at.paid[u] if at.rho[u] > 0.0 else 0.0
        fades = at.demands.alpha == 0.0 and at.demands.floor[u] == 0.0 and g < 0.0
        share = 2.0 * abs(g) / (at.worth[u] + at.paid[u])
        error = maximum(share * minimum(1e2 * at.sinr[u], 1.0) if fades else share, error)
    return error


@inline
def _miss(rules: Rules, j: int) -> float:
    """Return by how much a rule is passed, or is slack although it has a multiplier."""
    return abs(maximum(rules.excess[j], -rules.held[j] / rules.stiffness[j]))


@step
def _misses(ascent: Ascent) -> tuple[float, float]:
    """Return the largest miss, and the largest change that a multiplier asks for, as a share."""
    most = asked = 0.0
    for j in range(len(ascent.firmness)):
        miss = _miss(ascent.at.rules, j)
        most, asked = maximum(miss, most), maximum(ascent.firmness[j] * miss, asked)
    return most, asked


@not_inlined
def _find_direction(share: float, ascent: Ascent) -> None:
    """Solve for Newton's move until this share of the gradient is left, or the merit bends up."""
    at, move, residual, scaled = ascent.at, ascent.move, ascent.residual, ascent.scaled
    direction, curved = ascent.direction, ascent.curved
    prepare_scaling(at, ascent.inverse, ascent.budgets)
    copy(ascent.gradient, residual)
    scale(at, ascent.inverse, ascent.budgets, residual, scaled)
    copy(scaled, direction)
    fill(0.0, move)
    square = inner(residual, scaled)
    enough = share * share * square
    for _ in range(min(2 * len(move) + 5, _MOST_DIRECTIONS)):
        curve(at, direction, curved)
        ascent.state[PRODUCTS] += 1.0
        curvature, longest, furthest = inner(direction, curved), 0.0, 0.0
        for u in range(len(move)):
            longest = maximum(abs(direction[u]), longest)
        if not longest > 0.0:
            return
        length = square / curvature if curvature > 0.0 else _LONGEST / longest
        for u in range(len(move)):
            move[u] += length * direction[u]
            residual[u] -= length * curved[u]
            furthest = maximum(abs(move[u]), furthest)
        if not curvature > 0.0 or furthest > 4.0 * _LONGEST or cancelled(ascent.queue):
            return
        scale(at, ascent.inverse, ascent.budgets, residual, scaled)
        before, square = square, inner(residual, scaled)
        if not square > enough:
            return
        for u in range(len(move)):
            direction[u] = scaled[u] + square / before * direction[u]


@not_inlined
def _line_search(ascent: Ascent) -> bool:
    """Take as much of the move as raises the merit, with each user's part cut to `_LONGEST`.

    A short move is straight in the powers, in which the floors and the limits are flat.
    """
    at, move, base, factor = ascent.at, ascent.move, ascent.residual, ascent.scaled
    straight = ascent.direction
    before, length, size = merit(at), 1.0, abs(at.scalars[GAINED])
    copy(at.rho, base)
    copy(at.rules.excess, ascent.before)
    for u in range(len(move)):
        size += at.worth[u]
    for _ in range(40):
        promised = 0.0
        for u in range(len(move)):
            part = minimum(maximum(length * move[u], -_LONGEST), _LONGEST)
            straight[u] = minimum(maximum(part, -0.5), 0.5)
            factor[u] = (part - straight[u]) / LN2
            promised += part * ascent.gradient[u]
        exp2_each(factor)
        for u in range(len(move)):
            moved = base[u] * (1.0 + straight[u]) * factor[u]
            at.rho[u] = maximum(moved, 1e-250) if base[u] > 0.0 else 0.0
        evaluate(at)
        ascent.state[PRODUCTS] += 1.0
        gain = merit(at) - before
        if gain >= 1e-4 * maximum(promised, 0.0) - 1e-14 * size:
            return True
        length *= minimum(maximum(_best_share(promised, gain, ascent), 1e-3), 0.6)
    copy(base, at.rho)
    evaluate(at)
    return False


@step
def _best_share(promised: float, gain: float, ascent: Ascent) -> float:
    """Return the top of a model of the step: a parabola, less the rules that began to bind.

    The top lies just past the first of those rules, so that the next step reckons with it.
    """
    (excess, held, stiffness, multiplier), bend, share = (
        ascent.at.rules,
        2.0 * (promised - gain),
        1.0,
    )
    for j in range(len(excess)):
        if held[j] + stiffness[j] * ascent.before[j] <= 0.0:
            bend -= multiplier[j] * multiplier[j] / stiffness[j]
    for _ in range(8):
        top, bottom = promised, minimum(maximum(bend, promised), 5.0 * promised)
        for j in range(len(excess)):
            start, change = held[j] + stiffness[j] * ascent.before[j], excess[j] - ascent.before[j]
            if start <= 0.0 < start + share * stiffness[j] * change:
                top, bottom = top - start * change, bottom + stiffness[j] * change * change
        share = top / bottom
    return share
