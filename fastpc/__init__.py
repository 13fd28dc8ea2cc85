"""Fast, exact downlink power control for multi-cell Massive MIMO."""

import importlib
from typing import Any

from ._version import __version__

_HOMES = {
    "Network": "model.network",
    "Coefficients": "model.coefficients",
    "random_network": "model.scenario",
    "Allocation": "model.results",
    "History": "model.results",
    "Status": "model.results",
    "min_power": "solvers.centralized",
    "evaluate": "solvers.scoring",
    "min_power_dual": "solvers.dual",
    "solve_subproblems": "solvers.subproblems",
    "min_power_basic": "solvers.basic",
    "min_power_exchange": "solvers.exchange",
    "max_min_se": "solvers.objectives",
    "max_product_sinr": "solvers.objectives",
    "max_sum_se": "solvers.objectives",
    "equal_power": "solvers.objectives",
    "diagnose": "solvers.infeasible",
    "Diagnosis": "solvers.infeasible",
    "admit": "solvers.infeasible",
    "load": "files",
    "campaign": "campaigns",
}
__all__ = ["__version__"]


def __getattr__(name: str) -> Any:
    if name in ("complexity", "plots", "reference"):
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
