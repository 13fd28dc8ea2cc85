"""The methods that `fastpc solve --method` offers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..solvers.admission import admit
from ..solvers.backhaul import Backhaul
from ..solvers.baselines import equal_power, fractional_power
from ..solvers.basic import min_power_basic
from ..solvers.centralized import min_power
from ..solvers.diagnosis import diagnose
from ..solvers.dual import min_power_dual
from ..solvers.exchange import min_power_exchange
from ..solvers.objectives import max_min_se, max_product_sinr, max_sum_se


class Method(NamedTuple):
    solve: Callable[..., Any]  # Of (net, target_se) or (net), and then the options.
    needs_target: bool = True
    options: tuple[str, ...] = ()  # Its keywords among flags.METHOD_FLAGS.
    has_history: bool = False
    has_progress: bool = True


_BACKHAUL = {"loss": "loss", "delay": "delay", "backhaul_seed": "seed"}  # Flag: argument.
_ROUNDS = "tol", "max_iterations", *_BACKHAUL
METHODS = {
    "centralized": Method(min_power),
    "basic": Method(min_power_basic),
    "dual": Method(min_power_dual, options=(*_ROUNDS, "step_w", "solver"), has_history=True),
    "exchange": Method(
        min_power_exchange,
        options=(*_ROUNDS, "clusters", "headroom", "accelerate"),
        has_history=True,
    ),
    "admit": Method(admit, options=("weights",)),
    "diagnose": Method(diagnose),
    "max_min": Method(max_min_se, needs_target=False, options=("weights",)),
    "max_product": Method(max_product_sinr, needs_target=False),
    "max_sum": Method(max_sum_se, needs_target=False, options=("weights", "restarts")),
    "equal": Method(equal_power, needs_target=False, has_progress=False),
    "fractional": Method(
        fractional_power,
        needs_target=False,
        options=("compensation", "spread_db"),
        has_progress=False,
    ),
}


def with_backhaul(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with any flags of the backhaul as one `backhaul`."""
    link = {name: options[flag] for flag, name in _BACKHAUL.items() if flag in options}
    rest = {key: value for key, value in options.items() if key not in _BACKHAUL}
    return rest | {"backhaul": Backhaul(**link)} if link else rest


def method_name(text: str) -> str:
    """Return the key for a name as typed. A method's function name stands for it too."""
    name = text.lower().replace("-", "_")
    return next((key for key, method in METHODS.items() if method.solve.__name__ == name), name)
