"""Energy efficiency: the sum SE for each watt that the network draws."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..engine.problem import Form
from ..engine.progress import Progress
from ..inputs import checks
from ..model.base import Model, check_weights
from ..model.fields import with_sound_fields
from ..model.linked import on_links
from ..model.measures import sum_se
from ..model.powers import fractional_powers, unlimited
from ..model.results import Allocation, expecting
from .floors import check_floors
from .goals import Objective
from .search import KERNELS, MAX_NODES, OPTIONS, Effort, check_effort, is_global, search
from .table import ARRAY, Option, Solver, Targets, register

_AMPLE = 1e4  # Powers of this many times the fixed one are within 1e-4 of any larger ones' value.


@on_links(unless=is_global)
def max_energy_efficiency(
    net: Model,
    *,
    fixed_power_w: ArrayLike,
    efficiency: float = 0.4,
    target_se: ArrayLike | None = None,
    restarts: int = 10,
    tol: float | None = None,
    max_nodes: int = MAX_NODES,
    progress: Progress = None,
) -> Allocation:
    """Maximise the sum SE per watt drawn: locally, or with `tol` globally.

    The `objective` is sum SE / (fixed_power_w + total power / efficiency), in bit/s/Hz per watt.
    Times the bandwidth in MHz, that is Mbit/J.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`. Its limits may be infinite.
        fixed_power_w: what the whole network draws when it sends nothing: one positive number, or
            one for each drop.
        efficiency: that of the power amplifiers, above 0 and at most 1.
        target_se: a floor for each user in bit/s/Hz, as in `max_sum_se`.
        restarts: stop after this many random starts in a row have brought no gain.
        tol: go on to a global search, as in `max_sum_se`. Without it the status is FEASIBLE.
        max_nodes: where that search gives up.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.random_network(drops=3, seed=1)
    >>> best = fastpc.max_energy_efficiency(net, fixed_power_w=40, tol=1e-6)
    >>> best.status == fastpc.Status.OPTIMAL
    array([ True,  True,  True])
    """
    problem, efficiency = MAX_ENERGY.check(net), check_efficiency(efficiency)
    fixed = check_fixed_power(net, fixed_power_w) * efficiency  # In radiated watts.
    effort = check_effort(problem, Effort(restarts, tol, max_nodes, progress))
    goal, least = Objective(check_weights(net, None), fixed), check_floors(net, target_se)
    if problem.form is Form.LINEAR:
        found = search(MAX_ENERGY, net, goal, least, [], effort)
    else:
        limited = _with_ample_limits(net, fixed, least)
        found = search(MAX_ENERGY, limited, goal, least, [fractional_powers(limited)], effort)
    for name in "objective", "bound":
        found[name] = found[name] * efficiency
    result = MAX_ENERGY.result(net, **found)
    return expecting(result, lambda se: sum_se(net, efficiency, se) / (fixed + result.total_power))


def check_efficiency(efficiency: Any) -> float:
    """Return the amplifiers' efficiency."""
    if not 0 < (value := checks.number("efficiency", efficiency)) <= 1:
        raise ValueError(
            f"efficiency is {value:g}: it must be above 0 and at most 1, as 0.4 is 40%"
        )
    return value


def check_fixed_power(net: Model, fixed_power_w: ArrayLike) -> Array:
    """Return a copy of the fixed power, which broadcasts to the drops."""
    fixed = checks.real_array("fixed_power_w", fixed_power_w)
    fixed = fixed.reshape(()) if fixed.size == 1 else fixed
    checks.require_broadcast("fixed_power_w", fixed, net.shape)
    checks.non_negative("fixed_power_w", fixed, "it is in watts, not dBm", positive=True)
    return fixed


def _with_ample_limits(net: Model, fixed: Array, least: Allocation | None) -> Model:
    """Return a cell-free network whose limits are finite, as its ascent needs them to be."""
    if not unlimited(net).any():
        return net
    needed = 0.0 if least is None else np.nan_to_num(least.total_power)
    ample = np.broadcast_to(_AMPLE * (fixed + needed), net.shape)[..., None]
    name = "max_user_power_w" if net.max_power_w is None else "max_power_w"
    given = getattr(net, name)
    return with_sound_fields(net, **{name: np.where(np.isinf(given), ample, given)})


MAX_ENERGY = register(
    Solver(
        max_energy_efficiency,
        command="max_energy",
        objective="Energy efficiency",
        unit="bit/s/Hz/W",
        maximises=True,
        targets=Targets.FLOORS,
        options={
            "fixed_power_w": Option("what the network draws when it sends nothing", ARRAY),
            "efficiency": Option("that of the power amplifiers"),
            **OPTIONS,
        },
        variants=({"fixed_power_w": 1.0},),
        kernels=KERNELS,
    )
)
