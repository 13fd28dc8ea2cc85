"""The minimum-power problem, for a batch."""

from typing import NamedTuple

import numpy as np

from ..model.limits import BatchLimits
from ..model.needs import load_needs
from ..model.operator import Source
from ..runtime import Array, kernel, step
from ..runtime.lanes import Index, Mask, Real, Table, scatter, scatter_drop, where
from ..runtime.lanes.groups import claim_groups, group
from ..status import INFEASIBLE
from .least_powers import Workspace, least_powers, load_drop, new_lean_workspace, verdict


class Answers(NamedTuple):
    power: Array  # (D, L, K)
    total: Array  # (D,)
    bound: Array
    status: Array


@kernel
def min_power_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    xi: Array,
    packing: Index,
    power: Array,
    total: Array,
    bound: Array,
    status: Array,
) -> None:
    """Solve each drop: one at a time if `packing` is 0, and one in each lane if it is a tuple."""
    work, answers = (
        new_lean_workspace(queue, source, batch_limits, packing),
        Answers(power, total, bound, status),
    )
    for first in claim_groups(queue, packing):
        d = group(packing, first, len(power))
        load_drop(source, batch_limits, d, work)
        outcome, over = solve_drop(xi, d, work)
        store(outcome, over, work.rho, d, answers)


@step
def solve_drop(xi: Array, d: Index, work: Workspace) -> tuple[Real, Real]:
    """Solve a loaded drop; return its status, and the share by which its total may be too high."""
    finite, exact = load_needs(xi, d, work.F.signal, work.need)
    drop_infinite(finite, work.need)
    margins = least_powers(True, work)
    return verdict(margins, finite, exact), where(exact, margins.over, np.nan)


@step
def drop_infinite(finite: Mask, need: Table) -> None:
    """Leave nothing to solve in a drop that has an infinite need."""
    for u in range(need.shape[0]):
        need[u] = where(finite, need[u], 0.0)


@step
def store(status: Real, over: Real, rho: Table, d: Index, answers: Answers) -> None:
    """Write drop d's result from flat powers, with NaN for the numbers of an infeasible one."""
    refuted, total = abs(status - INFEASIBLE) < 0.5, 0.0
    for u in range(rho.shape[0]):
        rho[u] = where(refuted, np.nan, rho[u])
        total += rho[u]
    scatter_drop(answers.power, d, rho)
    scatter(answers.total, total, d)
    scatter(answers.bound, total / (1.0 + over), d)
    scatter(answers.status, status, d)
