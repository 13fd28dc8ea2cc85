"""The subproblem as cones, and its Newton system in O(KL).

The ball |x| <= t is split into pieces x_k^2 <= t v_k with sum v <= t, so that every cone is short:

    link    (mu theta, mu sqrt(c) x_k, mu sqrt(z) t)        piece   (t + v_k, t - v_k, 2 x_k)
    user    (x_k, sqrt(e_k) t, u_k, sqrt(need_k))           limits  t - sum v, and sqrt(P) - t

theta, u and v each belong to one cone, and are eliminated there in closed form. That leaves an
arrow matrix in (x, t), plus rank one for the limit on sum v, whose new dual is called q.
"""

from typing import NamedTuple

from ...runtime import allocator, inline, step
from ...runtime.lanes import Index, Real, Table, broadcast, dot, table, vector, vector_table
from ..cones import Cones, new_cones
from .cell import Cell


class Program(NamedTuple):
    links: Cones  # K (L - 1) links, K pieces, and the two limits padded to three dimensions
    users: Cones
    slopes: Table  # (K, L - 1) pairs, mu sqrt(c) and mu sqrt(z)
    root_e: Table  # (K,)
    x_cost: Table  # (K,); positive for an unserved user, to pin its x at 0 firmly
    # How a cone's own variable follows x_k and t, and the reciprocal of its curvature.
    link_rows: Table
    user_rows: Table
    arrow: Table  # (K,) triples: 1 / (x_k, x_k), the entry (x_k, t), and the right-hand side
    border: Table  # (1,) triple: the system [[tt, -tq], [tq, qq]] in (t, q), once x is eliminated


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
        vector_table(triple, 1),
    )


@inline
def amplitude(program: Program) -> Real:
    """Return t, from the first piece of the ball."""
    K, n = program.slopes.shape
    piece = program.links.slack[K * n]
    return 0.5 * (piece[0] + piece[1])


@step
def factor(program: Program, cell: Cell) -> None:
    """Eliminate everything but t and q. No cone's Schur complement has a cancellation."""
    links, users = program.links, program.users
    K, n = program.slopes.shape
    pieces, limit = K * n, K * n + K
    tt = 2.0 + links.weight[limit + 1] * links.weight[limit + 1]
    tq = broadcast(1.0, tt)
    qq = 1.0 / (links.weight[limit] * links.weight[limit])
    for k in range(K):
        w, weight, root_e = users.w[k], users.weight[k] * users.weight[k], program.root_e[k]
        over = 2.0 / (1.0 + 2.0 * w[2] * w[2])
        program.user_rows[k] = over * vector(w[2] * w[0], w[2] * w[1] * root_e, 0.5 / weight)
        xx = weight * over * (0.5 + w[1] * w[1] + w[3] * w[3])
        xt = weight * over * w[0] * w[1] * root_e
        tt += weight * root_e * root_e * (1.0 + over * w[1] * w[1])

        for j in range(n):
            at, slope = k * n + j, program.slopes[k, j]
            w, weight = links.w[at], links.weight[at] * links.weight[at]
            inverse_curvature = 1.0 / (weight * (0.5 + w[1] * w[1] + w[2] * w[2]))
            over = inverse_curvature * weight
            along_x, along_t = over * w[1] * slope[0], over * w[2] * slope[1]
            program.link_rows[at] = vector(w[0] * along_x, w[0] * along_t, 0.5 * inverse_curvature)
            xx += weight * over * (0.5 + w[2] * w[2]) * slope[0] * slope[0]
            xt -= weight * along_x * w[2] * slope[1]
            tt += weight * over * (0.5 + w[1] * w[1]) * slope[1] * slope[1]

        w, weight = links.w[pieces + k], links.weight[pieces + k] * links.weight[pieces + k]
        over = 1.0 / (w[0] - w[1])
        ratio = w[2] * over
        follows = vector(2.0 * ratio, ratio * ratio, 0.5 * over * over / weight)
        program.link_rows[pieces + k] = follows
        xx += 4.0 * weight
        xt += 4.0 * weight * ratio
        tt += weight * (4.0 * ratio * ratio + 2.0 * over * over)

        inverse = 1.0 / xx
        program.arrow[k] = vector(inverse, xt, 0.0)
        tt -= xt * xt * inverse
        tq += follows[1] - xt * follows[0] * inverse
        qq += follows[2] + follows[0] * follows[0] * inverse
    program.border[0] = vector(tt, tq, qq)


@step
def solve(program: Program, cell: Cell) -> None:
    """Solve for the cones' `shift`, and write every d_slack."""
    links, users = program.links, program.users
    K, n = program.slopes.shape
    pieces, limit = K * n, K * n + K
    for_t = -2.0 * amplitude(program) - links.shift[limit + 1][0]
    inverse_weight = 1.0 / (links.weight[limit] * links.weight[limit])
    for_q = inverse_weight * links.shift[limit][0]
    for k in range(K):
        shift, follows = users.shift[k], program.user_rows[k]
        excess = shift[2] + cell.nu[k]
        for_x = shift[0] - follows[0] * excess - program.x_cost[k]
        for_t += program.root_e[k] * shift[1] - follows[1] * excess
        for j in range(n):
            at, slope = k * n + j, program.slopes[k, j]
            shift, follows = links.shift[at], program.link_rows[at]
            excess = shift[0] - 1.0
            for_x += slope[0] * shift[1] - follows[0] * excess
            for_t += slope[1] * shift[2] - follows[1] * excess
        shift, follows, row = (
            links.shift[pieces + k],
            program.link_rows[pieces + k],
            program.arrow[k],
        )
        excess = shift[0] - shift[1]
        for_x += 2.0 * shift[2] - follows[0] * excess
        for_t += shift[0] + shift[1] - follows[1] * excess - row[1] * row[0] * for_x
        for_q += follows[2] * excess - follows[0] * row[0] * for_x
        program.arrow[k] = vector(row[0], row[1], for_x)

    border = program.border[0]
    tt, tq, qq = border[0], border[1], border[2]
    over_det = 1.0 / (tt * qq + tq * tq)
    dt = (qq * for_t + tq * for_q) * over_det
    q = (tt * for_q - tq * for_t) * over_det

    for k in range(K):
        shift, follows, row = (
            links.shift[pieces + k],
            program.link_rows[pieces + k],
            program.arrow[k],
        )
        dx = row[0] * (row[2] - row[1] * dt + follows[0] * q)
        dv = dot(follows, vector(-dx, -dt, shift[0] - shift[1] - q))
        links.d_slack[pieces + k] = vector(dt + dv, dt - dv, 2.0 * dx)
        du = dot(program.user_rows[k], vector(-dx, -dt, users.shift[k][2] + cell.nu[k]))
        users.d_slack[k] = vector(dx, program.root_e[k] * dt, du, 0.0)
        for j in range(n):
            at, slope = k * n + j, program.slopes[k, j]
            d_cost = dot(program.link_rows[at], vector(-dx, -dt, links.shift[at][0] - 1.0))
            links.d_slack[at] = vector(d_cost, slope[0] * dx, slope[1] * dt)
    # This equals dt - sum dv, whose rounding the dual would get back divided by `inverse_weight`.
    links.d_slack[limit] = vector(inverse_weight * (links.shift[limit][0] - q), 0.0, 0.0)
    links.d_slack[limit + 1] = vector(-dt, 0.0, 0.0)


@step
def dual_error(program: Program, cell: Cell) -> Real:
    """Bound how much the dual residual can add to the gap, once the gap is under t^2.

    No variable is then further than 2 t from its optimal value, or 2 t times its slopes for a link.
    """
    links, users = program.links, program.users
    K, n = program.slopes.shape
    pieces, limit = K * n, K * n + K
    t, q = amplitude(program), links.dual[limit][0]
    error, in_t = 0.0, q - links.dual[limit + 1][0] - 2.0 * t
    for k in range(K):
        user, piece = users.dual[k], links.dual[pieces + k]
        in_x = user[0] + 2.0 * piece[2] - program.x_cost[k]
        in_t += program.root_e[k] * user[1] + piece[0] + piece[1]
        for j in range(n):
            link, slope = links.dual[k * n + j], program.slopes[k, j]
            in_x += slope[0] * link[1]
            in_t += slope[1] * link[2]
            error += abs(link[0] - 1.0) * (slope[0] + slope[1] + t)
        error += abs(in_x) + abs(user[2] + cell.nu[k]) + abs(piece[0] - piece[1] - q)
    return 2.0 * t * (error + abs(in_t))
