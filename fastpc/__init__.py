"""Fast, exact power control for multi-cell and cell-free Massive MIMO."""

import importlib
from typing import Any

from . import complexity
from ._version import __version__
from .campaigns import campaign
from .files import load
from .model.cell_free import CellFree
from .model.coefficients import Coefficients
from .model.diagnosis import Diagnosis
from .model.network import Network
from .model.results import Allocation, History
from .model.verdicts import Cause, Status
from .scenarios.association import associate
from .scenarios.cell_free import random_cell_free
from .scenarios.correlated import correlated_coefficients, ergodic_se
from .scenarios.pilots import assign_pilots
from .scenarios.random_drops import random_network
from .scenarios.scattering import local_scattering
from .signatures import shorten
from .solvers.admission import admit
from .solvers.backhaul import Backhaul
from .solvers.baselines import equal_power, fractional_power
from .solvers.basic import min_power_basic
from .solvers.centralized import min_power
from .solvers.diagnosis import diagnose
from .solvers.dual import min_power_dual
from .solvers.energy import max_energy_efficiency
from .solvers.exchange import min_power_exchange
from .solvers.fairness import max_fair_se, max_product_sinr
from .solvers.max_min import max_min_se
from .solvers.scoring import evaluate
from .solvers.subproblems import Subproblems, solve_subproblems
from .solvers.sum_se import max_sum_se

__all__ = [
    "Allocation",
    "Backhaul",
    "Cause",
    "CellFree",
    "Coefficients",
    "Diagnosis",
    "History",
    "Network",
    "Status",
    "Subproblems",
    "__version__",
    "admit",
    "assign_pilots",
    "associate",
    "campaign",
    "complexity",
    "correlated_coefficients",
    "diagnose",
    "equal_power",
    "ergodic_se",
    "evaluate",
    "fractional_power",
    "load",
    "local_scattering",
    "max_energy_efficiency",
    "max_fair_se",
    "max_min_se",
    "max_product_sinr",
    "max_sum_se",
    "min_power",
    "min_power_basic",
    "min_power_dual",
    "min_power_exchange",
    "random_cell_free",
    "random_network",
    "solve_subproblems",
]
_ON_DEMAND = "plots", "reference"  # They import matplotlib and CVXPY, which takes a while.
shorten(globals())
shorten(vars(complexity))


def __dir__() -> list[str]:
    return sorted([*__all__, *_ON_DEMAND])


def __getattr__(name: str) -> Any:
    if name in _ON_DEMAND:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
