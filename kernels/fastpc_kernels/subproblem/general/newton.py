"""The reduced form: Newton's method on it, and a proof of how good a point is.

With the user cones tight and U_k = |u_k|^2, the powers are X (need + U), and each theta^2 and each
limited sum is a row of H (need + U). Let Y_k be the derivative in U_k of the power, the links'
costs, and the limits times their multipliers eta. The optimum is the fixed point of

    u = nu / (pi + 2 Y).

Each step solves that map's linearisation in U, with eta from a complementarity problem. If no limit
binds and every link's `linear` is non-negative, the map is increasing and concave, and the steps
converge from above with no line search. Otherwise they are sure to converge only from nearby.
"""

from typing import NamedTuple

from ...numerics.complementarity import Complementarity, new_complementarity, solve_complementarity
from ...numerics.elimination import eliminate, substitute
from ...runtime import allocator, not_inlined, step
from ...runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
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

_MAX_STEPS = 60
_MAX_SWEEPS = 30
_SETTLED = 1e-14  # A squared relative step, and so about the error that the step leaves.


class Point(NamedTuple):
    """u and eta, and what `evaluate` derives from them."""

    u: Table  # (K, L - 1)
    eta: Table  # (limits,)
    U: Table  # (K,)
    theta: Table  # (links,)
    curvature: Table  # (links,), of each link's cost in theta^2
    Y: Table  # (K,)
    flat: Table  # (K,), the part of Y that does not move with U


class Linearisation(NamedTuple):
    """(I + gain C) U = rhs - gain B' eta, with C the Hessian in U and B the limits' rows of H."""

    matrix: Table  # (1, K, K)
    gain: Table  # (K,), minus the derivative of the map in Y
    image: Table  # (K,), the map at this point
    U: Table  # (K,), the right-hand side and then the solution
    column: Table  # (K,)
    limits: Complementarity


@allocator
def new_point(lanes: Index, L: int, K: int, limits: int) -> Point:
    links = K * (L - 1)
    return Point(
        table(lanes, K, L - 1),
        table(lanes, limits),
        table(lanes, K),
        table(lanes, links),
        table(lanes, links),
        table(lanes, K),
        table(lanes, K),
    )


@allocator
def new_linearisation(lanes: Index, K: int, limits: int) -> Linearisation:
    return Linearisation(
        table(lanes, 1, K, K),
        table(lanes, K),
        table(lanes, K),
        table(lanes, K),
        table(lanes, K),
        new_complementarity(lanes, limits),
    )


@not_inlined
def newton(cell: Cell, running: Mask, point: Point, work: Linearisation) -> Real:
    """Move these lanes towards the optimum, and leave all lanes evaluated; return the steps."""
    steps, fresh = where(running, 0.0, 0.0), running
    while True:
        evaluate(cell, point)
        if not any_lane(running):
            return steps
        sound = _linearise(cell, point, work)
        settled = _step(cell, running & sound, point, work)
        steps += where(running, 1.0, 0.0)
        restart = running & fresh & negate(sound)  # A start below the map can be unsound.
        if any_lane(restart):
            start_above(cell, restart, point)
        fresh &= negate(restart)
        running &= (restart | (sound & negate(settled))) & (steps < _MAX_STEPS)


@step
def start_above(cell: Cell, lanes: Mask, point: Point) -> None:
    """Move these lanes to about the optimum for free links, which is above the map.

    The limits take turns at a Newton step on 1 / sqrt(used), which is nearly linear in eta.
    """
    K, n = cell.nu.shape
    for k in range(K):
        point.Y[k] = cell.cost[k]
    for c in range(point.eta.shape[0]):
        point.eta[c] = where(lanes, 0.0, point.eta[c])
    running = lanes
    for _ in range(_MAX_SWEEPS):
        moving = negate(lanes) & lanes
        for c in range(point.eta.shape[0]):
            used, slope = 0.0, 0.0
            for k in range(K):
                for i in range(n):
                    over = 1.0 / (cell.pi[k, i] + 2.0 * point.Y[k])
                    part = cell.H[K * n + c, k] * (cell.nu[k, i] * over) * (cell.nu[k, i] * over)
                    used += part
                    slope += 2.0 * part * over * cell.H[K * n + c, k]
            excess = sqrt(used / cell.room[c]) - 1.0
            change = where(running, maximum(excess * used / slope, -point.eta[c]), 0.0)
            moving |= (abs(change) > 0.0) & (abs(excess) > 0.01)
            point.eta[c] += change
            for k in range(K):
                point.Y[k] = maximum(point.Y[k] + change * cell.H[K * n + c, k], cell.cost[k])
        running &= moving
        if not any_lane(running):
            break
    for k in range(K):
        for i in range(n):
            u = cell.nu[k, i] / (cell.pi[k, i] + 2.0 * point.Y[k])
            point.u[k, i] = where(lanes, u, point.u[k, i])


@step
def evaluate(cell: Cell, point: Point) -> None:
    """Fill in the rest of the point from u and eta."""
    K, n = cell.nu.shape
    for k in range(K):
        U = 0.0
        for i in range(n):
            U += point.u[k, i] * point.u[k, i]
        point.U[k], point.Y[k], point.flat[k] = U, cell.cost[k], cell.cost[k]
    for c in range(point.eta.shape[0]):
        for k in range(K):
            point.flat[k] += point.eta[c] * cell.H[K * n + c, k]
            point.Y[k] = point.flat[k]
    for j in range(K * n):
        square = 0.0
        for k in range(K):
            square += cell.H[j, k] * (cell.need[k] + point.U[k])
        root = sqrt(square)
        tight = (root >= cell.floor[j]) & (square > 1e-300)
        inverse = where(tight, 1.0 / square, 0.0)
        flat, moving = (
            where(tight, 0.5 * cell.penalty[j], 0.0),
            0.5 * cell.linear[j] * root * inverse,
        )
        point.theta[j], point.curvature[j] = maximum(root, cell.floor[j]), -0.5 * moving * inverse
        slope = maximum(flat + moving, 0.0)
        for k in range(K):
            point.Y[k] += slope * cell.H[j, k]
            point.flat[k] += flat * cell.H[j, k]


@step
def certify(cell: Cell, point: Point) -> Certificate:
    """Judge an evaluated point. The Lagrangian is strongly convex in u, so any point will do."""
    K, n = cell.nu.shape
    rounding = (2 * K + n + 8) * EPS
    S = gap = traded = size = sensitivity = where(cell.need[0] > 0.0, 0.0, 0.0)
    allowed = S >= 0.0
    for c in range(point.eta.shape[0]):
        excess = -cell.room[c]
        for k in range(K):
            excess += cell.H[K * n + c, k] * point.U[k]
        allowed &= (excess <= 1e-11 * (cell.base[c] + cell.room[c])) & (cell.overdrawn[c] < 1.0)
        gap += point.eta[c] * abs(excess)
    for k in range(K):
        S += cell.cost[k] * (cell.need[k] + point.U[k])
        sensitivity += point.Y[k] * (cell.need[k] + point.U[k])
        modulus, over_root = cell.cost[k], where(cell.need[k] > 0.0, 1.0 / sqrt(cell.need[k]), 0.0)
        for c in range(point.eta.shape[0]):
            modulus += point.eta[c] * cell.H[K * n + c, k]
        for i in range(n):
            u, pi, nu = point.u[k, i], cell.pi[k, i], cell.nu[k, i]
            slope = abs((pi + 2.0 * point.Y[k]) * u - nu) + rounding * nu
            gap += slope * slope / (2.0 * pi + 4.0 * modulus)
            offset = u * over_root - cell.belief_anchor[k, i]
            earned, penalty = cell.earns[k, i] * u * over_root, pi * cell.need[k] * offset
            traded += 0.5 * penalty * offset - earned
            size += abs(earned) + abs(penalty) * (abs(offset) + u * over_root)
    for j in range(K * n):
        theta, offset = point.theta[j], point.theta[j] - cell.anchor[j]
        paid, penalty = cell.mu[j] * theta, cell.penalty[j] * offset
        traded += paid + 0.5 * penalty * offset
        size += abs(paid) + abs(penalty) * (abs(offset) + theta)
    return Certificate(S, S + traded, gap, S + size, sensitivity, allowed)


@step
def _linearise(cell: Cell, point: Point, work: Linearisation) -> Mask:
    """Solve the linearised map for eta = 0; return whether its matrix was positive definite.

    The right-hand side is formed so that nothing cancels, however far U falls.
    """
    K, n = cell.nu.shape
    matrix = work.matrix
    for k in range(K):
        for t in range(k + 1):
            matrix[0, k, t] = 0.0
    for j in range(K * n):
        for k in range(K):
            scaled = point.curvature[j] * cell.H[j, k]
            for t in range(k + 1):
                matrix[0, k, t] += scaled * cell.H[j, t]
    for k in range(K):
        for t in range(k):
            matrix[0, t, k] = matrix[0, k, t]
    for k in range(K):
        image, gain, rhs, rest = 0.0, 0.0, 0.0, 0.0
        for i in range(n):
            over = 1.0 / (cell.pi[k, i] + 2.0 * point.Y[k])
            square = (cell.nu[k, i] * over) * (cell.nu[k, i] * over)
            image += square
            gain += 4.0 * square * over
            rhs += square * over * (cell.pi[k, i] + 2.0 * point.flat[k])
        for c in range(point.eta.shape[0]):
            rest += point.eta[c] * cell.H[K * n + c, k]
        for t in range(K):
            rest -= matrix[0, k, t] * cell.need[t]
            matrix[0, k, t] *= gain
        matrix[0, k, k] += 1.0
        work.image[k], work.gain[k], work.U[k] = image, gain, rhs + gain * rest
    sound = eliminate(matrix, 0)
    substitute(matrix, 0, work.U)
    return sound


@step
def _step(cell: Cell, lanes: Mask, point: Point, work: Linearisation) -> Mask:
    """Move these lanes to the linearisation's solution; return whether that was the last step."""
    K, n = cell.nu.shape
    _keep_limits(cell, lanes, work)
    far = residual = negate(lanes) & lanes
    for k in range(K):
        change = 0.0
        for c in range(point.eta.shape[0]):
            change += abs(work.limits.x[c] - point.eta[c]) * cell.H[K * n + c, k]
        moved = change > _SETTLED**0.5 * point.Y[k]
        image, U = work.image[k], work.U[k]
        U = where(U > 0.0, U, 0.1 * minimum(point.U[k], image))
        far |= moved | (abs(U - point.U[k]) > _SETTLED**0.5 * U)
        residual |= moved | (abs(image - point.U[k]) > _SETTLED * image)

        # The beliefs take the direction for the new Y, and the new length.
        Y, square = maximum(point.Y[k] + (image - U) / work.gain[k], 0.5 * point.Y[k]), 0.0
        for i in range(n):
            u = cell.nu[k, i] / (cell.pi[k, i] + 2.0 * Y)
            point.u[k, i] = where(lanes, u, point.u[k, i])
            square += u * u
        scale = where(lanes & (square > 0.0), sqrt(U / square), 1.0)
        for i in range(n):
            point.u[k, i] *= scale
    for c in range(point.eta.shape[0]):
        point.eta[c] = where(lanes, work.limits.x[c], point.eta[c])
    # In an ill-conditioned cell the steps stay noisy once the residual is down to rounding.
    return negate(far & residual)


@step
def _keep_limits(cell: Cell, lanes: Mask, work: Linearisation) -> None:
    """Find the least multipliers that keep work.U within the limits, and lower it by them."""
    limits, column = work.limits, work.column
    K, count = column.shape[0], cell.room.shape[0]
    first, broken = cell.G.shape[0] - count, negate(lanes) & lanes
    for c in range(count):
        limits.b[c], limits.unit[c], limits.x[c] = -cell.room[c], cell.room[c], 0.0
        for k in range(K):
            limits.b[c] += cell.H[first + c, k] * work.U[k]
        broken |= lanes & (limits.b[c] > 0.0)
    if not any_lane(broken):
        return
    for c in range(count):
        for k in range(K):
            column[k] = work.gain[k] * cell.H[first + c, k]
        substitute(work.matrix, 0, column)
        for other in range(count):
            limits.M[other, c] = 0.0
            for k in range(K):
                limits.M[other, c] += cell.H[first + other, k] * column[k]
    solve_complementarity(limits, broken)
    for k in range(K):
        column[k] = 0.0
        for c in range(count):
            column[k] += work.gain[k] * cell.H[first + c, k] * limits.x[c]
    substitute(work.matrix, 0, column)
    for k in range(K):
        work.U[k] -= where(broken, column[k], 0.0)
