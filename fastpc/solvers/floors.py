"""Floors on the SEs, and the iteration that climbs above them or to a fair optimum."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array
from fastpc_kernels.search.floored import BatchDemands, floored_drops

from ..engine.batching import Out
from ..engine.cell_free import uplink_terms
from ..engine.progress import Progress
from ..model.base import Model, optional_targets
from ..model.coefficients import Coefficients
from ..model.powers import inner_axes, usage
from ..model.results import Allocation
from ..model.verdicts import Status
from .centralized import MIN_POWER, least_powers
from .goals import Objective, stacked
from .max_min import run_max_min
from .scoring import evaluate
from .table import Launch, Solver

FLOORED = Launch(
    floored_drops,
    {"power": Out("LK"), "objective": Out(), "bound": Out(), "iterations": Out("", np.int64)},
    500,
)
_MOST_TURNS = 60
_SETTLED = 1e-6  # The gain of a turn at which a cell-free uplink's weights stay as they are.


def check_floors(net: Model, target_se: Any) -> Allocation | None:
    """Return the least powers that meet the floors, with their verdict; None if there are none."""
    floors = optional_targets(net, target_se)
    if floors is None or (np.ndim(target_se) == 0 and not floors.any()):
        return None
    found = least_powers(net.problem(), floors)
    return Allocation(network=net, method=MIN_POWER.name, target_se=floors, **found)


def climb_linear(
    solver: Solver,
    net: Model,
    goal: Objective,
    least: Allocation | None,
    starts: list[Array],
    restarts: int,
    progress: Progress,
) -> dict[str, Any]:
    """Run the iteration on a linear model. A sum's last start is its optimum without floors."""
    problem, floors = net.problem(), np.zeros(()) if least is None else least.target_se
    if least is not None:  # The least powers, and two that meet the floors with room to spare.
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.expand_dims(
                np.fmin(1 / usage(net, least.power), 2.0), inner_axes(net, least.power)
            )
        starts = [least.power, least.power * room, run_max_min(problem, floors)["power"], *starts]
    demands = BatchDemands(
        weight=problem.per_user(goal.weights),
        floor=problem.sinr_targets(floors),
        prelog=problem.per_user(problem.split_prelog()[1]),
        fixed=problem.sizes.input(0.0 if goal.fixed_w is None else goal.fixed_w, ""),
        alpha=goal.alpha,
    )
    inputs = problem.limits, demands, stacked(net, starts), restarts
    return solver.run(problem, inputs, progress, repeats=restarts + 2, launch=FLOORED)


def climb_in_turns(
    solver: Solver,
    net: Model,
    goal: Objective,
    least: Allocation | None,
    free: Array,
    restarts: int,
) -> dict[str, Any]:
    """Climb on a cell-free uplink. `free` is the last start, as in `climb_linear`.

    With its APs' weights fixed it is a linear model, whose SINRs are never higher. So each turn
    takes the weights that are best at the powers in hand, and climbs on that model.
    """
    problem, shape = net.problem(), net.user_shape
    floors = np.zeros(()) if least is None else least.target_se
    power, moving = free.copy(), np.ones(net.shape, bool)
    if least is not None:
        roomy = run_max_min(problem, floors)["power"]
        power = np.where(has_floors(net, least)[..., None], roomy, free)
        moving = np.array(least.ok)
    value, steps = np.zeros(net.shape), np.zeros(net.shape, np.int64)

    def in_cell(values: Any) -> Array:
        return np.broadcast_to(values, shape)[moving][:, None]

    for turn in range(_MOST_TURNS):
        if not moving.any():
            break
        terms = uplink_terms(problem, power, solver.name)[moving]
        linear = Coefficients(
            terms[:, :1],
            terms[:, None, 1:, None],
            prelog=in_cell(net.prelog),
            max_user_power_w=in_cell(net.max_user_power_w),
            link="uplink",
            check_units=False,
        )
        fixed = None if goal.fixed_w is None else np.broadcast_to(goal.fixed_w, net.shape)[moving]
        found = climb_linear(
            solver,
            linear,
            Objective(in_cell(goal.weights), fixed, goal.alpha),
            None if least is None else check_floors(linear, in_cell(floors)),
            [in_cell(power), in_cell(free)],
            0 if turn else restarts,
            False,
        )
        before, reached = value[moving], found["objective"]
        power[moving] = np.where((reached >= before)[:, None], found["power"][:, 0], power[moving])
        value[moving], steps[moving] = np.fmax(reached, before), steps[moving] + found["iterations"]
        moving[moving] = reached > before * (1 + _SETTLED)
    return {"power": power, "objective": value, "iterations": steps}


def has_floors(net: Model, least: Allocation) -> Array:
    """Tell which drops have a positive floor."""
    floors = least.target_se * net.active
    return floors.any(inner_axes(net, floors))


def where_floored(
    net: Model, least: Allocation, above: dict[str, Any], free: dict[str, Any]
) -> dict[str, Any]:
    """Return the outputs of a search above floors, but those of one without for drops with none."""
    if (floored := has_floors(net, least)).all():
        return above
    return {
        name: np.where(np.expand_dims(floored, inner_axes(net, np.asarray(x))), x, free[name])
        for name, x in above.items()
    }


def within_floors(
    net: Model, goal: Objective, least: Allocation, found: dict[str, Any]
) -> dict[str, Any]:
    """Score the powers on the model itself. Where they miss a floor or a limit, the least stand."""
    valid = evaluate(net, found["power"], least.target_se).ok & least.ok
    power = np.where(
        np.expand_dims(valid, inner_axes(net, least.power)), found["power"], least.power
    )
    return {
        "power": power,
        "objective": goal.value(net, power),
        "bound": np.where(least.ok, found["bound"], np.nan),
        "status": np.where(least.ok, Status.FEASIBLE, least.status).astype(np.int8),
        "iterations": np.where(least.ok, found["iterations"], 0),
        "target_se": least.target_se,
    }
