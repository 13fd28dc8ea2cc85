"""The global search, run above floors: on the dense, floorless drops that stand for them."""

from typing import Any

import numpy as np

from fastpc_kernels.model.dense import Given
from fastpc_kernels.model.limits import BatchLimits
from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import END, NEXT, new_queue
from fastpc_kernels.search.floors import Shifted, shift_drops, unshift_drops
from fastpc_kernels.search.goals import BatchGoals
from fastpc_kernels.search.tree import tree_drops

from ..inputs.checks import frozen

_NO_CAPS, _EQUAL_LOADS = frozen(np.empty((1, 0, 0))), frozen(np.empty(0, np.int64))
_MOST_ERROR = 1e-3  # Past it, an estimate of the rounding to first order proves nothing.


class AboveFloors:
    """Takes the floors on the SINRs, and then the arguments of `tree_drops`."""

    @staticmethod
    def run(
        queue: Array,
        source: Any,
        xi: Array,
        limits: BatchLimits,
        goals: BatchGoals,
        starts: Array,
        *rest: Any,
    ) -> None:
        *_, power, _, _, bound = rest
        shifted = _zeros(power.shape, limits.P.shape[1] + limits.cap[0].size, starts.shape[1])
        shift_drops.run(queue, source, limits, goals, starts, xi, shifted)
        new = Shifted(*map(frozen, shifted))
        queue[NEXT] = 0
        tree_drops.run(
            queue,
            Given(new.signal, new.F, False),
            BatchLimits(new.loose_room, _NO_CAPS, new.shares, _EQUAL_LOADS),
            BatchGoals(goals.weight, new.cost, new.base, new.fixed),
            new.starts,
            *rest,
        )
        room = BatchLimits(new.room, _NO_CAPS, new.shares, _EQUAL_LOADS)
        done = int(queue[END])  # Zero in a run that is cancelled or that only compiles.
        unshift_drops.run(new_queue(done, 1), new, room, power)
        bound, error = bound[:done], new.error[:done]
        sound = error < _MOST_ERROR
        bound[sound] *= 1 + 6 * error[sound]
        bound[~sound] = np.inf


def _zeros(shape: tuple[int, int, int], limits: int, starts: int) -> Shifted:
    D, L, K = shape
    n = L * K
    return Shifted(
        least=np.zeros((D, n)),
        N=np.zeros((D, n, n)),
        signal=np.zeros(shape),
        F=np.zeros((D, n, n)),
        shares=np.zeros((D, limits, L, K)),
        room=np.zeros((D, limits)),
        loose_room=np.zeros((D, limits)),
        cost=np.zeros(shape),
        base=np.zeros(D),
        fixed=np.zeros(D),
        starts=np.zeros((D, starts, L, K)),
        error=np.zeros(D),
    )
