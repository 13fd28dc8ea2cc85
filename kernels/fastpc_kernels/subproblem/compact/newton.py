"""The reduced form: Newton's method on it, and a proof of how good a point is.

With the user cones tight and U = u^2,

    S = (base + sum U) / pivot,   rho_k = e_k S + need_k + U_k,   theta^2 = c rho_k + z S.

Let kappa be 1 plus the budget's multiplier, and Y_k the derivative in U_k of
kappa S + sum mu theta. The optimum is the fixed point of U_k = (nu_k / 2 Y_k)^2. That map is a
power mean of the theta^2 and of tau = kappa^-2, so it is increasing and concave in U and tau.
Each step solves its linearisation, whose Jacobian is diagonal plus rank two. By concavity the step
lands on or above the map, and from such a point the steps converge with no line search.
"""

from typing import NamedTuple

from ...runtime import allocator, not_inlined, step
from ...runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
    broadcast,
    maximum,
    minimum,
    negate,
    sqrt,
    table,
    where,
)
from ...status import EPS
from ..reports import Certificate
from .cell import Cell

_MAX_STEPS = 120
_SETTLED = 1e-14  # A squared relative step, and so about the error that the step leaves.


class Point(NamedTuple):
    """U and kappa, and what `evaluate` derives. h = mu / 2 theta^3 and v = (c e_k + z) / pivot."""

    U: Table  # (K,)
    kappa: Table  # (1,)
    rho: Table  # (K,)
    theta: Table  # (K, L - 1)
    Y: Table  # (K,)
    hcc: Table  # (K,), the sum over a user's links of h c^2
    hcv: Table  # (K,), and of h c v
    gain: Table  # (K,), scratch


class Totals(NamedTuple):
    S: Real
    paid: Real  # sum of mu theta
    hvv: Real  # sum over all links of h v^2
    share: Real  # The most that kappa makes up of any Y.


@allocator
def new_point(packing: Index, L: int, K: int) -> Point:
    return Point(
        table(packing, K),
        table(packing, 1),
        table(packing, K),
        table(packing, K, L - 1),
        table(packing, K),
        table(packing, K),
        table(packing, K),
        table(packing, K),
    )


@not_inlined
def newton(cell: Cell, warm: Mask, point: Point) -> tuple[Totals, Real]:
    """Find the optimum: from `point` in the warm lanes, and from above in the others.

    Return the totals at the final point, and the steps taken.
    """
    steps = broadcast(0.0, cell.base)
    running = cell.base > 0.0
    restart = negate(warm)
    while True:
        if any_lane(restart):
            start_above(cell, restart, point)
        totals = evaluate(cell, point)
        if not any_lane(running):
            return totals, steps
        sound, settled = _step(cell, totals, running, point)
        steps += where(running, 1.0, 0.0)
        restart = running & warm & negate(sound)  # Only a start below the map can be unsound.
        warm &= negate(restart)
        running &= (restart | (sound & negate(settled))) & (steps < _MAX_STEPS)


@step
def evaluate(cell: Cell, point: Point) -> Totals:
    """Fill in the rest of the point from U and kappa."""
    K, n = cell.c.shape
    kappa, over_pivot = point.kappa[0], 1.0 / cell.pivot
    S = cell.base
    for k in range(K):
        S += point.U[k]
    S *= over_pivot
    paid, hvv, common = broadcast(0.0, S), broadcast(0.0, S), kappa * over_pivot
    for k in range(K):
        e = cell.e[k]
        rho = e * S + cell.need[k] + point.U[k]
        direct, hcc, hcv = 0.0, 0.0, 0.0
        for j in range(n):
            c, z = cell.c[k, j], cell.z[k, j]
            square = c * rho + z * S
            theta = sqrt(square)
            inverse = where(square > 1e-300, 1.0 / square, 0.0)
            cost = cell.mu[k, j] * theta
            v = (c * e + z) * over_pivot
            c_part, v_part = c * inverse, v * inverse
            c_slope, v_slope = 0.5 * cost * c_part, 0.5 * cost * v_part
            point.theta[k, j] = theta
            paid += cost
            direct += c_slope
            common += v_slope
            hcc += c_slope * c_part
            hcv += c_slope * v_part
            hvv += v_slope * v_part
        point.rho[k], point.Y[k], point.hcc[k], point.hcv[k] = rho, direct, hcc, hcv
    for k in range(K):
        point.Y[k] += common
    return Totals(S, paid, hvv, kappa * over_pivot / common)


@step
def certify(cell: Cell, totals: Totals, point: Point) -> Certificate:
    """Judge an evaluated point.

    The Lagrangian is strongly convex in u, with modulus 2 kappa / pivot, so any point will do.
    """
    K, n = cell.c.shape
    kappa, rounding = point.kappa[0], (K + n + 8) * EPS
    earned = used = slope = broadcast(0.0, totals.S)
    for k in range(K):
        u = sqrt(point.U[k])
        gradient = abs(2.0 * point.Y[k] * u - cell.nu[k]) + rounding * cell.nu[k]
        earned += cell.nu[k] * u
        used += point.U[k]
        slope += gradient * gradient
    spare = where(kappa > 1.0, (kappa - 1.0) * abs(cell.room - used), 0.0)
    gap = spare / cell.pivot + slope * cell.pivot / (4.0 * kappa)
    spent, sensitivity = totals.S + totals.paid, kappa * totals.S + 0.5 * totals.paid
    return Certificate(totals.S, spent - earned, gap, spent + earned, sensitivity, cell.allowed)


@step
def start_above(cell: Cell, lanes: Mask, point: Point) -> None:
    """Move these lanes to the optimum for mu = 0, which keeps the budget and is above the map."""
    K = cell.nu.shape[0]
    wanted = 0.0
    for k in range(K):
        wanted += cell.nu[k] * cell.nu[k]
    wanted *= 0.25 * cell.pivot * cell.pivot
    kappa = where(wanted > cell.room, sqrt(wanted / cell.room), 1.0)
    point.kappa[0] = where(lanes, kappa, point.kappa[0])
    scale = 0.5 * cell.pivot / kappa
    for k in range(K):
        u = scale * cell.nu[k]
        point.U[k] = where(lanes, u * u, point.U[k])


@step
def _step(cell: Cell, totals: Totals, lanes: Mask, point: Point) -> tuple[Mask, Mask]:
    """Solve the linearised map; return whether the step was sound and was the last.

    The linearisation is U_k = gain_k (fixed_k + hcv_k X + Z), with X = sum U and Z common to all.
    Every term is non-negative, so nothing cancels however far U falls.
    """
    K = cell.nu.shape[0]
    sound = lanes
    m0, m1, m2 = 0.0, 1.0, totals.hvv
    f1, f2 = 0.0, totals.hvv * cell.base
    residual = 0.0
    for k in range(K):
        Y, hcv = point.Y[k], point.hcv[k]
        u = cell.nu[k] / (2.0 * Y)
        pivot = Y - u * u * point.hcc[k]
        gain = u * u / pivot
        fixed = point.hcc[k] * cell.need[k] + hcv * cell.base
        sound &= pivot > 0.0
        residual = maximum(abs(u * u - point.U[k]) - _SETTLED * u * u, residual)
        point.gain[k], point.hcc[k] = gain, fixed
        m0 += gain
        m1 -= gain * hcv
        m2 += gain * hcv * hcv
        f1 += gain * fixed
        f2 += hcv * (gain * fixed + cell.need[k])

    # m1 X - m0 Z = f1 and m1 Z - m2 X = f2 + pull * tau. Take tau = 1 unless X would pass the room.
    kappa = point.kappa[0]
    pull = kappa * kappa * kappa / cell.pivot
    det = m1 * m1 - m0 * m2
    X = (m1 * f1 + m0 * (f2 + pull)) / det
    Z = (m2 * f1 + m1 * (f2 + pull)) / det
    binding = X > cell.room
    X = where(binding, cell.room, X)
    Z = where(binding, (m1 * X - f1) / m0, Z)
    tau = where(binding, minimum((m1 * Z - m2 * X - f2) / pull, 1.0), 1.0)
    sound &= (m1 > 0.0) & (det > 0.0) & (tau > 0.0) & (Z < 1e300)

    change = tau * kappa * kappa - 1.0
    moved = totals.share * change * change > _SETTLED
    far = moved
    for k in range(K):
        U = point.gain[k] * (point.hcc[k] + point.hcv[k] * X + Z)
        far |= abs(U - point.U[k]) > _SETTLED**0.5 * U
        point.U[k] = where(sound, U, point.U[k])
    # In an ill-conditioned cell the steps stay noisy once the residual is down to rounding.
    settled = negate(far & (moved | (residual > 0.0)))
    point.kappa[0] = where(sound, 1.0 / sqrt(tau), kappa)
    return sound, settled
