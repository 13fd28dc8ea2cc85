"""The steps of `cones`, for a family whose dimension is known only at run time.

Row n of each table is a cone. The algebra is that of `cones`, as loops over a cone's entries.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import allocator, inline, step
from ..runtime.lanes import Index, Real, Table, maximum, minimum, sqrt, table, where


class LongCones(NamedTuple):
    slack: Table
    dual: Table
    w: Table
    scaled: Table
    shift: Table
    d_slack: Table
    scaled_d_slack: Table
    scaled_d_dual: Table
    weight: Table  # The last three are one number per cone.
    over_w0: Table
    over_det: Table


@allocator
def new_long_cones(lanes: Index, count: int, size: int) -> LongCones:
    return LongCones(
        table(lanes, count, size),
        table(lanes, count, size),
        table(lanes, count, size),
        table(lanes, count, size),
        table(lanes, count, size),
        table(lanes, count, size),
        table(lanes, count, size),
        table(lanes, count, size),
        table(lanes, count),
        table(lanes, count),
        table(lanes, count),
    )


@step
def centre_duals(cones: LongCones, centre: Real) -> None:
    count, size = cones.slack.shape
    for n in range(count):
        scale = centre / _minkowski(cones.slack, cones.slack, n)
        cones.dual[n, 0] = scale * cones.slack[n, 0]
        for m in range(1, size):
            cones.dual[n, m] = -scale * cones.slack[n, m]


@step
def duality_gap(cones: LongCones) -> Real:
    gap, inside = 0.0, True
    for n in range(cones.slack.shape[0]):
        product, slack_det, dual_det = _products(cones, n)
        gap += product
        inside &= minimum(slack_det, dual_det) > 0.0
    return where(inside, gap, np.nan)


@step
def update_scaling(cones: LongCones) -> None:
    count, size = cones.slack.shape
    for n in range(count):
        product, slack_det, dual_det = _products(cones, n)
        slack_norm, dual_norm = sqrt(slack_det), sqrt(dual_det)
        det = slack_norm * dual_norm
        over_length = 1.0 / sqrt(2.0 * det * (det + product))
        of_slack, of_dual = dual_norm * over_length, slack_norm * over_length
        cones.w[n, 0] = of_dual * cones.dual[n, 0] + of_slack * cones.slack[n, 0]
        for m in range(1, size):
            cones.w[n, m] = of_dual * cones.dual[n, m] - of_slack * cones.slack[n, m]
        cones.over_w0[n], cones.over_det[n] = 1.0 / (1.0 + cones.w[n, 0]), 1.0 / det
        cones.weight[n] = dual_norm * sqrt(cones.over_det[n])
    for n in range(count):
        _unscale(cones, n, cones.slack, cones.scaled)
        for m in range(size):
            cones.scaled_d_dual[n, m], cones.shift[n, m] = -cones.scaled[n, m], 0.0


@step
def finish_direction(cones: LongCones) -> Real:
    count, size = cones.slack.shape
    worst = 0.0
    for n in range(count):
        _unscale(cones, n, cones.d_slack, cones.scaled_d_slack)
        for m in range(size):
            cones.scaled_d_dual[n, m] -= cones.scaled_d_slack[n, m]
        worst = maximum(_exit_rate(cones, n, cones.scaled_d_slack), worst)
        worst = maximum(_exit_rate(cones, n, cones.scaled_d_dual), worst)
    return worst


@step
def set_corrector(cones: LongCones, centre: Real, second_order: Real) -> None:
    count, size = cones.slack.shape
    a, b, scaled, wanted = cones.scaled_d_slack, cones.scaled_d_dual, cones.scaled, cones.shift
    for n in range(count):
        a0, b0 = second_order * a[n, 0], second_order * b[n, 0]
        wanted[n, 0] = centre - second_order * (a[n, 0] * b[n, 0] + _tails(a, b, n))
        for m in range(1, size):
            wanted[n, m] = -a0 * b[n, m] - b0 * a[n, m]
        head, over = _minkowski(scaled, wanted, n) * cones.over_det[n], 1.0 / scaled[n, 0]
        wanted[n, 0], b[n, 0] = head, head - scaled[n, 0]
        for m in range(1, size):
            quotient = (wanted[n, m] - head * scaled[n, m]) * over
            wanted[n, m], b[n, m] = quotient, quotient - scaled[n, m]
        _unscale(cones, n, wanted, cones.shift)


@step
def advance(cones: LongCones, length: Real) -> None:
    count, size = cones.slack.shape
    pull = cones.scaled_d_slack
    for n in range(count):
        _unscale(cones, n, pull, pull)
        for m in range(size):
            cones.slack[n, m] += length * cones.d_slack[n, m]
            cones.dual[n, m] += length * (cones.shift[n, m] - pull[n, m] - cones.dual[n, m])


@inline
def _tails(u: Table, v: Table, n: int) -> Real:
    total = 0.0
    for m in range(1, u.shape[1]):
        total += u[n, m] * v[n, m]
    return total


@inline
def _minkowski(u: Table, v: Table, n: int) -> Real:
    return u[n, 0] * v[n, 0] - _tails(u, v, n)


@inline
def _products(cones: LongCones, n: int) -> tuple[Real, Real, Real]:
    """Return slack . dual and the determinants of both, in one pass."""
    slack, dual = cones.slack[n, 0], cones.dual[n, 0]
    product, slack_det, dual_det = slack * dual, slack * slack, dual * dual
    for m in range(1, cones.slack.shape[1]):
        slack, dual = cones.slack[n, m], cones.dual[n, m]
        product += slack * dual
        slack_det -= slack * slack
        dual_det -= dual * dual
    return product, slack_det, dual_det


@inline
def _unscale(cones: LongCones, n: int, v: Table, out: Table) -> None:
    """Write W^-1 v. out may be v."""
    w, weight = cones.w, cones.weight[n]
    head = w[n, 0] * v[n, 0] + _tails(w, v, n)
    along = (head + v[n, 0]) * cones.over_w0[n]
    out[n, 0] = weight * head
    for m in range(1, w.shape[1]):
        out[n, m] = weight * (v[n, m] + along * w[n, m])


@inline
def _exit_rate(cones: LongCones, n: int, direction: Table) -> Real:
    along, det = cones.scaled[n, 0] * direction[n, 0], direction[n, 0] * direction[n, 0]
    for m in range(1, direction.shape[1]):
        along -= cones.scaled[n, m] * direction[n, m]
        det -= direction[n, m] * direction[n, m]
    along *= cones.over_det[n]
    return sqrt(abs(along * along - det * cones.over_det[n])) - along
