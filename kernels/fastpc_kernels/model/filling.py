"""Water-filling: the most of sum(worth ln rho - cost rho) within the limits, on flat plain arrays.

The answer is rho = min(ceiling, worth / (cost + W' mu)), with a multiplier mu >= 0 for each budget.
Cells' budgets share no user, so each mu is found on its own. With shares, a sweep of such searches
takes turns with a Newton step in all of them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elimination import eliminate, substitute
from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, empty, step
from ..runtime.lanes import maximum, minimum
from .limits import Limits, ceilings, charge, has_shares, members, share, shrink, spend

_MET = 1e-13  # How near a binding budget is met, relative.
_NEAR = 1e-7


class Filler(NamedTuple):
    ceiling: Array  # (n,), finite
    mu: Array  # (B,); each search starts from the last answer
    price: Array  # (n,), scratch
    slope: Array  # (n,)
    change: Array  # (B,)
    before: Array  # (B,)
    gram: Array  # (1, B, B), with shares


@allocator
def new_filler(limits: Limits, n: int) -> Filler:
    B, rows = len(limits.P), limits.shares.shape[1]
    return Filler(empty(n), empty(B), empty(n), empty(n), empty(B), empty(B), empty(1, rows, rows))


@step
def reset_filler(limits: Limits, filler: Filler) -> None:
    """Prepare for a drop whose limits are loaded."""
    ceilings(limits, filler.ceiling)
    fill(0.0, filler.mu)


@step
def water_fill(limits: Limits, worth: Array, cost: Array, rho: Array, filler: Filler) -> None:
    """Write rho and filler.mu. A user of no worth gets nothing."""
    if has_shares(limits):
        _fill_shared(limits, worth, cost, rho, filler)
        shrink(limits, rho)
    elif len(limits.P):
        for b in range(len(limits.P)):
            _settle(limits, b, worth, cost, rho, filler)
    else:
        _pour(limits, worth, cost, rho, filler)


@step
def balance(limits: Limits, held: Array, slope: Array, excess: Array, filler: Filler) -> None:
    """Overwrite `excess` with the x that solves W diag(slope) W' x = excess on the held budgets."""
    B, gram = len(limits.P), filler.gram
    if not has_shares(limits):
        spend(limits, slope, limits.rising)
        for b in range(B):
            excess[b] = excess[b] / limits.rising[b] if held[b] * limits.rising[b] > 0.0 else 0.0
        return
    for b in range(B):
        for a in range(b + 1):
            total = 0.0
            for u in range(len(slope) if held[a] > 0.0 and held[b] > 0.0 else 0):
                total += share(limits, a, u) * slope[u] * share(limits, b, u)
            gram[0, a, b] = gram[0, b, a] = total
        # More budgets may be held than there are users to move, so a ridge keeps this definite.
        excess[b] = excess[b] if gram[0, b, b] > 0.0 else 0.0
        gram[0, b, b] = gram[0, b, b] * (1.0 + 1e-12) if gram[0, b, b] > 0.0 else 1.0
    eliminate(gram, 0)
    substitute(gram, 0, excess)


@step
def _settle(limits: Limits, b: int, worth: Array, cost: Array, rho: Array, filler: Filler) -> None:
    """Find mu[b] by Newton's method on 1 / (what the free users spend), kept inside a bracket."""
    first, stop = members(limits, b, len(rho))
    P, mu, low, high, shared = limits.P[b], filler.mu[b], -1.0, np.inf, has_shares(limits)
    for _ in range(200):
        S, free, slope, total = 0.0, 0.0, 0.0, 0.0
        for u in range(first, stop):
            weight = share(limits, b, u)
            inverse = 1.0 / (cost[u] + mu * weight) if worth[u] > 0.0 else 0.0
            wanted = worth[u] * inverse
            power = rho[u] = minimum(wanted, filler.ceiling[u])
            S, total = S + weight * power, total + worth[u]
            if wanted < filler.ceiling[u]:
                free, slope = free + weight * power, slope + weight * weight * power * inverse
        if abs(S - P) <= _MET * P or not (S > P or mu > 0.0):
            break
        low, high = (mu, minimum(total / P, high)) if S > P else (low, mu)
        change = (S - P) / slope * free / maximum(P - S + free, 0.0)
        if not maximum(low, 0.0) < mu + change < high:
            mu = 0.0 if low < 0.0 else 0.5 * (low + high)
            continue
        mu += change
        if abs(S - P) <= _NEAR * free and not shared:  # Scaling loses only the square of that.
            factor = 1.0 - (S - P) / free
            for u in range(first, stop):
                most = filler.ceiling[u]
                rho[u] = minimum(rho[u] * factor, most) if rho[u] < most else most
            break
    filler.mu[b] = mu


@step
def _fill_shared(limits: Limits, worth: Array, cost: Array, rho: Array, filler: Filler) -> None:
    mu, P, spent = filler.mu, limits.P, limits.spent
    for _ in range(100):
        _pour(limits, worth, cost, rho, filler)
        settled = True
        for b in range(len(P)):
            if spent[b] > P[b] * (1.0 + 10 * _MET) or (
                mu[b] > 0 and spent[b] < P[b] * (1 - 10 * _MET)
            ):
                last, mu[b], settled = mu[b], 0.0, False
                copy(cost, filler.price)
                charge(limits, mu, filler.price)
                mu[b] = last
                _settle(limits, b, worth, filler.price, rho, filler)
                spend(limits, rho, spent)
        if settled:
            return
        _newton_step(limits, worth, cost, rho, filler)
    _pour(limits, worth, cost, rho, filler)


@step
def _newton_step(limits: Limits, worth: Array, cost: Array, rho: Array, filler: Filler) -> None:
    """Move the positive multipliers together, as far as lowers the dual function."""
    mu, change, before = filler.mu, filler.change, filler.before
    value = _dual(limits, worth, cost, rho, filler)
    for u in range(len(rho)):
        filler.slope[u] = rho[u] / filler.price[u] if 0.0 < rho[u] < filler.ceiling[u] else 0.0
    for b in range(len(mu)):
        before[b], change[b] = mu[b], limits.spent[b] - limits.P[b] if mu[b] > 0.0 else 0.0
    balance(limits, mu, filler.slope, change, filler)
    length = 1.0
    for b in range(len(mu)):
        if change[b] < 0.0:
            length = minimum(-(1.0 + 1e-14) * mu[b] / change[b], length)
    for _ in range(20):
        for b in range(len(mu)):
            mu[b] = maximum(before[b] + length * change[b], 0.0)
        if _dual(limits, worth, cost, rho, filler) <= value + 1e-14 * abs(value):
            return
        length *= 0.3
    copy(before, mu)


@step
def _dual(limits: Limits, worth: Array, cost: Array, rho: Array, filler: Filler) -> float:
    """Pour, and return the dual function, less a constant that makes every term negative."""
    _pour(limits, worth, cost, rho, filler)
    value = 0.0
    for u in range(len(rho)):
        if rho[u] > 0.0:
            value += worth[u] * (math.log(rho[u] / filler.ceiling[u]) - 1.0) - cost[u] * rho[u]
    for b in range(len(limits.P)):
        value += filler.mu[b] * (limits.P[b] - limits.spent[b]) if filler.mu[b] > 0.0 else 0.0
    return value


@step
def _pour(limits: Limits, worth: Array, cost: Array, rho: Array, filler: Filler) -> None:
    """Write the prices, the powers and what they spend, at the multipliers in hand."""
    copy(cost, filler.price)
    charge(limits, filler.mu, filler.price)
    for u in range(len(rho)):
        rho[u] = minimum(worth[u] / filler.price[u], filler.ceiling[u]) if worth[u] > 0.0 else 0.0
    spend(limits, rho, limits.spent)
