"""The objective with prices on its floors and limits, and its derivatives in ln(rho).

Each floor, budget and cap is a rule g <= 0, with an estimate `held` of its multiplier and a
`stiffness`. Its multiplier at a point is max(0, held + stiffness g), and the merit is the objective
less the integrals of those: an augmented Lagrangian, which is smooth and has no constraints.

A user's worth is the slope of the objective in its ln SINR, plus the multiplier of its floor. With
cost = F' (worth / heard) plus the prices of the limits, the merit's gradient is worth - rho cost.
So a value takes one product, and a gradient one more. All arrays are flat.
"""

from typing import NamedTuple

from ..model.limits import Limits, charge, has_shares, spend
from ..model.operator import Operator, apply, transpose
from ..numerics.elementary import LN2, expm1_each, log1p_each, log2_each
from ..numerics.sums import copy, fill, inner
from ..runtime import Array, allocator, empty, inline, not_inlined, step
from ..runtime.lanes import flat, maximum, minimum
from ..runtime.windows import window

FIXED, PRICE, UNIT, SPENT, GAINED = range(5)  # The entries of `Point.scalars`.


class Demands(NamedTuple):
    weight: Array  # Zero for a user whose SE does not count.
    floor: Array  # On the SINR.
    prelog: Array  # It matters only where alpha is positive.
    alpha: float  # 0 for a sum of SEs, and from 1 up for their power mean.


class Rules(NamedTuple):
    """Arrays with an entry for each floor, then each budget, and then each cap."""

    excess: Array  # g: ln(floor / SINR), or the share by which a limit is passed
    held: Array
    stiffness: Array
    multiplier: Array


class Point(NamedTuple):
    F: Operator
    limits: Limits
    demands: Demands
    rules: Rules
    rho: Array  # Zero for a user who is left out.
    heard: Array  # 1 + F rho
    sinr: Array
    slope: Array  # Of the objective, in ln SINR,
    bend: Array  # and minus its second derivative. `differentiate` adds the floors'.
    worth: Array
    paid: Array  # rho cost
    budget_bend: Array  # (B,), of each budget's term, in the watts that it counts
    cap_bend: Array  # The same for each cap, in ln(rho).
    first: Array  # Scratch, as is the next.
    second: Array
    scalars: Array


@allocator
def new_point(F: Operator, limits: Limits, demands: Demands) -> Point:
    n, B = len(demands.weight), len(limits.P)
    a, r = empty(10, n), empty(4, n + B + len(limits.cap))
    rules, users = Rules(r[0], r[1], r[2], r[3]), (a[0], a[1], a[2], a[3], a[4], a[5], a[6])
    return Point(F, limits, demands, rules, *users, empty(B), a[7], a[8], a[9], empty(5))


@not_inlined
def evaluate(at: Point) -> None:
    """Write the SINRs at at.rho, the objective's slopes there, and how far each rule is passed."""
    limits, floor, excess, n = at.limits, at.demands.floor, at.rules.excess, len(at.rho)
    signal, B, spent = flat(at.F.signal), len(limits.P), 0.0
    apply(at.F, at.rho, at.heard)
    for u in range(n):
        at.heard[u] += 1.0
        at.sinr[u] = signal[u] * at.rho[u] / at.heard[u]
        excess[u] = minimum(maximum(floor[u] / at.sinr[u], 1e-300), 1e300)
        spent += at.rho[u]
    log2_each(window(excess, 0, n))
    for u in range(n):
        excess[u] *= LN2
    spend(limits, at.rho, limits.spent)
    for b in range(B):
        excess[n + b] = maximum(limits.spent[b] / limits.P[b], 0.0) - 1.0
    for u in range(len(limits.cap)):
        excess[n + B + u] = maximum(at.rho[u] / limits.cap[u], 0.0) - 1.0
    copy(at.sinr, at.first)
    log1p_each(at.first)
    at.scalars[SPENT] = spent
    at.scalars[GAINED] = _fair_utility(at) if at.demands.alpha > 0.0 else _sum(at)


@step
def _sum(at: Point) -> float:
    for u in range(len(at.rho)):
        rest = 1.0 / (1.0 + at.sinr[u])
        at.slope[u] = at.demands.weight[u] * at.sinr[u] * rest
        at.bend[u] = -at.slope[u] * rest
    return inner(at.demands.weight, at.first)


@step
def _fair_utility(at: Point) -> float:
    """Return the sum of weight U, for the U of `means.py`."""
    (weight, _, prelog, alpha), nats, logs, powers = at.demands, at.first, at.second, at.slope
    for u in range(len(weight)):
        logs[u] = maximum(prelog[u] * nats[u] / at.scalars[UNIT], 1e-300) if weight[u] else 1.0
    log2_each(logs)
    for u in range(len(weight)):
        powers[u] = at.bend[u] = maximum((1.0 - alpha) * LN2 * logs[u], -600.0)
    expm1_each(powers)
    total = LN2 * inner(weight, logs) if alpha == 1.0 else inner(weight, powers) / (1.0 - alpha)
    for u in range(len(weight)):  # 1 + expm1 has no digits left where it is small.
        logs[u] = -minimum(at.bend[u], 0.0)
    expm1_each(logs)
    for u in range(len(weight)):
        share = at.sinr[u] / (1.0 + at.sinr[u])
        factor = 1.0 + powers[u] if at.bend[u] > 0.0 else 1.0 / (1.0 + logs[u])
        growth = share / nats[u] if nats[u] > 0.0 else 1.0
        at.slope[u] = weight[u] * factor * growth
        at.bend[u] = at.slope[u] * (alpha * growth + share - 1.0)
    return total


@step
def penalty(at: Point) -> float:
    """Write the multipliers at the point that was evaluated, and return what the rules take."""
    excess, held, stiffness, multiplier = at.rules
    total = 0.0
    for j in range(len(excess)):
        g = maximum(excess[j], -held[j] / stiffness[j])
        multiplier[j] = maximum(held[j] + stiffness[j] * excess[j], 0.0)
        total += g * (held[j] + 0.5 * stiffness[j] * g)
    return total


@inline
def merit(at: Point) -> float:
    return at.scalars[GAINED] - at.scalars[PRICE] * at.scalars[SPENT] - penalty(at)


@not_inlined
def differentiate(at: Point) -> None:
    """Write the worths, what each user pays, and the bends, for the multipliers in hand."""
    limits, rules, n, B = at.limits, at.rules, len(at.rho), len(at.limits.P)
    for u in range(n):
        at.worth[u] = at.slope[u] + rules.multiplier[u]
        at.first[u] = at.worth[u] / at.heard[u]
    apply(transpose(at.F), at.first, at.paid)
    for b in range(B):
        binds, P = rules.multiplier[n + b] > 0.0, limits.P[b]
        limits.rising[b] = rules.multiplier[n + b] / P if binds else 0.0
        at.budget_bend[b] = rules.stiffness[n + b] / P / P if binds else 0.0
    charge(limits, limits.rising, at.paid)
    for u in range(n):
        at.paid[u] = at.rho[u] * (at.paid[u] + at.scalars[PRICE])
    fill(0.0, at.cap_bend)
    for u in range(len(limits.cap)):
        multiplier, used = rules.multiplier[n + B + u], 1.0 + rules.excess[n + B + u]
        at.paid[u] += multiplier * used
        at.cap_bend[u] = rules.stiffness[n + B + u] * used * used if multiplier > 0.0 else 0.0


@inline
def bend_of(at: Point, u: int) -> float:
    """Return minus the merit's second derivative in a user's own ln SINR."""
    return at.bend[u] + (at.rules.stiffness[u] if at.rules.multiplier[u] > 0.0 else 0.0)


@not_inlined
def curve(at: Point, move: Array, out: Array) -> None:
    """Write minus the merit's Hessian times a move in ln(rho). That takes two products."""
    limits, watts, rise = at.limits, at.first, at.second
    for u in range(len(move)):
        watts[u] = at.rho[u] * move[u]
    apply(at.F, watts, rise)
    spend(limits, watts, limits.rising)
    for u in range(len(move)):
        inverse = 1.0 / at.heard[u]
        louder = rise[u] * inverse  # The change in ln(heard).
        own = bend_of(at, u) * (move[u] - louder)
        out[u] = (at.paid[u] + at.cap_bend[u]) * move[u] + own
        watts[u] = -(at.worth[u] * louder + own) * inverse
    apply(transpose(at.F), watts, rise)
    for b in range(len(limits.P)):
        limits.rising[b] *= at.budget_bend[b]
    charge(limits, limits.rising, rise)
    for u in range(len(move)):
        out[u] = out[u] + at.rho[u] * rise[u] if at.rho[u] > 0.0 else 0.0


@step
def prepare_scaling(at: Point, inverse: Array, budgets: Array) -> None:
    """Factor the part of that Hessian which has no interference: a diagonal, and the budgets."""
    for u in range(len(inverse)):
        size = 0.5 * (at.paid[u] + at.worth[u]) + at.cap_bend[u] + maximum(bend_of(at, u), 0.0)
        inverse[u] = 1.0 / size if size > 1e-300 and at.rho[u] > 0.0 else 0.0
        at.first[u] = at.rho[u] * at.rho[u] * inverse[u]
    spend(at.limits, at.first, budgets)
    for b in range(len(budgets)):
        apart = at.budget_bend[b] > 0.0 and not has_shares(at.limits)
        budgets[b] = 1.0 / (1.0 / at.budget_bend[b] + budgets[b]) if apart else 0.0


@step
def scale(at: Point, inverse: Array, budgets: Array, residual: Array, out: Array) -> None:
    """Solve with that part."""
    limits = at.limits
    for u in range(len(out)):
        out[u] = inverse[u] * residual[u]
        at.first[u], at.second[u] = at.rho[u] * out[u], 0.0
    spend(limits, at.first, limits.rising)
    for b in range(len(budgets)):
        limits.rising[b] *= budgets[b]
    charge(limits, limits.rising, at.second)
    for u in range(len(out) if len(budgets) else 0):
        out[u] -= inverse[u] * at.rho[u] * at.second[u]
