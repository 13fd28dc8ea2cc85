"""Networks and results as pandas tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ..inputs.memory import require_memory
from ..model.base import Model
from ..model.network import Network
from ..model.results import STATUS_NAMES, Allocation


class _Rows:
    """A row for each user: drop by drop, and within one in the caller's order."""

    def __init__(self, net: Model) -> None:
        self._net = net
        places = net.cells * net.users_per_cell
        require_memory("the table", 120.0 * math.prod(net.user_shape))
        index = net.user_index.ravel()
        flat = np.flatnonzero(index >= 0)
        if net.compact("user_index") is not None:
            flat = flat[np.lexsort((index[flat], flat // places))]
        self.flat, self.drop = flat, flat // places

    def of(self, values: Any) -> Array:
        """Return the column for values that broadcast to [..., L, K]."""
        return np.broadcast_to(values, self._net.user_shape).ravel()[self.flat]

    def labels(self) -> dict[str, Array]:
        """Return the columns that say who each row is."""
        net, columns = self._net, {}
        names = net.drop_labels
        if names is not None and names.ndim < 2 and len(np.unique(names)) == names.size:
            columns["drop"] = names.ravel()[self.drop]
        elif len(net.shape) == 1:
            columns["drop"] = self.drop
        elif net.shape:
            indices = np.indices(net.shape).reshape(len(net.shape), -1)
            columns = {f"drop_{n}": index[self.drop] for n, index in enumerate(indices)}
        columns["cell"] = self.of(net.cell_labels[:, None])
        return columns | {"user": self.of(net.user_labels)}


def allocation_frame(result: Allocation) -> pd.DataFrame:
    """Do the work of `Allocation.to_frame`."""
    rows = _Rows(result.network)
    columns = rows.labels() | {"power_w": rows.of(result.power), "se": rows.of(result.se)}
    for name in "target_se", "served":
        if (values := getattr(result, name)) is not None:
            columns[name] = rows.of(values)
    status = pd.Categorical.from_codes(np.ravel(result.status)[rows.drop], list(STATUS_NAMES))
    return pd.DataFrame(columns | {"status": status})


def network_frame(net: Network) -> pd.DataFrame:
    """Return the long table that `load` reads back to the same gains."""
    if not net.active.any((-2, -1)).all():
        raise ValueError("a table cannot hold a drop without users: save as .npz or .mat")
    require_memory("the table", 120.0 * net.beta.size)
    rows, L = _Rows(net), net.cells
    extras = {}
    if any(net.compact(name) is not None for name in ("pilots", "active", "user_index")):
        pilots = rows.of(net.pilots)
        extras["pilot_from_0" if pilots.size and pilots.min() else "pilot"] = pilots
    if net.compact("pilot_power_w").ndim:
        extras["pilot_power_w"] = rows.of(net.pilot_power_w)
    if net.target_se is not None:
        extras["target_se"] = rows.of(net.target_se)
    columns = {name: np.repeat(values, L) for name, values in rows.labels().items()}
    if not net.shape:
        columns.pop("drop", None)  # It would load as an axis.
    columns["bs"] = np.tile(net.cell_labels, len(rows.flat))
    name = "gain_over_noise_linear" if net.normalized else "gain_linear"
    columns[name] = net.beta.reshape(-1, L)[rows.flat].ravel()
    return pd.DataFrame(columns | {name: np.repeat(values, L) for name, values in extras.items()})
