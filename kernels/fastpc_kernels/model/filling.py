"""Water-filling: the most of sum(worth ln rho - cost rho) within the limits, on flat plain arrays.

The answer is rho = min(ceiling, worth / (cost + W' mu)), with a multiplier mu >= 0 for each budget.
Cells' budgets share no user, so each mu is found on its own. With shares, Newton steps in all of
them do most of the work, and such searches the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.elimination import eliminate, substitute
from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, empty, inline, step
from ..runtime.lanes import maximum, minimum
from ..runtime.windows import window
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
    B = len(limits.P)
    if not has_shares(limits):
        spend(limits, slope, limits.rising)
        for b in range(B):
            excess[b] = excess[b] / limits.rising[b] if held[b] * limits.rising[b] > 0.0 else 0.0
        return
    rows, count = limits.rising, 0  # The held budgets that anyone can move.
    for b in range(B):
        if held[b] > 0.0 and _weighted(limits, b, b, slope) > 0.0:
            rows[count], excess[count], count = b, excess[b], count + 1
    gram = window(filler.gram, 0, 1, count, count)
    for i in range(count):
        for j in range(i + 1):
            gram[0, i, j] = gram[0, j, i] = _weighted(limits, int(rows[i]), int(rows[j]), slope)
        # More budgets may be held than there are users to move, so a ridge keeps this definite.
        gram[0, i, i] *= 1.0 + 1e-12
    eliminate(gram, 0)
    substitute(gram, 0, excess)
    for b in range(B - 1, -1, -1):
        kept = count > 0 and int(rows[count - 1]) == b
        excess[b], count = excess[count - 1] if kept else 0.0, count - kept


@inline
def _weighted(limits: Limits, a: int, b: int, slope: Array) -> float:
    total = 0.0
    for u in range(len(slope)):
        total += limits.shares[0, a, u] * slope[u] * limits.shares[0, b, u]
    return total


@step
def _settle(limits: Limits, b: int, worth: Array, cost: Array, rho: Array, filler: Filler) -> None:
    """Find mu[b] by Newton's method on 1 / (what the free users spend), kept inside a bracket."""
    first, stop = members(limits, b, len(rho))
    P, mu, shared = limits.P[b], filler.mu[b], has_shares(limits)
    low, high = -1.0, np.inf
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
    mu, before = filler.mu, np.inf
    _pour(limits, worth, cost, rho, filler)
    for _ in range(150):
        error = 0.0
        for b in range(len(mu)):
            error = maximum(_miss(limits, b, mu[b]), error)
        if error <= 10 * _MET:
            return
        for b in range(len(mu)):  # While Newton's method gains, only a new budget needs a search.
            if _miss(limits, b, mu[b]) > 10 * _MET and (mu[b] == 0.0 or error > 0.5 * before):
                last, mu[b] = mu[b], 0.0
                copy(cost, filler.price)
                charge(limits, mu, filler.price)
                mu[b] = last
                _settle(limits, b, worth, filler.price, rho, filler)
                spend(limits, rho, limits.spent)
        _newton_step(limits, worth, cost, rho, filler)
        before = error


@inline
def _miss(limits: Limits, b: int, mu: float) -> float:
    """Return the share by which a budget is passed, or is left unspent although it has a price."""
    excess = limits.spent[b] / limits.P[b] - 1.0 if limits.spent[b] > 0.0 else -1.0
    return abs(excess) if mu > 0.0 else excess


@step
def _newton_step(limits: Limits, worth: Array, cost: Array, rho: Array, filler: Filler) -> None:
    """Move the positive multipliers together, as far as lowers the dual function, and pour."""
    mu, change, before = filler.mu, filler.change, filler.before
    value = _dual(limits, worth, cost, rho, filler)
    for u in range(len(rho)):
        filler.slope[u] = rho[u] / filler.price[u] if 0.0 < rho[u] < filler.ceiling[u] else 0.0
    for b in range(len(mu)):
        before[b], change[b] = mu[b], limits.spent[b] - limits.P[b] if mu[b] > 0.0 else 0.0
    balance(limits, mu, filler.slope, change, filler)
    length, shorter = 1.0, 0.3  # If the whole step fails, stop where the first multiplier is zero.
    for b in range(len(mu)):
        if change[b] < 0.0:
            shorter = minimum(-(1.0 + 1e-14) * mu[b] / change[b], shorter)
    for _ in range(20):
        for b in range(len(mu)):
            mu[b] = maximum(before[b] + length * change[b], 0.0)
        if _dual(limits, worth, cost, rho, filler) <= value + 1e-14 * abs(value):
            return
        length = minimum(shorter, 0.3 * length)
    copy(before, mu)
    _pour(limits, worth, cost, rho, filler)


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
