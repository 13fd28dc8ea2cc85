"""Solving rho = need (noise + F rho) on a large drop, by products with F alone.

GMRES takes 20 to 35 products where a factorization costs hundreds. It works in units of a guess at
each user's power, so that weak and strong users come out equally accurate. All arrays are flat.
"""

from typing import NamedTuple

from ..model.margins import safety_margin
from ..model.operator import Operator, apply
from ..numerics import gmres
from ..numerics.gmres import Krylov
from ..runtime import Array, allocator, cancelled, empty, step
from ..runtime.lanes import maximum

_ROUNDING = 4e-16  # No residual can be trusted below this share of the solution.


class Iteration(NamedTuple):
    unit: Array
    weight: Array  # need / unit
    trial: Array
    krylov: Krylov


@allocator
def new_iteration(n: int) -> Iteration:
    return Iteration(empty(n), empty(n), empty(n), gmres.new_krylov(n))


@step
def improve(
    queue: Array,
    F: Operator,
    need: Array,
    heard: Array,
    goal: tuple[float, float],
    rho: Array,
    iteration: Iteration,
) -> bool:
    """Correct rho, given heard = noise + F rho and iteration.unit, which is 0 for an idle user.

    Return whether the residual, in those units, fell to goal[0] plus goal[1] of the correction.
    """
    unit, weight, trial, krylov = iteration
    basis, n = krylov.basis[0], len(rho)
    for u in range(n):
        inverse = 1.0 / unit[u] if unit[u] > 0.0 else 0.0
        weight[u], basis[0, u] = need[u] * inverse, (need[u] * heard[u] - rho[u]) * inverse
    left, size, steps = gmres.begin(krylov), 0.0, 0
    while left > goal[0] + (goal[1] + _ROUNDING) * size:
        if steps == gmres.STEPS or cancelled(queue):
            break
        last, new = basis[steps], basis[steps + 1]
        for u in range(n):
            trial[u] = unit[u] * last[u]
        apply(F, trial, new)
        for u in range(n):
            new[u] = last[u] - weight[u] * new[u]
        left, size = gmres.extend(steps, krylov)
        steps += 1
    gmres.solution(steps, krylov, trial)
    for u in range(n):
        rho[u] += unit[u] * trial[u]
    return left <= goal[0] + (goal[1] + _ROUNDING) * size


@step
def find_runaway(queue: Array, F: Operator, need: Array, rho: Array, scratch: Array) -> None:
    """Turn rho into a guess at a proof that no power is enough, for `measure` to judge.

    Power steps bring out the users who drive each other up. Those who do not are then struck off.
    """
    lowered = 1.0 - 2.0 * safety_margin(F)
    for u in range(len(rho)):
        rho[u] = need[u]
    for steps in range(50):
        apply(F, rho, scratch)
        most, struck = 0.0, False
        for u in range(len(rho)):
            grown = lowered * need[u] * scratch[u]
            if steps < 12:
                rho[u] += 4.0 * grown
            elif grown < rho[u]:
                rho[u], struck = 0.0, True
            most = maximum(rho[u], most)
        if not most > 0.0 or (steps >= 12 and not struck) or cancelled(queue):
            return
        for u in range(len(rho)):
            rho[u] *= 1.0 / most
