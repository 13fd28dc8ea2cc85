"""A small linear complementarity problem, by Lawson and Hanson's active-set method.

Find x >= 0 with M x >= b, and equality wherever x > 0. M is symmetric and positive semidefinite.
"""

from typing import NamedTuple

from ..runtime import allocator, step
from ..runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    any_lane,
    maximum,
    minimum,
    negate,
    table,
    where,
)
from .elimination import eliminate, substitute

_RIDGE = 1e-14


class Complementarity(NamedTuple):
    M: Table  # (n, n)
    b: Table  # (n,)
    unit: Table  # (n,), the size against which each row's shortfall is judged
    x: Table  # (n,)
    active: Table  # (n,), 1 where x may be positive
    trial: Table  # (n,)
    rest: Table  # (n,)
    system: Table  # (1, n, n)


@allocator
def new_complementarity(packing: Index, n: int) -> Complementarity:
    return Complementarity(
        table(packing, n, n),
        table(packing, n),
        table(packing, n),
        table(packing, n),
        table(packing, n),
        table(packing, n),
        table(packing, n),
        table(packing, 1, n, n),
    )


@step
def solve_complementarity(problem: Complementarity, lanes: Mask) -> None:
    """Write x in these lanes, given M, b and unit. It is zero in the others."""
    x, active, trial = problem.x, problem.active, problem.trial
    n = x.shape[0]
    for c in range(n):
        x[c], active[c] = 0.0, 0.0
    running = _activate(problem, lanes)
    for _ in range(4 * n):
        if not any_lane(running):
            return
        _solve_active(problem)
        # Go towards the trial point, as far as the first entry that reaches zero.
        length = where(running, 1.0, 0.0)
        for c in range(n):
            length = minimum(where(trial[c] < 0.0, x[c] / (x[c] - trial[c]), 1.0), length)
        for c in range(n):
            blocks = running & (trial[c] < 0.0) & (x[c] / (x[c] - trial[c]) <= length)
            x[c] = where(running, maximum(x[c] + length * (trial[c] - x[c]), 0.0), x[c])
            x[c], active[c] = where(blocks, 0.0, x[c]), where(blocks, 0.0, active[c])
        arrived = running & (length >= 1.0)
        running = (running & negate(arrived)) | _activate(problem, arrived)


@step
def _activate(problem: Complementarity, lanes: Mask) -> Mask:
    """Add the row that falls furthest short to the active set; return where there was one."""
    n, shortfall = problem.x.shape[0], problem.rest
    worst = where(lanes, 1e-14, 1e-14)
    for c in range(n):
        rest = _shortfall(problem, problem.x, c)
        shortfall[c] = where(problem.active[c] > 0.0, 0.0, rest / problem.unit[c])
        worst = maximum(shortfall[c], worst)
    waiting = lanes
    for c in range(n):
        chosen = waiting & (shortfall[c] >= worst)
        problem.active[c] = where(chosen, 1.0, problem.active[c])
        waiting &= negate(chosen)
    return lanes & negate(waiting)


@step
def _solve_active(problem: Complementarity) -> None:
    """Write the trial point, which makes the active rows equalities."""
    n, system, trial, rest = problem.x.shape[0], problem.system, problem.trial, problem.rest
    for c in range(n):
        on = problem.active[c] > 0.0
        for other in range(n):
            system[0, c, other] = where(
                on & (problem.active[other] > 0.0), problem.M[c, other], 0.0
            )
        system[0, c, c] = where(on, (1.0 + _RIDGE) * problem.M[c, c], 1.0)
        trial[c] = 0.0
    eliminate(system, 0)
    for _ in range(2):  # The second pass takes the ridge out again.
        for c in range(n):
            rest[c] = where(problem.active[c] > 0.0, _shortfall(problem, trial, c), 0.0)
        substitute(system, 0, rest)
        for c in range(n):
            trial[c] += rest[c]


@step
def _shortfall(problem: Complementarity, x: Table, c: int) -> Real:
    rest = problem.b[c]
    for other in range(x.shape[0]):
        rest -= problem.M[c, other] * x[other]
    return rest
