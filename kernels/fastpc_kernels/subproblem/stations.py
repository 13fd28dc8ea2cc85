"""Every BS solves its subproblem once, a BS in each lane, and writes its report.

The type of the settings picks the form of the subproblem:

new_station(solver, cells)                  allocate
load_station(solver, cells, d, station)     take in drop d, once `cells` holds it
solve_stations(solver, queue, cells, lam, warm, reports, station)
    If `warm`, each BS starts from its last answer. lam is zero on links into unserved users.
"""

from typing import TypeAlias

import numpy as np

from ..model.cells import load_cells, new_cells
from ..model.limits import BatchLimits
from ..model.needs import FLOOR
from ..model.operator import Source
from ..runtime import Array, by_type, claim, empty, kernel, step
from ..status import INACCURATE, INFEASIBLE
from .compact import station as compact
from .compact.station import InteriorPoint, Newton
from .general import station as general
from .general.station import General
from .reports import Reports

Solver: TypeAlias = InteriorPoint | Newton | General

_FORMS = {InteriorPoint: compact, Newton: compact, General: general}
new_station = by_type({kind: form.new_station for kind, form in _FORMS.items()})
load_station = by_type({kind: form.load_station for kind, form in _FORMS.items()})
solve_stations = by_type({kind: form.solve_stations for kind, form in _FORMS.items()})


@kernel
def subproblem_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    xi: Array,
    prices: Array,
    solver: Solver,
    power: Array,
    theta: Array,
    belief: Array,
    value: Array,
    iterations: Array,
    status: Array,
) -> None:
    """Solve each drop's subproblems. An infeasible BS reports NaN."""
    cells = new_cells(source, batch_limits)
    L, K = cells.need.shape
    station, lam, y, bound = new_station(solver, cells), empty(L, K, L), empty(L, K), empty(L)
    for d in claim(queue, 4 if L <= 8 else 1):
        reports = Reports(
            power[d], theta[d], belief[d], y, value[d], bound, iterations[d], status[d]
        )
        exact = load_cells(queue, source, batch_limits, xi, d, cells)
        load_station(solver, cells, d, station)
        load_prices(prices, d, cells.need, lam)
        solve_stations(solver, queue, cells, lam, False, reports, station)
        for b in range(L):
            if status[d, b] == INFEASIBLE:
                _blank(b, reports)
            for k in range(0 if exact else K):
                if 0.0 < cells.need[b, k] <= FLOOR:
                    status[d, b] = INACCURATE


@step
def load_prices(prices: Array, d: int, need: Array, lam: Array) -> None:
    """Copy drop d's prices, but only those of links from another cell into a served user."""
    (L, K), row = need.shape, min(d, len(prices) - 1)
    for l in range(L):
        for k in range(K):
            for i in range(L):
                lam[l, k, i] = prices[row, l, k, i] if need[l, k] > 0.0 and i != l else 0.0


@step
def _blank(b: int, reports: Reports) -> None:
    L, K = reports.rho.shape
    reports.value[b] = np.nan
    for k in range(K):
        reports.rho[b, k] = np.nan
        for l in range(L):
            if l != b:
                reports.theta[l, k, b] = reports.belief[b, k, l] = np.nan
