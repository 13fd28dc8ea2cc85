"""The subproblem as cones, and its Newton system in O(KL).

The ball |x| <= t is split into pieces x_k^2 <= t v_k with sum v <= t, so that every cone is small:

    link    (mu theta, mu sqrt(c) x_k, mu sqrt(w) t)        piece   (t + v_k, t - v_k, 2 x_k)
    user    (x_k, sqrt(e_k) t, u_k, sqrt(need_k))           limits  t - sum v, and sqrt(P) - t

theta, u and v each belong to one cone, and are eliminated there in closed form. That leaves an
arrow matrix in (x, t), plus rank one for the limit on sum v, whose new dual is called `spill`.
"""

from typing import NamedTuple

from ..runtime import allocator, step
from ..runtime.lanes import Index, Real, Table, broadcast, dot, table, vector, vector_table
from .cell import Cell
from .cones import Cones, new_cones


class Program(NamedTuple):
    small: Cones  # K (L - 1) links, K pieces, and the two limits padded to three dimensions
    users: Cones
    reach: Table  # (K, L - 1) pairs, mu sqrt(c) and mu sqrt(w)
    root_e: Table  # (K,)
    x_cost: Table  # (K,); positive for an unserved user, to pin its x at 0 firmly
    # How a cone's own variable follows x_k and t, and the reciprocal of its curvature.
    small_own: Table
    user_own: Table
    arrow: Table  # (K,) triples: 1 / (x_k, x_k), the entry (x_k, t), and the right-hand side


class Border(NamedTuple):
    """What is left in (t, spill) once x is eliminated: [[tt, -ts], [ts, ss]]."""

    tt: Real
    ts: Real
    ss: Real


@allocator
def new_program(lanes: Index, L: int, K: int) -> Program:
    zero = broadcast(0.0, lanes)
    triple = vector(zero, zero, zero)
    return Program(
        new_cones(lanes, triple, K * L + 2),
        new_cones(lanes, vector(zero, zero, zero, zero), K),
        vector_table(vector(zero, zero), K, L - 1),
        table(lanes, K),
        table(lanes, K),
        vector_table(triple, K * L),
        vector_table(triple, K),
        vector_table(triple, K),
    )


@step
def factor(program: Program) -> Border:
    """Eliminate everything but t and spill. No cone's Schur complement has a cancellation."""
    small, users = program.small, program.users
    K, n = program.reach.shape
    pieces, limit = K * n, K * n + K
    tt = 2.0 + small.weight[limit + 1] * small.weight[limit + 1]
    ts = broadcast(1.0, tt)
    ss = 1.0 / (small.weight[limit] * small.weight[limit])
    for k in range(K):
        w, weight, root_e = users.w[k], users.weight[k] * users.weight[k], program.root_e[k]
        over = 2.0 / (1.0 + 2.0 * w[2] * w[2])
        program.user_own[k] = over * vector(w[2] * w[0], w[2] * w[1] * root_e, 0.5 / weight)
        xx = weight * over * (0.5 + w[1] * w[1] + w[3] * w[3])
        xt = weight * over * w[0] * w[1] * root_e
        tt += weight * root_e * root_e * (1.0 + over * w[1] * w[1])

        for j in range(n):
            at, reach = k * n + j, program.reach[k, j]
            w, weight = small.w[at], small.weight[at] * small.weight[at]
            soft = 1.0 / (weight * (0.5 + w[1] * w[1] + w[2] * w[2]))
            over = soft * weight
            along_x, along_t = over * w[1] * reach[0], over * w[2] * reach[1]
            program.small_own[at] = vector(w[0] * along_x, w[0] * along_t, 0.5 * soft)
            xx += weight * over * (0.5 + w[2] * w[2]) * reach[0] * reach[0]
            xt -= weight * along_x * w[2] * reach[1]
            tt += weight * over * (0.5 + w[1] * w[1]) * reach[1] * reach[1]

        w, weight = small.w[pieces + k], small.weight[pieces + k] * small.weight[pieces + k]
        over = 1.0 / (w[0] - w[1])
        ratio = w[2] * over
        own = vector(2.0 * ratio, ratio * ratio, 0.5 * over * over / weight)
        program.small_own[pieces + k] = own
        xx += 4.0 * weight
        xt += 4.0 * weight * ratio
        tt += weight * (4.0 * ratio * ratio + 2.0 * over * over)

        inverse = 1.0 / xx
        program.arrow[k] = vector(inverse, xt, 0.0)
        tt -= xt * xt * inverse
        ts += own[1] - xt * own[0] * inverse
        ss += own[2] + own[0] * own[0] * inverse
    return Border(tt, ts, ss)


@step
def solve(cell: Cell, t: Real, border: Border, program: Program) -> Real:
    """Solve for the cones' `push`: write every d_slack, and return the step in t."""
    small, users = program.small, program.users
    K, n = program.reach.shape
    pieces, limit = K * n, K * n + K
    for_t = -2.0 * t - small.push[limit + 1][0]
    give = 1.0 / (small.weight[limit] * small.weight[limit])
    for_spill = give * small.push[limit][0]
    for k in range(K):
        push, own = users.push[k], program.user_own[k]
        excess = push[2] + cell.nu[k]
        for_x = push[0] - own[0] * excess - program.x_cost[k]
        for_t += program.root_e[k] * push[1] - own[1] * excess
        for j in range(n):
            at, reach = k * n + j, program.reach[k, j]
            push, own = small.push[at], program.small_own[at]
            excess = push[0] - 1.0
            for_x += reach[0] * push[1] - own[0] * excess
            for_t += reach[1] * push[2] - own[1] * excess
        push, own, row = small.push[pieces + k], program.small_own[pieces + k], program.arrow[k]
        excess = push[0] - push[1]
        for_x += 2.0 * push[2] - own[0] * excess
        for_t += push[0] + push[1] - own[1] * excess - row[1] * row[0] * for_x
        for_spill += own[2] * excess - own[0] * row[0] * for_x
        program.arrow[k] = vector(row[0], row[1], for_x)

    over_det = 1.0 / (border.tt * border.ss + border.ts * border.ts)
    dt = (border.ss * for_t + border.ts * for_spill) * over_det
    spill = (border.tt * for_spill - border.ts * for_t) * over_det

    for k in range(K):
        push, own, row = small.push[pieces + k], program.small_own[pieces + k], program.arrow[k]
        dx = row[0] * (row[2] - row[1] * dt + own[0] * spill)
        dv = dot(own, vector(-dx, -dt, push[0] - push[1] - spill))
        small.d_slack[pieces + k] = vector(dt + dv, dt - dv, 2.0 * dx)
        du = dot(program.user_own[k], vector(-dx, -dt, users.push[k][2] + cell.nu[k]))
        users.d_slack[k] = vector(dx, program.root_e[k] * dt, du, 0.0)
        for j in range(n):
            at, reach = k * n + j, program.reach[k, j]
            d_cost = dot(program.small_own[at], vector(-dx, -dt, small.push[at][0] - 1.0))
            small.d_slack[at] = vector(d_cost, reach[0] * dx, reach[1] * dt)
    # This equals dt - sum dv, whose rounding the dual would get back divided by `give`.
    small.d_slack[limit] = vector(give * (small.push[limit][0] - spill), 0.0, 0.0)
    small.d_slack[limit + 1] = vector(-dt, 0.0, 0.0)
    return dt


@step
def dual_error(cell: Cell, t: Real, program: Program) -> Real:
    """Bound how much the dual residual can add to the gap, once the gap is under t^2.

    No variable is then further than 2 t from its optimal value, or 2 t times its reach for a link.
    """
    small, users = program.small, program.users
    K, n = program.reach.shape
    pieces, limit = K * n, K * n + K
    spill = small.dual[limit][0]
    error, in_t = 0.0, spill - small.dual[limit + 1][0] - 2.0 * t
    for k in range(K):
        user, piece = users.dual[k], small.dual[pieces + k]
        in_x = user[0] + 2.0 * piece[2] - program.x_cost[k]
        in_t += program.root_e[k] * user[1] + piece[0] + piece[1]
        for j in range(n):
            link, reach = small.dual[k * n + j], program.reach[k, j]
            in_x += reach[0] * link[1]
            in_t += reach[1] * link[2]
            error += abs(link[0] - 1.0) * (reach[0] + reach[1] + t)
        error += abs(in_x) + abs(user[2] + cell.nu[k]) + abs(piece[0] - piece[1] - spill)
    return 2.0 * t * (error + abs(in_t))
