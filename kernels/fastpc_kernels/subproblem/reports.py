"""What the BSs find, and the verdict on each one's subproblem."""

from typing import NamedTuple

import numpy as np

from ..model.cells import Cells, need_rounding
from ..runtime import Array, allocator, empty, empty_of, inline, step
from ..runtime.lanes import Index, Mask, Real, gather, maximum, minimum, scatter, sqrt, where
from ..status import EPS, INACCURATE, INFEASIBLE, OPTIMAL

# The share of a value's terms that the rounding of the needs may take without counting against tol.
_CONDITIONING = 1e-11


class Reports(NamedTuple):
    """Row l belongs to BS l, but of theta it is column i that BS i writes."""

    rho: Array  # (L, K)
    theta: Array  # (L, K, L)
    belief: Array  # (L, K, L)
    y: Array  # (L, K)
    value: Array  # (L,)
    bound: Array  # (L,), at most the optimal value, but for the rounding of the value's terms
    iterations: Array  # (L,), integers
    status: Array  # (L,), integers


class Certificate(NamedTuple):
    """How good a point of the reduced form is."""

    S: Real
    value: Real
    gap: Real  # A bound on the value's distance from the optimum.
    size: Real  # The sum of the sizes of the value's terms.
    sensitivity: Real  # The value's derivative in the logarithm of all noise and beliefs.
    allowed: Mask  # It keeps the limits.


@allocator
def new_reports(L: int, K: int) -> Reports:
    return Reports(
        empty(L, K),
        empty(L, K, L),
        empty(L, K, L),
        empty(L, K),
        empty(L),
        empty(L),
        empty_of(np.int64, L),
        empty_of(np.int8, L),
    )


@inline
def strict(tol: float) -> float:
    """Tighten tol so that it holds relative to the optimum's power as well as the answer's."""
    return tol / ((1.0 + sqrt(tol)) * (1.0 + sqrt(tol)))


@inline
def spare(cells: Cells, tol: float, found: Certificate) -> Real:
    """Return the largest gap that an epsilon-solution may have."""
    L, K = cells.need.shape
    return strict(tol) * found.S + (K + L + 7) * EPS * found.size


@step
def report_value(
    cells: Cells,
    tol: float,
    found: Certificate,
    proved: Real,
    feasible: Mask,
    b: Index,
    out: Reports,
) -> None:
    """Write the value, its bound and the status. `proved` is another bound on the gap."""
    gap, amplification = minimum(found.gap, proved), gather(cells.amplification, b)
    doubt = need_rounding(cells.need.shape[1]) * (1.0 + amplification) * found.sensitivity
    error = gap + maximum(doubt - _CONDITIONING * found.size, 0.0)
    status = where(found.allowed & (error <= spare(cells, tol, found)), OPTIMAL, INACCURATE)
    scatter(out.value, found.value, b)
    scatter(out.bound, found.value - gap, b)
    scatter(out.status, where(feasible, status, INFEASIBLE), b)
