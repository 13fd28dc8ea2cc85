"""One drop as its BSs see it: each knows its own needs and limits, and can solve its own cell.

The limits are per cell or per user. Shares, which tie cells together, have no place here.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.sums import cell_sum
from ..runtime import Array, allocator, empty, inline, not_inlined, step
from ..runtime.lanes import flat
from ..status import EPS
from .limits import BatchLimits, Limits, load_limits, new_limits
from .margins import safety_margin
from .needs import load_needs
from .operator import Operator, Source, load, new_operator
from .split import invert_cell, new_inverses, solve_cell

DOUBTFUL = 1.0 / EPS  # The amplification of a solve that is within rounding of having no answer.


class Cells(NamedTuple):
    F: Operator
    limits: Limits
    need: Array  # (L, K)
    inverses: Any
    amplification: Array  # (L,); infinite for a cell that no power can serve, even alone
    rhs: Array  # (K,), scratch


@allocator
def new_cells(source: Source, batch_limits: BatchLimits) -> Cells:
    F = new_operator(source, 0)
    L, K = F.signal.shape
    return Cells(F, new_limits(batch_limits, 0), empty(L, K), new_inverses(F), empty(L), empty(K))


@not_inlined
def load_cells(
    queue: Array, source: Source, batch_limits: BatchLimits, xi: Array, d: int, cells: Cells
) -> bool:
    """Load drop d and invert its cells; return whether no need had to be raised to the floor.

    A cell that rounding leaves in doubt gets needs that are lower by all rounding. What they prove
    infeasible is so, and its amplification keeps any answer from being called optimal.
    """
    F, need = cells.F, cells.need
    L, K = need.shape
    load(source, d, F)
    load_limits(batch_limits, d, cells.limits)
    _, exact = load_needs(xi, d, F.signal, need)
    for l in range(L):
        for attempt in range(2):
            amplification = invert_cell(queue, F, need, l, cells.inverses)
            if attempt == 1 and amplification < np.inf:
                amplification = DOUBTFUL
            if attempt == 1 or not in_doubt(F, amplification):
                break
            for k in range(K):
                need[l, k] *= 1.0 - safety_margin(F)
        cells.amplification[l] = amplification if cell_sum(need, l) < np.inf else np.inf
    return exact


@inline
def in_doubt(F: Operator, amplification: float) -> bool:
    """Tell whether rounding could decide if a solve with this amplification has an answer."""
    return not amplification * safety_margin(F) < 1.0


@inline
def need_rounding(K: int) -> float:
    """Bound the backward error of a cell's solve. The exponential in a need can be 40 ulp off."""
    return (K + 40) * EPS


@step
def worst_amplification(cells: Cells) -> float:
    worst = 0.0
    for l in range(len(cells.amplification)):
        worst = max(worst, cells.amplification[l])
    return worst


@step
def solve_cells(cells: Cells, noise: float, heard: Array, rho: Array) -> None:
    """Let each BS meet its targets exactly, for the noise and what is heard from other cells."""
    L, K = rho.shape
    for l in range(L):
        for k in range(K):
            cells.rhs[k] = cells.need[l, k] * (noise + heard[l, k])
        solve_cell(cells.inverses, l, cells.rhs, rho)
        if cells.amplification[l] == np.inf:
            for k in range(K):
                rho[l, k] = 0.0


@inline
def has_budgets(cells: Cells) -> bool:
    return len(cells.limits.P) > 0


@inline
def has_caps(cells: Cells) -> bool:
    return len(cells.limits.cap) > 0


@inline
def budget(cells: Cells, l: int) -> float:
    return cells.limits.P[l] if has_budgets(cells) else np.inf


@inline
def cap(cells: Cells, l: int, k: int) -> float:
    return cells.limits.cap[l * cells.need.shape[1] + k] if has_caps(cells) else np.inf


@step
def most_power(cells: Cells) -> float:
    """Return the most that the served users can have in all."""
    L, K = cells.need.shape
    most = 0.0
    for l in range(L):
        caps = 0.0
        for k in range(K):
            caps += cap(cells, l, k) if cells.need[l, k] > 0.0 else 0.0
        most += min(caps, budget(cells, l))
    return most


@step
def total(rho: Array) -> float:
    """Return the sum of an array."""
    entries, result = flat(rho), 0.0
    for u in range(len(entries)):
        result += entries[u]
    return result
