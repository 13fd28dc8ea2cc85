"""The general subproblem as cones, and its Newton system in O(K^3 L).

    link    (theta_j, sqrt(G_j) x)          user    (x_k, sqrt(need_k F_k) x, u_k, sqrt(need_k))
    limit   (sqrt(P_c), sqrt(G_c) x)

Products of vectors are entry by entry. theta_j and u_k each belong to one cone, and are eliminated
there in closed form. Every cone then adds a diagonal and a rank-one term to a K x K matrix in x.
"""

from typing import NamedTuple

from ...numerics.elimination import eliminate, substitute
from ...runtime import allocator, inline, step
from ...runtime.lanes import Index, Real, Table, sqrt, table
from ..long_cones import LongCones, new_long_cones
from .cell import Cell


class Program(NamedTuple):
    links: LongCones  # The links, and then the limits.
    users: LongCones
    link_roots: Table  # (links + limits, K), sqrt(G); zero for a link that costs nothing
    user_roots: Table  # (K, K), sqrt(need F)
    link_cost: Table  # (links,), per unit of theta
    x_cost: Table  # (K,); positive for an unserved user, to pin its x at 0 firmly
    link_axes: Table  # (links + limits, K), each cone's rank-one term
    user_axes: Table  # (K, K)
    link_inverse: Table  # (links,), 1 / the curvature in theta
    belief_inverse: Table  # (K, L - 1), 1 / the diagonal of the curvature in u
    user_weight: Table  # (K,), of the rank-one term
    matrix: Table  # (1, K, K)
    dx: Table  # (K,)


@allocator
def new_program(lanes: Index, L: int, K: int, limits: int) -> Program:
    links = K * (L - 1)
    return Program(
        new_long_cones(lanes, links + limits, K + 1),
        new_long_cones(lanes, K, K + L + 1),
        table(lanes, links + limits, K),
        table(lanes, K, K),
        table(lanes, links),
        table(lanes, K),
        table(lanes, links + limits, K),
        table(lanes, K, K),
        table(lanes, links),
        table(lanes, K, L - 1),
        table(lanes, K),
        table(lanes, 1, K, K),
        table(lanes, K),
    )


@step
def factor(program: Program, cell: Cell) -> None:
    """Eliminate everything but x, and factor what is left."""
    links, users, matrix = program.links, program.users, program.matrix
    K, n = cell.nu.shape
    for k in range(K):
        for t in range(K):
            matrix[0, k, t] = 0.0
        matrix[0, k, k] = 2.0
    for j in range(links.slack.shape[0]):
        weight = links.weight[j] * links.weight[j]
        for t in range(K):
            root = program.link_roots[j, t]
            program.link_axes[j, t] = root * links.w[j, 1 + t]
            matrix[0, t, t] += weight * root * root
        rank_one = 2.0 * weight
        if j < K * n:
            w0, penalty = links.w[j, 0], cell.penalty[j]
            program.link_inverse[j] = 1.0 / (weight * (2.0 * w0 * w0 - 1.0) + penalty)
            rank_one *= (penalty - weight) * program.link_inverse[j]
        _add_outer(rank_one, program.link_axes, j, matrix)
    for k in range(K):
        weight, along = users.weight[k] * users.weight[k], 0.0
        for t in range(K):
            root = program.user_roots[k, t]
            program.user_axes[k, t] = root * users.w[k, 1 + t]
            matrix[0, t, t] += weight * root * root
        program.user_axes[k, k] += users.w[k, 0]
        matrix[0, k, k] -= weight
        for i in range(n):
            program.belief_inverse[k, i] = 1.0 / (weight + cell.pi[k, i])
            along += users.w[k, 1 + K + i] * users.w[k, 1 + K + i] * program.belief_inverse[k, i]
        program.user_weight[k] = 2.0 * weight / (1.0 + 2.0 * weight * along)
        _add_outer(program.user_weight[k], program.user_axes, k, matrix)
    for k in range(K):
        for t in range(k):
            matrix[0, t, k] = matrix[0, k, t]
    eliminate(matrix, 0)


@step
def solve(program: Program, cell: Cell) -> None:
    """Solve for the cones' `shift`, and write every d_slack."""
    links, users, dx = program.links, program.users, program.dx
    K, n = cell.nu.shape
    # On the way down, theta and u get the steps that they would take for dx = 0.
    for k in range(K):
        dx[k] = users.shift[k, 0] - 2.0 * users.slack[k, 0] - program.x_cost[k]
    for j in range(links.slack.shape[0]):
        links.d_slack[j, 0] = 0.0
        if j < K * n:
            slope = program.link_cost[j] + cell.penalty[j] * links.slack[j, 0]
            links.d_slack[j, 0] = (links.shift[j, 0] - slope) * program.link_inverse[j]
        pull = _coupling(links, j) * links.d_slack[j, 0]
        for t in range(K):
            dx[t] += (
                program.link_roots[j, t] * links.shift[j, 1 + t] - pull * program.link_axes[j, t]
            )
    for k in range(K):
        for i in range(n):
            slope = cell.pi[k, i] * users.slack[k, 1 + K + i] - cell.nu[k, i]
            rest = users.shift[k, 1 + K + i] - slope
            users.d_slack[k, 1 + K + i] = rest * program.belief_inverse[k, i]
        pull = program.user_weight[k] * _along_beliefs(users, k, K, n)
        for t in range(K):
            dx[t] += (
                program.user_roots[k, t] * users.shift[k, 1 + t] - pull * program.user_axes[k, t]
            )

    substitute(program.matrix, 0, dx)

    for j in range(links.slack.shape[0]):
        along = 0.0
        for t in range(K):
            links.d_slack[j, 1 + t] = program.link_roots[j, t] * dx[t]
            along += program.link_axes[j, t] * dx[t]
        if j < K * n:
            links.d_slack[j, 0] -= _coupling(links, j) * along * program.link_inverse[j]
    for k in range(K):
        along = _along_beliefs(users, k, K, n)
        for t in range(K):
            users.d_slack[k, 1 + t] = program.user_roots[k, t] * dx[t]
            along += program.user_axes[k, t] * dx[t]
        along *= program.user_weight[k]
        for i in range(n):
            users.d_slack[k, 1 + K + i] -= (
                along * users.w[k, 1 + K + i] * program.belief_inverse[k, i]
            )
        users.d_slack[k, 0], users.d_slack[k, 1 + K + n] = dx[k], 0.0


@step
def dual_error(program: Program, cell: Cell) -> Real:
    """Bound how much the dual residual can add to the gap, once the gap is under |x|^2.

    No entry of x or u is then further than 2 |x| from its optimal value.
    """
    links, users, residual = program.links, program.users, program.dx
    K, n = cell.nu.shape
    square, error, in_theta = 0.0, 0.0, 0.0
    for k in range(K):
        x = users.slack[k, 0]
        square += x * x
        residual[k] = users.dual[k, 0] - 2.0 * x - program.x_cost[k]
    distance = 2.0 * sqrt(square)
    for j in range(links.slack.shape[0]):
        roots = 0.0
        for t in range(K):
            residual[t] += program.link_roots[j, t] * links.dual[j, 1 + t]
            roots += program.link_roots[j, t]
        if j < K * n:
            theta = links.slack[j, 0]
            slope = program.link_cost[j] + cell.penalty[j] * theta
            in_theta += abs(links.dual[j, 0] - slope) * (theta + cell.floor[j] + distance * roots)
    for k in range(K):
        for t in range(K):
            residual[t] += program.user_roots[k, t] * users.dual[k, 1 + t]
        for i in range(n):
            slope = cell.pi[k, i] * users.slack[k, 1 + K + i] - cell.nu[k, i]
            error += abs(users.dual[k, 1 + K + i] - slope)
    for k in range(K):
        error += abs(residual[k])
    return distance * error + in_theta


@inline
def _coupling(links: LongCones, j: int) -> Real:
    """Return the curvature between theta and the link's axis."""
    return 2.0 * links.weight[j] * links.weight[j] * links.w[j, 0]


@inline
def _along_beliefs(users: LongCones, k: int, K: int, n: int) -> Real:
    along = 0.0
    for i in range(n):
        along += users.w[k, 1 + K + i] * users.d_slack[k, 1 + K + i]
    return along


@inline
def _add_outer(weight: Real, axes: Table, j: int, matrix: Table) -> None:
    """Add weight times the outer product of row j to the lower triangle."""
    for k in range(axes.shape[1]):
        scaled = weight * axes[j, k]
        for t in range(k + 1):
            matrix[0, k, t] += scaled * axes[j, t]
