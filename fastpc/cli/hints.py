"""What `fastpc solve` says after its figures: why users are lost, and what may help."""

import math
from typing import Any

import numpy as np

from ..model.base import Model
from ..model.diagnosis import Diagnosis
from ..model.powers import unlimited, user_totals
from ..model.records import fields_of, stored
from ..model.results import Allocation, reasons
from ..model.stations import sum_over_users
from ..model.verdicts import CAUSE_NAMES, CEILING, RAISES_CEILING, Status
from ..model.words import count, listing, name_user
from ..solvers.centralized import min_power
from ..solvers.diagnosis import DIAGNOSE, diagnose
from ..solvers.max_min import max_min_se
from ..solvers.table import Solver, Targets

_SUSPECTS = 3  # So many users with the most power are each left out, to see what that saves.
_FEWEST_USERS = 5  # Among fewer, it is no news that one takes most of the power.
_MUCH_OF_A_BLOCK, _USUAL_LAYERS = 0.15, 16


def hints(result: Allocation | Diagnosis, solver: Solver, source: Model) -> list[str]:
    """Return the lines that apply. `source` is the network, before any correlated fading."""
    if isinstance(result, Diagnosis):
        return _long_pilots(result.network)
    return [
        *_unapplied_targets(result),
        *_dearest_user(result, solver),
        *why_infeasible(result),
        *_better_pilots(result, source),
        *_long_pilots(result.network),
    ]


def _long_pilots(net: Any) -> list[str]:
    """Point to layers if a busy cell makes the pilots take much of the block."""
    if "layers" not in fields_of(net) or net.layers is not None or not net.active.any():
        return []
    load, length = sum_over_users(net, 1).max(), np.max(net.pilot_length)
    layers = max(1, min(_USUAL_LAYERS, np.min(net.antennas) // 2, net.coherence // 10))
    if load <= max(layers, _MUCH_OF_A_BLOCK * net.coherence):
        return []
    return [
        f"Pilots take {length / net.coherence:.0%} of the block, since one cell has {load} users. "
        f"With --layers {layers}, they take {layers / net.coherence:.0%}, and a busy cell's users "
        "take turns."
    ]


def _unapplied_targets(result: Allocation) -> list[str]:
    net = result.network
    if result.target_se is not None or net.target_se is None:
        return []
    missed = count(int(((result.se < net.target_se * (1 - 1e-9)) & net.active).sum()), "user")
    return [f"This method takes no targets, and {missed} fell short of the file's."]


def not_served(result: Allocation, unserved: Any) -> list[str]:
    """Return how many users `admit` left out for each reason, and the first few by name."""
    if result.reason is None or not unserved.any():
        return []
    net, why = result.network, reasons(result)
    words = [name.replace("_", " ") for name in CAUSE_NAMES]
    codes, counts = np.unique(why[unserved], return_counts=True)
    places = np.argwhere(unserved)
    places = places[np.lexsort((net.user_index[unserved], *places.T[: len(net.shape)][::-1]))]
    names = listing(places, lambda at: f"{name_user(net, tuple(at))} ({words[why[*at]]})")
    lines = [
        "Not served: " + ", ".join(f"{n} ({words[c]})" for n, c in zip(counts, codes, strict=True)),
        f"Left out: {names}",
    ]
    if CEILING in codes:
        lines.append(f"A user past its own ceiling fails even alone. {RAISES_CEILING}")
    return lines


def _dearest_user(result: Allocation, solver: Solver) -> list[str]:
    """Name a user without whom a plan for one drop needs less than half of its power."""
    least = solver.targets is Targets.REQUIRED and solver.objective == "Total power"
    if not (least and math.prod(result.shape) == 1 and np.all(result.ok)):
        return []
    one = result[(0,) * len(result.shape)] if result.shape else result
    net, power = one.network, user_totals(one.network, one.power)
    if np.count_nonzero(power) < _FEWEST_USERS:
        return []
    assert one.target_se is not None
    suspects = np.argsort(power, None)[::-1][:_SUSPECTS]
    places, spent = np.arange(power.size).reshape(power.shape), []
    for n in suspects:
        targets = np.where((power > 0) & (places != n), one.target_se, 0.0)
        spent.append(np.nan_to_num(min_power(net, targets, progress=False).total_power, nan=np.inf))
    if not min(spent) < one.total_power / 2:
        return []
    at = np.unravel_index(suspects[np.argmin(spent)], power.shape)
    return [
        f"One user takes most of the power: without {name_user(net, at)}, the others need "
        f"{min(spent):.4g} W of the {one.total_power:.4g} W."
    ]


def _better_pilots(result: Allocation, source: Model) -> list[str]:
    lost = np.any(result.status == Status.INFEASIBLE)
    lost |= result.served is not None and np.any(result.network.active & ~result.served)
    shared = "pilots" in fields_of(source) and source._sizes().get("cells", 1) > 1
    if not (lost and shared and stored(source, "pilots") is None):
        return []
    return ["The pilots are the default ones. With --assign-pilots, more users may be served."]


def why_infeasible(result: Allocation) -> list[str]:
    """Return the diagnosis of the first infeasible drop, and what to do about it."""
    if not len(drops := np.argwhere(np.atleast_1d(result.status) == Status.INFEASIBLE)):
        return []
    one = result[tuple(drops[0])] if result.shape else result
    label = drops[0] if one.network.drop_labels is None else np.ravel(one.network.drop_labels)
    start = f"Drop {', '.join(map(str, label))}: " if result.shape else ""
    assert one.target_se is not None
    if one.network.problem().form not in DIAGNOSE.kernels:
        return [start + _how_much_fits(one.network, one.target_se)]
    return [
        f"{start}{diagnose(one.network, one.target_se, progress=False)!r}",
        "--method admit serves as many users as it can, and --method diagnose says more.",
    ]


def _how_much_fits(net: Model, target_se: Any) -> str:
    if unlimited(net).any():
        return "Infeasible within the limits."
    scale = max_min_se(net, target_se, progress=False).objective
    return f"Infeasible: at most {100 * scale:.4g}% of each target can be met at once."
