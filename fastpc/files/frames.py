"""Networks and results as pandas tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ..inputs.memory import require_memory
from ..inputs.units import over_noise
from ..model.base import Model
from ..model.diagnosis import CAUSE_NAMES, Diagnosis, causes, reasons
from ..model.powers import by_pair, inner_axes, user_totals
from ..model.records import stored
from ..model.results import STATUS_NAMES, Allocation
from ..model.words import cell_labels


class _Rows:
    """A row for each user: drop by drop, and within one in the caller's order."""

    def __init__(self, net: Model) -> None:
        self._net = net
        places = math.prod(net.user_shape[len(net.shape) :])
        require_memory("the table", 120.0 * math.prod(net.user_shape))
        index = net.user_index.ravel()
        flat = np.flatnonzero(index >= 0)
        if stored(net, "user_index") is not None:
            flat = flat[np.lexsort((index[flat], flat // places))]
        self.flat, self.drop = flat, flat // places

    def of(self, values: Any) -> Array:
        """Return the column for values that broadcast to [..., L, K]."""
        return np.broadcast_to(values, self._net.user_shape).ravel()[self.flat]

    def of_drops(self, values: Any) -> Array:
        """Return the column for a value per drop."""
        return np.ravel(values)[self.drop]

    def pilots(self, values: Array) -> dict[str, Array]:
        """Return the column of pilots, under a name that `load` reads back the same."""
        pilots = self.of(values)
        return {"pilot_from_0" if pilots.size and pilots.min() else "pilot": pilots}

    def labels(self) -> dict[str, Array]:
        """Return the columns that say who each row is."""
        net, columns = self._net, drop_columns(self._net, self.drop)
        if net.has_cells:
            columns["cell"] = self.of(cell_labels(net)[:, None])
        return columns | {"user": self.of(net.user_labels)}


def drop_columns(net: Model, drop: Array) -> dict[str, Array]:
    """Return the columns that name each row's drop, from its flat index."""
    names = net.drop_labels
    if names is not None and names.ndim < 2 and len(np.unique(names)) == names.size:
        return {"drop": names.ravel()[drop]}
    if len(net.shape) == 1:
        return {"drop": drop}
    return {f"drop_{n}": index.ravel()[drop] for n, index in enumerate(np.indices(net.shape))}


def with_pilots(frame: pd.DataFrame, net: Model, pilots: Array | None) -> pd.DataFrame:
    """Return a result's table with each user's pilot after its name, if there are any to show."""
    if pilots is not None:
        ((name, column),) = _Rows(net).pilots(pilots).items()
        frame.insert(list(frame).index("user") + 1, name, column)
    return frame


def allocation_frame(result: Allocation) -> pd.DataFrame:
    """Do the work of `Allocation.to_frame`."""
    net, rows = result.network, _Rows(result.network)
    columns: dict[str, Any] = rows.labels()
    columns["power_w"] = rows.of(user_totals(net, result.power))
    for name, rate in ("se", "rate_mbps"), ("target_se", "target_mbps"):
        if (values := getattr(result, name)) is not None:
            columns[name] = rows.of(values)
            if net.bandwidth_hz is not None:
                columns[rate] = columns[name] * (net.bandwidth_hz / 1e6)
    if result.served is not None:
        columns["served"] = rows.of(result.served)
    if result.reason is not None:  # Both are blank where they do not apply.
        columns["reason"] = pd.Categorical.from_codes(rows.of(reasons(result)) - 1, CAUSE_NAMES[1:])
        columns["interferer"] = pd.Categorical.from_codes(
            rows.of(result.interferer), cell_labels(net)
        )
    columns["status"] = pd.Categorical.from_codes(rows.of_drops(result.status), STATUS_NAMES)
    if by_pair(net):
        require_memory("the table", 16.0 * result.power.size)
        names = [f"power_w_{label}" for label in net.station_labels]
        columns.update(zip(names, result.power.reshape(-1, len(names)).T, strict=True))
    return pd.DataFrame(columns)


def diagnosis_frame(diagnosis: Diagnosis) -> pd.DataFrame:
    """Do the work of `Diagnosis.to_frame`."""
    net, rows = diagnosis.network, _Rows(diagnosis.network)
    values = {
        "share": diagnosis.share,
        "binding": diagnosis.binding_users,
        "marginal_cost_w": diagnosis.marginal_cost_w,
        "needed_user_power_w": diagnosis.needed_user_power_w,
        "binding_cap": None if net.max_user_power_w is None else diagnosis.binding_cap,
    }
    if net.max_power_w is not None and net.budget_shares is None:  # A budget per cell.
        values["needed_power_w"] = diagnosis.needed_power_w[..., None]
        values["binding_bs"] = diagnosis.binding_bs[..., None]
    columns = rows.labels() | {name: rows.of(v) for name, v in values.items() if v is not None}
    cause = pd.Categorical.from_codes(rows.of_drops(causes(diagnosis)), CAUSE_NAMES)
    return pd.DataFrame(columns | {"scale": rows.of_drops(diagnosis.scale), "cause": cause})


def network_frame(net: Any) -> pd.DataFrame:
    """Return the long table that `load` reads back to the same gains."""
    if not net.active.any(inner_axes(net, net.active)).all():
        raise ValueError("a table cannot hold a drop without users: save as .npz or .mat")
    require_memory("the table", 120.0 * net.beta.size)
    rows, L = _Rows(net), net.beta.shape[-1]
    extras = {}
    if any(stored(net, name) is not None for name in ("pilots", "active", "user_index")):
        extras = rows.pilots(net.pilots)
    for name in "pilot_power_w", "max_user_power_w":
        if np.ndim(stored(net, name)):
            extras[name] = rows.of(getattr(net, name))
    for name in "target_se", "target_mbps":
        if getattr(net, name) is not None:
            extras[name] = rows.of(getattr(net, name))
    columns = {name: np.repeat(values, L) for name, values in rows.labels().items()}
    if not net.shape:
        columns.pop("drop", None)  # It would load as an axis.
    columns[net.station.lower()] = np.tile(net.station_labels, len(rows.flat))
    if np.ndim(stored(net, "serving")):  # A mask, and not a rule.
        columns["serving"] = net.serving.ravel().astype(np.int8)
    gains = net.beta.reshape(-1, L)[rows.flat].ravel()
    if net.normalized:
        columns["gain_over_noise_linear"] = gains * over_noise(net.normalized, net.noise_dbm)
    else:
        columns["gain_linear"] = gains
    return pd.DataFrame(columns | {name: np.repeat(values, L) for name, values in extras.items()})
