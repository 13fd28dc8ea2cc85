"""The one cell-free kernel, as a kernel for each of its tasks."""

from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.runtime import Array

from ..inputs.checks import frozen

MOST_STEPS = 10_000  # About as long as the barrier method may take.
_NO_STARTS = frozen(np.empty((1, 0, 1, 1)))
_NO_SEARCH = frozen(np.zeros((1, 1))), frozen(np.zeros(1))  # Floors, and a fixed power.


class Task(NamedTuple):
    """Takes the arguments of its namesake for linear problems, and has the outputs of a proof."""

    number: int
    kernel: Any = tasks.solve_drops

    def run(self, queue: Array, source: Any, limits: Array, demands: Array, *rest: Any) -> None:
        *search, power, value, bound, status, iterations = rest
        floors, fixed, starts, patience = search or (*_NO_SEARCH, _NO_STARTS, 0)
        if self.number == tasks.MIN_POWER:
            demands = frozen(np.log1p(demands))
        if power.ndim == 2:  # The uplink's powers are one row.
            power, starts = power[:, None], starts[:, :, None] if search else starts
        inputs = self.number, limits, demands, floors, fixed, starts, patience
        self.kernel.run(queue, source, *inputs, power, value, bound, status, iterations)


class Scoring:
    """Takes the arguments of `sinr_drops`."""

    @staticmethod
    def run(queue: Array, source: Any, power: Array, sinr: Array) -> None:
        given = power[:, None] if power.ndim == 3 else power[:, None, None]
        ones, drops = frozen(np.ones((1, max(given.shape[-2:])))), len(sinr)
        unused = np.empty(drops), np.empty(drops), np.empty(drops, np.int8), np.empty(drops, int)
        inputs = tasks.SINR, ones, ones, *_NO_SEARCH, given, 0
        tasks.solve_drops.run(queue, source, *inputs, sinr[:, None], *unused)
