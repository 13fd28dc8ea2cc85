"""The least powers that meet SINR targets: rho = need (1 + F rho), if that has a solution >= 0.

Small drops are solved by elimination, several at once in lanes. Large ones are solved by
GMRES, or as lists of links by sweeps, and by elimination only if that proves nothing. Either way
the verdict comes from the margins of the answer. All vectors are flat.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.kinds import KINDS
from ..model.limits import BatchLimits, Limits, load_limits, new_limits
from ..model.links import NEVER, Linked
from ..model.margins import Margins, infeasible, measure, rounding, safety_margin, usable
from ..model.operator import (
    Operator,
    Source,
    apply,
    factor,
    factor_cost,
    load,
    new_factors,
    new_lean_operator,
    new_operator,
    solve,
)
from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, by_type, cancelled, inline, step
from ..runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
    broadcast,
    maximum,
    minimum,
    negate,
    table,
    where,
)
from ..status import FEASIBLE, GAP, INACCURATE, INFEASIBLE, OPTIMAL, SLACK
from .iterative import Iteration, find_runaway, improve, new_iteration
from .sweeps import Sweeps, System, new_sweeps, settle

_WORTH_ITERATING = 32  # Products per factorization.
_RESTARTS = 5


class Workspace(NamedTuple):
    packing: Index  # Its type decides between lanes and plain arrays.
    queue: Array
    F: Operator
    limits: Limits
    factors: Any
    iteration: Any  # An Iteration or Sweeps, or None in lanes.
    need: Table
    rho: Table
    heard: Table  # 1 + F rho
    scratch: Table
    spare: Table


@allocator
def new_workspace(
    queue: Array, source: Source, batch_limits: BatchLimits, packing: Index
) -> Workspace:
    return _workspace_around(queue, new_operator(source, packing), batch_limits, packing)


@allocator
def new_lean_workspace(
    queue: Array, source: Source, batch_limits: BatchLimits, packing: Index
) -> Workspace:
    """Allocate one for a kernel whose drops are large unless they are in lanes."""
    return _workspace_around(queue, new_lean_operator(source, packing), batch_limits, packing)


@allocator
def _workspace_around(
    queue: Array, F: Operator, batch_limits: BatchLimits, packing: Index
) -> Workspace:
    n = F.signal.shape[0] * F.signal.shape[1]
    return Workspace(
        packing,
        queue,
        F,
        new_limits(batch_limits, packing),
        new_factors(F, packing),
        _new_iteration(packing, F.matrix),
        table(packing, n),
        table(packing, n),
        table(packing, n),
        table(packing, n),
        table(packing, n),
    )


@step
def load_drop(source: Source, batch_limits: BatchLimits, d: Index, work: Workspace) -> None:
    load(source, d, work.F)
    load_limits(batch_limits, d, work.limits)


@step
def least_powers(hasty: bool, work: Workspace) -> Margins:
    """Solve for work.rho and work.heard, given a finite work.need.

    If `hasty`, it may stop short of the solution once that is known to break a limit.
    """
    return _least_powers(work.packing, hasty, work)


@inline
def proved(margins: Margins) -> Mask:
    """Tell whether the powers are optimal."""
    return usable(margins) & (margins.error <= GAP)


@inline
def verdict(margins: Margins, finite: Mask, exact: Mask) -> Real:
    """Return the status, given also what `load_needs` said."""
    status = where(proved(margins), where(exact, OPTIMAL, FEASIBLE), INACCURATE)
    refuted = infeasible(margins) & negate(proved(margins)) & exact
    return where(negate(finite) | refuted, INFEASIBLE, status)


@step
def respond(
    F: Operator, noise: Table, unit: Table, tol: float, out: Table, work: Workspace
) -> None:
    """Solve out = need (noise + F out), to `tol` of a guess at its proportions, `unit`.

    F is work.F or its transpose. This proves nothing. out must not be `noise`.
    """
    if not _iterate_response(work.packing, F, noise, unit, tol, out, work):
        factor(work.queue, F, work.need, work.factors)
        solve(F, work.factors, noise, out)


@step
def _eliminate(packing: Index, hasty: bool, work: Workspace) -> Margins:
    """Where the answer leaves doubt, solve again for needs that are lower by all rounding.

    If even those have a pivot that is not positive, or break a limit, so do the true ones. If not,
    their powers meet the targets to SLACK, though they are not proved best.
    """
    F, need, lowered = work.F, work.need, work.spare
    first, _ = _attempt(need, work)
    doubt = negate(first.runaway | (first.error <= GAP) | (hasty & infeasible(first)))
    if not any_lane(doubt):
        return first
    for u in range(need.shape[0]):
        lowered[u] = need[u] * where(doubt, 1.0 - safety_margin(F), 1.0)
    second, reachable = _attempt(lowered, work)
    runaway = second.runaway | (doubt & negate(reachable))
    error = where(doubt, np.inf, second.error)
    return Margins(second.meets, runaway, second.over, error, second.usage)


@step
def _attempt(need: Table, work: Workspace) -> tuple[Margins, Mask]:
    F, rho, heard, doubt = work.F, work.rho, work.heard, work.scratch
    reachable = factor(work.queue, F, need, work.factors)
    fill(1.0, rho)
    solve(F, work.factors, rho, rho)
    margins = measure(F, work.limits, need, rho, heard)
    # Where interference dwarfs the noise, margins give a loose bound. A solve gives a sharp one.
    loose = reachable & margins.meets & (margins.error > SLACK / 2)
    sharp = broadcast(np.inf, margins.error)
    if any_lane(loose):
        for u in range(need.shape[0]):
            doubt[u] = maximum(abs(rho[u] / need[u] - heard[u]), 0.0) + rounding(F) * heard[u]
        solve(F, work.factors, doubt, doubt)
        sharp = where(loose, 2.0 * _largest_ratio(doubt, rho), sharp)
    return _sharpened(margins, sharp), reachable


@step
def _iterate(packing: int, hasty: bool, work: Workspace) -> Margins:
    if factor_cost(work.F) >= _WORTH_ITERATING:
        margins, settled = _solve_large(work.iteration, hasty, work)
        if settled or factor_cost(work.F) == NEVER:
            return margins
    return _eliminate(packing, hasty, work)


@step
def _by_gmres(iteration: Iteration, hasty: bool, work: Workspace) -> tuple[Margins, bool]:
    F, need, rho, heard = work.F, work.need, work.rho, work.heard
    apply(F, need, heard)
    for u in range(len(rho)):
        rho[u] = need[u] * (1.0 + heard[u])
    converged = False
    for restarts in range(_RESTARTS + 1):
        margins = measure(F, work.limits, need, rho, heard)
        if converged and margins.meets and margins.error > SLACK:
            margins = _sharpened(margins, _iterate_error(work))
        if margins.runaway or margins.error <= (SLACK if restarts < 2 else GAP):
            return margins, True
        if (hasty and infeasible(margins)) or cancelled(work.queue):
            return margins, True
        if restarts == 1 and not margins.meets:
            find_runaway(work.queue, F, need, work.spare, work.scratch)
            if measure(F, work.limits, need, work.spare, work.scratch).runaway:
                return Margins(False, True, np.inf, np.inf, 0.0), True
        if restarts == _RESTARTS or not margins.error < np.inf:
            break
        loudest = 1.0
        for u in range(len(rho)):
            iteration.unit[u] = need[u] * heard[u]
            loudest = maximum(heard[u] if need[u] > 0.0 else 0.0, loudest)
        goal = minimum(maximum(SLACK / loudest, 3e-14), 1e-11)
        converged = improve(work.queue, F, need, heard, (goal, 0.0), rho, iteration)
    return margins, False


@step
def _by_sweeps(sweeps: Sweeps, hasty: bool, work: Workspace) -> tuple[Margins, bool]:
    """Where no limit cuts the powers, one on what users hear does. It rises until one is proved."""
    F, limits, need, rho, noise = work.F, work.limits, work.need, work.rho, work.scratch
    budget, cap = limits.P[: len(limits.P) * hasty], limits.cap[: len(limits.cap) * hasty]
    loudest, goal, rough, rests = 1e9, 1e-9, 1e-4, 3e-11
    copy(need, rho)
    for _ in range(8):
        fill(1.0, noise)
        system = System(need, noise, need, budget, cap, loudest, F.transposed, rho, rests)
        converged, cut = settle(work.queue, F.matrix, system, (goal, rough), sweeps)
        margins = measure(F, limits, need, rho, work.heard)
        if converged and margins.meets and margins.error > GAP:
            margins = _sharpened(margins, _iterate_error(work))
        if (margins.meets and margins.error <= GAP) or cancelled(work.queue):
            return margins, True
        if margins.runaway or (hasty and infeasible(margins)):
            return margins, True
        if cut and not (hasty and margins.usage > 1.0):
            if _runs_away(loudest, sweeps, work):
                return Margins(False, True, np.inf, np.inf, 0.0), True
            loudest *= 1e8
        goal, rough, rests = goal * (1.0 if rests else 0.1), 1e-2 * rough, 0.0
    return margins, False


@step
def _runs_away(loudest: float, sweeps: Sweeps, work: Workspace) -> bool:
    """Look for powers that grow even against a negative noise, from those that were cut."""
    F, need, noise, rho = work.F, work.need, work.scratch, work.spare
    for share in 1e-4, 1e-7, 1e-10:
        fill(-share * loudest, noise)
        copy(work.rho, rho)
        system = System(need, noise, need, need[:0], need[:0], loudest, F.transposed, rho, 0.0)
        settle(work.queue, F.matrix, system, (1e3 * share, 1e3 * share), sweeps)
        if measure(F, work.limits, need, rho, work.scratch).runaway:
            return True
    return False


@step
def _iterate_error(work: Workspace) -> float:
    """Bound the powers' relative error by a rough solve, with what users hear as the noise."""
    F, need, rho, heard = work.F, work.need, work.rho, work.heard
    above, caused = work.spare, work.scratch
    _solve_roughly(work.iteration, above, work)
    apply(F, above, caused)
    missed = 0.0
    for u in range(len(rho)):
        if need[u] > 0.0:
            margin = above[u] / need[u] - caused[u] * (1.0 + rounding(F))
            if not (above[u] > 0.0 and margin >= 0.5 * heard[u]):
                return np.inf
            missed = maximum(abs(rho[u] / (need[u] * heard[u]) - 1.0), missed)
    return 4.0 * (missed + rounding(F)) * _largest_ratio(above, rho)


@step
def _roughly_by_gmres(iteration: Iteration, out: Array, work: Workspace) -> None:
    copy(work.rho, iteration.unit)
    fill(0.0, out)
    improve(work.queue, work.F, work.need, work.heard, (0.3, 0.0), out, iteration)


@step
def _roughly_by_sweeps(sweeps: Sweeps, out: Array, work: Workspace) -> None:
    _respond_by_sweeps(sweeps, work.F, work.heard, work.rho, 0.03, out, work)


@step
def _respond_by_iteration(
    packing: int, F: Operator, noise: Array, unit: Array, tol: float, out: Array, work: Workspace
) -> bool:
    if factor_cost(F) < _WORTH_ITERATING:
        return False
    return _respond(work.iteration, F, noise, unit, tol, out, work) or factor_cost(F) == NEVER


@step
def _respond_by_gmres(
    iteration: Iteration,
    F: Operator,
    noise: Array,
    unit: Array,
    tol: float,
    out: Array,
    work: Workspace,
) -> bool:
    heard = work.scratch
    copy(unit, iteration.unit)
    copy(noise, heard)
    fill(0.0, out)
    for _ in range(_RESTARTS):
        if improve(work.queue, F, work.need, heard, (0.0, tol), out, iteration):
            return True
        apply(F, out, heard)
        for u in range(len(out)):
            heard[u] += noise[u]
    return False


@step
def _respond_by_sweeps(
    sweeps: Sweeps, F: Operator, noise: Array, unit: Array, tol: float, out: Array, work: Workspace
) -> bool:
    need, floor, size = work.need, work.scratch, 0.0
    for u in range(len(out)):
        out[u] = need[u] * noise[u]
        size = maximum(out[u] / unit[u], size)
    for u in range(len(out)):
        floor[u] = size * unit[u]
    system = System(need, noise, floor, need[:0], need[:0], np.inf, F.transposed, out, 0.0)
    return settle(work.queue, F.matrix, system, (tol, tol), sweeps)[0]


@step
def _largest_ratio(above: Table, below: Table) -> Real:
    most = broadcast(0.0, above[0])
    for u in range(above.shape[0]):
        most = maximum(above[u] / below[u], most)  # It passes over an idle user's 0 / 0.
    return most


@inline
def _sharpened(margins: Margins, bound: Real) -> Margins:
    """Take in a bound that is twice the true one to first order, and so holds if it is small."""
    sharp = where(bound < 1e-3, bound, np.inf)
    over, error = minimum(sharp, margins.over), minimum(sharp, margins.error)
    return Margins(margins.meets, margins.runaway, over, error, margins.usage)


@allocator
def _new_plain(packing: int, matrix: Any) -> Any:
    return _new_by_kind(matrix)


@allocator
def _new_gmres(matrix: Any) -> Iteration:
    return new_iteration(matrix.signal.size)


@step
def _nothing(packing: Index, matrix: Any) -> None:
    return None


@step
def _never(packing: Index, F: Any, noise: Any, unit: Any, tol: float, out: Any, work: Any) -> bool:
    return False


_new_iteration = by_type({int: _new_plain, tuple: _nothing})
_least_powers = by_type({int: _iterate, tuple: _eliminate})
_iterate_response = by_type({int: _respond_by_iteration, tuple: _never})


_new_by_kind = by_type({kind.matrix: _new_gmres for kind in KINDS} | {Linked: new_sweeps})
_solve_large = by_type({Iteration: _by_gmres, Sweeps: _by_sweeps})
_solve_roughly = by_type({Iteration: _roughly_by_gmres, Sweeps: _roughly_by_sweeps})
_respond = by_type({Iteration: _respond_by_gmres, Sweeps: _respond_by_sweeps})
