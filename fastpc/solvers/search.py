"""What the sum SE and the energy efficiency share: floors, the local search, and the tree."""

import math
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
from ..engine.problem import LN2, Form, Problem
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.memory import require_memory
from ..model.base import Model, optional_targets
from ..model.powers import fractional_shares, in_proportion, inner_axes
from ..model.results import Allocation
from ..model.verdicts import Status
from .centralized import MIN_POWER, least_powers
from .scoring import evaluate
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
    Form.CELL_FREE: Launch(Task(tasks.SUM_SE), proof_outputs("P"), 2000),
}
_AIM = 0.95  # The share of `tol` that the tree aims for. The rest is for rounding.


class Objective(NamedTuple):
    """The sum of weight * SE, or if there is a fixed power, that over fixed + the total power."""

    weights: Array
    fixed_w: Array | None = None

    def value(self, net: Model, power: Array) -> Array:
        """Return the goal's value at these powers."""
        weighted = self.weights * net.se(power)
        total = weighted.sum(inner_axes(net, weighted))
        if self.fixed_w is None:
            return total
        return total / (self.fixed_w + power.sum(inner_axes(net, power)))


class Effort(NamedTuple):
    """How far to search."""

    restarts: int
    tol: float | None
    max_nodes: int
    progress: Progress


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


def check_floors(net: Model, target_se: Any) -> Allocation | None:
    """Return the least powers that meet the floors, with their verdict; None if there are none."""
    floors = optional_targets(net, target_se)
    if floors is None or (np.ndim(target_se) == 0 and not floors.any()):
        return None
    found = least_powers(net.problem(), floors)
    return Allocation(network=net, method=MIN_POWER.name, target_se=floors, **found)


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
    else:
        found = _linear(solver, net, folded, least, starts, effort)
    found["objective"] = found["objective"] * to_bits
    found["bound"] = found.get("bound", np.full(net.shape, np.nan)) * to_bits
    found["status"] = np.full(net.shape, Status.FEASIBLE, np.int8)
    if least is not None:
        found |= _within_floors(net, goal, least, found)
    if effort.tol is not None:
        found["status"][found["bound"] <= found["objective"] * (1 + effort.tol)] = Status.OPTIMAL
    return {name: np.asarray(value)[()] for name, value in found.items()}


def for_kernels(net: Model, goal: Objective) -> tuple[Objective, Any]:
    """Return the objective with the prelog in its weights, and what takes its value to bits.

    Each drop's largest weight is brought near 1 by a power of two, which changes no digit.
    """
    prelog, relative = net.problem().split_prelog()
    weights, axes = np.asarray(goal.weights * relative), tuple(range(-len(net.user_axes), 0))
    counted = weights * net.active if weights.ndim else weights.reshape((1,) * len(axes))
    unit = np.ldexp(0.5, np.frexp(counted.max(axes, keepdims=True))[1])
    return goal._replace(weights=weights / unit), unit.squeeze(axes) * prelog / LN2


def _cell_free(
    solver: Solver,
    net: Model,
    goal: Objective,
    least: Allocation | None,
    starts: list[Array],
    effort: Effort,
) -> dict[str, Any]:
    given = starts if least is None else [least.power, *starts]
    inputs = ascent_inputs(net, goal, given, effort.restarts, least)
    return solver.run(net.problem(), inputs, effort.progress, repeats=effort.restarts + len(starts))


def ascent_inputs(
    net: Model, goal: Objective, starts: list[Array], restarts: int, least: Allocation | None
) -> tuple[Any, ...]:
    """Return the inputs of the cell-free ascent."""
    problem, zero = net.problem(), np.zeros(())
    floors = problem.sinr_targets(zero if least is None else np.asarray(least.target_se))
    fixed = problem.sizes.input(zero if goal.fixed_w is None else goal.fixed_w, "")
    return (
        problem.limits,
        problem.per_user(goal.weights),
        floors,
        fixed,
        _stacked(net, starts),
        restarts,
    )


def fractional_start(net: Model, compensation: float = 0.5) -> Array:
    """Return fractional power, for a cell-free ascent to start from."""
    return in_proportion(net, fractional_shares(net, compensation, 1.0))


def _linear(
    solver: Solver,
    net: Model,
    goal: Objective,
    least: Allocation | None,
    starts: list[Array],
    effort: Effort,
) -> dict[str, Any]:
    problem, priced = net.problem(), goal.fixed_w is not None
    sizes = problem.sizes
    goals = BatchGoals(
        weight=sizes.input(goal.weights),
        cost=sizes.input(float(priced)),
        base=sizes.input(0.0, ""),
        fixed=sizes.input(goal.fixed_w if priced else 1.0, ""),
    )
    inputs: tuple[Any, ...] = problem.limits, goals
    users = math.prod(sizes.in_slots["LK"])
    dense_ns, local, tree = users**2 + 1e3, KERNELS[Form.LINEAR], _TREE
    if least is not None:
        inputs = problem.sinr_targets(np.asarray(least.target_se)), *inputs
        problem = problem._replace(drop_bytes=24 * users**2, factor_ns=users * dense_ns / 8)
        local = local._replace(kernel=AboveFloors(local_drops, proves=False))
        tree = tree._replace(kernel=AboveFloors(tree_drops, proves=True))

    found = solver.run(
        problem,
        (*inputs, _stacked(net, starts), effort.restarts, SINGLE),
        effort.progress if effort.tol is None else False,
        repeats=effort.restarts + len(starts) + 1,
        launch=local,
    )
    if effort.tol is None:
        return found
    return solver.run(
        problem._replace(factor_ns=10 * dense_ns),
        (*inputs, _stacked(net, [found["power"]]), _AIM * effort.tol, effort.max_nodes, WIDE),
        effort.progress,
        repeats=effort.max_nodes,
        scratch=8.0 * users * (6 * users + 10 * DEPTH),
        launch=tree,
    )


def _stacked(net: Model, starts: list[Array]) -> Any:
    """Return some powers as one input of a kernel."""
    problem = net.problem()
    stack = np.stack(starts, len(net.shape)) if starts else 0.0
    return problem.sizes.input(stack, (len(starts), *problem.powers))


def _within_floors(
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
