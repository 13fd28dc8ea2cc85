"""Linear limits on the powers: budgets W rho <= P, and caps rho <= cap.

Without shares, budget b is that of cell b's users. There may be no budgets, or no caps. Which kind
a drop has is known only at run time, so that all kinds share their machine code. Powers have the
shape (L, K) or are flat, and are plain arrays or lanes.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.sums import add_rows, fill, multiply
from ..runtime import Array, allocator, inline, step
from ..runtime.lanes import (
    Index,
    Real,
    Table,
    broadcast,
    flat,
    gather_drop,
    maximum,
    minimum,
    table,
    where,
)


class BatchLimits(NamedTuple):
    """The limits of a batch, as Python passes them. What is absent has axes of length zero."""

    P: Array  # (D or 1, B)
    cap: Array  # (D or 1, L, K)
    shares: Array  # (D or 1, B, L, K)
    first: Array  # (B + 1,), each budget's first user, if the cells' loads differ


class Limits(NamedTuple):
    P: Table  # (B,)
    cap: Table  # (n,) or empty
    shares: Table  # (1, B, n) or empty
    first: Array
    spent: Table  # (B,), written by `spend`, and so by most functions here
    rising: Table  # (B,), scratch


@allocator
def new_limits(given: BatchLimits, packing: Index) -> Limits:
    B, (_, L, K), (_, rows, cells, users) = given.P.shape[1], given.cap.shape, given.shares.shape
    shares = table(packing, 1, rows, cells * users)
    return Limits(
        table(packing, B),
        table(packing, L * K),
        shares,
        given.first,
        table(packing, B),
        table(packing, B),
    )


@step
def load_limits(given: BatchLimits, d: Index, limits: Limits) -> None:
    """Fill in the limits of drop d."""
    gather_drop(given.P, d, limits.P)
    gather_drop(given.cap, d, limits.cap)
    gather_drop(given.shares, d, limits.shares)


@inline
def has_shares(limits: Limits) -> bool:
    return limits.shares.shape[1] > 0


@inline
def members(limits: Limits, b: int, n: int) -> tuple[int, int]:
    """Return the range of the n users who may count against budget b."""
    return (0, n) if has_shares(limits) else _cell(limits, b, n // limits.P.shape[0])


@inline
def _cell(limits: Limits, b: int, K: int) -> tuple[int, int]:
    return (limits.first[b], limits.first[b + 1]) if len(limits.first) else (b * K, b * K + K)


@inline
def share(limits: Limits, b: int, u: int) -> Real:
    """Return W[b, u], for one of the budget's `members`."""
    return limits.shares[0, b, u] if has_shares(limits) else 1.0


@step
def spend(limits: Limits, power: Table, out: Table) -> None:
    """Write W power, (B,)."""
    rho, B = flat(power), limits.P.shape[0]
    if has_shares(limits) or B == 0:
        multiply(limits.shares, 0, B, rho, out)
        return
    K = rho.shape[0] // B
    for b in range(B):
        S, (first, stop) = 0.0, _cell(limits, b, K)
        for u in range(first, stop):
            S += rho[u]
        out[b] = S


@step
def charge(limits: Limits, mu: Table, out: Table) -> None:
    """Add W' mu to each user's entry of out."""
    price, B = flat(out), limits.P.shape[0]
    if has_shares(limits) or B == 0:
        add_rows(limits.shares, 0, B, mu, price)
        return
    K = price.shape[0] // B
    for b in range(B):
        first, stop = _cell(limits, b, K)
        for u in range(first, stop):
            price[u] += mu[b]


@step
def usage(limits: Limits, power: Table) -> Real:
    """Return the largest ratio to a limit. It passes over NaN, and so over 0 / 0 and inf / inf."""
    rho = flat(power)
    spend(limits, rho, limits.spent)
    most = broadcast(0.0, rho[0])
    for b in range(limits.P.shape[0]):
        most = maximum(limits.spent[b] / limits.P[b], most)
    for u in range(limits.cap.shape[0]):
        most = maximum(rho[u] / limits.cap[u], most)
    return most


@step
def ceilings(limits: Limits, out: Table) -> None:
    """Write the most power that each user could have if it were alone."""
    most = flat(out)
    fill(np.inf, most)
    for u in range(limits.cap.shape[0]):
        most[u] = limits.cap[u]
    for b in range(limits.P.shape[0]):
        first, stop = members(limits, b, most.shape[0])
        for u in range(first, stop):
            most[u] = minimum(limits.P[b] / share(limits, b, u), most[u])


@step
def longest_step(limits: Limits, rho: Table, direction: Table) -> Real:
    """Return how far flat powers can move along a direction before they reach a limit."""
    spend(limits, rho, limits.spent)
    spend(limits, direction, limits.rising)
    length = broadcast(np.inf, rho[0])
    for b in range(limits.P.shape[0]):
        room = maximum(limits.P[b] - limits.spent[b], 0.0)
        length = where(limits.rising[b] > 0.0, minimum(room / limits.rising[b], length), length)
    for u in range(limits.cap.shape[0]):
        room = maximum(limits.cap[u] - rho[u], 0.0)
        length = where(direction[u] > 0.0, minimum(room / direction[u], length), length)
    return length


@step
def tightest(limits: Limits, rho: Table, out: Table) -> None:
    """Write the gradient of `usage` in flat powers. Limits that tie add up."""
    level = usage(limits, rho) * (1.0 - 1e-14)
    fill(0.0, out)
    for u in range(limits.cap.shape[0]):
        out[u] = where(rho[u] / limits.cap[u] >= level, 1.0 / limits.cap[u], 0.0)
    for b in range(limits.P.shape[0]):
        limits.rising[b] = where(limits.spent[b] / limits.P[b] >= level, 1.0 / limits.P[b], 0.0)
    charge(limits, limits.rising, out)


@step
def shrink(limits: Limits, rho: Array) -> None:
    """Bring plain, flat powers within the limits: cut them at the caps, then scale each budget."""
    for u in range(len(limits.cap)):
        rho[u] = minimum(limits.cap[u], rho[u])
    for b in range(len(limits.P)):
        first, stop = members(limits, b, len(rho))
        S = 0.0
        for u in range(first, stop):
            S += share(limits, b, u) * rho[u]
        if S > limits.P[b]:
            factor = limits.P[b] / S
            for u in range(first, stop):
                rho[u] *= factor if share(limits, b, u) > 0.0 else 1.0


@step
def scale_to_limit(limits: Limits, rho: Table) -> None:
    """Scale flat powers by one factor, so that they just reach their tightest limit."""
    used = usage(limits, rho)
    factor = where(used > 0.0, 1.0 / used, 1.0)
    for u in range(rho.shape[0]):
        rho[u] *= factor
