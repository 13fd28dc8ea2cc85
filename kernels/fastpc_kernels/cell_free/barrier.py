"""The downlink's prices by a barrier method: slow, but sure where the quick iteration is not.

For fixed targets, the least cost f of the powers is concave in the APs' prices, and its gradient is
their loads S. Newton's method follows the maximisers of f - mu . P + tau Σ ln mu as tau falls. Each
has a positive price and a positive slack z = tau / mu at every AP, so a part of the network that
does not bind is no special case. The Jacobian of S comes from central differences.

Min-power adds a `base` of 1 to each price. Max-min has none, and keeps mu . P = 1 in its place.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elimination import eliminate_rows, substitute
from ..numerics.sums import add_multiple, copy, fill, inner
from ..runtime import Array, allocator, cancelled, empty, empty_of, inline, step
from ..runtime.windows import window
from .beams import collect, transmit
from .model import Model, Work, best_weights
from .systems import factor, solve

_MOST_IN_PLAY = 1024  # APs in the Newton system. Any others count by their diagonal alone.
_DIFFERENCE = 1e-5
_TO_BOUNDARY = 0.995


class Barrier(NamedTuple):
    mu: Array  # (L,), zero at an AP with no finite budget
    z: Array  # (L,)
    by_ap: Array  # (5, L): the step, its part along P, S, d, and room
    by_user: Array  # (3, K): q, p, and the change of q
    in_play: Array  # (L,)
    matrices: Array  # (2, n, n): the Newton system, and its factors


@allocator
def new_barrier(K: int, L: int, needed: bool) -> Barrier:
    n = min(L, _MOST_IN_PLAY) if needed else 0
    return Barrier(
        empty(L), empty(L), empty(5, L), empty(3, K), empty_of(np.int64, L), empty(2, n, n)
    )


@inline
def is_limited(work: Work, l: int) -> bool:
    return 0.0 < work.P[l] < np.inf


@step
def start(total: float, base: float, work: Work, barrier: Barrier) -> float:
    """Share mu . P = total evenly, and write the prices; return a first tau."""
    count = 0
    for l in range(len(work.P)):
        count += is_limited(work, l)
    for l in range(len(work.P)):
        barrier.mu[l] = total / (count * work.P[l]) if is_limited(work, l) else 0.0
        barrier.z[l], work.mu[l] = work.P[l], base + barrier.mu[l]
    return total / count


@step
def settle(model: Model, work: Work) -> bool:
    """From weights that can meet xi, find the best at these prices, and their q, p and S."""
    beams, gain, before = work.beams, np.inf, np.inf
    for _ in range(50):
        if cancelled(beams.queue) or not factor(beams, work.xi, work.system):
            return False
        collect(beams, work.mu, work.q)
        solve(beams, work.system, False, work.q)
        if gain < 1e-14 or 0.5 * before < gain < 1e-9:
            break
        best_weights(model, work.q, work.mu, beams)
        before, gain = gain, 0.0
        for t in range(len(work.q)):
            if work.xi[t] > 0.0:
                gain = max(gain, work.q[t] * beams.signal[t] / (beams.cost[t] * work.xi[t]) - 1.0)
    copy(work.system.wanted, beams.p)
    solve(beams, work.system, True, beams.p)
    transmit(beams)
    return inner(work.q, work.system.wanted) < np.inf


@step
def move_prices(model: Model, base: float, tau: float, work: Work, barrier: Barrier) -> float:
    """From a settled point, take a Newton step to another; return the next tau, or 0 to give up."""
    mu, z, change = barrier.mu, barrier.z, barrier.by_ap[0]
    load = 1.0  # The share of each budget that S + z is to be.
    if base == 0.0:
        load = inner(mu, work.beams.S)
        for l in range(len(mu)):
            load += tau * is_limited(work, l)
    load += _newton_direction(model, base, tau, load, work, barrier)
    rate, length = _rate(tau, load, 0.0, barrier.by_ap[2], work, barrier), 1.0
    for l in range(len(mu)):
        if change[l] < 0.0:
            length = min(length, -_TO_BOUNDARY * mu[l] / change[l])
    for _ in range(12):
        for l in range(len(mu)):
            work.mu[l] = base + mu[l] + length * change[l]
        if not settle(model, work):
            return 0.0
        if _rate(tau, load, length, work.beams.S, work, barrier) >= -0.7 * abs(rate):
            break
        length *= 0.4
    for l in range(len(mu)):
        if is_limited(work, l):
            z[l] += length * (tau / mu[l] - z[l] - z[l] * change[l] / mu[l])
            mu[l] += length * change[l]
            z[l] = min(max(z[l], 0.1 * tau / mu[l]), 100.0 * tau / mu[l])
    return tau * (0.1 if length > 0.9 else 0.5 if length > 0.5 else 1.0)


@step
def _rate(tau: float, load: float, length: float, S: Array, work: Work, barrier: Barrier) -> float:
    """Return the slope of the barrier function along the step, at this length with these loads."""
    change, rate = barrier.by_ap[0], 0.0
    for l in range(len(S)):
        if is_limited(work, l):
            slack = tau / (barrier.mu[l] + length * change[l])
            rate += change[l] * (S[l] - load * work.P[l] + slack)
    return rate


@step
def _newton_direction(
    model: Model, base: float, tau: float, load: float, work: Work, barrier: Barrier
) -> float:
    """Write the step of mu; return that of the load, which keeps mu . P if there is no base."""
    beams, mu, z = work.beams, barrier.mu, barrier.z
    change, along, S, d = barrier.by_ap[0], barrier.by_ap[1], barrier.by_ap[2], barrier.by_ap[3]
    copy(beams.S, S)
    copy(beams.price, d)
    copy(work.q, barrier.by_user[0])
    copy(beams.p, barrier.by_user[1])
    n = 0
    for l in range(len(mu)):
        change[l] = along[l] = 0.0
        matters = S[l] > 0.3 * load * work.P[l] or mu[l] > 1e-3 * d[l]
        if is_limited(work, l) and matters and n < barrier.matrices.shape[1]:
            barrier.in_play[n], n = l, n + 1
        elif is_limited(work, l):
            curvature = z[l] / mu[l] + 2.0 * S[l] / d[l]
            change[l] = (tau / mu[l] + S[l] - load * work.P[l]) / curvature
            along[l] = work.P[l] / curvature
    in_play, factors = (
        window(barrier.in_play, 0, n),
        _factor_jacobian(model, base, n, work, barrier),
    )
    response, right = barrier.by_ap[4], window(beams.sums, 0, n)
    copy(change, response)
    _respond(model, base, work, barrier)
    for i in range(n):
        l = in_play[i]
        right[i] = tau / mu[l] + S[l] - load * work.P[l] + response[l]
    _solve_in_play(factors, in_play, right, change)
    if base > 0.0:
        return 0.0
    for i in range(n):
        l = in_play[i]
        right[i] = work.P[l]
    _solve_in_play(factors, in_play, right, along)
    more = inner(work.P, change) / inner(work.P, along)
    add_multiple(-more, along, change)
    return more


@step
def _solve_in_play(factors: Array, in_play: Array, right: Array, out: Array) -> None:
    substitute(factors, 0, right)
    for i in range(len(in_play)):
        out[in_play[i]] = right[i]


@step
def _factor_jacobian(model: Model, base: float, n: int, work: Work, barrier: Barrier) -> Array:
    """Return the factors of diag(z / mu) - dS / dmu, with a ridge that covers its errors."""
    matrix, factors = window(barrier.matrices, 0, 1, n, n), window(barrier.matrices, n * n, 1, n, n)
    response, in_play, ridge = barrier.by_ap[4], barrier.in_play, 1e-10
    for j in range(n):
        fill(0.0, response)
        response[in_play[j]] = 1.0
        _respond(model, base, work, barrier)
        for i in range(n):
            matrix[0, i, j] = -response[in_play[i]]
    while True:
        copy(matrix, factors)
        for i in range(n):
            l = in_play[i]
            usual = abs(matrix[0, i, i]) + barrier.by_ap[2, l] / barrier.by_ap[3, l]
            factors[0, i, i] += barrier.z[l] / barrier.mu[l] + ridge * usual
        if eliminate_rows(work.beams.queue, factors, 0, n) or ridge > 1e3:
            return factors
        ridge *= 100.0


@step
def _respond(model: Model, base: float, work: Work, barrier: Barrier) -> None:
    """Replace a direction of mu, in the barrier's room, by the derivative of S along it.

    The weights are the best, so their own change moves q only to second order.
    """
    beams, direction, d = work.beams, barrier.by_ap[4], barrier.by_ap[3]
    q, p, dq = barrier.by_user[0], barrier.by_user[1], barrier.by_user[2]
    collect(beams, direction, dq)
    solve(beams, work.system, False, dq)
    speed = 0.0
    for t in range(len(q)):
        speed = max(speed, abs(dq[t]) / q[t] if q[t] > 0.0 else 0.0)
    for l in range(len(d)):
        if direction[l] != 0.0:
            speed = max(speed, abs(direction[l]) / min(d[l], 1e3 * (base + barrier.mu[l])))
    if speed == 0.0 or cancelled(beams.queue):
        return
    h = _DIFFERENCE / speed
    for side in range(2):
        signed = h if side == 0 else -h
        for t in range(len(q)):
            work.q[t], beams.p[t] = q[t] + signed * dq[t], p[t]
        for l in range(len(d)):
            work.mu[l] = base + barrier.mu[l] + signed * direction[l]
        if side == 1:
            copy(beams.S, direction)
        best_weights(model, work.q, work.mu, beams)
        transmit(beams)
        for t in range(len(q)):
            missing = 1.0 + beams.heard[t] - beams.signal[t] * p[t] / work.xi[t]
            beams.p[t] = missing if work.xi[t] > 0.0 else 0.0
        solve(beams, work.system, True, beams.p)
        add_multiple(1.0, p, beams.p)
        transmit(beams)
    for l in range(len(d)):
        direction[l] = (direction[l] - beams.S[l]) / (2.0 * h)
