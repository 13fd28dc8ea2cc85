"""Choosing which BS serves each user."""

import math

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.gains import Arrangement, GainRecord
from ..inputs.index_map import IndexMap
from ..inputs.places import cellular_arguments, strongest
from ..model.angles import is_placed
from ..model.fields import arguments_of, restored, with_sound_fields
from ..model.linked import shown
from ..model.links import Links, strongest_links
from ..model.network import Network, require_network
from ..model.radio import pilots_used
from ..model.records import compacted, fields_of, stored
from ..model.sectors import better_pilots
from ..model.values import places_of

_FOLLOW_FROM_THE_CELLS = "active", "user_index", "user_count", "pilots", "pilot_length"


def associate(net: Network) -> Network:
    """Return the same users, each on its strongest BS that has a budget.

    So after `replace(max_power_w={label: 0})`, this hands that BS's users to its neighbours. Each
    user keeps its label, target, cap and pilot power, and its position in `to_users` and
    `to_frame`. Users without labels are numbered by that position. Default pilots are dealt
    again. With given ones, a user who stays keeps its own, and one who moves takes the free pilot
    of its new cell that `assign_pilots` would choose. Where none is free, it takes turns under
    `layers`, and otherwise `pilot_length` grows.

    >>> gain_db = [[-130, -97], [-104, -125], [-127, -103]]
    >>> net = fastpc.Network.from_users(gain_db, unit="db", antennas=64, cell_labels=["A", "B"])
    >>> net.serving, fastpc.associate(net.replace(max_power_w={"B": 0})).serving
    (array([1, 0, 1]), array([0, 0, 0]))
    """
    require_network(net, "associate")
    return on_strongest(net, net.max_power_w)


def on_strongest(net: Network, budgets: Array | None) -> Network:
    """Do the work of `associate`, and pass by each BS whose entry of `budgets` is zero."""
    if isinstance(net._own, Links):
        return shown(_on_strongest_links(net._own, budgets))
    options = {k: v for k, v in arguments_of(net).items() if k not in _FOLLOW_FROM_THE_CELLS}
    if not is_placed(net):  # In a list of users, they would pass for points of the open plane.
        options.pop("user_positions_m", None)
    order = places_of(net).inverse()
    columns = {"active": _listed(net, order, net.active)}
    for name in list(options):
        axes = fields_of(net)[name].axes or ""
        if axes.startswith("users") and name != "drop_labels" and np.ndim(stored(net, name)):
            columns[name] = _listed(net, order, getattr(net, name))
            del options[name]
    gains = columns.pop("beta")
    columns["cell"] = strongest(gains, budgets)
    record = GainRecord(gains, columns=columns, arrangement=Arrangement.TABLE)
    moved = restored(Network, cellular_arguments(record, options))
    length = compacted(np.asarray(np.maximum(net.pilot_length, moved.pilot_length)))
    if stored(net, "pilots") is None:
        is_set = np.any(net.pilot_length > pilots_used(net))
        return moved.replace(pilot_length=length) if is_set else moved
    stays = moved.to_cells(net.serving == moved.serving)
    pilots = np.where(stays, moved.to_cells(net.to_users(net.pilots, fill=0)), -1)
    pilots = better_pilots(moved, pilots, ~stays, length, progress=False)
    return moved.replace(pilots=pilots, pilot_length=length)


def _on_strongest_links(net: Links, budgets: Array | None) -> Links:
    home = np.where(net.active, strongest_links(net._rows(slice(0, 1)), budgets, net.cells), -1)
    moved = with_sound_fields(net, home=home, rank=np.arange(net.user_count))
    length = net.layers or max(net.pilot_length, moved.users_per_cell)
    changes = {"home": home, "rank": None, "pilot_length": length}
    if stored(net, "pilots") is not None:
        stays = home == net.home
        changes["pilots"] = better_pilots(
            moved, np.where(stays, net.pilots, -1), ~stays, length, False
        )
    elif net.pilot_length == pilots_used(net):
        changes["pilot_length"] = None
    return net.replace(**changes)


def _listed(net: Network, order: IndexMap, values: Array) -> Array:
    """Turn [..., L, K] into [..., user], with any further axes after those."""
    further = values.shape[len(net.user_shape) :]
    flat = values.reshape(math.prod(net.shape), order.sources, *further)
    return order.apply(flat).reshape(*net.shape, net.user_count, *further)
