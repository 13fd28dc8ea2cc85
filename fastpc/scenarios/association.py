"""Choosing which BS serves each user."""

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.gains import Arrangement, GainRecord
from ..inputs.places import strongest
from ..model.angles import is_placed
from ..model.base import Model, require_model
from ..model.fields import arguments_of
from ..model.network import Network, network_from
from ..model.radio import has_gains, pilots_used
from ..model.records import fields_of, stored

_FOLLOW_FROM_THE_CELLS = "active", "user_index", "user_count", "pilots", "pilot_length"


def associate(net: Network) -> Network:
    """Return the same users, each on its strongest BS that has a budget.

    So after `replace(max_power_w={label: 0})`, this hands that BS's users to its neighbours. Each
    user keeps its label, target, cap and pilot power, and its position in `to_users` and
    `to_frame`. Users without labels are numbered by that position. The pilots are the default
    ones, so `pilot_length` is the largest load in the batch, unless it was set longer.

    >>> gain_db = [[-130, -97], [-104, -125], [-127, -103]]
    >>> net = fastpc.Network.from_users(gain_db, unit="db", antennas=64, cell_labels=["A", "B"])
    >>> net.serving, fastpc.associate(net.replace(max_power_w={"B": 0})).serving
    (array([1, 0, 1]), array([0, 0, 0]))
    """
    require_model(net)
    return on_strongest(net, net.max_power_w)


def on_strongest(net: Model, budgets: Array | None) -> Network:
    """Do the work of `associate`, and pass by each BS whose entry of `budgets` is zero."""
    if not has_gains(net) or not net.has_cells:
        raise TypeError(
            f"associate does not take a {type(net).__name__}: net must be a Network, which has "
            "cells and each user's gain to every BS"
        )
    options = {k: v for k, v in arguments_of(net).items() if k not in _FOLLOW_FROM_THE_CELLS}
    if not is_placed(net):  # In a list of users, they would pass for points of the open plane.
        options.pop("user_positions_m", None)
    places = _places_of_users(net)
    columns = {"active": places >= 0}
    for name in list(options):
        axes = fields_of(net)[name].axes or ""
        if axes.startswith("users") and name != "drop_labels" and np.ndim(stored(net, name)):
            columns[name] = _listed(net, getattr(net, name), places)
            del options[name]
    gains = columns.pop("beta")
    columns["cell"] = strongest(gains, budgets)
    moved = network_from(GainRecord(gains, columns=columns, arrangement=Arrangement.TABLE), options)
    length = stored(net, "pilot_length")
    if length > max(pilots_used(net), moved.pilot_length):
        return moved.replace(pilot_length=length)
    return moved


def _places_of_users(net: Model) -> Array:
    """Return each listed user's place, counted cell by cell, or -1 if it is absent."""
    L, K = net.user_shape[-2:]
    return net.to_users(np.arange(L * K).reshape(L, K), fill=-1)


def _listed(net: Model, values: Array, places: Array) -> Array:
    """Turn [..., L, K] into [..., user], with any further axes after those."""
    (L, K), further = net.user_shape[-2:], values.shape[len(net.user_shape) :]
    flat = values.reshape(*net.shape, L * K, *further)
    return np.take_along_axis(
        flat, places.reshape(places.shape + (1,) * len(further)), len(net.shape)
    )
