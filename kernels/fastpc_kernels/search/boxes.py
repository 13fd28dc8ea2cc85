"""A box of powers, totals and levels, and narrowing it to where a maximum can lie.

Every range is rounded outward, by `Terms.slack` times the size of what it was computed from. A NaN
narrows nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, empty, inline, not_inlined, step
from ..runtime.lanes import Index, Table, any_lane, maximum, minimum, numbers, sqrt, table, total
from ..runtime.windows import window
from .terms import CEILING, PRICE, G, Q, Terms, combine, dot, harm, least_root, most_root

_HALVINGS = 4


class Box(NamedTuple):
    """Each pair of arrays is the two ends of a range. The stack keeps the first three."""

    lo: Table  # (N,)
    hi: Table
    totals: Array  # (4, M), which holds the next four
    z_lo: Array
    z_hi: Array
    nu_lo: Array
    nu_hi: Array
    I_lo: Table  # (N,)
    I_hi: Table
    y_lo: Table
    y_hi: Table
    J_lo: Table
    J_hi: Table


@allocator
def new_box(packing: Index, terms: Terms) -> Box:
    M, N = terms.V.shape
    z = empty(4, M)
    x, I = (table(packing, N), table(packing, N)), (table(packing, N), table(packing, N))
    y, J = (table(packing, N), table(packing, N)), (table(packing, N), table(packing, N))
    return Box(*x, z, z[0], z[1], z[2], z[3], *I, *y, *J)


@step
def whole_box(terms: Terms, box: Box) -> None:
    """Take in all the powers that the limits allow."""
    for b in range(box.lo.shape[0]):
        box.lo[b], box.hi[b] = 0.0, terms.users[CEILING, b]
        box.y_hi[b] = box.J_hi[b] = 0.0  # A split reads these, even if the bound overflows first.
    fill(0.0, box.totals)
    copy(terms.P, box.z_hi)
    fill(np.inf, box.nu_hi)


@step
def save(box: Box, saved: Array) -> None:
    """Write lo, hi and the totals, one after the other."""
    n = len(numbers(box.lo))
    copy(numbers(box.lo), window(saved, 0, n))
    copy(numbers(box.hi), window(saved, n, n))
    copy(box.totals, window(saved, 2 * n, box.totals.size))


@step
def restore(saved: Array, box: Box) -> None:
    """Read what `save` wrote."""
    n = len(numbers(box.lo))
    copy(window(saved, 0, n), numbers(box.lo))
    copy(window(saved, n, n), numbers(box.hi))
    copy(window(saved, 2 * n, box.totals.size), box.totals)


@not_inlined
def find_ranges(terms: Terms, box: Box) -> bool:
    """Narrow the totals and the powers by each other, and bound I; return whether any is left."""
    lo, hi, up, down = box.lo, box.hi, 1.0 + terms.slack, 1.0 - terms.slack
    for m in range(len(terms.P)):
        least, most = down * dot(terms.V, m, lo), up * dot(terms.V, m, hi)
        z_lo = box.z_lo[m] = maximum(least, box.z_lo[m])
        z_hi = box.z_hi[m] = minimum(most, box.z_hi[m])
        if z_lo > z_hi:
            return False
        room, excess = up * z_hi - least, most - down * z_lo
        for b in range(terms.blocks[m, 0], terms.blocks[m, 1]):
            start, inverse = lo[b], up / terms.V[m, b]
            lo[b] = maximum(down * hi[b] - excess * inverse, start)
            hi[b] = minimum(up * start + room * inverse, hi[b])
    fill(1.0, box.I_lo)
    fill(1.0, box.I_hi)
    combine(terms.columns, numbers(lo), box.I_lo)
    combine(terms.columns, numbers(hi), box.I_hi)
    combine(terms.U, box.z_lo, box.I_lo)
    combine(terms.U, box.z_hi, box.I_hi)
    empty = False
    for b in range(lo.shape[0]):
        box.I_lo[b], box.I_hi[b] = down * box.I_lo[b], up * box.I_hi[b]
        empty |= any_lane(lo[b] > hi[b])
    return not empty


@not_inlined
def contract(terms: Terms, box: Box) -> bool:
    """Keep the powers that can be stationary; return whether any can."""
    lo, hi, I_lo, I_hi, J_lo, J_hi = box.lo, box.hi, box.I_lo, box.I_hi, box.J_lo, box.J_hi
    users, up, down = terms.users, 1.0 + terms.slack, 1.0 - terms.slack
    for b in range(lo.shape[0]):
        most_harmed = maximum(minimum(I_lo[b] * users[G, b] / sqrt(users[Q, b]), hi[b]), lo[b])
        box.y_hi[b] = up * harm(users, b, most_harmed, I_lo[b])
        box.y_lo[b] = down * minimum(harm(users, b, lo[b], I_hi[b]), harm(users, b, hi[b], I_hi[b]))
        J_lo[b] = J_hi[b] = users[PRICE, b]
    for m in range(len(terms.P)):
        if not _bound_level(m, terms, box):
            return False
    combine(terms.R, numbers(box.y_lo), J_lo)
    combine(terms.R, numbers(box.y_hi), J_hi)
    combine(terms.V, box.nu_lo, J_lo)
    combine(terms.V, box.nu_hi, J_hi)
    for b in range(lo.shape[0]):
        J_lo[b], J_hi[b] = down * J_lo[b], up * J_hi[b]
    for m in range(len(terms.P)):
        if box.nu_hi[m] > box.nu_lo[m] and terms.P[m] < np.inf:
            _narrow_level(m, terms, box)
    empty = False
    for b in range(lo.shape[0]):
        hi[b] = minimum(most_root(terms, b, I_lo[b], I_hi[b], J_lo[b]), hi[b])
        lo[b] = maximum(least_root(terms, b, I_lo[b], I_hi[b], J_hi[b]), lo[b])
        empty |= any_lane(lo[b] > hi[b])
    return not empty


@step
def _bound_level(m: int, terms: Terms, box: Box) -> bool:
    """A level is U' y, and more only where its budget is spent."""
    up, down, P = 1.0 + terms.slack, 1.0 - terms.slack, terms.binding[m]
    least, most = down * dot(terms.U, m, box.y_lo), up * dot(terms.U, m, box.y_hi)
    box.nu_lo[m] = maximum(least, box.nu_lo[m])
    if box.nu_lo[m] > most and P < np.inf:
        box.z_lo[m] = maximum(down * P, box.z_lo[m])
    if box.z_hi[m] >= down * P:  # Nobody's power costs more than its weight.
        most = maximum(up * terms.weight[m] / P, most)
    box.nu_hi[m] = minimum(most, box.nu_hi[m])
    return not (box.nu_lo[m] > box.nu_hi[m] or box.z_lo[m] > box.z_hi[m])


@step
def _narrow_level(m: int, terms: Terms, box: Box) -> None:
    """Bisect for the levels at which the roots can add up to the total, and update J."""
    up, down, low, high = 1.0 + terms.slack, 1.0 - terms.slack, box.nu_lo[m], box.nu_hi[m]
    unspent = up * dot(terms.U, m, box.y_hi)
    too_low, may_be_least, may_be_most, too_high = low, high, low, high
    for _ in range(_HALVINGS):
        lower, upper = _between(too_low, may_be_least), _between(may_be_most, too_high)
        least, most = _totals(m, down * (high - lower), down * (upper - low), terms, box)
        if down * least > box.z_hi[m]:
            too_low = lower
        else:
            may_be_least = lower
        if up * most < (down * terms.binding[m] if upper > unspent else box.z_lo[m]):
            too_high = upper
        else:
            may_be_most = upper
    box.nu_lo[m], box.nu_hi[m] = too_low, too_high
    for b in range(terms.blocks[m, 0], terms.blocks[m, 1]):
        box.J_lo[b] += terms.V[m, b] * (down * (too_low - low))
        box.J_hi[b] = up * box.J_hi[b] - terms.V[m, b] * (high - too_high)


@inline
def _between(low: float, high: float) -> float:
    return math.sqrt(maximum(low, 1e-3 * high)) * math.sqrt(high)


@inline
def _totals(m: int, fall: float, rise: float, terms: Terms, box: Box) -> tuple[float, float]:
    """Return the least total at a level `fall` under nu_hi, and the most at `rise` over nu_lo."""
    least = most = 0.0
    for b in range(terms.blocks[m, 0], terms.blocks[m, 1]):
        V, I_lo, I_hi = terms.V[m, b], box.I_lo[b], box.I_hi[b]
        dear, cheap = (1.0 + terms.slack) * box.J_hi[b] - V * fall, box.J_lo[b] + V * rise
        least += V * maximum(least_root(terms, b, I_lo, I_hi, dear), box.lo[b])
        most += V * minimum(most_root(terms, b, I_lo, I_hi, cheap), box.hi[b])
    return total(least), total(most)
