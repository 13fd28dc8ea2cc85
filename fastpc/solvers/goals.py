"""The objectives that the local searches climb, and their inputs for the kernels."""

from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.problem import LN2
from ..inputs.parts import in_parts
from ..model.base import Model
from ..model.measures import sum_se
from ..model.powers import inner_axes


class Objective(NamedTuple):
    """The sum of weight * SE, or if there is a fixed power, that over fixed + the total power.

    With an `alpha` from 1 up, it is the SEs' weighted power mean of exponent 1 - alpha.
    """

    weights: Array
    fixed_w: Array | None = None
    alpha: float = 0.0

    def value(self, net: Model, power: Array) -> Array:
        """Return the goal's value at these powers."""
        if self.alpha:
            return power_mean(net, self.weights, self.alpha, net.se(power))
        total = sum_se(net, self.weights, net.se(power))
        if self.fixed_w is None:
            return total
        return total / (self.fixed_w + power.sum(inner_axes(net, power)))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def power_mean(net: Model, weights: Array, alpha: float, se: Array) -> Array:
    """Return the mean of exponent 1 - alpha. It is taken over the least SE, to keep its digits."""
    axes, weight = inner_axes(net, se), np.broadcast_to(weights * net.active, se.shape)
    least = se.min(axes, keepdims=True, where=weight > 0, initial=np.inf)
    logs, bend = np.log(np.where(weight > 0, se / least, 1.0)), 1 - alpha
    share = weight / weight.sum(axes, keepdims=True)
    if alpha > 1.5:
        log = np.log((share * np.exp(bend * logs)).sum(axes)) / bend
    else:  # Near 1, the powers differ from 1 only in their last digits.
        log = (share * (np.expm1(bend * logs) if bend else logs)).sum(axes)
        log = np.log1p(log) / bend if bend else log
    least = least.squeeze(axes)
    return np.where((least == 0) | np.isinf(least), 0.0, least * np.exp(log))


def for_kernels(net: Model, goal: Objective) -> tuple[Objective, Any]:
    """Return the objective with a sum's prelog in its weights, and what takes its value to bits.

    Each drop's largest weight is brought near 1 by a power of two, which changes no digit.
    """
    prelog, relative = net.problem().split_prelog()
    weights = np.asarray(goal.weights if goal.alpha else goal.weights * relative)
    axes = tuple(range(-len(net.user_axes), 0))
    counted = weights * net.active if weights.ndim else weights.reshape((1,) * len(axes))
    unit = np.ldexp(0.5, np.frexp(counted.max(axes, keepdims=True))[1])
    to_bits = (1.0 if goal.alpha else unit.squeeze(axes)) * prelog / LN2
    return goal._replace(weights=weights / unit), to_bits


def stacked(net: Model, starts: list[Array]) -> Any:
    """Return some powers as one input of a kernel."""
    problem, axis = net.problem(), len(net.shape)
    stack = np.empty((*net.shape, len(starts), *net.power_shape[axis:]))

    def fill(part: slice) -> None:
        for n, start in enumerate(starts):
            np.moveaxis(stack[part], axis, 0)[n] = start[part]

    in_parts(fill, len(net) if axis else 1, stack.size)
    return problem.sizes.input(stack, (len(starts), *problem.powers))


def ascent_inputs(
    net: Model, goal: Objective, starts: list[Array], restarts: int, floors: Any = None
) -> tuple[Any, ...]:
    """Return the inputs of the cell-free ascent."""
    problem, zero = net.problem(), np.zeros(())
    relative = problem.split_prelog()[1] if goal.alpha else 1.0
    return (
        problem.limits,
        problem.per_user(goal.weights * relative ** (1 - goal.alpha)),
        problem.sinr_targets(zero if floors is None else floors),
        problem.sizes.input(zero if goal.fixed_w is None else goal.fixed_w, ""),
        goal.alpha,
        stacked(net, starts),
        restarts,
    )
