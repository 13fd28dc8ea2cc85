"""Results as pandas tables with a row for each BS or AP."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.memory import require_memory
from ..model.base import Model
from ..model.diagnosis import CAUSE_NAMES, Diagnosis, causes
from ..model.results import STATUS_NAMES, Allocation
from ..model.stations import budget_used, sent, sum_over_users
from .frames import drop_columns


def allocation_frame(result: Allocation) -> pd.DataFrame:
    """Do the work of `Allocation.to_frame(per="bs")`."""
    net = result.network
    columns = {"served": sum_over_users(net, _served(result)), "power_w": sent(net, result.power)}
    if net.max_power_w is not None:
        columns |= {"max_power_w": net.max_power_w, "budget_used": budget_used(net, result.power)}
    columns["se"] = sum_over_users(net, result.se)
    if net.bandwidth_hz is not None:
        columns["rate_mbps"] = columns["se"] * (net.bandwidth_hz / 1e6)
    return _frame(net, columns, "status", result.status, STATUS_NAMES)


def _served(result: Allocation) -> Any:
    if result.served is not None:
        return result.served
    if result.target_se is None:
        return result.se > 0
    return result.se >= result.target_se * (1 - 1e-9)


def diagnosis_frame(diagnosis: Diagnosis) -> pd.DataFrame:
    """Do the work of `Diagnosis.to_frame(per="bs")`."""
    net, columns = diagnosis.network, {"needed_power_w": diagnosis.needed_power_w}
    if net.max_power_w is not None:
        columns |= {"max_power_w": net.max_power_w, "binding_bs": diagnosis.binding_bs}
    columns["share"] = sum_over_users(net, diagnosis.share)
    return _frame(net, columns, "cause", causes(diagnosis), CAUSE_NAMES)


def _frame(
    net: Model, values: dict[str, Any], verdict: str, codes: Any, names: tuple[str, ...]
) -> pd.DataFrame:
    """Return the table of these values, [..., station], with each drop's verdict after them."""
    drops, labels = math.prod(net.shape), net.station_labels
    require_memory("the table", 120.0 * drops * len(labels))
    drop = np.repeat(np.arange(drops), len(labels))
    columns: dict[str, Any] = drop_columns(net, drop)
    columns[net.station.lower()] = np.tile(labels, drops)
    for name, each in ({"users": sum_over_users(net, 1)} | values).items():
        columns[name] = np.broadcast_to(each, (*net.shape, len(labels))).ravel()
    columns[verdict] = pd.Categorical.from_codes(np.ravel(codes)[drop], names)
    return pd.DataFrame(columns)
