"""Second-order cones under Nesterov-Todd scaling, for a family of cones of one dimension.

A cone holds the v with v[0] >= |tail(v)|, and J v negates the tail. The scaling W takes the slack
and the dual to one point, scaled = W^-1 slack = W dual, and W^-2 = weight^2 (2 w w' - J).
A Newton direction then has dual + d_dual = shift - W^-2 d_slack, with shift = 0 in the predictor.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import allocator, inline, step
from ..runtime.lanes import (
    Index,
    Real,
    Table,
    Vector,
    dot,
    join,
    maximum,
    minimum,
    sqrt,
    table,
    tail,
    vector_table,
    where,
)


class Cones(NamedTuple):
    slack: Table
    dual: Table
    w: Table
    scaled: Table
    shift: Table
    d_slack: Table
    scaled_d_slack: Table  # W^-1 d_slack
    scaled_d_dual: Table  # W d_dual
    weight: Table  # The last three are one number per cone.
    over_w0: Table  # 1 / (1 + w[0])
    over_det: Table  # 1 / det(scaled)


@allocator
def new_cones(lanes: Index, packing: Vector, count: int) -> Cones:
    return Cones(
        vector_table(packing, count),
        vector_table(packing, count),
        vector_table(packing, count),
        vector_table(packing, count),
        vector_table(packing, count),
        vector_table(packing, count),
        vector_table(packing, count),
        vector_table(packing, count),
        table(lanes, count),
        table(lanes, count),
        table(lanes, count),
    )


@step
def centre_duals(cones: Cones, centre: Real) -> None:
    """Set each dual to centre / slack, which puts the pair on the central path."""
    for n in range(cones.slack.shape[0]):
        slack = cones.slack[n]
        cones.dual[n] = centre / _minkowski(slack, slack) * join(slack[0], -1.0 * tail(slack))


@step
def duality_gap(cones: Cones) -> Real:
    """Return the sum of slack . dual, or NaN if rounding has pushed a point out of its cone."""
    gap, inside = 0.0, True
    for n in range(cones.slack.shape[0]):
        slack, dual = cones.slack[n], cones.dual[n]
        gap += dot(slack, dual)
        inside &= minimum(_minkowski(slack, slack), _minkowski(dual, dual)) > 0.0
    return where(inside, gap, np.nan)


@step
def update_scaling(cones: Cones) -> None:
    """Compute the scaling, and aim at zero for the predictor."""
    count = cones.slack.shape[0]
    # Two short loops overlap their square roots better than one long one.
    for n in range(count):
        slack, dual = cones.slack[n], cones.dual[n]
        slack_norm, dual_norm = sqrt(_minkowski(slack, slack)), sqrt(_minkowski(dual, dual))
        cones.w[n] = dual_norm * join(slack[0], -1.0 * tail(slack)) + slack_norm * dual
        cones.over_det[n] = slack_norm * dual_norm
        cones.weight[n] = dual_norm
    for n in range(count):
        det, product = cones.over_det[n], dot(cones.slack[n], cones.dual[n])
        length, over_det = sqrt(2.0 * det * (det + product)), 1.0 / det
        cones.over_w0[n] = length / (length + cones.w[n][0])
        cones.w[n] *= 1.0 / length
        cones.weight[n] *= sqrt(over_det)
        cones.over_det[n] = over_det
    for n in range(count):
        scaled = _unscale(cones.w[n], cones.over_w0[n], cones.weight[n], cones.slack[n])
        cones.scaled[n] = scaled
        cones.scaled_d_dual[n] = -1.0 * scaled
        cones.shift[n] = 0.0 * scaled


@step
def finish_direction(cones: Cones) -> Real:
    """Finish the direction from d_slack; return 1 / (the longest step that stays in the cones).

    On entry scaled_d_dual holds what the two scaled directions must add up to.
    """
    worst = 0.0
    for n in range(cones.slack.shape[0]):
        scaled, over_det = cones.scaled[n], cones.over_det[n]
        d_slack = _unscale(cones.w[n], cones.over_w0[n], cones.weight[n], cones.d_slack[n])
        d_dual = cones.scaled_d_dual[n] - d_slack
        cones.scaled_d_slack[n], cones.scaled_d_dual[n] = d_slack, d_dual
        worst = maximum(_exit_rate(scaled, over_det, d_slack), worst)
        worst = maximum(_exit_rate(scaled, over_det, d_dual), worst)
    return worst


@step
def set_corrector(cones: Cones, centre: Real, second_order: Real) -> None:
    """Aim the corrector at this centre, less this share of the predictor's second-order term."""
    for n in range(cones.slack.shape[0]):
        scaled, a, b = (
            cones.scaled[n],
            second_order * cones.scaled_d_slack[n],
            cones.scaled_d_dual[n],
        )
        wanted = join(centre - dot(a, b), -a[0] * tail(b) - b[0] * tail(a))
        # Divide by `scaled`, in the cone's own algebra.
        head = _minkowski(scaled, wanted) * cones.over_det[n]
        quotient = join(head, (tail(wanted) - head * tail(scaled)) * (1.0 / scaled[0]))
        cones.scaled_d_dual[n] = quotient - scaled
        cones.shift[n] = _unscale(cones.w[n], cones.over_w0[n], cones.weight[n], quotient)


@step
def advance(cones: Cones, length: Real) -> None:
    """Take a step of this length."""
    for n in range(cones.slack.shape[0]):
        # Unscaling scaled_d_dual would feed the rounding of `scaled` into the dual residual.
        pull = _unscale(cones.w[n], cones.over_w0[n], cones.weight[n], cones.scaled_d_slack[n])
        cones.slack[n] += length * cones.d_slack[n]
        cones.dual[n] += length * (cones.shift[n] - pull - cones.dual[n])


@inline
def _minkowski(u: Vector, v: Vector) -> Real:
    """Return u' J v. At u = v it is the determinant, which is positive inside the cone."""
    return u[0] * v[0] - dot(tail(u), tail(v))


@inline
def _unscale(w: Vector, over_w0: Real, weight: Real, v: Vector) -> Vector:
    """Return W^-1 v."""
    head = dot(w, v)
    return weight * join(head, tail(v) + (head + v[0]) * over_w0 * tail(w))


@inline
def _exit_rate(point: Vector, over_det: Real, direction: Vector) -> Real:
    """Return 1 / (the step at which the point leaves its cone); not positive if it never does."""
    along = _minkowski(point, direction) * over_det
    return sqrt(abs(along * along - _minkowski(direction, direction) * over_det)) - along
