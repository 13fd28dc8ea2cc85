"""One kernel for every task, since their common steps are most of what there is to compile."""

from typing import Any, NamedTuple

from ..numerics.sums import copy, fill
from ..runtime import Array, claim, empty, kernel, step
from ..runtime.references import by_reference
from ..status import FEASIBLE
from .beams import Beams
from .guard import new_iteration
from .max_min import max_min
from .min_power import min_power
from .model import Answer, Model, Source, Work, load, new_arrays, new_model, sinr_at
from .sum_se import sum_se

SINR, MAX_MIN, MIN_POWER, SUM_SE = range(4)


class DropArguments(NamedTuple):
    """One drop's part of the kernel's arguments."""

    task: int
    limits: Array
    demands: Array
    given: Array
    patience: int
    start: Array  # Room for one of the given powers.
    out: Array


@kernel
def solve_drops(
    queue: Array,
    source: Source,
    task: int,
    limits: Array,
    demands: Array,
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
    `given` has n powers for each drop: the starts of SUM_SE, or the one to score. `out` gets the
    powers, or the SINRs as (1, K).
    """
    model, beams = new_model(source)
    K, L = len(beams.p), len(beams.S)
    room = new_arrays(K, L), new_iteration(2 * K + L), new_iteration(L)
    start = empty(given.shape[2], given.shape[3])
    for d in claim(queue, 1):
        limit, demand = limits[min(d, len(limits) - 1)], demands[min(d, len(demands) - 1)]
        arguments = DropArguments(
            task, limit, demand, given[min(d, len(given) - 1)], patience, start, out[d]
        )
        answer = _solve_drop(queue, source, d, arguments, model, beams, room)
        value[d], bound[d], status[d], iterations[d] = answer


@step
def _solve_drop(
    queue: Array,
    source: Source,
    d: int,
    arguments: DropArguments,
    terms: Model,
    in_hand: Beams,
    room: Any,
) -> Answer:
    task, limits, demands, given, patience, start, out = arguments
    model, beams = by_reference(terms), by_reference(in_hand)
    work = by_reference(Work(queue, beams, *room[0]))
    search, prices = by_reference(room[1]), by_reference(room[2])
    load(model, source, d, limits, task == SINR, beams)
    fill(0.0, out)
    if task == MAX_MIN:
        return max_min(model, limits, demands, work, search, out)
    if task == MIN_POWER:
        return min_power(model, limits, demands, work, search, prices, out)
    if task == SUM_SE:
        return sum_se(model, limits, demands, given, patience, work, search, start, out)
    copy(given[0], start)
    sinr_at(model, start, work)
    copy(work.sinr, out)
    return Answer(0.0, 0.0, FEASIBLE, 0)
