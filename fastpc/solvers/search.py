"""The stages of a search for a sum or a mean: without floors, above them, and in the tree."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.lanes import SINGLE, WIDE
from fastpc_kernels.search.goals import BatchGoals
from fastpc_kernels.search.restarts import local_drops
from fastpc_kernels.search.tree import DEPTH, tree_drops

from ..engine.batching import Out
from ..engine.cell_free import Task
from ..engine.floors import AboveFloors
from ..engine.problem import Form, Problem
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.memory import require_memory
from ..model.base import Model
from ..model.results import Allocation
from ..model.verdicts import Status
from .floors import climb_in_turns, climb_linear, has_floors, where_floored, within_floors
from .goals import Objective, ascent_inputs, for_kernels, stacked
from .table import Launch, Option, Solver, proof_outputs

MAX_NODES = 150_000
OPTIONS = {
    "restarts": Option("random starts in a row without a gain", int),
    "tol": Option("search globally, to prove the objective within this share of the optimum"),
    "max_nodes": Option("the most nodes of that search", int),
}
_FOUND = {"power": Out("LK"), "objective": Out(), "iterations": Out("", np.int64)}
_TREE = Launch(tree_drops, _FOUND | {"bound": Out()}, 2)
KERNELS = {
    Form.LINEAR: Launch(
        local_drops, _FOUND, 500, variants=({"tol": 0.1, "max_nodes": 1}, {"target_se": 0.01})
    ),
    Form.CELL_FREE: Launch(Task(tasks.ASCENT), proof_outputs("P"), 2000),
}
_AIM = 0.95  # The share of `tol` that the tree aims for. The rest is for rounding.


class Effort(NamedTuple):
    """How far to search."""

    restarts: int
    tol: float | None
    max_nodes: int
    progress: Progress


def is_global(*_: Any, tol: Any = None, **__: Any) -> bool:
    """Tell whether a search with these arguments goes on to the tree."""
    return tol is not None


def check_effort(problem: Problem, given: Effort) -> Effort:
    """Check the options of a search."""
    restarts = checks.integer("restarts", given.restarts, 0, checks.MOST_COUNT)
    max_nodes = checks.integer("max_nodes", given.max_nodes, 1, checks.MOST_DROPS)
    if given.tol is None:
        if max_nodes != MAX_NODES:
            raise ValueError("max_nodes limits the global search, which needs a tol, such as 1e-6")
        return Effort(restarts, None, max_nodes, given.progress)
    if problem.form is not Form.LINEAR:
        raise ValueError(
            f"tol asks for a global search, which does not take {problem.form.value}: leave it "
            "out, and the search is local"
        )
    return Effort(restarts, checks.number("tol", given.tol, 0.0), max_nodes, given.progress)


def search(
    solver: Solver,
    net: Model,
    goal: Objective,
    least: Allocation | None,
    starts: list[Array],
    effort: Effort,
) -> dict[str, Any]:
    """Return the fields of the result. `least` is from `check_floors`."""
    problem = net.problem()
    require_memory(
        solver.name, 8.0 * (4 + 2 * len(starts)) * math.prod(net.power_shape), problem.sizes.drops
    )
    folded, to_bits = for_kernels(net, goal)
    if problem.form is Form.CELL_FREE:
        found = _cell_free(solver, net, folded, least, starts, effort)
    elif goal.alpha:
        found = climb_linear(solver, net, folded, least, starts, 0, effort.progress)
    else:
        found = _linear(solver, net, folded, least, starts, effort)
    found["objective"] = found["objective"] * to_bits
    found["bound"] = found.get("bound", np.full(net.shape, np.nan)) * to_bits
    found["status"] = np.full(net.shape, Status.FEASIBLE, np.int8)
    if least is not None:
        found |= within_floors(net, goal, least, found)
    elif goal.alpha and problem.form is Form.CELL_FREE:
        found["objective"] = goal.value(net, found["power"])
    if effort.tol is not None:
        found["bound"] = np.maximum(found["bound"], found["objective"])
        found["status"][found["bound"] <= found["objective"] * (1 + effort.tol)] = Status.OPTIMAL
    return {name: np.asarray(value)[()] for name, value in found.items()}


def _cell_free(
    solver: Solver,
    net: Model,
    goal: Objective,
    least: Allocation | None,
    starts: list[Array],
    effort: Effort,
) -> dict[str, Any]:
    """Run the cell-free ascent. In the uplink it knows neither floors nor a fair mean."""

    def ascend(given: list[Array], floors: Any = None) -> dict[str, Any]:
        inputs = ascent_inputs(net, goal, given, effort.restarts, floors)
        repeats = effort.restarts + len(given)
        return solver.run(net.problem(), inputs, effort.progress, repeats=repeats)

    if net.link == "uplink" and goal.alpha:
        return climb_in_turns(solver, net, goal, least, starts[-1], 0)
    if least is None:
        return ascend(starts)
    if net.link == "uplink":
        free = ascend(starts)
        above = climb_in_turns(solver, net, goal, least, free["power"], effort.restarts)
        above["iterations"] += free["iterations"]
    else:
        above = ascend([least.power, *starts], least.target_se)
        free = above if has_floors(net, least).all() else ascend(starts)
    return where_floored(net, least, above, free)


def _linear(
    solver: Solver,
    net: Model,
    goal: Objective,
    least: Allocation | None,
    starts: list[Array],
    effort: Effort,
) -> dict[str, Any]:
    """Search without floors, then above them, and then in the tree."""
    problem, priced = net.problem(), goal.fixed_w is not None
    sizes, progress = problem.sizes, effort.progress if effort.tol is None else False
    goals = BatchGoals(
        weight=sizes.input(goal.weights),
        cost=sizes.input(float(priced)),
        base=sizes.input(0.0, ""),
        fixed=sizes.input(goal.fixed_w if priced else 1.0, ""),
    )
    inputs: tuple[Any, ...] = (
        problem.limits,
        goals,
        stacked(net, starts),
        effort.restarts,
        SINGLE if problem.cell_order is None else 0,
    )
    found = solver.run(problem, inputs, progress, repeats=effort.restarts + len(starts) + 1)
    if least is not None:
        above = climb_linear(solver, net, goal, least, [found["power"]], effort.restarts, progress)
        above["iterations"] += found["iterations"]
        del above["bound"]
        found = where_floored(net, least, above, found)
    if effort.tol is None:
        return found
    users = math.prod(sizes.in_slots["LK"])
    inputs = problem.limits, goals, stacked(net, [found["power"]])
    inputs += _AIM * effort.tol, effort.max_nodes, WIDE
    in_tree = partial(
        solver.run,
        progress=effort.progress,
        repeats=effort.max_nodes,
        scratch=8.0 * users * (6 * users + 10 * DEPTH),
    )
    problem = problem._replace(factor_ns=10 * (users**2 + 1e3))
    if least is None or not has_floors(net, least).all():
        found = in_tree(problem, inputs, launch=_TREE)
    if least is None:
        return found
    inputs = problem.sinr_targets(least.target_se), *inputs
    shifted = _TREE._replace(kernel=AboveFloors)
    above = in_tree(problem._replace(drop_bytes=24 * users**2), inputs, launch=shifted)
    return where_floored(net, least, above, found)
