"""A primal-dual interior-point method: Nesterov-Todd scaling and Mehrotra's predictor-corrector.

The primal iterates are feasible throughout. Only their beliefs are kept: making the user cones
tight for them can only lower the value, so the duality gap bounds that point's error too.

A program is two families of cones, `links` and `users`, and a Newton system. Its type picks these:

start(program, cell, point)         fill the cones, strictly feasible, near the guess in `point`
keep(program, cell, lanes, point)   copy these lanes' iterate into `point`; return the cell's power
dual_error(program, cell)           bound what the dual residual adds to the gap
factor(program, cell)               factor the Newton system
solve(program, cell)                solve it for the cones' `shift`, and write their `d_slack`
"""

from typing import Any

import numpy as np

from ..runtime import by_type, not_inlined
from ..runtime.lanes import Mask, Real, any_lane, maximum, minimum, negate, where
from . import cones, long_cones
from .compact import kkt as arrow
from .compact import start as compact
from .general import kkt as dense
from .general import start as general

_MAX_ITERATIONS = 60
_TO_BOUNDARY = 0.99


def _by_length(short: Any, long: Any) -> Any:
    return by_type({cones.Cones: short, long_cones.LongCones: long})


_duality_gap = _by_length(cones.duality_gap, long_cones.duality_gap)
_update_scaling = _by_length(cones.update_scaling, long_cones.update_scaling)
_finish_direction = _by_length(cones.finish_direction, long_cones.finish_direction)
_set_corrector = _by_length(cones.set_corrector, long_cones.set_corrector)
_advance = _by_length(cones.advance, long_cones.advance)

_start = by_type({arrow.Program: compact.start, dense.Program: general.start})
_keep = by_type({arrow.Program: compact.keep, dense.Program: general.keep})
_dual_error = by_type({arrow.Program: arrow.dual_error, dense.Program: dense.dual_error})
_factor = by_type({arrow.Program: arrow.factor, dense.Program: dense.factor})
_solve = by_type({arrow.Program: arrow.solve, dense.Program: dense.solve})


@not_inlined
def interior_point(
    cell: Any, tol: float, running: Mask, point: Any, program: Any
) -> tuple[Real, Real]:
    """Move these lanes of `point` to a value within tol times the cell's power of the optimum.

    Return the proved gap, which is infinite if rounding stopped it short, and the iterations.
    """
    links, users = program.links, program.users
    degree = links.slack.shape[0] + users.slack.shape[0]
    _start(program, cell, point)
    proved, iterations = where(running, np.inf, np.inf), where(running, 0.0, 0.0)
    for _ in range(_MAX_ITERATIONS):
        gap = _duality_gap(links) + _duality_gap(users)
        running &= gap > 0.0

        wanted = tol * _keep(program, cell, running, point)
        if any_lane(running & (gap <= wanted)):
            error = gap + _dual_error(program, cell)
            proved = where(running & (error <= wanted), error, proved)
            running &= negate(error <= wanted)
        if not any_lane(running):
            break
        iterations += where(running, 1.0, 0.0)

        _update_scaling(links)
        _update_scaling(users)
        _factor(program, cell)
        _solve(program, cell)  # The predictor.
        affine = 1.0 / maximum(maximum(_finish_direction(links), _finish_direction(users)), 1.0)

        centre = (1.0 - affine) * (1.0 - affine) * (1.0 - affine) * gap / degree
        # After a short predictor, its second-order term would swamp the corrector.
        second_order = minimum(4.0 * affine, 1.0)
        _set_corrector(links, centre, second_order)
        _set_corrector(users, centre, second_order)
        _solve(program, cell)  # The corrector.
        exit_rate = maximum(_finish_direction(links), _finish_direction(users))
        length = minimum(_TO_BOUNDARY / exit_rate, 1.0)

        _advance(links, length)
        _advance(users, length)
        running &= length > 1e-6
    return proved, iterations
