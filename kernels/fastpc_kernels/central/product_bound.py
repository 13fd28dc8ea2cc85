"""An upper bound on the sum of worth ln SINR, from the dual of that geometric program.

For any y and any rho, let p = 1 - y F rho and cost = F' (worth y). By the concavity of ln, no
powers x then have a sum above

    sum of [worth (ln(signal rho y) + p ln(p / y)) + (worth - rho cost) ln(x / rho)].

If rho is the water-filling against that cost, the last terms are greatest at x = rho. If also y is
near 1 / (1 + F rho), the rest differ from rho's own sum only in the second order. Arrays are flat.
"""

from typing import NamedTuple

import numpy as np

from ..model.filling import Filler, water_fill
from ..model.limits import Limits, charge, spend
from ..model.operator import Operator, apply, terms, transpose
from ..numerics.elementary import LN2, log2_each
from ..numerics.sums import fill, inner
from ..runtime import Array, allocator, empty, not_inlined, step
from ..runtime.lanes import flat, maximum, minimum
from ..status import EPS

LARGEST_LOG = 710.0  # Of any float. It stands in for ln(y / p) where p is negative.


class Dual(NamedTuple):
    F: Operator
    limits: Limits
    filler: Filler
    least: Array  # The least power that an optimum can give.
    cost: Array
    rho: Array  # The water-filling, and
    caused: Array  # F times it.
    first: Array  # Scratch, as is the next.
    second: Array


@allocator
def new_dual(F: Operator, limits: Limits, filler: Filler) -> Dual:
    a = empty(6, len(filler.ceiling))
    return Dual(F, limits, filler, a[0], a[1], a[2], a[3], a[4], a[5])


@step
def set_worths(worth: Array, dual: Dual) -> float:
    """Prepare for these worths, and return the rounding of the bound but for that of its logs.

    An optimum has rho = min(ceiling, worth / (cost + W' mu)), with y <= 1 and mu . P <= sum(worth).
    """
    ceiling, span, total = dual.filler.ceiling, dual.first, 0.0
    apply(transpose(dual.F), worth, dual.least)
    for u in range(len(worth)):
        total += worth[u]
    for u in range(len(worth)):
        counts = worth[u] > 0.0
        span[u] = (ceiling[u] * dual.least[u] + total) / worth[u] if counts else 1.0
        dual.least[u] = ceiling[u] / span[u] if counts else 0.0
    log2_each(span)
    return (terms(dual.F) + 8) * EPS * (inner(span, worth) + total)


@not_inlined
def upper_bound(worth: Array, y: Array, dual: Dual) -> float:
    """Return the bound at this y, or infinity if a number is out of range."""
    signal, rho, snr, ratio = flat(dual.F.signal), dual.rho, dual.first, dual.second
    for u in range(len(rho)):
        snr[u] = worth[u] * y[u]
    apply(transpose(dual.F), snr, dual.cost)
    water_fill(dual.limits, worth, dual.cost, rho, dual.filler)
    bound, sound = rise(worth, dual), True
    apply(dual.F, rho, dual.caused)
    for u in range(len(rho)):
        counts = worth[u] > 0.0
        snr[u] = signal[u] * rho[u] * y[u] if counts else 1.0
        ratio[u] = maximum((1.0 - y[u] * dual.caused[u]) / y[u], 1e-300) if counts else 1.0
        sound &= (snr[u] > 1e-300) & (snr[u] < np.inf)
    log2_each(snr)
    log2_each(ratio)
    for u in range(len(rho)):
        p = 1.0 - y[u] * dual.caused[u]
        lag = LN2 * p * ratio[u] if p > 0.0 else -LARGEST_LOG * p
        bound += (
            worth[u] * (LN2 * snr[u] + lag + 8.0 * EPS * abs(snr[u])) if worth[u] > 0.0 else 0.0
        )
    return bound if sound and bound < np.inf else np.inf


@step
def rise(worth: Array, dual: Dual) -> float:
    """Bound the sum of (worth - rho cost) ln(x / rho) where an optimum x can lie, by duality."""
    limits, mu, rho, slope, ratio = dual.limits, dual.filler.mu, dual.rho, dual.first, dual.second
    price = dual.caused
    fill(0.0, price)
    charge(limits, mu, price)
    spend(limits, rho, limits.spent)
    gap = 0.0
    for b in range(len(mu)):
        gap += mu[b] * (limits.P[b] - limits.spent[b]) if mu[b] > 0.0 else 0.0
    for u in range(len(rho)):
        slope[u] = worth[u] - rho[u] * dual.cost[u]
        best = minimum(maximum(slope[u] / price[u], dual.least[u]), dual.filler.ceiling[u])
        ratio[u] = best / rho[u] if worth[u] > 0.0 else 1.0
        gap -= price[u] * rho[u] * (ratio[u] - 1.0)
    log2_each(ratio)
    return gap + LN2 * inner(ratio, slope)
