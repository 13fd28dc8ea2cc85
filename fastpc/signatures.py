"""What `help` shows of the public calls: every option by name, and no annotations.

NumPy's `ArrayLike` alone would fill four lines. The source keeps its annotations for type checkers.
"""

import inspect
from collections.abc import Iterable, Mapping
from inspect import Parameter
from typing import Any

from .files.loading import NETWORK_OPTIONS, load
from .model.cell_free import CellFree
from .model.coefficients import Coefficients
from .model.network import Network
from .scenarios.cell_free import random_cell_free
from .scenarios.random_drops import random_network


def _unset(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split())


def _options(model: Any, without: str = "") -> dict[str, Any]:
    defaults = model.__init__.__kwdefaults__
    return {name: defaults[name] for name in defaults if name not in without.split()}


_ANY = _unset("user_labels target_se target_mbps bandwidth_hz")
_CELLS, _APS = _unset("cell_labels") | _ANY, _unset("ap_labels") | _ANY
_NEEDED = {"antennas": None}
# What each function takes through its `**`, with the defaults.
_PASSED_ON: dict[Any, dict[str, Any]] = {
    Network.__init__: _CELLS | _unset("angles_rad user_positions_m bs_positions_m wrap_m"),
    Network.from_users: _NEEDED | _options(Network) | _CELLS | _unset("angles_rad"),
    Network.from_positions: _NEEDED | _options(Network) | _CELLS | _unset("wrap_m"),
    random_network: _options(Network, "normalized") | _CELLS,
    CellFree.__init__: _APS
    | _unset("angles_rad elevations_rad user_positions_m ap_positions_m wrap_m height_m"),
    CellFree.from_positions: _NEEDED | _options(CellFree) | _APS | _unset("height_m"),
    CellFree.from_moments: _APS | _unset("user_positions_m ap_positions_m") | {"normalized": True},
    random_cell_free: _options(CellFree, "normalized") | _APS,
    Coefficients.__init__: _CELLS | _unset("budget_labels"),
    vars(Coefficients)["from_channels"].__func__: _options(Coefficients, "normalized") | _CELLS,
    load: dict.fromkeys(NETWORK_OPTIONS) | _unset("serving weighting prelog decimal"),
}


def shorten(module: Mapping[str, Any]) -> None:
    """Give the functions and classes in a module's `__all__` their short signatures."""
    for function in {each for name in module["__all__"] for each in _functions(module[name])}:
        given = inspect.signature(function).parameters
        bare = [each.replace(annotation=Parameter.empty) for each in given.values()]
        more = _PASSED_ON.get(function, {})
        bare[-1:-1] = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=default)
            for name, default in more.items()
            if name not in given
        ]
        function.__signature__ = inspect.Signature(bare)


def _functions(item: Any) -> Iterable[Any]:
    """Return a function itself, or the constructor and public methods that fastpc gave a class."""
    members = [item]
    if inspect.isclass(item):
        ours = [vars(base) for base in item.__mro__ if base.__module__.startswith("fastpc.")]
        members = [v for each in ours for k, v in each.items() if k[0] != "_" or k == "__init__"]
    return filter(inspect.isfunction, (getattr(each, "__func__", each) for each in members))
