"""An upper bound on a box, with one concave term for each user, and what that rules out.

A rate is convex in I, so it lies under its chord over the range of I. With the flatter chord s of
the user's least and most power, the sum of the rates less the prices is at most

    sum of [rate(x, I_lo) - c x] + (lam - U' s) . z + a constant,    c = R' s + V' lam + price

for any multipliers lam of z = V rho. Each term is maximised on its own.
"""

from typing import NamedTuple

from ..numerics.elementary import log1p_each
from ..numerics.sums import fill
from ..runtime import Array, allocator, empty, not_inlined, step
from ..runtime.lanes import Index, Table, maximum, minimum, numbers, table, total, where
from .boxes import Box
from .terms import OWN, PRICE, A, G, Terms, W, combine, dot, root, slope

LOW, HIGH, BEST = range(3)  # The rows of `Chords.rates`.
_NEWTON_STEPS = 4


class Chords(NamedTuple):
    s: Table  # (N,)
    c: Table
    x: Table  # Where each term is greatest.
    rates: Table  # (3, N), unweighted and at I_lo
    sigma: Array  # (M,), U' s
    lam: Array


@allocator
def new_chords(packing: Index, terms: Terms) -> Chords:
    M, N = terms.V.shape
    vectors = table(packing, N), table(packing, N), table(packing, N)
    return Chords(*vectors, table(packing, 3, N), empty(M), empty(M))


@not_inlined
def upper_bound(terms: Terms, box: Box, chords: Chords) -> float:
    """Return the bound, with its rounding added."""
    users, c, x, rates, lo, hi = terms.users, chords.c, chords.x, chords.rates, box.lo, box.hi
    _flatter_chords(terms, box, chords.s)
    fill(0.0, c)
    combine(terms.R, numbers(chords.s), c)
    constant = 0.0
    for b in range(c.shape[0]):
        constant, c[b] = constant + c[b] * lo[b], c[b] + users[PRICE, b]
    bound = size = total(constant)
    _find_multipliers(terms, box, chords)
    combine(terms.V, chords.lam, c)
    for m in range(len(terms.P)):
        lam, z_lo, z_hi = chords.lam[m], box.z_lo[m], box.z_hi[m]
        bound += lam * z_lo + maximum(0.0, lam - chords.sigma[m]) * (z_hi - z_lo)
        size += lam * z_hi
    for b in range(c.shape[0]):
        a, f, I = users[A, b], users[OWN, b], box.I_lo[b]
        x[b] = maximum(minimum(root(users, b, I, c[b], 1.0), hi[b]), lo[b])
        rates[LOW, b], rates[HIGH, b] = a * lo[b] / (I + f * lo[b]), a * hi[b] / (I + f * hi[b])
        rates[BEST, b] = a * x[b] / (I + f * x[b])
    log1p_each(numbers(rates))
    gained = paid = 0.0
    for b in range(c.shape[0]):
        gained, paid = gained + users[W, b] * rates[BEST, b], paid + c[b] * x[b]
    return bound + total(gained - paid) + terms.slack * (size + total(gained + paid))


@step
def _flatter_chords(terms: Terms, box: Box, s: Table) -> None:
    """Write s. Over the range of I, a rate falls by ln(1 + k (I_hi - I_lo)): nothing cancels."""
    users, I_lo, I_hi = terms.users, box.I_lo, box.I_hi
    for b in range(s.shape[0]):
        a, f, lo, hi = users[A, b], users[OWN, b], box.lo[b], box.hi[b]
        at_lo = lo / ((I_lo[b] + f * lo) * (I_hi[b] + (a + f) * lo))
        at_hi = hi / ((I_lo[b] + f * hi) * (I_hi[b] + (a + f) * hi))
        s[b] = a * minimum(at_lo, at_hi) * (I_hi[b] - I_lo[b])
    log1p_each(numbers(s))
    for b in range(s.shape[0]):
        s[b] = (1.0 - terms.slack) * users[W, b] * s[b] / (I_hi[b] - I_lo[b])


@step
def _find_multipliers(terms: Terms, box: Box, chords: Chords) -> None:
    """Write sigma, and a lam for which the terms' maxima about keep each total in its range."""
    cost = chords.x
    for m in range(len(terms.P)):
        chords.sigma[m] = dot(terms.U, m, chords.s)
    for b in range(cost.shape[0]):
        cost[b] = chords.c[b]
    combine(terms.V, chords.sigma, cost)
    for m in range(len(terms.P)):
        change = _change_of_multiplier(m, chords.sigma[m], cost, terms, box)
        chords.lam[m] = maximum(chords.sigma[m] + change, 0.0)
        for b in range(terms.blocks[m, 0], terms.blocks[m, 1]):
            cost[b] += change * terms.V[m, b]


@step
def _change_of_multiplier(m: int, sigma: float, cost: Table, terms: Terms, box: Box) -> float:
    """Use Newton's method on 1 / total m, inside a bracket."""
    users, z_lo, z_hi = terms.users, box.z_lo[m], box.z_hi[m]
    change, low, high, goal = 0.0, -sigma, 0.0, 0.0
    for steps in range(_NEWTON_STEPS):
        spent = falling = 0.0
        for b in range(terms.blocks[m, 0], terms.blocks[m, 1]):
            V, I, lo, hi = terms.V[m, b], box.I_lo[b], box.lo[b], box.hi[b]
            c = maximum(cost[b] + change * V, 0.0)
            x = maximum(minimum(root(users, b, I, c, 1.0), hi), lo)
            rate = V * V * (x + 0.5 * users[G, b] * I) / c
            spent, falling = spent + V * x, falling + where((x > lo) & (x < hi), rate, 0.0)
        z = total(spent)
        if steps == 0:
            if z_lo <= z <= z_hi:
                return 0.0
            goal = z_hi if z > z_hi else z_lo
            high = maximum(terms.weight[m] / goal - sigma, 0.0)
        low, high = (change, high) if z > goal else (low, change)
        newton = change + (z - goal) / total(falling) * z / goal
        change = newton if low <= newton <= high else 0.5 * (low + high)
        if abs(z - goal) < 1e-2 * (z_hi - z_lo):
            break
    return change


@not_inlined
def shave(gap: float, terms: Terms, box: Box, chords: Chords) -> None:
    """Cut off where one term is more than `gap` below its best, by its tangents at the ends."""
    users, rates, up, down = terms.users, chords.rates, 1.0 + terms.slack, 1.0 - terms.slack
    for b in range(box.lo.shape[0]):
        w, c, lo, hi, I = users[W, b], chords.c[b], box.lo[b], box.hi[b], box.I_lo[b]
        doubt = terms.slack * (w * rates[HIGH, b] + c * hi + gap)
        needed = w * rates[BEST, b] - c * chords.x[b] - gap - doubt
        short, rise = needed - w * rates[LOW, b] + c * lo, up * slope(users, b, lo, I) - down * c
        box.lo[b] = where((short > 0.0) & (rise > 0.0), maximum(down * (lo + short / rise), lo), lo)
        short, fall = needed - w * rates[HIGH, b] + c * hi, up * c - down * slope(users, b, hi, I)
        box.hi[b] = where((short > 0.0) & (fall > 0.0), minimum(up * hi - short / fall, hi), hi)
    for m in range(len(terms.P)):
        tilt = chords.lam[m] - chords.sigma[m]
        if tilt > 0.0:
            box.z_lo[m] = maximum(down * box.z_hi[m] - up * gap / tilt, box.z_lo[m])
        elif tilt < 0.0:
            box.z_hi[m] = minimum(up * (box.z_lo[m] - gap / tilt), box.z_hi[m])
