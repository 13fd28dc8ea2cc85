"""One kernel for every task, since their common steps are most of what there is to compile."""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.sums import copy, fill
from ..runtime import Array, claim, empty, kernel, step
from ..runtime.references import by_reference
from ..status import FEASIBLE, INFEASIBLE
from .ascent import AscentGoal, ascend
from .barrier import new_barrier
from .beams import DOWNLINK, Beams, transmit
from .guard import new_iteration
from .max_min import max_min
from .min_power import min_power
from .model import (
    Answer,
    Model,
    Source,
    Work,
    give_powers,
    load,
    new_arrays,
    new_model,
    sinr_at,
    take_powers,
)
from .systems import new_system

SINR, TERMS, MAX_MIN, MIN_POWER, ASCENT, PRODUCT = range(6)
_FAINT = 1e-30  # In watts. A user with no power at all would get no weights.


class DropArguments(NamedTuple):
    """One drop's part of the kernel's arguments."""

    task: int
    limits: Array
    goal: AscentGoal
    given: Array
    powers: Array  # Room for the best powers and for a start, by pair.
    out: Array


@kernel
def solve_drops(
    queue: Array,
    source: Source,
    task: int,
    limits: Array,
    demands: Array,
    floors: Array,
    fixed: Array,
    alpha: float,
    given: Array,
    patience: int,
    out: Array,
    value: Array,
    bound: Array,
    status: Array,
    iterations: Array,
) -> None:
    """Do the task for each drop. A drop's powers are (K, L), or in the uplink (1, K).

    `limits` are the budgets or the caps, and `demands` the weights or the targets ln(1 + xi).
    `floors`, `fixed`, `alpha` and `patience` are for the `AscentGoal` of an ascent.
    `given` has n powers for each drop: the starts of an ascent, or the one to score. `out` gets the
    powers, or the SINRs as (1, K), or an uplink's signals and then the rows of its F.
    """
    model, beams = new_model(source, queue)
    K, L = len(beams.p), len(beams.S)
    solving, downlink = task > TERMS, beams.link == DOWNLINK
    exact = new_system(beams, solving), new_barrier(K, L, solving and downlink)
    room = new_arrays(K, L), new_iteration(2 * K + L), new_iteration(L), exact[0], exact[1]
    powers = empty(2 if task >= ASCENT else 1, K if downlink else 1, L if downlink else K)
    for d in claim(queue, 1):
        limit, demand = limits[min(d, len(limits) - 1)], demands[min(d, len(demands) - 1)]
        floor, overhead = floors[min(d, len(floors) - 1)], fixed[min(d, len(fixed) - 1)]
        goal = AscentGoal(demand, floor, overhead, alpha, task == PRODUCT, patience)
        arguments = DropArguments(task, limit, goal, given[min(d, len(given) - 1)], powers, out[d])
        answer = _solve_drop(source, d, arguments, model, beams, room)
        value[d], bound[d], status[d], iterations[d] = answer


@step
def _solve_drop(
    source: Source,
    d: int,
    arguments: DropArguments,
    terms: Model,
    in_hand: Beams,
    room: Any,
) -> Answer:
    task, limits, goal, given, powers, out = arguments
    model, beams, power = by_reference(terms), by_reference(in_hand), powers[0]
    work = by_reference(Work(beams, by_reference(room[3]), *room[0]))
    search, prices, barrier = by_reference(room[1]), by_reference(room[2]), by_reference(room[4])
    load(model, source, d, limits, task <= TERMS, beams)
    if task <= TERMS:
        take_powers(given[0], beams, power)
        for t in range(power.size if task == TERMS else 0):
            power[0, t] = max(power[0, t], _FAINT)
        sinr_at(model, power, work)
        copy(work.sinr if task == SINR else beams.signal, out[0])
        for t in range(len(out) - 1):  # What t hears in the uplink, it would cause in a downlink.
            fill(0.0, beams.p)
            beams.p[t] = 1.0
            transmit(beams)
            copy(beams.heard, out[1 + t])
        return Answer(0.0, 0.0, FEASIBLE, 0)
    fill(0.0, power)
    if task == MAX_MIN:
        answer = max_min(model, limits, goal.weights, work, search, barrier, power)
    elif task == MIN_POWER:
        answer = min_power(model, limits, goal.weights, work, search, prices, barrier, power)
    else:
        answer = ascend(model, limits, goal, given, work, search, powers[1], power)
    give_powers(power, beams, out)
    if answer.status == INFEASIBLE:
        fill(np.nan, out)
    return answer
