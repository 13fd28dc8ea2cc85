"""The one cell-free kernel, as a kernel for each of its tasks."""

from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.runtime import Array

from ..inputs.checks import frozen
from .batching import Out, run
from .problem import Problem

MOST_STEPS = 10_000  # About as long as the barrier method may take.
_NO_STARTS = frozen(np.empty((1, 0, 1, 1)))
_NO_SEARCH = frozen(np.zeros((1, 1))), frozen(np.zeros(1)), 0.0  # Floors, a fixed power, and alpha.


class Task(NamedTuple):
    """Takes the arguments of its namesake for linear problems, and has the outputs of a proof."""

    number: int
    kernel: Any = tasks.solve_drops

    def run(self, queue: Array, source: Any, limits: Array, demands: Array, *rest: Any) -> None:
        *search, power, value, bound, status, iterations = rest
        floors, fixed, alpha, starts, patience = search or (*_NO_SEARCH, _NO_STARTS, 0)
        if self.number == tasks.MIN_POWER:
            demands = frozen(np.log1p(demands))
        if power.ndim == 2:  # The uplink's powers are one row.
            power, starts = power[:, None], starts[:, :, None] if search else starts
        inputs = self.number, limits, demands, floors, fixed, alpha, starts, patience
        self.kernel.run(queue, source, *inputs, power, value, bound, status, iterations)


class Scoring:
    """Takes the arguments of `sinr_drops`. With more rows than one, it writes `uplink_terms`."""

    @staticmethod
    def run(queue: Array, source: Any, power: Array, out: Array) -> None:
        given = power[:, None] if power.ndim == 3 else power[:, None, None]
        ones, drops = frozen(np.ones((1, max(given.shape[-2:])))), len(out)
        unused = np.empty(drops), np.empty(drops), np.empty(drops, np.int8), np.empty(drops, int)
        task, rows = (tasks.SINR, out[:, None]) if out.ndim == 2 else (tasks.TERMS, out)
        tasks.solve_drops.run(queue, source, task, ones, ones, *_NO_SEARCH, given, 0, rows, *unused)


def uplink_terms(problem: Problem, power: Array, caller: str) -> Array:
    """Return [..., 1 + K, K]: the signals and then F, with the weights that are best at `power`."""
    K, inputs = problem.length("K"), (problem.source, problem.per_user(power))
    return run(Scoring, problem, inputs, [Out((1 + K, K))], 2 * problem.factor_ns, caller)[0]
