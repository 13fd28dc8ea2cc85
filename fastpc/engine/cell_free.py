"""The way into the one cell-free kernel, which scores powers and runs every solver."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.runtime import Array
from fastpc_kernels.status import INACCURATE

from ..inputs.checks import frozen
from .batching import Out, run
from .problem import In, Problem
from .progress import Progress

_ONES = In(frozen(np.ones(())), "K")
_STEPS = 100  # Of a slow search.


def run_task(
    problem: Problem,
    task: int,
    label: str,
    demands: In = _ONES,
    given: Sequence[Array] = (),
    patience: int = 0,
    progress: Progress = False,
) -> list[Any]:
    """Run the kernel; return the powers or SINRs, a value, its bound, the status and the steps."""
    K, L = problem.lengths["K"], problem.lengths["L"]
    downlink, scoring = problem.limits.axes == "L", task == tasks.SINR
    axes: Any = "KL" if downlink else (1, "K")
    rows = [np.atleast_2d(x) if downlink else np.atleast_1d(x)[..., None, :] for x in given]
    powers = In(np.stack(rows, -3) if rows else np.zeros(()), (len(rows), *axes))
    limits = In(_ONES.array, problem.limits.axes) if scoring else problem.limits
    found = Out((1, "K") if scoring else axes), Out(), Out(), Out("", np.int8, INACCURATE)
    work = problem.factor_ns * (1 if scoring else _STEPS * (1 + len(rows) + patience))
    scratch = 8.0 * K * (8 * L + 4 * K)
    inputs, outputs = (task, limits, demands, powers, patience), (*found, Out("", np.int64))
    out, *rest = run(tasks.solve_drops, problem, inputs, outputs, work, label, progress, scratch)
    return [out if downlink and not scoring else out[..., 0, :], *rest]
